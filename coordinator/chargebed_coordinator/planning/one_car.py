"""The best rates that one charger can signal while all others keep theirs, by dynamic programming.

The state is what the car still needs. Its values are chosen so that a period at full rate leads from one
exactly to another, which keeps the line between filling the car and not filling it sharp.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chargebed_coordinator.planning.batteries import Batteries
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.layout import Indices
from chargebed_core.charging import RemainingDemand, ceiling_kw
from chargebed_core.site import FULL_KWH, Rating, Timing, accepted_kw

# At least this many values of the need, and this many rates for a charger that has no steps.
_STATES, _RATES = 48, 32


class Periods(NamedTuple):
    """A car's stay, in periods of one rate. One with e kWh costs e · (weight + curvature · e / hours)."""

    ticks: Sequence[int]
    weights: Floats
    curvature: float
    # What a kWh costs that is left undelivered.
    unmet_weight: float
    most_kw: Floats


def best_kw(demand: RemainingDemand, periods: Periods) -> list[float]:
    """A rate for each period."""
    timing, rating, usual_ticks = demand.timing, demand.rating, max(periods.ticks)
    full_periods = math.ceil(1.001 * demand.full_rate_hours / (usual_ticks * timing.tick_hours)) or 1
    grid = _Grid(timing, rating, demand.taper_kwh, usual_ticks, full_periods)
    levels_kw, states_kwh = _levels_kw(rating), _states_kwh(grid)
    choices = np.searchsorted(levels_kw, periods.most_kw + 1e-9, side="right").tolist()
    weights = periods.weights.tolist()

    # From the last period back: the least cost of the rest of the stay, for each need.
    costs, afterwards = periods.unmet_weight * states_kwh, []
    widths_kwh, slopes, steepest = np.diff(states_kwh), np.zeros(len(states_kwh)), None
    for ticks, weight, count in zip(
        reversed(periods.ticks), reversed(weights), reversed(choices), strict=True
    ):
        afterwards.append(costs)
        if count <= 1:
            continue
        if steepest is None:
            np.divide(costs[1:] - costs[:-1], widths_kwh, out=slopes[:-1])
            steepest = slopes[slopes.argmax()]
        # No need gains from a period that is dearer than any later kWh.
        if weight > steepest:
            continue
        moves = _moves(grid, ticks, periods.curvature)
        below = moves.below[:count]
        totals = slopes.take(below)
        totals *= moves.beyond_kwh[:count]
        totals += costs.take(below)
        totals += weight * moves.energy_kwh[:count]
        if periods.curvature:
            totals += moves.curved[:count]
        costs, steepest = np.minimum.reduce(totals), None

    left_kwh, rates_kw, states = demand.needed_kwh, [0.0], states_kwh.tolist()
    for ticks, weight, count in zip(periods.ticks, weights, choices, strict=True):
        before, costs, rate_kw = costs, afterwards.pop(), 0.0
        if before is costs or left_kwh <= FULL_KWH:
            rates_kw.append(0.0)
            continue
        above = min(len(states) - 1, bisect_left(states, left_kwh))
        # A period in which the needs on either side gain nothing is passed over.
        if before[above] < costs[above] or before[above - 1] < costs[above - 1]:
            share = (states[above] - left_kwh) / (states[above] - states[above - 1])
            energy_kwh = _moves(grid, ticks, periods.curvature).energy_kwh[:count, above - 1 : above + 1]
            energy_kwh = energy_kwh @ (share, 1 - share)
            totals = np.interp(left_kwh - energy_kwh, states_kwh, costs)
            totals += energy_kwh * (weight + periods.curvature / (ticks * timing.tick_hours) * energy_kwh)
            rate_kw = float(levels_kw[totals.argmin()])
        if rate_kw:
            # While the battery holds the rate down, the signal need not follow it.
            accepted = accepted_kw(rating.max_kw, left_kwh, demand.taper_kwh)
            if rate_kw >= accepted:
                rate_kw = rates_kw[-1] if rates_kw[-1] >= accepted else ceiling_kw(rating, accepted)
            left_kwh = demand.left_after(left_kwh, rate_kw, ticks)
        rates_kw.append(rate_kw)
    return rates_kw[1:]


class _Grid(NamedTuple):
    timing: Timing
    rating: Rating
    taper_kwh: float
    period_ticks: int
    # The highest need takes this many periods at full rate.
    full_periods: int


class _Moves(NamedTuple):
    """A row for each rate, and a column for each need."""

    # What is left: the nearest need at or below it, and how far beyond that it is.
    below: Indices
    beyond_kwh: Floats
    energy_kwh: Floats
    curved: Floats


@lru_cache(256)
def _levels_kw(rating: Rating) -> Floats:
    step_kw = rating.step_kw or rating.max_kw / _RATES
    stride = max(1, round(rating.max_kw / step_kw) // _RATES)
    steps = range(0, math.ceil(rating.max_kw / step_kw) + stride, stride)
    return np.unique([0.0, *(ceiling_kw(rating, step * step_kw) for step in steps if step or rating.min_kw)])


@lru_cache(256)
def _states_kwh(grid: _Grid) -> Floats:
    car = RemainingDemand(grid.timing, grid.rating, 0, 1, 0.0, grid.taper_kwh)
    count = math.ceil(_STATES / grid.full_periods)
    states_kwh = np.linspace(0, car.most_before(0.0, grid.period_ticks), count + 1).tolist()
    while len(states_kwh) <= count * grid.full_periods:
        states_kwh.append(car.most_before(states_kwh[-count], grid.period_ticks))
    return np.array(states_kwh)


@lru_cache(512)
def _moves(grid: _Grid, ticks: int, curvature: float) -> _Moves:
    states_kwh, tick_hours = _states_kwh(grid), grid.timing.tick_hours
    battery = Batteries.one(grid.rating.max_kw, grid.taper_kwh)
    left_kwh = battery.left_after(states_kwh, _levels_kw(grid.rating)[:, None], ticks, tick_hours)
    energy_kwh = states_kwh - left_kwh
    below = np.searchsorted(states_kwh, left_kwh, side="right") - 1
    curved = curvature * energy_kwh**2 / (ticks * tick_hours)
    return _Moves(below, left_kwh - states_kwh[below], energy_kwh, curved)
