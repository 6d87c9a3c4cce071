"""What the values of several series show of how they belong together, in whatever language they are named."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from chargebed.readers.tables.evidence import hardly_falls
from chargebed.readers.tables.numbers import rough_numbers
from chargebed.readers.tables.table import Column, Flags, Floats, Ints, Table
from chargebed.readers.tables.timestamps import Timestamps
from chargebed.timeline import DAY_S

_DUSK_S, _DAWN_S = 20.75 * 3600, 4 * 3600
_MAX_TARIFF_CHANGES_A_DAY = 10


class Evidence:
    """Of series that are each some rows of a column."""

    def __init__(self, table: Table, stamps: Timestamps, series: Sequence[tuple[Column, Ints]]) -> None:
        self._stamps, readings = stamps, []
        for column, rows in series:
            utc_s, first = np.unique(stamps.utc_s(rows), return_index=True)
            values = rough_numbers(column, rows[first])
            readings.append((utc_s[~np.isnan(values)], values[~np.isnan(values)]))
        totals = [hardly_falls(values) for _, values in readings]
        rises = any((np.diff(values) > 0).sum() >= 12 for _, values in compress(readings, totals))
        self.cumulative: Flags = np.logical_and(totals, rises)
        """Which series are running totals. Beside one that rises steadily, an idle one stands still."""
        # A running total of 0 is a dropout.
        flows = [
            (utc_s[values != 0], np.diff(values[values != 0], prepend=np.nan)) if total else (utc_s, values)
            for (utc_s, values), total in zip(readings, self.cumulative, strict=True)
        ]
        self._utc_s = np.unique(np.concatenate([utc_s for utc_s, _ in flows]))
        table.source.check(len(self._utc_s) * len(flows), "cells, with the empty ones")
        self._flows = np.zeros((len(self._utc_s), len(flows)))
        """The size of each series' flow by instant."""
        self._read = np.zeros(self._flows.shape, bool)
        for at, (utc_s, values) in enumerate(flows):
            known = ~np.isnan(values)
            instants = np.searchsorted(self._utc_s, utc_s[known])
            self._flows[instants, at], self._read[instants, at] = np.abs(values[known]), True

    @cached_property
    def running(self) -> Flags:
        """Which series are ever other than zero."""
        return np.asarray(self._flows.any(axis=0))

    @cached_property
    def _changes(self) -> int:
        """How often another series takes over."""
        active = self._flows > 0
        return int((np.diff(active[active.sum(axis=1) == 1].argmax(axis=1)) != 0).sum())

    @cached_property
    def exclusive(self) -> bool:
        """Whether they run one at a time, for hours on end. Two may share the interval of a change."""
        at_once = (self._flows > 0).sum(axis=1)
        days = np.diff(self._utc_s).sum() / DAY_S + 1
        shared = (at_once > 1).sum()
        rare = shared <= min(self._changes + 1, (at_once > 0).sum() / 8)
        return bool(rare and self._changes <= _MAX_TARIFF_CHANGES_A_DAY * days)

    @property
    def take_turns(self) -> bool:
        """As one meter's tariff registers do: one runs at most times, and one that has stopped comes back."""
        count = self.running.sum()
        return bool(
            count > 1 and self.exclusive and self._changes >= count and self._flows.any(axis=1).mean() > 0.5
        )

    @cached_property
    def by_day_only(self) -> Flags:
        """Which series could be the sun's work: PV, its export or the home's own use of it."""
        clock_s = self._stamps.zone.home.wall_s(self._utc_s) % DAY_S
        dark = (clock_s >= _DUSK_S) | (clock_s < _DAWN_S)
        return np.asarray(self.running & (self._flows[dark].sum(axis=0) <= 0.005 * self._flows.sum(axis=0)))

    @property
    def some_by_day_only(self) -> bool:
        """Where all are, the file may just hold no night."""
        return bool(self.by_day_only.any() and not self.by_day_only[self.running].all())

    @cached_property
    def total(self) -> int | None:
        """The series that is the sum of the others."""
        largest = np.arange(len(self.running)) == self._flows.sum(axis=0).argmax()
        return int(largest.argmax()) if self.balance(largest) else None

    def balance(self, some: Flags) -> bool:
        """Whether some of the series add up to the same as the others, to within their rounding."""
        flows = self._flows[1:] if self.cumulative.any() else self._flows
        one, other = flows[:, some].sum(axis=1), flows[:, ~some].sum(axis=1)
        return bool(np.abs(one - other).sum() < 0.02 * one.sum())

    @cached_property
    def _share_on(self) -> Floats:
        return np.asarray((self._flows > 0).sum(axis=0) / np.maximum(self._read.sum(axis=0), 1))

    @property
    def run_day_and_night(self) -> bool:
        """Daily totals cannot show that."""
        return bool((self._share_on > 0.9).all() and np.diff(self._utc_s).min(initial=DAY_S) <= 3600)

    @property
    def are_mostly_idle(self) -> bool:
        """As the circuits and appliances of one home are. Whole homes seldom draw nothing."""
        return bool((self._share_on[self.running] < 0.5).sum() > self.running.sum() / 2)

    @property
    def are_like_homes(self) -> bool:
        """Whether most always draw power and vary, all are of a size, and none contains the rest."""
        if not self.running.any():
            return False
        flows, read = self._flows[:, self.running], self._read[:, self.running]
        mean, count = flows.mean(axis=0, where=read), read.sum(axis=0)
        spread = np.sqrt(((flows - mean) ** 2).sum(axis=0, where=read) / np.maximum(count - 1, 1))
        alike = (self._share_on[self.running] > 0.9) & (spread > 0.1 * mean)
        of_a_size = mean.min() >= np.median(mean) / 30 and mean.max() <= np.median(mean) * 30
        return bool(alike.mean() >= 0.8 and of_a_size and mean.max() < 0.45 * mean.sum())
