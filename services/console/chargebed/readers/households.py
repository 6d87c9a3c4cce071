"""The demand of each house in each slot, from meter data."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from chargebed.readers.meter_file import Home, MeterFile, read_meter_file
from chargebed.readers.tables.table import Floats, Ints
from chargebed.readers.tables.utc_offsets import Clock, is_weekend
from chargebed.scenario.data_files import HouseholdSettings
from chargebed.timeline import DAY_S, Timeline
from chargebed.wording import counted
from chargebed_core.errors import InputError
from chargebed_core.random_streams import stream_seed

_YEAR_DAYS = 365.25
_SEASON_DAYS = 45
_MIN_DATES = 8


@dataclass(frozen=True)
class MeteredDemand:
    house_kw: Floats
    """Slots by houses. Export is negative."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _RunDay:
    """The slots that begin on one local date."""

    date: int
    slots: Ints
    utc_s: Ints
    clock_s: Ints
    slot_s: int

    def is_in(self, home: Home) -> bool:
        return bool(home.covers(self.utc_s[:1], self.utc_s[-1:] + self.slot_s)[0])

    def dates_in(self, home: Home, clock: Clock) -> Ints:
        """The dates on which the home has readings for these times of day."""
        first, last = clock.wall_s(home.edges_s[[0, -1]]) // DAY_S
        dates = np.arange(first, last + 1)
        start_s = clock.earlier_s(dates * DAY_S + self.clock_s.min())
        last_s = clock.earlier_s(dates * DAY_S + self.clock_s.max())
        return dates[home.covers(start_s, last_s + self.slot_s)]


def metered_demand(settings: HouseholdSettings, timeline: Timeline, houses: int, seed: int) -> MeteredDemand:
    """Each house follows one home: on the run's own dates if it is the first to, else on comparable days."""
    assert settings.file is not None
    meters = read_meter_file(settings.file, settings, timeline.zone)
    days = _run_days(timeline, timeline.span)
    homes = _homes_to_follow(meters, days, timeline, houses, seed)
    # The lead-in and the run-out come last, so that they change nothing within the span.
    for margin in (slice(timeline.span.start), slice(timeline.span.stop, None)):
        for day in _run_days(timeline, margin):
            if not all(day.is_in(home) or len(day.dates_in(home, meters.home_clock)) for _, home in homes):
                raise InputError(f"{meters.name} has no readings for those hours.")
            days.append(day)
    house_kw = np.empty((timeline.slots, houses))
    tally: Counter[str] = Counter()
    drawn: list[tuple[int, ...]] = [()] * houses
    for place, (number, home) in enumerate(homes):
        followers = range(place, houses, len(homes))
        for count, day in enumerate(days):
            drawing = followers
            if day.is_in(home):
                house_kw[day.slots, place] = home.mean_kw(day.utc_s, timeline.slot_s)
                drawing = followers[1:]
                tally["own"] += 1
            if not drawing:
                continue
            rng = np.random.default_rng(stream_seed(seed, "household days", number, count))
            dates = rng.permutation(_comparable_dates(home, meters.home_clock, day, len(drawing), tally))
            tally["drawn"] += len(drawing)
            tally["shared"] += max(0, len(drawing) - len(dates))
            taken: set[tuple[int, ...]] = set()
            for turn, house in enumerate(drawing):
                # Houses that have shared their dates so far part here, if they can.
                choices = (
                    (*drawn[house], int(dates[(turn + skip) % len(dates)])) for skip in range(len(dates))
                )
                first = next(choices)
                choice = first if first not in taken else next((c for c in choices if c not in taken), first)
                taken.add(choice)
                date, drawn[house] = choice[-1], choice[-2:]
                starts_s = meters.home_clock.earlier_s(date * DAY_S + day.clock_s)
                house_kw[day.slots, house] = home.mean_kw(starts_s, timeline.slot_s)
    notes = [*meters.notes, _summary_note(meters, len(homes), houses, tally)]
    if idle := int((~house_kw.any(axis=0)).sum()):
        notes.append(f"{meters.name}: houses whose readings are zero all through the run: {idle:,}.")
    return MeteredDemand(house_kw, tuple(notes))


def _run_days(timeline: Timeline, chosen: slice) -> list[_RunDay]:
    utc_s = int(timeline.start_utc.timestamp()) + np.arange(timeline.slots) * timeline.slot_s
    wall_s = Clock.of_zone(timeline.zone, int(utc_s[0]), int(utc_s[-1])).wall_s(utc_s)
    dates, clock_s = np.divmod(wall_s, DAY_S)
    numbers = np.arange(timeline.slots)[chosen]
    slots = {int(date): numbers[dates[chosen] == date] for date in np.unique(dates[chosen])}
    return [_RunDay(date, own, utc_s[own], clock_s[own], timeline.slot_s) for date, own in slots.items()]


def _homes_to_follow(
    meters: MeterFile, days: list[_RunDay], timeline: Timeline, houses: int, seed: int
) -> list[tuple[int, Home]]:
    """Homes with the run's own dates come first. With a home for each house, they keep the file's order."""
    homes = list(enumerate(meters.homes))
    if len(homes) > houses:
        homes.sort(key=lambda item: stream_seed(seed, "household", item[0]))
    usable = (
        (number, home)
        for number, home in sorted(homes, key=lambda item: not all(day.is_in(item[1]) for day in days))
        if all(day.is_in(home) or len(day.dates_in(home, meters.home_clock)) for day in days)
    )
    chosen = list(islice(usable, houses))
    if houses and not chosen:
        first, last = meters.span(timeline.zone)
        raise InputError(
            f"{meters.name} has no day with readings for all the hours of the run. It covers {first} to "
            f"{last} ({timeline.zone}), less any gaps. Set time.start and time.hours to fit, or use a "
            "longer file."
        )
    return sorted(chosen, key=lambda item: item[0])


def _comparable_dates(home: Home, clock: Clock, day: _RunDay, wanted: int, tally: Counter[str]) -> Ints:
    dates = day.dates_in(home, clock)
    others = dates[dates != day.date]
    dates = others if len(others) else np.array([day.date])
    alike = dates[is_weekend(dates) == is_weekend(np.array(day.date))]
    dates = alike if len(alike) else dates
    apart = np.abs((dates - day.date + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
    enough = max(int((apart <= _SEASON_DAYS).sum()), min(wanted, _MIN_DATES), 1)
    reach = max(_SEASON_DAYS, np.sort(apart)[:enough][-1])
    if not len(alike) or reach > _SEASON_DAYS:
        tally["unlike"] += 1
    # With nothing in season, all that are about as near will do.
    return dates[apart <= (reach if reach == _SEASON_DAYS else reach + 14)]


def _summary_note(meters: MeterFile, homes: int, houses: int, tally: Counter[str]) -> str:
    of_homes = f"{homes:,} of its {len(meters.homes):,} homes" if len(meters.homes) > 1 else "its one home"
    told = f"{meters.name}: the demand of {counted(houses, 'house')} comes from {of_homes}"
    if not tally["drawn"]:
        return f"{told}, on the run's own dates."
    told += (
        f". Of their {tally['own'] + tally['drawn']:,} days, {tally['drawn']:,} are drawn by the seed from "
        f"comparable ones (weekday or weekend, within {_SEASON_DAYS} days of the time of year)."
    )
    if tally["unlike"]:
        told += " The file has too few of those, so the nearest other days are drawn too."
    if tally["shared"]:
        told += (
            f" {tally['shared']:,} repeat another house's day, which makes peaks coincide more than in life."
        )
    return told
