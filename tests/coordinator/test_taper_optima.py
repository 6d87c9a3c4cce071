"""With taper and a minimum current, against a mixed-integer program that shares no code with the planners."""

import random
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest

from chargebed_coordinator.planning.batteries import Batteries
from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.forecasts import LoadForecast, Zones
from chargebed_core.site import Car, Timing
from chargebed_core.strategies.builtin.dsc import Tariff
from chargebed_core.strategies.builtin.schedules import SessionReport
from tests.docs.pages import page
from tests.strategy_halves import AMPS, Charger, Utility, connection, site

pytestmark = pytest.mark.reports

SLOTS, HOURS, TAPER_KWH = 24, 0.25, 6.0
TIMING = Timing(900, 1, SLOTS)
CASES = range(8)


class Case(NamedTuple):
    prices: np.ndarray
    base_kw: np.ndarray
    # First slot, end slot and kWh.
    cars: list


def case(seed):
    """Three cars over six hours. There is room for 10 to 16 kW, and most of it in the valley."""
    draws = random.Random(seed)
    valley = np.abs(np.arange(SLOTS) - draws.uniform(8, 16)) / 16
    prices = np.repeat([round(draws.uniform(0.05, 0.3), 3) for _ in range(6)], 4)
    cars = [(draws.randint(0, 4), draws.randint(18, SLOTS), round(draws.uniform(6, 14), 1)) for _ in "abc"]
    return Case(prices, (83 + 6 * valley).round(2), cars)


def accepted_kw(left_kwh, taper_kwh=TAPER_KWH):
    return 8 * min(1, max(0.25, left_kwh / taper_kwh))


def drawn_kw(rates_kw, kwh):
    drawn = []
    for rate_kw in rates_kw:
        assert rate_kw == 0 or (1.5 <= rate_kw <= 8 and rate_kw % 0.25 == 0)
        drawn.append(min(rate_kw, accepted_kw(kwh), kwh / HOURS))
        kwh -= drawn[-1] * HOURS
    assert kwh < 0.005
    return np.array(drawn)


def planned_kw(name, case):
    chargers = tuple(connection(each, rating=AMPS) for each in "abc")
    utility = Utility(name, site(TIMING, price_per_kwh=tuple(case.prices.tolist()), chargers=chargers))
    sent = utility.step(
        ("grid", LoadForecast(0, tuple(case.base_kw))),
        ("grid", Zones((0, 0, 0), 1.0)),
        *((each, SessionReport(0, *car, TAPER_KWH)) for each, car in zip("abc", case.cars, strict=True)),
    )
    return sum(
        drawn_kw([watts / 1000 for watts in schedule.rate_w.between(0, SLOTS)], car[2])
        for (_, schedule), car in zip(sent, case.cars, strict=True)
    )


def least(cars, objective, *, minimum_current):
    """A bound on every plan, since it may use rates between whole amps. `objective` may add rows."""
    rows, total_kw = [], 0
    for first, end, kwh in cars:
        kw, at_floor = cp.Variable(SLOTS, nonneg=True), cp.Variable(SLOTS, boolean=True)
        after_kwh = kwh - HOURS * (np.tri(SLOTS) @ kw)
        rows += [
            kw <= 8 * np.isin(np.arange(SLOTS), range(first, end)),
            after_kwh[-1] == 0,
            kw <= 8 * (after_kwh + HOURS * kw) / TAPER_KWH + 2 * at_floor,
            kw <= 8 - 6 * at_floor,
            cp.diff(at_floor) >= 0,
        ]
        if minimum_current:
            on, full = cp.Variable(SLOTS, boolean=True), cp.Variable(SLOTS, boolean=True)
            rows += [kw <= 8 * on, kw >= 1.5 * (on - full), after_kwh <= kwh * (1 - full), cp.diff(full) >= 0]
        total_kw += kw
    problem = cp.Problem(cp.Minimize(objective(total_kw, rows)), rows)
    problem.solve(solver=cp.HIGHS, mip_rel_gap=1e-3)
    assert problem.status == cp.OPTIMAL
    return problem.solver_stats.extra_stats.mip_dual_bound


def cccm_excess(seed):
    prices, base_kw, cars = each = case(seed)

    def cost(total_kw, rows):
        rows.append(total_kw <= 99 - base_kw)
        return HOURS * prices @ total_kw

    found_kw = planned_kw("cccm", each)
    assert (found_kw <= 99 - base_kw + 1e-6).all()
    return HOURS * prices @ found_kw / least(cars, cost, minimum_current=True) - 1


def clvm_excess(seed):
    """Of the mean square of the load above the base load's lowest."""
    each = case(seed)
    above_kw = each.base_kw - each.base_kw.min()

    def mean_square(total_kw, rows):
        squares = cp.Variable(SLOTS)
        rows += [squares >= 2 * kw * (above_kw + total_kw) - kw**2 for kw in np.arange(0, 14, 0.25)]
        return cp.mean(squares)

    found = np.mean((above_kw + planned_kw("clvm", each)) ** 2)
    return found / least(each.cars, mean_square, minimum_current=False) - 1


def dsc_excess(seed):
    prices, _, ((first, end, kwh), *_) = case(seed)
    charger = Charger("dsc", Car(0, first, end, kwh, taper_kwh=TAPER_KWH), timing=TIMING, rating=AMPS)
    charger.hear(Tariff(Curve(0, tuple(prices.tolist())), SLOTS))
    rates_kw = [0.0] * first
    while charger.tick < end:
        left_kwh = charger.policy.car.needed_kwh if charger.policy.car else 0
        rates_kw.append(charger.step(takes_kw=accepted_kw(left_kwh)))
    found = HOURS * prices[:end] @ drawn_kw(rates_kw, kwh)
    return found / least([(first, end, kwh)], lambda kw, _: HOURS * prices @ kw, minimum_current=True) - 1


EXCESS = {"dsc": dsc_excess, "clvm": clvm_excess, "cccm": cccm_excess}


@pytest.mark.parametrize("name", EXCESS)
def test_it_is_near_the_optimum(name):
    assert -1e-6 <= EXCESS[name](0) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", EXCESS)
def test_the_manual_says_how_near(name):
    excesses = [100 * EXCESS[name](seed) for seed in CASES]
    row = f"| {np.mean(excesses):.1f} | {max(excesses):.1f} |"
    print(name, row, np.round(excesses, 2))
    lines = page("findings", "Plans for real chargers").splitlines()
    assert any(line.startswith(f"| `{name}` |") and line.endswith(row) for line in lines)


def test_many_ticks_at_once_leave_what_each_in_turn_does():
    draws = random.Random(1)
    for _ in range(500):
        taper_kwh, hours = draws.choice((0, 0.5, 6, 13)), draws.choice((1 / 3600, 1 / 60, 0.5))
        kwh, rate_kw, ticks = (
            draws.uniform(0, 15),
            draws.choice((0, 2, 8, draws.uniform(0, 8))),
            draws.randint(0, 90),
        )
        found_kwh = Batteries.one(8, taper_kwh).left_after(kwh, rate_kw, ticks, hours)
        for _ in range(ticks):
            kwh = max(0, kwh - hours * min(rate_kw, accepted_kw(kwh, taper_kwh) if taper_kwh else 8))
        assert found_kwh == pytest.approx(kwh, abs=1e-9)
