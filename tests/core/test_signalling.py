"""Plans as messages, and as rates that a real charger can signal."""

import random
import subprocess
import sys

import numpy as np
import pytest

from chargebed_charger.policies.odvf import Iterate
from chargebed_core.charging import RemainingDemand, signalled_kw
from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.wire import decoder, encode
from chargebed_core.site import Rating, Timing
from tests.coordinator.optima import ALL, NIGHT, REAL_CHARGERS, Outcome

TIMING = Timing(60, 5, 288)
AMPS = Rating(7.36, 1.38, 0.23)


def test_a_curve_keeps_its_values_in_any_window():
    draws = random.Random(1)
    for _ in range(300):
        row = [value for _ in range(6) for value in [draws.choice((0, 7, -2.5))] * draws.randint(0, 4)]
        curve = decoder(Curve)(encode(Curve.of(10, row)))
        first, end = sorted(draws.sample(range(45), 2))
        assert curve.between(first, end) == ([0] * 10 + row + [0] * 45)[first:end]


def test_a_steady_rate_takes_few_bytes():
    assert encode(Curve.of(100, [0] * 32 + [3700] * 30 + [1200, 0])) == (
        b'{"first_slot":132,"values":[3700,1200],"lengths":[30,1]}'
    )


def stepped_kw(iterate, demand, prices_kw):
    iterate.step(demand, prices_kw)
    return iterate.between(demand.first_slot, demand.end_slot)


def test_odvfs_step_is_the_nearest_feasible_profile():
    draws = random.Random(2)
    for _ in range(200):
        iterate, tick = Iterate(), draws.randrange(50)
        # Each step starts from the last, while time passes and the need and the stay change.
        for _ in range(5):
            tick += draws.choice((0, 0, 1, 7))
            demand = RemainingDemand(
                TIMING, Rating(3.7), tick, draws.choice((40, 40, 25)), draws.uniform(0.01, 2)
            )
            prices_kw = [draws.gauss(0, draws.choice((0.01, 50))) for _ in demand.hours]
            wanted_kw = np.subtract(iterate.between(demand.first_slot, demand.end_slot), prices_kw)
            rates_kw = np.array(stepped_kw(iterate, demand, prices_kw))
            assert rates_kw @ demand.hours == pytest.approx(demand.needed_kwh, abs=1e-9)
            assert 0 <= rates_kw.min() <= rates_kw.max() <= 3.7
            shift_kw = wanted_kw - rates_kw
            assert shift_kw[rates_kw < 3.7].max() <= shift_kw[rates_kw > 0].min() + 1e-9


def test_any_plan_becomes_whole_amps_that_fill_the_car_in_the_planned_slots():
    draws = random.Random(3)
    for _ in range(100):
        taper_kwh, needed_kwh = draws.choice((0, 5, 13)), draws.uniform(0.1, 25)
        demand = RemainingDemand(TIMING, AMPS, draws.randrange(50), 130, needed_kwh, taper_kwh)
        plan_kw = stepped_kw(
            Iterate(), demand, [draws.gauss(0, draws.choice((0.1, 5))) for _ in demand.hours]
        )
        for planned_kw, rate_kw, ticks in zip(
            plan_kw, signalled_kw(demand, plan_kw, draws.random()), demand.ticks, strict=True
        ):
            assert round(rate_kw / 0.23, 6) in (0, *range(6, 33))
            for _ in range(ticks if planned_kw else 0):
                takes_kw = 7.36 * min(1, max(0.25, needed_kwh / taper_kwh)) if taper_kwh else 7.36
                needed_kwh -= min(rate_kw, takes_kw) / 60
        assert needed_kwh < 0.02


def test_half_a_kilowatt_becomes_spells_at_six_amps():
    demand = RemainingDemand(TIMING, AMPS, 0, 120, 5.0)
    rates_kw = np.array(signalled_kw(demand, [0.5] * 120, 0.5))
    assert set(rates_kw) == {0, 1.38}
    assert np.abs((rates_kw - 0.5).cumsum()).max() / 12 < 0.35
    assert np.count_nonzero(np.diff(rates_kw)) < 30


def test_real_chargers_are_filled_and_cccm_keeps_a_tight_limit(tmp_path):
    run = Outcome(tmp_path, ALL, NIGHT | REAL_CHARGERS | {"network.available_kw": 22, "pv.share": 0.25})
    for label in ALL:
        assert run.shares(label) == pytest.approx(1, abs=2e-3), label
    assert run.summary["cccm"]["violation_slots"] == 0 < run.summary["dsc"]["violation_slots"]
    assert run.load_kw("clvm").var() < run.load_kw("cccm").var()


def test_a_charger_imports_no_numpy_and_only_the_central_planners_a_solver():
    code = """
import sys
from chargebed_core.strategies.builtin import PLANNING
[strategy.policy_class() for strategy in PLANNING]
assert "numpy" not in sys.modules
[strategy.controller_class() for strategy in PLANNING if strategy.name in ("odvf", "dsc")]
assert not {"cvxpy", "scipy"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
