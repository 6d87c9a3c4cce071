"""With the loads' currents from numpy, a row of solves gives what OpenDSS gives by itself."""

import dataclasses

import numpy as np
import pytest

from chargebed_core.errors import RunError
from chargebed_grid.arrays import Packed
from chargebed_grid.network import Demand
from chargebed_grid.opendss.engine import Engine
from chargebed_grid.opendss.shortcut import Shortcut
from tests.grid.opendss.test_kinds import FOUR_WIRE, LEGS, NO_TRANSFORMER, REGULATOR, SPLIT_PHASE, THREE_WIRE
from tests.opendss_models import HOME, STREET, flow_with_chargers, read, write

SLOTS = 24
RATED = STREET + "Edit Line.one normamps=100\n"


def flows(feeder, charger_kw):
    """Households that import and export, and chargers that change twice in each slot."""
    draws, houses = np.random.default_rng(1), len(feeder.network.houses)
    demand = Demand(*(Packed.of(draws.uniform(-2, 3, (SLOTS, houses)).round()) for _ in range(2)))
    power_flow = flow_with_chargers(feeder, demand)
    return [
        power_flow.solve(step // 2, draws.choice(charger_kw, houses), hold_controls=step % 7 == 6)
        for step in range(2 * SLOTS)
    ]


def count_against_opendss(feeder, monkeypatch, charger_kw=(0, 1.4, 3)):
    """Returns how many solves were OpenDSS's own."""
    with monkeypatch.context() as patch:
        patch.setattr(Shortcut, "if_it_fits", lambda *_: None)
        expected = flows(feeder, charger_kw)
    solves, solve = [], Engine.solve
    monkeypatch.setattr(Engine, "solve", lambda self, **how: solves.append(1) or solve(self, **how))
    for found, wanted in zip(flows(feeder, charger_kw), expected, strict=True):
        for name, value in dataclasses.asdict(wanted).items():
            assert getattr(found, name) == pytest.approx(value, abs=1e-6), name
    return len(solves)


@pytest.mark.parametrize(
    "script",
    [
        f"{RATED}{HOME}\nNew Load.b phases=1 bus1=far.2 kv=0.23 kw=2\nNew Capacitor.c bus1=mid kv=0.4 kvar=5",
        RATED + "New Load.star bus1=far kv=0.4 kw=9\nNew Load.delta bus1=mid conn=delta kv=0.4 kw=9",
        FOUR_WIRE + "New Load.a phases=1 bus1=far.1.4 kv=0.23 kw=2\nNew Load.b bus1=lv.1.2.3.4 kv=0.4 kw=6",
        SPLIT_PHASE + LEGS,
        THREE_WIRE + "New Load.home phases=1 conn=delta bus1=far.2.3 kv=0.23 kw=2",
        NO_TRANSFORMER + HOME,
    ],
    ids=["single-phase", "three-phase", "four-wire", "split-phase", "three-wire", "no transformer"],
)
def test_most_solves_take_it_and_some_are_checked(tmp_path, monkeypatch, script):
    assert 3 <= count_against_opendss(read(write(tmp_path, script)), monkeypatch) <= 10


@pytest.mark.parametrize(
    "script",
    [
        STREET + REGULATOR,
        f"{STREET}{HOME}\nNew PVSystem.roof phases=1 bus1=far.2 kv=0.23 kva=5 pmpp=5",
        f"{STREET}{HOME}\nNew Generator.g bus1=mid kv=0.4 kw=0.001",
        STREET + "New Load.home bus1=far.1.2.3.4 kv=0.4 kw=6 rneut=2",
    ],
    ids=["regulator", "solar", "generator", "earthed through the load"],
)
def test_other_circuits_are_left_to_opendss(tmp_path, monkeypatch, script):
    assert count_against_opendss(read(write(tmp_path, script)), monkeypatch) >= 2 * SLOTS


def test_a_sag_in_which_loads_give_way_is_left_to_opendss(tmp_path, monkeypatch):
    feeder, charger_kw = read(write(tmp_path, STREET + HOME)), (0, 1, 2, 3, 120)
    assert max(flow.unserved_kw for flow in flows(feeder, charger_kw)) > 1
    count_against_opendss(feeder, monkeypatch, charger_kw)


def spoil(monkeypatch, above_kw):
    solve = Shortcut.solve
    monkeypatch.setattr(
        Shortcut, "solve", lambda self, kva: solve(self, kva * (1.1 if kva.real.sum() > above_kw else 1))
    )


def test_if_it_is_wrong_at_once_opendss_takes_over(tmp_path, monkeypatch):
    spoil(monkeypatch, above_kw=-np.inf)
    assert count_against_opendss(read(write(tmp_path, STREET + HOME)), monkeypatch) == 2 * SLOTS


def test_if_it_is_found_wrong_after_it_was_used_the_run_fails(tmp_path, monkeypatch):
    spoil(monkeypatch, above_kw=9)
    power_flow = flow_with_chargers(read(write(tmp_path, STREET + HOME)))
    for _ in range(5):
        power_flow.solve(0, np.array([1.0]))
    with pytest.raises(RunError, match="differs from OpenDSS's own"):
        power_flow.solve(0, np.array([11.0]))
