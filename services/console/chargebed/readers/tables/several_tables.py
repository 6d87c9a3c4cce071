"""Tables that share a sheet, side by side or one below another, are never read as one."""

import re
from bisect import bisect_right
from dataclasses import replace
from itertools import pairwise

import numpy as np

from chargebed.readers.tables.datetime_parse import has_date
from chargebed.readers.tables.header_terms import MONEY, TIME
from chargebed.readers.tables.numbers import is_number, is_numeric
from chargebed.readers.tables.sniff import Layout
from chargebed.readers.tables.table import Column, Floats, Ints, Table, is_blank, is_many
from chargebed.readers.tables.time_columns import TimeSource, read_moments, time_sources
from chargebed.readers.tables.units import energy_units, without_amounts
from chargebed.timeline import DAY_S
from chargebed_core.errors import InputError, some_of

_KEEP_ONE = "Put each table in a file or a sheet of its own."
_ROWS_OF_A_HEAD = 12


def one_table(table: Table, sources: list[TimeSource]) -> list[TimeSource]:
    """Of tables side by side, leaves the one whose columns the settings name, and returns its times."""
    firsts = _first_columns(table, sources)
    if len(firsts) < 2:
        return sources
    parts = [table.columns[first:stop] for first, stop in pairwise([*firsts, len(table.columns)])]
    part_of = {column: at for at, part in enumerate(parts) for column in part}
    settings = table.settings.model_dump()
    roles = settings.get("registers", {})
    named = [settings["time_column"], settings.get("column"), *settings.get("columns", ())]
    named += [name for name in roles if roles[name] != "ignore"]
    chosen = {part_of[column] for name in filter(None, named) for column in table.find_all(name)}
    if not chosen:
        costs = MONEY if table.settings.key != "tariff" else lambda _: False
        chosen = {at for column, at in part_of.items() if is_numeric(column) and not costs(column.heading)}
        chosen = {at for at in chosen if not _is_short(parts[at])} or chosen
    if len(chosen) != 1:
        spans = some_of(
            f"columns {first + 1} to {first + len(part)}" for first, part in zip(firsts, parts, strict=True)
        )
        key = table.key("columns" if "columns" in settings else "column")
        raise table.error(
            f"it holds {len(parts)} tables side by side, each with its own dates: {spans}. "
            f"Set {key} to the name or position of the values in one of them."
        )
    (at,) = chosen
    table.note(f"of {len(parts)} tables side by side, the one from column {firsts[at] + 1} on is read.")
    # The others stay as empty columns, so that positions hold.
    nothing, rows = np.array([""], object), np.zeros(len(table), np.int8)
    table.columns = [
        c if part_of[c] == at else replace(c, distinct=nothing, codes=rows) for c in table.columns
    ]
    table.keep(~np.all([column.blank() for column in parts[at]], axis=0))
    return time_sources(table)


def _first_columns(table: Table, sources: list[TimeSource]) -> list[int]:
    """Where each table begins. It has values, and times that are not those of the table before it."""
    sources = [source for source in sources if not source.borrows_date]
    if len(sources) < 2:
        return [0]
    place = {column: at for at, column in enumerate(table.columns)}
    values = [at for at, column in enumerate(table.columns) if is_numeric(column)]
    values = sorted(set(values) - {place[column] for source in sources for column in source.columns})
    firsts, own, indent = [0], sources[0], place[sources[0].date]
    stops = [*(place[source.date] for source in sources[2:]), len(table.columns)]
    for (before, source), stop in zip(pairwise(sources), stops, strict=True):
        last, at = place[before.date], place[source.date]
        # Columns that stand before the first table's dates stand before this one's too.
        alike = _are_twins(own, source) or not values or values[-1] < at
        gaps = (gap + 1 for gap in range(last, at) if not table.columns[gap].sample)
        first = max(gaps, default=max(last + 1, at - indent * alike))
        split = bisect_right(values, first - 1)
        if bisect_right(values, firsts[-1] - 1) == split or not (
            split < len(values) or _are_twins(own, source)
        ):
            continue
        # One or two rows show no step, but they do show where a table ends.
        short = _is_short(table.columns[firsts[-1] : first]) != _is_short(table.columns[first:stop])
        if short or _run_apart(table, own, source):
            firsts.append(first)
            own = source
    return firsts


def _is_short(columns: list[Column]) -> bool:
    return all(column.blank()[2:].all() for column in columns)


def _are_twins(one: TimeSource, other: TimeSource) -> bool:
    """Whether they have the same heading."""
    return len({re.sub(r" \(column \d+\)", "", source.name) for source in (one, other)}) == 1


def _run_apart(table: Table, one: TimeSource, other: TimeSource) -> bool:
    """A second time in one table is the same in another zone, its end, or an uneven one such as an upload."""
    twins = _are_twins(one, other)
    try:
        own, theirs = read_moments(replace(table, notes=[]), [one, other])
    except InputError:
        return twins
    apart_s = (theirs.wall_s - own.wall_s)[own.known & theirs.known]
    if len(apart_s) and not apart_s.any():
        return False
    if twins:
        return bool(theirs.known.any())
    if not (_step_s(own.wall_s[own.known]) and _step_s(theirs.wall_s[theirs.known])):
        return False
    if is_many((own.known != theirs.known).sum(), len(table)) or not len(apart_s):
        return True
    follows = (theirs.wall_s[:-1] == own.wall_s[1:]) | (theirs.wall_s[1:] == own.wall_s[:-1])
    ends = follows.mean() > 0.5 or (one.edge == "end") != (other.edge == "end")
    return not ends and bool(np.ptp(apart_s) > 7200 or np.abs(apart_s).min() >= DAY_S)


def _step_s(times_s: Ints) -> float:
    """The step of three or more times that run evenly, as months nearly do. Otherwise 0."""
    steps = np.diff(times_s)
    usual = float(np.median(steps)) if len(steps) > 1 else 0
    return abs(usual) if usual and (np.abs(steps - usual) <= 0.11 * abs(usual)).mean() > 0.8 else 0


def refuse_second_header(table: Table, layout: Layout) -> None:
    """Downloads that were joined repeat their header and their unit. Another table has its own."""
    dates = table.columns[min(layout.dated)]
    texts = map(str, dates.distinct)
    dated = np.array([text[:1].isdigit() or has_date(text) for text in texts], bool)[dates.codes]
    header = _folded(layout.header or [])
    above = " | ".join([layout.title, *(cell for row in layout.remarks for cell in row)])
    units = set(energy_units(without_amounts(above)))
    cells_above = {"", *above.split(" | ")}
    rows = np.flatnonzero(dated)
    breaks = np.flatnonzero(np.diff(rows) > 1)
    for last, first in zip(rows[breaks], rows[breaks + 1], strict=True):
        *head, data = (
            [column.cell(row) for column in table.columns]
            for row in range(max(last + 1, first - _ROWS_OF_A_HEAD), first + 1)
        )
        if not any(map(is_number, data)):
            continue
        others = [row for row in head if _folded(row[: len(header)]) != header or not header]
        if len(others) < len(head):
            fresh = (row for row in others if not cells_above.issuperset(row))
            title = " | ".join(cell for row in fresh for cell in row if cell)
            table.lower_titles[int(table.lines[first])] = title
            theirs = set(energy_units(without_amounts(title)))
            is_another = bool(units and theirs and units != theirs)
        else:
            set_off = table.lines[first] - table.lines[last] > 2
            is_another = any(_is_header(row, data, min(layout.dated), header, set_off) for row in head)
        if is_another:
            raise second_table(table, table.lines[first], "other headings or another unit")


def second_table(table: Table, line: int, difference: str) -> InputError:
    return table.error(
        f"it holds two tables, one below another, from rows {table.lines[0]} and {line}. The second has "
        f"{difference}. {_KEEP_ONE}"
    )


def _folded(row: list[str]) -> list[str]:
    """After a byte-order mark, a cell keeps its quotes."""
    return [cell.casefold().strip('"') for cell in row]


def _is_header(row: list[str], data: list[str], dates_at: int, header: list[str], set_off: bool) -> bool:
    """As opposed to a remark, a subtotal or a damaged row."""
    cells = [cell for cell in row if not is_blank(cell)]
    if len(cells) < 2 or any(map(has_date, cells)):
        return False
    if header[dates_at : dates_at + 1] == _folded([row[dates_at]]) and row[dates_at]:
        return True
    above_numbers = [
        cell for cell, below in zip(row, data, strict=True) if is_number(below) and not is_blank(cell)
    ]
    named = set_off or TIME(row[dates_at]) or any(map(energy_units, above_numbers))
    return bool(above_numbers and named) and not any(map(is_number, cells))


def refuse_other_steps(table: Table, rows: Ints, wall_s: Ints) -> None:
    """Below a repeat of the header, days' totals would pass for quarter hours with gaps between them."""
    if not table.lower_titles:
        return
    rows = np.sort(rows)
    parts = np.split(rows, np.unique(np.searchsorted(table.lines[rows], sorted(table.lower_titles))))
    steps = [(part[0], step_s) for part in parts if len(part) > 2 and (step_s := _step_s(wall_s[part]))]
    for (_, upper_s), (row, lower_s) in pairwise(steps):
        # A meter may well go from hours to quarter hours.
        if max(upper_s, lower_s) > max(3600, 2 * min(upper_s, lower_s)):
            raise second_table(
                table, table.lines[row], f"steps of {lower_s / 60:g} minutes, not {upper_s / 60:g}"
            )


def refuse_same_days_twice(table: Table, rows: Ints, utc_s: Ints, values: Floats, clashes: Ints) -> None:
    """Under one header, days' totals may stand above their quarter hours.

    `rows` are a series' in order of time. Each of `clashes` has the time of the next, and another value.
    """
    if not len(clashes):
        return
    upper, lower = np.sort(rows[[clashes, clashes + 1]], axis=0)
    larger = np.fmax(values[clashes], values[clashes + 1]).sum()
    if len(rows) > 10 * len(clashes) and abs(2 * larger - np.nansum(values)) < 0.1 * larger:
        raise table.error(
            f"it holds two tables as one: some rows are totals of the others, such as one of rows "
            f"{table.lines[upper[0]]} and {table.lines[lower[0]]}, which have the same time. {_KEEP_ONE}"
        )
    if upper.max() > lower.min():
        return
    # Whichever table is coarser ends or begins near its clashes, and so shows where to cut.
    for cut in (upper.max() + 1, lower.min()):
        steps_s = sorted(_step_s(utc_s[own]) for own in (rows < cut, rows >= cut))
        if steps_s[0] and steps_s[1] >= 2 * steps_s[0]:
            raise table.error(
                f"it holds two tables of the same days, one below another, in steps of "
                f"{steps_s[0] / 60:g} and {steps_s[1] / 60:g} minutes. Rows {table.lines[upper[0]]} and "
                f"{table.lines[lower[0]]} have the same time. {_KEEP_ONE}"
            )
