"""What the values of several series show of how they belong together, in whatever language they are named."""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import compress

import numpy as np
import pandas as pd

from chargebed.readers.meter_totals import hardly_falls
from chargebed.readers.tables.numbers import rough_numbers
from chargebed.readers.tables.table import Column, Flags, Floats, Ints
from chargebed.readers.tables.timestamps import Timestamps
from chargebed.timeline import DAY_S

_DUSK_S, _DAWN_S = 20.75 * 3600, 4 * 3600
_MAX_TARIFF_CHANGES_A_DAY = 10


class Evidence:
    """Of series that are each some rows of a column."""

    def __init__(self, stamps: Timestamps, series: Sequence[tuple[Column, Ints]]) -> None:
        self._stamps, self._series = stamps, series

    @cached_property
    def _readings(self) -> "list[pd.Series[float]]":
        numbers, readings = cache(rough_numbers), []
        for column, rows in self._series:
            own = pd.Series(numbers(column)[rows], self._stamps.utc_s(rows), np.float64)
            readings.append(own[~own.index.duplicated()].sort_index().dropna())
        return readings

    @cached_property
    def cumulative(self) -> Flags:
        """Which series are running totals. Beside one that rises steadily, an idle one stands still."""
        readings = [np.asarray(own, np.float64) for own in self._readings]
        totals = list(map(hardly_falls, readings))
        return np.logical_and(
            totals, any((np.diff(own) > 0).sum() >= 12 for own in compress(readings, totals))
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The size of each series' flow by instant, NaN where it has no reading."""
        pairs = zip(self._readings, self.cumulative, strict=True)
        # A running total of 0 is a dropout.
        flows = [own[own != 0].diff() if cumulative else own for own, cumulative in pairs]
        return pd.concat(flows, axis=1).sort_index().abs()

    @cached_property
    def _flows(self) -> Floats:
        return np.asarray(np.nan_to_num(self._table.to_numpy()))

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
        days = np.ptp(self._table.index.to_numpy()) / DAY_S + 1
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
        clock_s = self._stamps.zone.home.wall_s(self._table.index.to_numpy()) % DAY_S
        dark = (clock_s >= _DUSK_S) | (clock_s < _DAWN_S)
        return np.asarray(self.running & (self._flows[dark].sum(axis=0) <= 0.005 * self._flows.sum(axis=0)))

    @property
    def some_by_day_only(self) -> bool:
        """Where all are, the file may just hold no night."""
        return bool(self.by_day_only.any() and not self.by_day_only[self.running].all())

    @cached_property
    def total(self) -> int | None:
        """The series that is the sum of the others."""
        largest = np.arange(len(self._series)) == self._flows.sum(axis=0).argmax()
        return int(largest.argmax()) if self.balance(largest) else None

    def balance(self, some: Flags) -> bool:
        """Whether some of the series add up to the same as the others, to within their rounding."""
        flows = self._flows[1:] if self.cumulative.any() else self._flows
        one, other = flows[:, some].sum(axis=1), flows[:, ~some].sum(axis=1)
        return bool(np.abs(one - other).sum() < 0.02 * one.sum())

    @cached_property
    def _always_on(self) -> Flags:
        return np.asarray((self._table > 0).sum() > 0.9 * self._table.count())

    @property
    def run_day_and_night(self) -> bool:
        """Daily totals cannot show that."""
        return bool(self._always_on.all() and np.diff(self._table.index).min(initial=DAY_S) <= 3600)

    @property
    def are_mostly_idle(self) -> bool:
        """As the circuits and appliances of one home are. Whole homes seldom draw nothing."""
        table = self._table.loc[:, self.running]
        return bool(((table > 0).sum() < 0.5 * table.count()).mean() > 0.5)

    @property
    def are_like_homes(self) -> bool:
        """Whether most always draw power and vary, all are of a size, and none contains the rest."""
        table = self._table.loc[:, self.running]
        mean = table.mean()
        alike = self._always_on[self.running] & (table.std() > 0.1 * mean)
        of_a_size = mean.between(mean.median() / 30, mean.median() * 30).all()
        return bool(alike.mean() >= 0.8 and of_a_size and mean.max() < 0.45 * mean.sum())
