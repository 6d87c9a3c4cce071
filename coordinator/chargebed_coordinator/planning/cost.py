"""The cheapest rates within the limits: equation 24, with the least unmet energy first."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from chargebed_coordinator.planning.batteries import Batteries, taper_lines
from chargebed_coordinator.planning.constraints import Limits
from chargebed_coordinator.planning.demands import Demands
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.layout import Indices, Layout, every_slot
from chargebed_coordinator.planning.solvers import LinearProgram, solve_quadratic
from chargebed_core.charging import PRICE_LEVELS, price_levels

# Weights per kWh. Prices are scaled to span the first; among equal prices, earlier is better.
PRICE_SPAN, LATENESS, UNMET = 1000.0, 0.1, 1e6
# The first attempt holds each rate for this long.
COARSE_HOURS = 0.5
# The second has a rate for each slot, unless that would take more coefficients than this.
MAX_COEFFICIENTS = 300_000
# Where the plan is rounded slot by slot afterwards, periods of this length do.
OUTLINE_HOURS = 1.0
_NOTHING_KWH = 1e-4
# A period may hold this much more than a tapering battery takes.
_TAPER_SLACK_KWH = 0.05
# Further rounds only move the same excess from car to car, and the rounding mends what is left of it.
_TAPER_ROUNDS = 4


def price_weights(demands: Demands, prices: Sequence[float]) -> Floats:
    """For every slot of the run, though only those of the demands are set."""
    slots, weights = every_slot(demands)[:-1], np.zeros(len(prices))
    weights[slots] = PRICE_SPAN * (np.array(price_levels(prices[slots[0] : slots[-1] + 1])) / PRICE_LEVELS)
    return weights


def cheapest_kw(demands: Demands, weights: Floats, limits: Limits) -> list[list[float]]:
    """For chargers that follow any plan.

    Tries long periods first: a plan that costs no more than each car's cheapest slots is optimal.
    """
    coarse_slots = max(1, round(COARSE_HOURS / demands[0].timing.slot_hours))
    entries = np.diff(limits.near.indptr) + 2
    coefficients = sum(len(demand.hours) * int(entries[demand.charger]) for demand in demands)
    fine_slots = min(coarse_slots, coefficients // MAX_COEFFICIENTS + 1)

    program = CostProgram(demands, coarse_slots, weights, limits)
    rates_kw = program.cheapest(program.layout.needed_kwh)
    if fine_slots < coarse_slots and not program.meets_bound(rates_kw):
        program = CostProgram(demands, fine_slots, weights, limits)
        rates_kw = program.cheapest(program.layout.needed_kwh)
    return program.layout.by_demand(program.made_fair(rates_kw))


def cheapest_outline(demands: Demands, weights: Floats, limits: Limits) -> tuple[Layout, Floats]:
    """Mean rates over long periods, within each period's mean room and what tapering batteries take."""
    slots = max(1, round(OUTLINE_HOURS / demands[0].timing.slot_hours))
    program = CostProgram(demands, slots, weights, limits, outline=True)
    return program.layout, program.made_fair(program.cheapest(program.layout.needed_kwh))


class CostProgram:
    """Its variables are the rates, each demand's unmet energy, and each zone's total in each period."""

    def __init__(
        self, demands: Demands, period_slots: int, weights: Floats, limits: Limits, *, outline: bool = False
    ) -> None:
        self._demands, self._weights, self._outline = demands, weights, outline
        edges = _edges(every_slot(demands), weights, period_slots)
        self.layout = layout = Layout(_untapered(demands), edges)
        self._taper = _TaperRows(demands, layout)
        self._cost = weights[edges[layout.period]] * layout.hours
        self._lateness = LATENESS * (edges[layout.period] - edges[0]) / (edges[-1] - edges[0]) * layout.hours
        room, starts = limits.room[:, edges[0] : edges[-1]], edges[:-1] - edges[0]
        if outline:
            room = np.add.reduceat(room, starts, axis=1) / np.diff(edges)
        else:
            room = np.minimum.reduceat(room, starts, axis=1)
        self._equal, self._within, self._room = _rows(limits, room.ravel(), layout)
        zones = self._equal.shape[0] - len(demands)
        self._bounds = (
            np.concatenate([np.zeros(layout.count + len(demands)), np.full(zones, -np.inf)]),
            np.concatenate([layout.cap_kw, np.full(len(demands) + zones, np.inf)]),
        )
        self._unmet = slice(layout.count, layout.count + len(demands))

    def cheapest(self, energy_kwh: Floats) -> Floats:
        """Always feasible, since energy may go unmet at a cost far above any price."""
        cost, equal_to = np.zeros(self._equal.shape[1]), self._equal_to(energy_kwh)
        cost[: self.layout.count], cost[self._unmet] = self._cost + self._lateness, UNMET
        rows = np.append(equal_to, np.full(len(self._room), -np.inf)), np.append(equal_to, self._room)
        matrix = sparse.vstack([self._equal, self._within])
        program = LinearProgram(cost, self._bounds, matrix, rows, simplex=self._outline)
        rates_kw = program.solve()[: self.layout.count]
        # Few of the rows of taper ever bind, so each is added only once a solution has broken it.
        for _ in range(_TAPER_ROUNDS):
            if not (broken := self._taper.broken(rates_kw, len(cost))):
                break
            program.add_rows(*broken)
            rates_kw = program.solve()[: self.layout.count]
            self._within = sparse.vstack([self._within, broken[0]])
            self._room = np.append(self._room, broken[1])
        return np.where(rates_kw < 1e-6, 0.0, np.minimum(rates_kw, self.layout.cap_kw))

    def made_fair(self, rates_kw: Floats) -> Floats:
        """Spreads the unmet energy so that cars behind the same limit miss the same share of their need."""
        needed_kwh, unmet_kwh = self.layout.needed_kwh, self._unmet_kwh(rates_kw)
        if len(self._demands) == 1 or unmet_kwh <= _NOTHING_KWH:
            return rates_kw
        values = cp.Variable(self._equal.shape[1], bounds=list(self._bounds))
        problem = cp.Problem(
            cp.Minimize(values[self._unmet] ** 2 @ (1 / np.maximum(needed_kwh, _NOTHING_KWH))),
            [
                self._equal @ values == self._equal_to(needed_kwh),
                *([self._within @ values <= self._room] if len(self._room) else []),
                values[self._unmet].sum() <= unmet_kwh * (1 + 1e-5) + _NOTHING_KWH,
            ],
        )
        if not solve_quadratic(problem):
            return rates_kw
        missed_kwh = np.asarray(values.value)[self._unmet]
        missed_kwh = np.where(missed_kwh < 10 * _NOTHING_KWH, 0.0, missed_kwh)
        return self.cheapest(np.maximum(0.0, needed_kwh - missed_kwh))

    def meets_bound(self, rates_kw: Floats) -> bool:
        bound = 0.0
        for demand in self._demands:
            weights = self._weights[demand.first_slot : demand.end_slot]
            bound += (weights * demand.cheapest_kw(weights.tolist()) * demand.hours).sum()
        excess = (self._cost * rates_kw).sum() - bound
        return self._unmet_kwh(rates_kw) <= _NOTHING_KWH and excess <= LATENESS * self.layout.needed_kwh.sum()

    def _unmet_kwh(self, rates_kw: Floats) -> float:
        return float((self.layout.needed_kwh - self.layout.energy @ rates_kw).sum())

    def _equal_to(self, energy_kwh: Floats) -> Floats:
        return np.append(energy_kwh, np.zeros(self._equal.shape[0] - len(energy_kwh)))


class _TaperRows:
    """A period's energy ≤ kWh + slope · (the need, less the energy of the periods before)."""

    def __init__(self, demands: Demands, layout: Layout) -> None:
        self._layout = layout
        self._tapering = np.flatnonzero(np.array([d.taper_kwh for d in demands])[layout.demand])
        owners, tick_hours = layout.demand[self._tapering], demands[0].timing.tick_hours
        self._first = np.searchsorted(layout.demand, owners)
        self._needed_kwh = np.array([demand.needed_kwh for demand in demands])[owners]
        ticks = np.rint(layout.hours[self._tapering] / tick_hours).astype(int)
        lines = [
            taper_lines(demands[owner].rating.max_kw, demands[owner].taper_kwh, count, tick_hours)
            for owner, count in zip(owners.tolist(), ticks.tolist(), strict=True)
        ]
        self._lines = np.array(lines)

    def broken(self, rates_kw: Floats, columns: int) -> tuple[Any, Floats] | None:
        """For each rate that is too high, the row that it breaks most."""
        if not len(self._tapering):
            return None
        hours, (kwh, slopes) = self._layout.hours, self._lines.transpose(1, 0, 2)
        energy_kwh = rates_kw * hours
        before_kwh = energy_kwh.cumsum() - energy_kwh
        left_kwh = self._needed_kwh - (before_kwh[self._tapering] - before_kwh[self._first])
        most_kwh = kwh + slopes * left_kwh[:, None]
        over = np.flatnonzero(energy_kwh[self._tapering] > most_kwh.min(axis=1) + _TAPER_SLACK_KWH)
        if not len(over):
            return None
        line = most_kwh[over].argmin(axis=1)
        lengths = self._tapering[over] + 1 - self._first[over]
        ends = lengths.cumsum()
        variables = np.arange(ends[-1]) + np.repeat(self._tapering[over] + 1 - ends, lengths)
        shares = np.repeat(slopes[over, line], lengths)
        shares[ends - 1] = 1
        matrix = sparse.csr_array(
            (shares * hours[variables], variables, np.append(0, ends)), (len(over), columns)
        )
        return matrix, kwh[over, line] + slopes[over, line] * self._needed_kwh[over]


def _untapered(demands: Demands) -> Demands:
    """Capped by their rating alone, and needing no more than they could take with no limit."""
    if not any(demand.taper_kwh for demand in demands):
        return demands
    batteries, needed_kwh = Batteries.of(demands), np.array([demand.needed_kwh for demand in demands])
    ticks = np.array([sum(demand.ticks) for demand in demands])
    needed_kwh -= batteries.left_after(needed_kwh, batteries.max_kw, ticks, demands[0].timing.tick_hours)
    return [
        dataclasses.replace(demand, needed_kwh=kwh, taper_kwh=0.0)
        for demand, kwh in zip(demands, needed_kwh.tolist(), strict=True)
    ]


def _rows(limits: Limits, room: Floats, layout: Layout) -> tuple[Any, Any, Floats]:
    """The equations for energies and zones; then the rows of the limits, and their room.

    Each limit has a row in each period, unless the chargers could not reach it at full rate.
    """
    periods, unmet = layout.periods, sparse.eye_array(len(layout.needed_kwh))
    entries = limits.near[:, layout.charger].tocoo()
    rows = entries.row.astype(np.intp) * periods + layout.period[entries.col]
    near = sparse.csr_array((entries.data, (rows, entries.col)), (len(room), layout.count))
    far = sparse.kron(sparse.csr_array(limits.far), sparse.eye_array(periods), format="csr")
    zone_sums = layout.sums(limits.zone_of[layout.charger] * periods + layout.period, far.shape[1])
    most = near.maximum(0) @ layout.cap_kw + far.maximum(0) @ (zone_sums @ layout.cap_kw)
    kept = np.flatnonzero(most > room)
    if not len(kept):
        equal = sparse.hstack([layout.energy, unmet], format="csr")
        return equal, equal[kept], room[kept]
    blocks = [
        [layout.energy, unmet, None],
        [-zone_sums, None, sparse.eye_array(far.shape[1])],
        [near[kept], None, far[kept]],
    ]
    matrix = sparse.block_array(blocks, format="csr")
    return matrix[: -len(kept)], matrix[-len(kept) :], room[kept]


def _edges(slots: Indices, weights: Floats, length: int) -> Indices:
    """Periods of at most `length` slots, each with one price."""
    starts = slots % length == 0
    starts[1:-1] |= np.diff(weights[slots[:-1]]) != 0
    starts[[0, -1]] = True
    return np.asarray(slots[starts])
