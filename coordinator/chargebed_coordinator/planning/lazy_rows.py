"""Rows of a linear program of which few ever bind, so each is added only once a solution breaks it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chargebed_coordinator.planning.batteries import taper_lines
from chargebed_coordinator.planning.demands import Demands
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.layout import Layout

# A row of the limits may be passed by this much, which is about as many kW.
_LIMIT_SLACK = 0.01
# Rows of the limits are often alike, so a round adds only this many for each period, and for 100 cars.
_ROWS_A_ROUND = 6
# A period may hold this much more than a tapering battery takes.
_TAPER_SLACK_KWH = 0.05


class Rows(NamedTuple):
    """matrix · rates ≤ highest."""

    matrix: Any
    highest: Floats


class LimitRows:
    """`taken` has a column for each demand, and `room` one for each period."""

    def __init__(self, layout: Layout, taken: Floats, room: Floats) -> None:
        self._layout, self._taken, self._room = layout, taken, room
        self._count = _ROWS_A_ROUND * (1 + taken.shape[1] // 100)
        self._variables = [np.flatnonzero(layout.period == period) for period in range(layout.periods)]

    def broken(self, rates_kw: Floats) -> Rows | None:
        layout = self._layout
        by_period_kw = sparse.csr_array((rates_kw, (layout.period, layout.demand)))
        excess = (by_period_kw @ self._taken.T).T - self._room
        worst = np.argsort(-excess, axis=0, kind="stable")[: self._count]
        periods, ranks = np.nonzero(np.take_along_axis(excess, worst, axis=0).T > _LIMIT_SLACK)
        if not len(periods):
            return None
        rows, variables = worst[ranks, periods], [self._variables[period] for period in periods]
        values = [self._taken[row, layout.demand[each]] for row, each in zip(rows, variables, strict=True)]
        starts = np.cumsum([0, *map(len, variables)])
        matrix = sparse.csr_array(
            (np.concatenate(values), np.concatenate(variables), starts), (len(rows), layout.count)
        )
        return Rows(matrix, self._room[rows, periods])


class TaperRows:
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

    def broken(self, rates_kw: Floats) -> Rows | None:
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
            (shares * hours[variables], variables, np.append(0, ends)), (len(over), len(rates_kw))
        )
        return Rows(matrix, kwh[over, line] + slopes[over, line] * self._needed_kwh[over])
