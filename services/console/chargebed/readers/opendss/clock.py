"""Lays a shape on the run's slots by the clock on the wall, keeping its energy."""

import math
from datetime import timedelta

import numpy as np

from chargebed.readers.opendss.shapes import Shape
from chargebed.timeline import DAY_S, Timeline
from chargebed_grid.arrays import Floats

# A shape this long is a calendar year.
YEAR_S = 364 * DAY_S
# Clocks change on a quarter of an hour.
_CLOCK_GRAIN_S = 900


class WallClock:
    def __init__(self, timeline: Timeline) -> None:
        self.slots = timeline.slots
        first = timeline.local_time(timeline.lead_in_slots).replace(tzinfo=None)
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        self._days_before_s = (midnight - midnight.replace(month=1, day=1)).total_seconds()
        # Slots are cut into pieces, so that a clock change falls between two of them.
        self._piece_s = math.gcd(timeline.slot_s, _CLOCK_GRAIN_S)
        self.pieces = pieces = timeline.slots * timeline.slot_s // self._piece_s
        moments = (timeline.start_utc + timedelta(seconds=piece * self._piece_s) for piece in range(pieces))
        self._starts_s = np.array(
            [(m.astimezone(timeline.zone).replace(tzinfo=None) - midnight).total_seconds() for m in moments]
        )

    def means(self, shape: Shape, values: Floats) -> Floats:
        """The mean in each slot of a shape's `p` or `q`."""
        starts_s = self._starts_s + (self._days_before_s if shape.period_s >= YEAR_S else 0)
        repeats, within_s = np.divmod(np.stack([starts_s, starts_s + self._piece_s]), shape.period_s)
        areas = _area(shape, values, np.append(within_s, shape.period_s))
        before, after = areas[:-1].reshape(2, -1)
        pieces: Floats = (after - before + (repeats[1] - repeats[0]) * areas[-1]) / self._piece_s
        return np.asarray(pieces.reshape(self.slots, -1).mean(axis=1))


def _area(shape: Shape, values: Floats, until_s: Floats) -> Floats:
    """Under the shape, from its start."""
    if shape.times_s is None:
        times_s = np.linspace(0, shape.period_s, len(values) + 1)
        left = right = values
    else:
        times_s = np.concatenate(
            [shape.times_s[-1:] - shape.period_s, shape.times_s, shape.times_s[:1] + shape.period_s]
        )
        left, right = np.append(values[-1], values), np.append(values, values[0])
    widths_s = np.diff(times_s)
    totals = np.append(0, np.cumsum((left + right) / 2 * widths_s))
    at_s = np.append(0, until_s)
    step = np.clip(np.searchsorted(times_s, at_s, side="right") - 1, 0, len(widths_s) - 1)
    into_s = at_s - times_s[step]
    slope = (right[step] - left[step]) / np.maximum(widths_s[step], 1e-9)
    areas: Floats = totals[step] + (left[step] + slope * into_s / 2) * into_s
    return areas[1:] - areas[:1]
