"""Synthetic household demand and rooftop PV. They are made up, not metered."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from chargebed.scenario.fleet import PvSettings
from chargebed.timeline import Timeline
from chargebed_core.random_streams import stream, stream_seed
from chargebed_grid.arrays import Floats

POWER_FACTOR = 0.95
# The mean house on a winter weekday, in kW at each full hour from midnight.
_HOURLY_KW = (
    *(0.90, 0.68, 0.56, 0.52, 0.50, 0.52, 0.64, 0.98, 1.24, 1.20, 1.14, 1.16),
    *(1.24, 1.30, 1.24, 1.26, 1.56, 2.10, 2.52, 2.60, 2.50, 2.20, 1.80, 1.32),
)
_SIZE_SPREAD = 0.1
_NOISE = 0.16
_NOISE_MEMORY_HOURS = 1.0


def household_kw(timeline: Timeline, houses: int, seed: int) -> Floats:
    """Slots by houses: one daily shape, times a size for each house, times autocorrelated noise."""
    draws = np.random.default_rng(stream_seed(seed, "households"))
    size = 1 + _SIZE_SPREAD * draws.uniform(-1, 1, houses)
    noise, span = np.empty((timeline.slots, houses)), timeline.span
    noise[span] = draws.standard_normal((span.stop - span.start, houses))
    # The margins' noise runs outwards from the span's, and so changes none of it.
    for name, margin in (("lead-in", noise[: span.start][::-1]), ("run-out", noise[span.stop :])):
        margin[:] = np.random.default_rng(stream_seed(seed, "households", name)).standard_normal(margin.shape)
    memory = math.exp(-timeline.slot_hours / _NOISE_MEMORY_HOURS)
    for outwards in (noise[span.start :], noise[: span.start + 1][::-1]):
        for slot in range(1, len(outwards)):
            outwards[slot] = memory * outwards[slot - 1] + math.sqrt(1 - memory**2) * outwards[slot]
    shape_kw = np.interp(_hours_of_day(timeline), range(24), _HOURLY_KW, period=24)
    return np.asarray(shape_kw[:, None] * size * np.exp(_NOISE * noise - _NOISE**2 / 2))


def pv_kw(settings: PvSettings, timeline: Timeline, houses: Sequence[str], seed: int) -> Floats:
    """Slots by houses: follows the sun's height, dimmed by one cloudiness a day."""
    times = timeline.local_times()
    summer_hours = np.array([_summer_shift(t).total_seconds() / 3600 for t in times])
    hour_angle = np.radians(15 * (_hours_of_day(timeline) - summer_hours - 12))
    days = np.array([t.timetuple().tm_yday for t in times])
    declination = np.radians(-23.44 * np.cos(2 * np.pi * (days + 10) / 365))
    latitude = math.radians(settings.latitude_deg)
    height = math.sin(latitude) * np.sin(declination) + math.cos(latitude) * np.cos(declination) * np.cos(
        hour_angle
    )
    clearness = {day: stream(seed, "clouds", day).uniform(0.3, 1.0) for day in set(days.tolist())}
    roof_kw = settings.peak_kw * np.maximum(height, 0) * [clearness[day] for day in days.tolist()]
    order = sorted(range(len(houses)), key=lambda house: stream_seed(seed, "pv", houses[house]))
    has_roof = np.zeros(len(houses))
    has_roof[order[: round(settings.share * len(houses))]] = 1
    return np.outer(roof_kw, has_roof)


def reactive_kvar(house_kw: Floats) -> Floats:
    """Export, as from an inverter, has none."""
    return np.asarray(np.maximum(house_kw, 0) * math.tan(math.acos(POWER_FACTOR)))


def _summer_shift(moment: datetime) -> timedelta:
    """From the offsets themselves: Ireland's zone calls its winter time the exception."""
    offsets = [moment.replace(month=month, day=1).utcoffset() or timedelta() for month in (1, 7)]
    return (moment.utcoffset() or timedelta()) - min(offsets)


def _hours_of_day(timeline: Timeline) -> Floats:
    """At the middle of each slot."""
    starts = [t.hour + t.minute / 60 + t.second / 3600 for t in timeline.local_times()]
    return np.array([start + timeline.slot_hours / 2 for start in starts])
