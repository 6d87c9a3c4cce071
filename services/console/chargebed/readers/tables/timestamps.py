"""The time of each row in a table that has a row for each interval."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from chargebed.readers.tables.header_terms import MONEY, PERIOD_NUMBER, Terms
from chargebed.readers.tables.numbers import is_numeric, read_numbers
from chargebed.readers.tables.table import Column, Table, quoted, quotes
from chargebed.readers.tables.time_columns import (
    NO_OFFSET,
    Edge,
    Moments,
    TimeSource,
    no_dates,
    read_moments,
    stated_source,
    time_sources,
)
from chargebed.readers.tables.zones import FileZone, file_zone, marked_zone
from chargebed.scenario.data_files import SeriesSettings
from chargebed.timeline import DAY_S

_HOUR = Terms("hour hora ora heure stunde uur")
_SAYS_END = Terms("end_of_the_interval end_of_each_interval end_of_interval interval_ending period_ending")


@dataclass(frozen=True)
class Timestamps:
    name: str
    moments: Moments
    edge: Edge
    zone: FileZone
    columns: list[Column]
    """Every column that tells time, used or not."""
    used: list[Column]


def read_timestamps(table: Table, settings: SeriesSettings, run_zone: ZoneInfo) -> Timestamps:
    sources = time_sources(table)
    source, end = _choose(table, sources, settings)
    moments, *ends = read_moments(table, [source, end] if end else [source])
    _check_known(table, source, moments)
    moments = replace(moments, until=ends[0] if ends else moments.until)
    zone = file_zone(table, source.heading, moments, run_zone)
    columns = [column for other in [*sources, source] for column in other.columns]
    used = [*source.columns, *(end.columns if end else [])]
    if not source.has_clock and (numbers := _period_column(table, columns)):
        moments = _numbered_periods(table, moments, numbers, zone)
        name = f"{source.name} + {numbers.name}"
        return Timestamps(name, moments, "start", zone, [*columns, numbers], [*used, numbers])
    edge = "start" if moments.until else settings.stamp or source.edge
    if edge is None and _SAYS_END(table.title):
        edge = "end"
    if edge != "start" and source.has_clock:
        moments, closes_days = _closing_midnights(source, moments)
        if edge is None and closes_days:
            edge = "end"
            table.note(
                f"days close with midnight, so times are taken as ends of intervals ({table.key('stamp')})."
            )
    if edge is None:
        table.note(f"times are taken as starts of intervals ({table.key('stamp')}).")
    return Timestamps(source.name, moments, edge or "start", zone, columns, used)


def is_code(column: Column, stamps: Timestamps) -> bool:
    """Whether a column of whole numbers labels rows, as each of its numbers comes with most of the times."""
    whole = not column.is_parsed and all(cell.removesuffix(".0").isdecimal() for cell in column.sample)
    if not whole or not 1 < len(column.distinct) <= len(column.codes) / 2:
        return False
    times = len(pd.unique(stamps.moments.wall_s))
    return len(column.codes) > max(1.2, 0.3 * len(column.distinct)) * times


def _choose(
    table: Table, sources: list[TimeSource], settings: SeriesSettings
) -> tuple[TimeSource, TimeSource | None]:
    """The source of the stamps, and that of the ends if the table has both."""
    if settings.time_column:
        return stated_source(table, sources, settings.time_column, "time_column"), None
    if not sources:
        raise no_dates(table, "time_column")

    def variety(source: TimeSource) -> int:
        return int(np.prod([len(column.distinct) for column in source.columns]))

    # Columns such as "last updated" have far fewer values than the intervals.
    most = max(map(variety, sources))
    sources = [source for source in sources if variety(source) > most / 2]
    exact = [s for s in sources if marked_zone(s.heading) or any(p.offset_s is not None for p in s.sample)]
    in_utc = [
        s for s in exact if str(marked_zone(s.heading)) == "UTC" or all(p.offset_s == 0 for p in s.sample)
    ]
    sources = in_utc or exact or sources
    starts = [source for source in sources if source.edge != "end"]
    ends = [source for source in sources if source.edge == "end"]
    if len(starts) == 2 and not table.has_header:
        starts, ends = starts[:1], starts[1:]
    starts = [source for source in starts if source.edge == "start"] or starts
    if len(starts or ends) > 1:
        found = quotes(source.name for source in starts or ends)
        raise table.error(f"several columns hold times: {found}. Set {table.key('time_column')} to one.")
    return (starts[0], ends[0] if len(ends) == 1 else None) if starts else (ends[0], None)


def _check_known(table: Table, source: TimeSource, moments: Moments) -> None:
    unknown = ~moments.known
    if unknown.any():
        example = table.example(source.date, unknown)
        if source.clock:
            example = f"{quoted(source.clock.cell(int(unknown.argmax())))} with {example}"
        if unknown.all() or unknown.sum() > max(10, len(table) / 5):
            raise table.error(f"{unknown.sum():,} of {len(table):,} times cannot be read, such as {example}.")
        message = f"rows with no readable time are skipped: {unknown.sum():,}, such as {example}."
        table.note_repair(message, unknown.sum(), len(table))


def _closing_midnights(source: TimeSource, moments: Moments) -> tuple[Moments, bool]:
    """Whether days run from just after midnight to midnight. Such a midnight may bear the old day's date."""
    wall_s = moments.wall_s
    at_midnight = moments.known & (wall_s % DAY_S == 0)
    for order in (slice(None), slice(None, None, -1)):
        step_s = np.diff(wall_s[order], prepend=0)[order]
        misdated = at_midnight & (step_s <= -23 * 3600) & (step_s > -DAY_S)
        # In a one-day file that starts at midnight, the next home's first row looks the same.
        if wall_s[order][0] % DAY_S and misdated.sum() > at_midnight.sum() / 2:
            return replace(moments, wall_s=wall_s + DAY_S * misdated), True
    times = wall_s[moments.known]
    first_s = int(times.min())
    step = int(times[times > first_s].min(initial=first_s + DAY_S)) - first_s
    has_24 = any(re.search(r"(^|[ T])24:00", str(cell)) for cell in source.columns[-1].distinct)
    # Days cut at midnight UTC look the same an hour east of it.
    cut_in_utc = moments.offset_s[wall_s == first_s][0] == step
    return moments, has_24 or (first_s % DAY_S == step and times.max() % DAY_S == 0 and not cut_in_utc)


def _period_column(table: Table, taken: list[Column]) -> Column | None:
    """The column that counts a day's hours or settlement periods."""
    found = [
        column
        for column in table.columns
        if column not in taken
        and not column.is_parsed
        and is_numeric(column)
        and column.mostly(str.isdecimal)
        if (PERIOD_NUMBER(column.name) and not MONEY(column.name)) or not table.has_header
        if (2 if _HOUR(column.name) else 23) <= len(column.distinct) <= 301
        if not any("." in cell for cell in column.distinct)
    ]
    return found[0] if found else None


def _numbered_periods(table: Table, days: Moments, column: Column, zone: FileZone) -> Moments:
    (numbers,) = read_numbers(table, [column])
    known = days.known & ~np.isnan(numbers)
    first = int(numbers[known].min())
    index = np.where(known, numbers - first, 0).astype(np.int64)
    periods = index.max() + 1
    per_day = next((count for count in (24, 48, 96, 288) if count * 23 <= periods * 24 <= count * 25), 0)
    if not per_day and _HOUR(column.name) and periods <= 24:
        per_day = 24
    if first not in (0, 1) or not per_day:
        raise table.error(
            f"{quoted(column.name)} does not count a day's hours, half hours or quarters from 0 or 1."
        )
    step_s = DAY_S // per_day
    table.note(f"{quoted(column.name)} counts periods of {step_s // 60} minutes; {first} begins at midnight.")
    midnight_s = days.wall_s // DAY_S * DAY_S
    wall_s, offset_s = midnight_s + index * step_s, np.full(len(table), NO_OFFSET)
    for change_s in zone.clock.wall_s(zone.clock.changes_utc_s) // DAY_S * DAY_S:
        rows = known & (midnight_s == change_s)
        start_s, end_s = zone.clock.earlier_s(np.array([change_s, change_s + DAY_S]))
        # Markets count to 23 or 25 on these days; others keep the numbers of the wall clock.
        if rows.any() and (index[rows].max() + 1) * step_s == end_s - start_s:
            utc_s = start_s + index[rows] * step_s
            wall_s[rows] = zone.clock.wall_s(utc_s)
            offset_s[rows] = wall_s[rows] - utc_s
    if (late := known & (wall_s >= midnight_s + DAY_S)).any():
        raise table.error(
            f"period {table.example(column, late)} is past the end of its day in {zone.zone}. Set "
            f"{table.key('zone')}."
        )
    return Moments(wall_s, offset_s, known)
