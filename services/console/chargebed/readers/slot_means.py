"""A value for each slot, from bands of the week or a file's series. One that spans a change gets the mean."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from chargebed.scenario.data_files import WEEKDAYS, Band
from chargebed.timeline import DAY_S, Timeline
from chargebed_core.errors import InputError, some_of
from chargebed_grid.arrays import Floats

if TYPE_CHECKING:
    from chargebed.readers.tables.series import Series


def listed_means(series: "Series", timeline: Timeline, file_name: str, what: str) -> Floats:
    edges_s = int(timeline.start_utc.timestamp()) + np.arange(timeline.slots + 1) * timeline.slot_s
    first = np.searchsorted(series.end_s, edges_s[:-1], "right")
    stop = np.searchsorted(series.start_s, edges_s[1:], "left")
    means = np.empty(timeline.slots)
    for slot, during in enumerate(map(slice, first, stop)):
        span_s = edges_s[slot], edges_s[slot + 1]
        seconds = series.end_s[during].clip(*span_s) - series.start_s[during].clip(*span_s)
        if seconds.sum() < timeline.slot_s:
            raise InputError(
                f"{file_name} has no {what} for {timeline.local_time(slot):%Y-%m-%d %H:%M}. It covers "
                f"{some_of(series.spans(timeline.zone), most=4)} ({timeline.zone}). Set time.start and "
                "time.hours to fit."
            )
        values = series.values[during]
        means[slot] = values[0] if (values == values[0]).all() else np.average(values, weights=seconds)
    return means


def banded_means(
    bands: Iterable[tuple[Band, float]], timeline: Timeline, otherwise: float = np.nan
) -> Floats:
    week = np.full((len(WEEKDAYS), DAY_S), otherwise, dtype=float)
    for band, value in bands:
        for start, end in band.spans_s():
            week[[WEEKDAYS.index(day) for day in band.days], start:end] = value
    means = np.empty(timeline.slots)
    for slot, local in enumerate(timeline.local_times()):
        first = ((local.weekday() * 24 + local.hour) * 60 + local.minute) * 60 + local.second
        seconds = week.take(np.arange(first, first + timeline.slot_s), mode="wrap")
        # Equal values must stay exactly equal, because strategies break ties between slots.
        means[slot] = seconds[0] if (seconds == seconds[0]).all() else seconds.mean()
    return means
