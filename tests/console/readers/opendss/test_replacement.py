"""Which loads become households, which keep their kW, and which may get a car."""

import re
from pathlib import Path

import numpy as np
import pytest

import chargebed
from chargebed.inputs.prepare import prepare
from chargebed.readers.opendss import describe_network
from chargebed.scenario.loading import load_scenario, parse_overrides
from chargebed.scenario.network import NetworkSettings
from chargebed_core.errors import InputError
from tests.opendss_models import STREET, write
from tests.running import rows, series

pytestmark = pytest.mark.reports

CASES = Path(__file__).with_name("cases")
BLOCKS, PAIRS = CASES / "written-load-dropped.dss", CASES / "bdgd-load-pairs.dss"
HOURLY = {"time.slot_minutes": 60, "time.tick_seconds": 3600}
MIXED = f"""{STREET}New Loadshape.flat npts=1 interval=24 mult=[1]
New Loadshape.metered npts=2 interval=12 mult=[30 30] useactual=yes
New Load.home phases=1 bus1=far.1 kv=0.23 kw=2
New Load.shaped phases=1 bus1=far.2 kv=0.23 kw=3 daily=flat
New Load.lamp[1] phases=1 bus1=far.3 kv=0.23 kw=0.1
New Load.works bus1=lv kv=0.4 kw=40 kvar=30
New Load.shop bus1=mid kv=0.4 kw=1 daily=metered
New Load.village bus1=sourcebus kv=11 kw=17
"""
WRITTEN_KW = {"home": 2, "shaped": 3, "lamp[1]": 0.1, "works": 40, "shop": 30, "village": 17}


def inputs(file, *settings):
    return prepare(load_scenario(None, HOURLY | {"network.file": file} | parse_overrides(settings)))


def said(prepared, pattern):
    return [match for note in prepared.notes if (match := re.search(pattern, note))]


def with_car(prepared):
    return sorted(prepared.network.houses[charger.house].name for charger in prepared.chargers)


@pytest.fixture
def mixed(tmp_path):
    return write(tmp_path, MIXED)


@pytest.fixture
def meter_file(tmp_path):
    readings = (f"2015-01-{day} {hour:02}:00,0.75" for day in (13, 14, 15, 16) for hour in range(24))
    (tmp_path / "meter.csv").write_text("\n".join(["time,kW", *readings]))
    return tmp_path / "meter.csv"


def test_blocks_of_flats_keep_their_360_kw(tmp_path):
    overrides = HOURLY | {"network.file": BLOCKS, "fleet.penetration": 0}
    chargebed.run(strategies="uncoordinated", overrides=overrides, transport="memory", out=tmp_path / "run")
    grid = series(tmp_path / "run/uncoordinated/grid.csv")
    assert grid["load_kw"] - grid["losses_kw"] == pytest.approx(np.full(24, 360), abs=0.01)
    assert "kept for 6 of 6 loads, 360.0 kW" in (tmp_path / "run/report.html").read_text()


def test_a_run_that_replaces_them_says_how_much_went_and_came():
    prepared = inputs(BLOCKS, "network.replace_below_kw=100")
    total_kw = prepared.demand.house_kw.array().sum(axis=1)
    assert total_kw.max() < 30
    assert said(prepared, r"synthetic households replace 6 of 6 loads.*: 360.0 kW of the 360.0 kW")
    assert said(prepared, f"{total_kw.mean():.1f} kW in all on average, and {total_kw.max():.1f} kW at their")


@pytest.mark.parametrize(
    ("settings", "metered", "replaced"),
    [
        ([], False, ["home", "lamp[1]"]),
        ([], True, ["home", "shaped", "lamp[1]"]),
        (["network.replace_below_kw=0"], False, []),
        (["network.replace_below_kw=2"], False, ["lamp[1]"]),
        (["network.replace_below_kw=20"], False, ["home", "lamp[1]", "village"]),
        (["network.replace_below_kw=35"], True, ["home", "shaped", "lamp[1]", "shop", "village"]),
        (["network.keep_loads=Load.LAMP[1]"], False, ["home"]),
        (["network.keep_loads=[not home]"], True, ["home"]),
    ],
)
def test_only_loads_of_a_households_size_are_replaced(mixed, meter_file, settings, metered, replaced):
    prepared = inputs(mixed, *settings, *[f"households.file={meter_file}"] * metered)
    drawn_kw = dict(zip(WRITTEN_KW, prepared.demand.house_kw.array().T, strict=True))
    assert [name for name, kw in WRITTEN_KW.items() if not np.allclose(drawn_kw[name], kw)] == replaced
    assert prepared.demand.house_kvar.array()[:, 3] == pytest.approx(30)
    assert not metered or all(np.allclose(drawn_kw[name], 0.75) for name in replaced)
    gone_kw = sum(WRITTEN_KW[name] for name in replaced)
    told = said(prepared, r"replace (\d) of 6 loads.*: ([\d.]+) kW of the 92.1 kW")
    expected = [(str(len(replaced)), f"{gone_kw:.1f}")] if replaced else []
    assert [match.groups() for match in told] == expected
    facts = describe_network(prepared.scenario.network, metered)
    assert (facts["replaced_houses"], facts["replaced_load_kw"]) == (len(replaced), pytest.approx(gone_kw))


@pytest.mark.parametrize(
    ("written", "kw", "kvar", "reason"),
    [
        ("kw=20 kvar=5 numcust=12", 20, 5, "with a NumCust above 1"),
        ("kw=0 kvar=-30", 0, -30, "25 kvar or more"),
    ],
)
def test_a_small_load_that_the_model_shows_to_be_no_home_is_kept(tmp_path, written, kw, kvar, reason):
    master = write(tmp_path, f"{STREET}New Load.other bus1=lv kv=0.4 {written}")
    prepared = inputs(master)
    assert prepared.demand.house_kw.array() == pytest.approx(kw)
    assert prepared.demand.house_kvar.array() == pytest.approx(kvar)
    assert said(prepared, rf"kept for 1 of 1 loads.*{reason} \(unless network.replace_below_kw is set")
    assert said(inputs(master, "network.replace_below_kw=25"), "replace 1 of 1 loads")


def test_meter_data_that_would_replace_nothing_is_refused(meter_file):
    with pytest.raises(InputError, match=r"no effect. Raise network.replace_below_kw"):
        inputs(BLOCKS, f"households.file={meter_file}")
    prepared = inputs(BLOCKS, f"households.file={meter_file}", "network.replace_below_kw=61")
    assert prepared.demand.house_kw.array() == pytest.approx(0.75)


@pytest.mark.parametrize(
    "names", ["BT_*_M1", "[not ip_*, not b*_m2]", "[bt_0_m1, bt_1_m1, bt_2_m*, not b*2]"]
)
def test_each_customer_of_a_pair_of_loads_gets_one_car_and_street_lights_none(names):
    every = inputs(PAIRS, "fleet.penetration=1")
    assert said(every, "12 loads share their bus and phases.*fleet.loads")
    prepared = inputs(PAIRS, "fleet.penetration=1", f"fleet.loads={names}")
    assert with_car(prepared) == ["bt_0_m1", "bt_1_m1", "bt_2_m1"]
    assert said(prepared, "3 of 12 loads may get an EV") and not said(prepared, "share their bus")
    assert prepared.demand == every.demand


def test_the_hint_keeps_cars_from_factories(mixed):
    (hint,) = said(inputs(mixed, "fleet.penetration=1"), r"2 of the 6 EVs: works, shop. (\S+) leaves")
    followed = inputs(mixed, "fleet.penetration=1", hint[1])
    assert with_car(followed) == ["home", "lamp[1]", "shaped", "village"]
    assert not said(followed, "too large")
    assert not said(inputs(BLOCKS), "loads_below_kw")


def test_a_name_may_be_a_number_or_either_leg_of_a_home(tmp_path):
    model = f"""{STREET}New Load.7 phases=1 bus1=far.1 kv=0.23 kw=1
        New Transformer.pole phases=1 windings=3 buses=[sourcebus.1 s.1.0 s.0.2] kvs=[6.35 0.12 0.12]
        New Load.left phases=1 bus1=s.1 kv=0.12 kw=13
        New Load.right phases=1 bus1=s.2 kv=0.12 kw=13"""
    master = write(tmp_path, model)
    assert with_car(inputs(master, "fleet.penetration=1", "fleet.loads=7")) == ["7"]
    assert with_car(inputs(master, "fleet.penetration=1", "fleet.loads=right")) == ["left"]
    assert describe_network(NetworkSettings(file=master))["replaced_load_kw"] == 1


def test_capacity_steps_through_the_loads_that_may_get_a_car(tmp_path):
    overrides = HOURLY | {"network.file": PAIRS, "fleet.loads": "bt_*_m1"}
    chargebed.capacity(
        strategies="uncoordinated", overrides=overrides, seeds=1, workers=1, out=tmp_path / "c"
    )
    tried = {round(3 * float(row["fleet.penetration"]), 3) for row in rows(tmp_path / "c/sweep.csv")}
    assert tried and tried <= {1, 2, 3}


@pytest.mark.parametrize(
    ("file", "setting", "fault"),
    [
        (PAIRS, "fleet.loads=bt_0_m3", r"fleet.loads has bt_0_m3, which matches no load.*Did you mean bt_0"),
        (PAIRS, "network.keep_loads=lamp*", "network.keep_loads has lamp"),
        (PAIRS, "fleet.loads=[bt*, not bt*]", "fleet.loads leaves no load"),
        (BLOCKS, "fleet.loads_below_kw=25", "fleet.loads_below_kw leaves no load"),
        (None, "network.replace_below_kw=0", "network.file, which is not set"),
        (None, "fleet.loads_below_kw=5", "network.file, which is not set"),
    ],
)
def test_a_choice_that_can_do_nothing_is_refused(file, setting, fault):
    with pytest.raises(InputError, match=fault):
        inputs(file, setting)


@pytest.mark.parametrize(
    ("master", "replaced", "kept"),
    [
        ("ieee-european-lv/Master.dss", 55, []),
        ("nando-lv/LVcircuit-master.txt", 31, []),
        ("csiro-lvft/N/Master.dss", 63, []),
        ("csiro-lvft/Q/Master.dss", 109, []),
        # A business with three phases at 480 V, and 31.7 kW.
        ("smart-ds-p12udt1277/Master.dss", 125, ["load_p12ulv20606"]),
    ],
)
def test_the_homes_of_public_feeders_are_of_a_households_size(
    shared_data, meter_file, master, replaced, kept
):
    prepared = inputs(shared_data / "feeders" / master, f"households.file={meter_file}")
    own = [
        h.name
        for h, kw in zip(prepared.network.houses, prepared.demand.house_kw.array()[0], strict=True)
        if kw != 0.75
    ]
    assert (len(prepared.network.houses) - len(own), own) == (replaced, kept)
