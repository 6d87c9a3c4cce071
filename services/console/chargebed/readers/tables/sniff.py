"""Finds the separator, the header and the first row of data among a file's first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from chargebed.readers.tables.datetime_parse import has_date, parse_numeric
from chargebed.readers.tables.numbers import is_number
from chargebed.readers.tables.table import clean, is_blank
from chargebed.readers.tables.units import is_unit

_SEPARATORS = "\t;|,"
_SAMPLE_ROWS = 300
# Dates stand at one end of a wide table.
_CELLS_AT_EACH_END = 40
_HEADER_ROWS = 4
_DETAIL_ROWS = 20
_YEAR = re.compile(r"(19[89]|20\d)\d")
_FIVE_DIGITS = re.compile(r"\d{5}(\.0)?")

Row = list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    lines_above: int
    """The lines before the first row of data."""
    header: Row | None
    remarks: list[Row]
    groups: Row
    title: str
    rows: list[Row]
    """The first rows of data."""
    dated: frozenset[int]
    """The columns that have their dates."""


def find_layout(head: str) -> Layout | None:
    """Data is the run of rows that have dates in the same columns. None if there is no such run."""
    layout = _layout({separator: _split(head, separator) for separator in _SEPARATORS if separator in head})
    if layout is None:
        # Spaces also stand within cells, so they count only if they split every line alike.
        rows, lines = _split(head, " ")
        if len({sum(map(bool, row)) for row in rows if any(row)}) == 1:
            layout = _layout({" ": (rows, lines)})
    return None if layout is None or _is_headings_alone(layout) else layout


def _is_headings_alone(layout: Layout) -> bool:
    """Whether what passed for data is details above a header, or a header of meters' numbers."""
    dated = sum(any(map(has_date, row)) for row in layout.rows)
    if len(layout.rows) == 1:
        return layout.header is None and not dated
    last = [cell for cell in layout.rows[-1] if not is_blank(cell)]
    ends_with_header = len(last) > 1 and not any(is_number(cell) or has_date(cell) for cell in last)
    return ends_with_header and dated < _HEADER_ROWS and len(layout.rows) < _DETAIL_ROWS


def _layout(splits: dict[str, tuple[list[Row], list[int]]]) -> Layout | None:
    found: list[tuple[int, str, list[frozenset[int]], frozenset[int]]] = []
    # A date in the title must not outweigh a column of Unix times.
    for is_date, trust in (
        (has_date, 9),
        (parse_numeric, 3),
        (_YEAR.fullmatch, 1),
        (_FIVE_DIGITS.fullmatch, 1),
    ):
        for separator, (rows, _) in splits.items():
            dated = [_date_positions(row, is_date) for row in rows]
            usual = Counter(positions for positions in dated if positions).most_common(1)
            if usual:
                found.append((usual[0][1] * trust, separator, dated, usual[0][0]))
        if any(weight > trust * _SAMPLE_ROWS / 3 for weight, *_ in found):
            break
    if not found:
        return None
    _, separator, dated, positions = max(found, key=lambda candidate: candidate[0])
    rows, lines = splits[separator]
    first = _first_data_row(rows, dated, positions)
    above = [row for row in rows[:first] if any(row)]
    data = [row for row in rows[first:] if any(row)]
    at = _header_index(above, data[0])
    if at is None:
        return Layout(
            separator=separator,
            lines_above=lines[first],
            header=None,
            remarks=[],
            groups=[],
            title=_joined(above),
            rows=data,
            dated=positions,
        )
    groups = above[at - 1] if at and len(above[at - 1]) == len(above[at]) else []
    if groups and groups[0] and sum(map(bool, groups)) == 1:
        groups = []  # A title.
    return Layout(
        separator=separator,
        lines_above=lines[first],
        header=above[at],
        remarks=above[at + 1 :],
        groups=groups,
        title=_joined(above[:at]),
        rows=data,
        dated=positions,
    )


def _split(head: str, separator: str) -> tuple[list[Row], list[int]]:
    """Rows, and the number of lines before each."""
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    rows, lines = [], [0]
    try:
        for row in islice(reader, _SAMPLE_ROWS):
            rows.append([clean(cell) for cell in row])
            lines.append(reader.line_num)
    except csv.Error:
        pass  # With the wrong separator, a whole line can be too long for one field.
    return rows, lines


def _date_positions(row: Row, is_date: Callable[[str], object]) -> frozenset[int]:
    ends = {*range(len(row))[:_CELLS_AT_EACH_END], *range(len(row))[-_CELLS_AT_EACH_END:]}
    return frozenset(at for at in ends if is_date(row[at])) if len(row) > 1 else frozenset()


def _first_data_row(rows: list[Row], dated: list[frozenset[int]], positions: frozenset[int]) -> int:
    filled = [at for at, row in enumerate(rows) if any(row)]
    typical = [place for place, at in enumerate(filled) if dated[at] == positions]
    # Details above the header may hold dates too, but then the header interrupts them.
    steady = (place for place in typical if all(dated[at] & positions for at in filled[place : place + 3]))
    with_numbers = (place for place in steady if any(map(is_number, rows[filled[place]])))
    place = next(with_numbers, typical[0])
    model = rows[filled[place]]
    for earlier in range(place - 1, -1, -1):
        row = rows[filled[earlier]]
        if dated[filled[earlier]] & positions or _is_damaged_data(row, model):
            place = earlier
        elif _could_be_header(row, model):
            break
    return filled[place]


def _is_damaged_data(row: Row, model: Row) -> bool:
    """Headers may be whole numbers, such as meter numbers, but not fractions."""
    return len(row) == len(model) and any(
        re.fullmatch(r"-?\d+[.,]\d+", cell) and is_number(other)
        for cell, other in zip(row, model, strict=True)
    )


def _could_be_header(row: Row, data: Row) -> bool:
    filled = sum(map(bool, row))
    return len(row) > 1 and filled >= sum(map(bool, data)) / 2 and (filled > 1 or not row[0])


def _header_index(above: list[Row], data: Row) -> int | None:
    """Of the last rows above the data, the one that names the most columns."""

    def names_given(at: int) -> tuple[int, int]:
        cells = {cell for cell in above[at][: len(data)] if not is_blank(cell) and not has_date(cell)}
        return sum(1 if is_unit(cell) else 2 for cell in cells), at

    candidates = [at for at in range(len(above))[-_HEADER_ROWS:] if _could_be_header(above[at], data)]
    if not candidates:
        return None
    # A row such as "time,kWh" is the header even below details with as many cells.
    name = above[candidates[-1]][0]
    if name and not is_unit(name) and len(data) <= 3 and not re.search(r"^[-(\[]|yy|hh:", name.lower()):
        return candidates[-1]
    return max(candidates, key=names_given)


def _joined(rows: list[Row]) -> str:
    return " | ".join(cell for row in rows for cell in row if cell)
