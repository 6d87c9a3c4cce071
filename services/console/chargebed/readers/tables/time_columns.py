"""Finds the columns that tell the time, joins dates to their clock times, and reads them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from chargebed.readers.tables.datetime_parse import (
    ORDERS,
    TimeParts,
    day_number,
    parse_cell,
    parse_cells,
    parse_numeric,
)
from chargebed.readers.tables.header_terms import DATE, DURATION, END, IDENTIFIER, MONEY, START, TIME
from chargebed.readers.tables.table import Column, Flags, Ints, Table, clean, names, quoted
from chargebed.readers.tables.utc_offsets import shown_time
from chargebed.timeline import DAY_S
from chargebed_core.errors import InputError

Edge = Literal["start", "end"]
NO_OFFSET = -(10**6)


@dataclass(frozen=True)
class TimeSource:
    """One moment in each row: a column with date and time, or two columns."""

    date: Column
    clock: Column | None = None
    numeric: bool = False
    borrows_date: bool = False
    """The date is that of the row's start, so a smaller clock time is on the next day."""

    @property
    def columns(self) -> list[Column]:
        return [self.date, self.clock] if self.clock else [self.date]

    @property
    def heading(self) -> str:
        own = self.columns[1:] if self.borrows_date else self.columns
        return " ".join(column.heading for column in own)

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in self.columns)

    @property
    def edge(self) -> Edge | None:
        return _edge(self.heading)

    @property
    def sample(self) -> list[TimeParts]:
        return _sample(self.clock or self.date, self.numeric and not self.clock)

    @property
    def has_clock(self) -> bool:
        return any(parts.clock_s for parts in self.sample) or self.clock is not None


@dataclass(frozen=True)
class Moments:
    wall_s: Ints
    """As written, in seconds since 1970."""
    offset_s: Ints
    """`NO_OFFSET` where the cell has none."""
    known: Flags
    until: "Moments | None" = None
    """The ends, where cells are ranges."""


def _edge(heading: str) -> Edge | None:
    starts, ends = START(heading), END(heading)
    if starts and ends:
        # "Connection end" ends, "Start to end" is a range.
        return None if re.search("start|begin|from|von", heading.lower()) else "end"
    return "start" if starts else "end" if ends else None


def _sample(column: Column, numeric: bool = False) -> list[TimeParts]:
    parse = parse_numeric if numeric else parse_cell
    return list(filter(None, map(parse, column.sample))) if column.mostly(parse) else []


def time_sources(table: Table) -> list[TimeSource]:
    dates, clocks = [], []
    for column in table.columns:
        if sample := _sample(column):
            if any(parts.date for parts in sample):
                dates.append(TimeSource(column))
            elif not DURATION(column.name):
                clocks.append(column)
    dates = dates or _numeric_dates(table, bool(clocks))
    bare = [source for source in dates if not source.has_clock]
    sources = [source for source in dates if source.has_clock]
    table.source.check(len(bare) * len(clocks), "pairs of a date and a clock time")
    place = {column: at for at, column in enumerate(table.columns)}
    for source in bare:
        at = place[source.date]
        # A date with no edge in its name goes with the start, such as in "Date, Start time, End time".
        fitting = [clock for clock in clocks if _edge(clock.heading) == (source.edge or "start")]
        fitting = fitting or [clock for clock in clocks if None in (source.edge, _edge(clock.heading))]
        clock = min(fitting, key=lambda clock: abs(place[clock] - at - 0.1), default=None)
        sources.append(replace(source, clock=clock))
        clocks = [other for other in clocks if other is not clock]
    starts = [source for source in sources if source.edge != "end" and source.has_clock]
    if starts and starts[0].clock:
        ends = [clock for clock in clocks if _edge(clock.heading) == "end" or not table.has_header]
        sources += [TimeSource(starts[0].date, end, starts[0].numeric, True) for end in ends]
    return sorted(sources, key=lambda source: place[source.columns[-1]])


def _could_be_times(table: Table) -> list[Column]:
    """The columns of numbers that the user may declare to be times."""
    return [column for column in table.columns if _sample(column, numeric=True)]


def _is_serial(column: Column) -> bool:
    """Whether its numbers would be a spreadsheet's count of days."""
    return column.mostly(lambda cell: not cell[:6].isdecimal() or len(cell) == 5)


def _numeric_dates(table: Table, has_clock: bool) -> list[TimeSource]:
    def is_mere_number(column: Column) -> bool:
        """Any count, code or reading may have five digits."""
        whole = not any(parts.clock_s for parts in _sample(column, numeric=True))
        named = DATE(column.name) and not re.search("time|code", column.name.lower())
        return _is_serial(column) and whole and not (has_clock or named)

    found = [column for column in _could_be_times(table) if not is_mere_number(column)]
    timelike = [column for column in found if TIME(column.name) or _edge(column.name)]
    named = [column for column in timelike if not (IDENTIFIER(column.name) or MONEY(column.name))]
    unnamed = [column for column in found[:1] if column is table.columns[0] and not IDENTIFIER(column.name)]
    return [TimeSource(column, numeric=True) for column in named or unnamed]


def no_dates(table: Table, setting: str) -> InputError:
    message = f"none of {names(table.columns)} holds dates."
    for column in _could_be_times(table)[:1]:
        cell = next(filter(parse_numeric, column.sample))
        kind = "a spreadsheet's count of days" if _is_serial(column) else "a time"
        day = next(parts.date for parts in _sample(column, numeric=True))
        message += " " + table.hint(setting, column.name, f"its {quoted(cell)} is {kind}, and falls on {day}")
    return table.error(message)


def stated_source(table: Table, sources: Sequence[TimeSource], name: str, setting: str) -> TimeSource:
    for source in sources:
        if source.name.casefold() == clean(name).casefold():
            return source
    column = table.column(name, setting)
    for source in sorted(sources, key=lambda source: source.borrows_date):
        if column in source.columns:
            return source
    if _sample(column, numeric=True):
        return TimeSource(column, numeric=True)
    raise table.error(
        f"{table.key(setting)} is {quoted(name)}, but that column does not hold dates and times."
    )


def read_moments(table: Table, sources: Sequence[TimeSource]) -> list[Moments]:
    """The sources share an order of day and month, so one of them can show it for all."""
    dates = [_parsed(source.date, source.numeric) for source in sources]
    texts = {parts.date for column in dates for parts in column if parts and parts.date}
    order = _date_order(table, sorted(texts))
    moments = []
    for source, parsed in zip(sources, dates, strict=True):
        day = _moments(parsed, source.date, order)
        if source.numeric and _is_serial(source.date) and day.known.any():
            row = int(day.known.argmax())
            day = replace(day, wall_s=day.wall_s + table.epoch_days * DAY_S)
            table.note(
                f"{quoted(source.date.name)} is read as a spreadsheet's count of days: "
                f"{quoted(source.date.cell(row))} is {shown_time(day.wall_s[row])}."
            )
        if source.clock:
            clock = _moments(_parsed(source.clock, False), source.clock, None)
            day = replace(_on_day(day, clock), until=clock.until and _on_day(day, clock.until))
        moments.append(day)
    return moments


def _parsed(column: Column, numeric: bool) -> list[TimeParts | None]:
    cells = [str(cell) for cell in column.distinct]
    return [parse_numeric(cell) for cell in cells] if numeric else parse_cells(cells)


def _on_day(day: Moments, clock: Moments) -> Moments:
    return Moments(day.wall_s // DAY_S * DAY_S + clock.wall_s, clock.offset_s, day.known & clock.known)


def _moments(parsed: list[TimeParts | None], column: Column, order: str | None) -> Moments:
    """With no order, the cells are clock times."""
    wall_s, offset_s = np.full(len(parsed), -1), np.full(len(parsed), NO_OFFSET, np.int32)
    for at, parts in enumerate(parsed):
        day = 0 if order is None else day_number(parts.date, order) if parts and parts.date else None
        if parts and day is not None:
            wall_s[at] = day * DAY_S + (parts.clock_s or 0)
            offset_s[at] = NO_OFFSET if parts.offset_s is None else parts.offset_s
    ends = [p.until._replace(date=p.until.date or p.date) if p and p.until else None for p in parsed]
    until = _moments(ends, column, order) if any(ends) else None
    return Moments(wall_s[column.codes], offset_s[column.codes], (wall_s >= 0)[column.codes], until)


def _date_order(table: Table, dates: list[str]) -> str:
    days = {order: [day_number(text, order) for text in dates] for order in ORDERS}
    key = table.key("date_order")
    if stated := table.settings.date_order:
        if None in days[stated]:
            raise table.error(
                f"{key} is {stated}, but {quoted(dates[days[stated].index(None)])} is not such a date."
            )
        return stated
    fitting = {order: [day or 0 for day in days[order]] for order in ORDERS if None not in days[order]}
    if not fitting:
        one, other = (quoted(dates[days[order].index(None)]) for order in ORDERS[:2])
        raise table.error(
            f"dates such as {one} and {other} have day and month in different orders. Use one order."
        )
    first, *others = fitting
    if all(fitting[order] == fitting[first] for order in others):
        return first
    example = next(text for at, text in enumerate(dates) if len({days[at] for days in fitting.values()}) > 1)
    if "year-first" in fitting:
        # With two-digit years, the wrong order turns consecutive days into consecutive years.
        spans = {order: max(days) - min(days) for order, days in fitting.items()}
        fitting = {order: days for order, days in fitting.items() if spans[order] < min(spans.values()) + 365}
    if "." in example and "day-first" in fitting:
        fitting = {"day-first": fitting["day-first"]}
    first, *others = fitting
    if any(fitting[order] != fitting[first] for order in others):
        raise table.error(
            f"no date shows whether {quoted(example)} has the day or the month first. "
            f"Set {key} to {' or '.join(fitting)}."
        )
    table.note(f"dates such as {quoted(example)} are read {first} ({key}).")
    return first
