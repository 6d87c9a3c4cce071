"""A plant that looks idle slots up records what one that solves them all does."""

import msgspec
import numpy as np
import pytest

from chargebed.inputs.prepare import prepare
from chargebed.scenario.loading import load_scenario
from chargebed.scenario.strategies import select_strategies
from chargebed.testbed.setups import grid_setup
from chargebed_grid.arrays import Packed
from chargebed_grid.messages import Pace
from chargebed_grid.opendss.powerflow import PowerFlow
from chargebed_grid.power.plant import Plant
from tests.grid.opendss.test_kinds import REGULATOR
from tests.opendss_models import STREET, write

# 72 slots of four ticks.
TIME = {"time.slot_minutes": 20, "time.tick_seconds": 300, "time.max_extension_hours": 0}
# Cars start and stop on a slot's edge and within one, and pause for less time than a catch-up covers.
CHARGING_TICKS = {*range(40, 48), *range(122, 131), *range(153, 156), 230}


def setup_of(overrides):
    scenario = load_scenario(None, TIME | overrides)
    (entry,), _ = select_strategies(scenario, "uncoordinated")
    return grid_setup(prepare(scenario), entry, "run", Pace(), watched=False)


def recorded(setup, monkeypatch):
    """Every number that the plant shows, and how many power flows it solved."""
    solves, solve, shown = [], PowerFlow.solve, []
    with monkeypatch.context() as patch:
        patch.setattr(PowerFlow, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
        plant = Plant(setup)
        for tick in range(setup.timing.ticks):
            plant.power_kw[0] = 7.0 * (tick in CHARGING_TICKS)
            plant.run_tick(tick)
            shown += [plant.flow.source_kw, *plant.flow.transformer_kvar, *plant.voltage_pu]
            if tick == 101:
                shown.append(plant.delivered_kwh(0, tick))
    series, extremes = plant.recorder.series(), plant.recorder.extremes()
    arrays = [each for each in msgspec.structs.astuple(series) if isinstance(each, Packed)]
    arrays += [each.values for each in series.measured.values()]
    shown += [*msgspec.structs.astuple(extremes)[:3], *extremes.highest.values(), *extremes.line_current_a]
    return np.concatenate([shown, *(each.array().ravel() for each in arrays)]), len(solves)


def with_baseline(setup, **changes):
    return msgspec.structs.replace(setup, baseline=msgspec.structs.replace(setup.baseline, **changes))


def test_it_records_the_same_with_fewer_solves(monkeypatch):
    setup = setup_of({"network.areas": [9, 6], "network.line_rating_a": 50})
    found, solves = recorded(setup, monkeypatch)
    # As a console of the first release sends it.
    expected, all_solves = recorded(with_baseline(setup, measured={}), monkeypatch)
    assert found == pytest.approx(expected, abs=1e-8)
    assert all_solves == 72 + 5
    assert solves < 50


def test_a_baseline_of_another_circuit_is_not_used(monkeypatch):
    setup = setup_of({"network.areas": [6]})
    other = with_baseline(setup, house_v=Packed.of(setup.baseline.house_v.array() + 0.001))
    assert recorded(other, monkeypatch)[1] == 72 + 5


def test_a_circuit_with_controls_is_always_solved(tmp_path, monkeypatch):
    setup = setup_of({"network.file": str(write(tmp_path, STREET + REGULATOR)), "fleet.penetration": 1})
    assert setup.baseline.measured
    assert recorded(setup, monkeypatch)[1] == 72 + 5
