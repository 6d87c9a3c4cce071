"""The levels of `spread`, by hand: 100 kW in all, and a phase behind each of two 60 kVA transformers."""

import pytest

from chargebed_core.strategies import Connection
from chargebed_core.strategies.builtin.dsc import TariffRequest
from chargebed_core.strategies.builtin.spread import Level, LevelRequest
from tests.strategy_halves import TEN_KW, Utility, site

CHARGERS = tuple(Connection(name, area, (area,), TEN_KW) for name, area in zip("abc", (0, 0, 1), strict=True))
SITE = site(
    transformer_kva=(60.0, 60.0), area_transformers=((0,), (1,)), phase_areas=(0, 1), chargers=CHARGERS
)
CALM = {"load_kw": 92, "transformers": (40, 40), "voltages": (1.0, 1.0)}


def levels(utility, *heard, **readings):
    sent = utility.step(*heard, **CALM | readings)
    return {audience: message.level for audience, message in sent if isinstance(message, Level)}


@pytest.fixture
def utility():
    utility = Utility("spread", SITE)
    assert levels(utility) == {"phase/0": 1, "phase/1": 1}
    return utility


def test_the_outlook_has_the_share_of_the_most_crowded_limit():
    utility = Utility("spread", SITE)
    audience, outlook = utility.step(**CALM)[0]
    assert (audience, outlook.rate_kw) == ("all", 1.4 * 60 / 2)
    assert outlook.price_per_kwh.between(0, 600) == [0.1] * 600
    assert [(to, each.kind) for to, each in utility.step(("c", TariffRequest()))] == [
        ("charger/c", "outlook")
    ]


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ({"load_kw": 94.9}, {}),
        ({"load_kw": 97.5}, {"phase/0": 0.8, "phase/1": 0.8}),
        ({"transformers": (40, 58.5)}, {"phase/1": 0.8}),
        ({"voltages": (0.902, 1.0)}, {"phase/0": 0.8}),
        ({"load_kw": 200}, {"phase/0": 0.4, "phase/1": 0.4}),
    ],
)
def test_only_the_phases_behind_a_near_limit_are_cut(utility, readings, expected):
    assert levels(utility, **readings) == expected


def test_a_cut_waits_for_its_effect_unless_the_load_rises(utility):
    found = [levels(utility, load_kw=load_kw).get("phase/0") for load_kw in (97.5, 97.5, 97.5, 100)]
    assert found == [0.8, None, 0.64, 0.448]


def test_a_level_rises_every_fourth_tick(utility):
    levels(utility, load_kw=200)
    found = [levels(utility, load_kw=87.5).get("phase/0") for _ in range(8)]
    assert found == [None, None, None, 0.44, None, None, None, 0.484]


def test_a_level_is_repeated_every_quarter_of_an_hour_and_told_to_one_who_asks(utility):
    assert levels(utility, ("c", LevelRequest())) == {"charger/c": 1}
    assert [tick for tick in range(2, 40) if levels(utility)] == [15, 30]


def test_a_dead_meter_lowers_its_phases(utility):
    found = [levels(utility, transformers=(None, 40)) for _ in range(7)]
    assert found == [{}] * 5 + [{"phase/0": 0.05}, {}]


def test_after_a_restart_levels_start_low():
    assert levels(Utility("spread", SITE, restart_tick=100)) == {"phase/0": 0.05, "phase/1": 0.05}
