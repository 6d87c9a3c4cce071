"""The time of each row in a table that has a row for each interval."""

import re
from dataclasses import dataclass, replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from chargebed.readers.tables.evidence import settle, settle_column
from chargebed.readers.tables.header_terms import MONEY, PERIOD_NUMBER, Terms
from chargebed.readers.tables.numbers import is_numeric, read_numbers
from chargebed.readers.tables.several_tables import one_table
from chargebed.readers.tables.table import Column, Ints, Table, quoted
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
    edge: Edge | None
    """As the headings or the layout show it. `settle_edge` has the last word."""
    zone: FileZone
    columns: list[Column]
    """Every column that tells time, used or not."""
    used: list[Column]
    are_instants: bool = False
    """As opposed to dates, ranges and numbered periods, which name a whole interval."""
    closes_days: bool = False

    def utc_s(self, rows: Ints) -> Ints:
        """For a first look, before the file's clock is fitted."""
        wall_s, offset_s = self.moments.wall_s[rows], self.moments.offset_s[rows]
        return np.where(offset_s == NO_OFFSET, self.zone.clock.earlier_s(wall_s), wall_s - offset_s)


def read_timestamps(table: Table, settings: SeriesSettings, run_zone: ZoneInfo) -> Timestamps:
    sources = one_table(table, time_sources(table))
    source, end = _choose(table, sources)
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
    if moments.until:
        return Timestamps(source.name, moments, "start", zone, columns, used)
    edge, closes_days = source.edge or ("end" if _SAYS_END(table.title) else None), False
    if (settings.stamp or edge) != "start" and source.has_clock:
        moments, closes_days = _closing_midnights(source, moments)
    edge = edge if source.has_clock else settings.stamp or edge
    return Timestamps(
        name=source.name,
        moments=moments,
        edge=edge,
        zone=zone,
        columns=columns,
        used=used,
        are_instants=source.has_clock,
        closes_days=closes_days,
    )


def settle_edge(table: Table, stamps: Timestamps, proved: Edge | None) -> Edge:
    """Whether times start or end their intervals. Nearly all that do not show it start them."""
    if stamps.edge and not stamps.are_instants:
        return stamps.edge
    proved = proved if stamps.are_instants else None
    key, headed = table.key("stamp"), stamps.edge or ("end" if stamps.closes_days else "start")
    edge: Edge = settle(
        table,
        "stamp",
        stated=lambda own: own,
        proved=[proved] if proved else [],
        headed=[headed],
        refusal=str,
    )
    stated = getattr(table.settings, "stamp", None)
    if proved and proved != (stated or stamps.edge or proved):
        other = f"{key} says otherwise, and is followed" if stated else f"the heading says otherwise ({key})"
        table.warn(f"the register shows that each time {proved}s its interval, but {other}.")
    elif proved and not stated:
        table.note(f"the register shows that each time {proved}s its interval ({key}).")
    elif not (stated or stamps.edge):
        why = "days close with midnight, so " if stamps.closes_days else ""
        table.note(f"{why}times are taken as {edge}s of intervals ({key}).")
    return edge


def is_code(column: Column, stamps: Timestamps) -> bool:
    """Whether a column of whole numbers labels rows, as each of its numbers comes with most of the times."""
    whole = not column.is_parsed and all(cell.removesuffix(".0").isdecimal() for cell in column.sample)
    if not whole or not 1 < len(column.distinct) <= len(column.codes) / 2:
        return False
    times = len(pd.unique(stamps.moments.wall_s))
    return len(column.codes) > max(1.2, 0.3 * len(column.distinct)) * times


def _choose(table: Table, every: list[TimeSource]) -> tuple[TimeSource, TimeSource | None]:
    """The source of the stamps, and that of the ends if the table has both."""
    is_stated = getattr(table.settings, "time_column", None)
    if not every and not is_stated:
        raise no_dates(table, "time_column")

    def variety(source: TimeSource) -> int:
        return int(np.prod([len(column.distinct) for column in source.columns]))

    # Columns such as "last updated" have far fewer values than the intervals.
    most = max(map(variety, every), default=0)
    sources = [source for source in every if variety(source) > most / 2]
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
    stated = partial(stated_source, table, every, setting="time_column")
    source = settle_column(table, "time_column", "time", stated=stated, headed=starts or ends)
    return source, ends[0] if starts and len(ends) == 1 and not is_stated else None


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
