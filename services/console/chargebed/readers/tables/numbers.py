"""Cells to numbers, with either decimal mark, thousands separators and units."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from chargebed.readers.tables.header_terms import MONEY
from chargebed.readers.tables.table import Column, Floats, Ints, Table, quoted, quotes
from chargebed.readers.tables.units import energy_unit, is_unit

_NUMBER = re.compile(
    r"(?P<sign>[-+(]?)(?P<before>[^\d.,+-]{0,4}?) ?(?P<inner_sign>-?)"
    r"(?P<digits>\d[\d.,' ]{0,40}?|[.,]\d+)(?P<exponent>[eE][-+]?\d{1,3})? ?(?P<after>[^\d.,()+-]{0,12})[)]?"
)
_PLAIN = re.compile(r"-?(?:0\.\d+|\d{1,9}\.(?:\d\d?|\d{4,}))")
_CODE = re.compile(r"[A-Za-z]+[- ]?\d+")
_NOT_PLAIN = re.compile(r"[^-0-9.,]")
_FORMS = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:[,' ]\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:[.' ]\d{3})+|\d*)(?:,\d*)?"),
}
# Sums and products of anything less stay finite.
_LARGEST = 1e100
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_ROUGH: WeakKeyDictionary[Column, Floats] = WeakKeyDictionary()


class _Reading(NamedTuple):
    """A cell's value under each decimal mark: NaN where that mark cannot be meant."""

    point: float
    comma: float
    unit: str


@lru_cache(maxsize=1 << 17)
def _read(cell: str) -> _Reading | None:
    if _PLAIN.fullmatch(cell):
        return _Reading(float(cell), np.nan, "")
    text = cell.translate(_SIGNS).removeprefix("'")
    # Accounting systems put the minus last.
    match = _NUMBER.fullmatch(f"-{text[:-1]}" if text.endswith("-") else text)
    if not match:
        return None
    unit = f"{match['before']} {match['after']}".strip()
    if unit and not is_unit(unit):
        return None
    digits = match["digits"].strip()
    sign = "-" if match["sign"] in ("-", "(") or match["inner_sign"] else ""
    values = []
    for mark, form in _FORMS.items():
        plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
        values.append(float(sign + plain + (match["exponent"] or "")) if form.fullmatch(digits) else np.nan)
    point, comma = (value if abs(value) < _LARGEST else np.nan for value in values)
    return None if math.isnan(point) and math.isnan(comma) else _Reading(point, comma, unit)


def is_number(cell: str) -> bool:
    return _read(cell) is not None


def is_numeric(column: Column) -> bool:
    """A code such as C001 or KR17 is not an amount of cents or crowns, unless its heading says so."""
    is_code = all(map(_CODE.fullmatch, column.sample)) and not MONEY(column.heading)
    return not is_code and column.mostly(is_number)


def units_in_cells(column: Column) -> list[str]:
    """Such as the kWh of "12.5 kWh"."""
    if column.is_parsed or not _NOT_PLAIN.search("".join(column.distinct)):
        return []
    readings = map(_read, column.distinct)
    return sorted({reading.unit for reading in readings if reading and reading.unit})


def energy_unit_of(table: Table, column: Column) -> str | None:
    """As the cells or the heading name it."""
    in_cells = units_in_cells(column)
    if len({energy_unit(text) for text in in_cells}) > 1:
        raise table.error(f"{quoted(column.name)} mixes the units {quotes(in_cells)}. Convert it to one.")
    return next(filter(None, map(energy_unit, [*in_cells, column.heading])), None)


def read_numbers(table: Table, columns: Sequence[Column]) -> list[Floats]:
    """NaN for what is not a number. The columns share a decimal mark, so one of them can show it for all."""
    both = [_under_each_mark(column) for column in columns]
    mark = table.settings.decimal or _decimal_mark(table, columns, both)
    numbers, unreadable, example = [], 0, ""
    for column, (point, comma) in zip(columns, both, strict=True):
        first, second = (point, comma) if mark == "point" else (comma, point)
        values = np.where(np.isnan(first), second, first)
        numbers.append(values[column.codes])
        if np.isnan(values).any() and (bad := np.isnan(numbers[-1]) & ~column.blank()).any():
            unreadable += int(bad.sum())
            example = example or f"{table.example(column, bad)} of {quoted(column.name)}"
    message = f"cells that are not numbers count as missing: {unreadable:,}, such as {example}."
    table.note_repair(message, unreadable, len(table) * len(columns))
    return numbers


def thousands_hint(table: Table, column: Column) -> str:
    """For readings that seem too small. Empty unless their decimal mark was a guess."""
    point, comma = _under_each_mark(column)
    doubtful = np.abs(point - comma) > 0
    if table.settings.decimal or not doubtful.any() or (np.isnan(point) != np.isnan(comma)).any():
        return ""
    cell = str(column.distinct[doubtful.argmax()])
    mark, other = ("point", "comma") if "." in cell else ("comma", "point")
    return " " + table.hint("decimal", other, f"the {mark} in {quoted(cell)} sets off thousands")


def rough_numbers(column: Column, rows: Ints | slice = slice(None)) -> Floats:
    """For a look at a column's shape, before its decimal mark is settled."""
    if column not in _ROUGH:
        point, comma = _under_each_mark(column)
        usual, other = (comma, point) if np.isnan(point).sum() > np.isnan(comma).sum() else (point, comma)
        _ROUGH[column] = np.where(np.isnan(usual), other, usual)
    return np.asarray(_ROUGH[column][column.codes[rows]])


def _under_each_mark(column: Column) -> tuple[Floats, Floats]:
    if column.is_parsed:
        finite = np.where(np.abs(column.distinct) < _LARGEST, column.distinct, np.nan)
        return finite, finite
    readings = [_read(cell) for cell in column.distinct]
    point = np.array([reading.point if reading else np.nan for reading in readings])
    return point, np.array([reading.comma if reading else np.nan for reading in readings])


def _decimal_mark(table: Table, columns: Sequence[Column], both: list[tuple[Floats, Floats]]) -> str:
    point, comma = (np.concatenate(values) for values in zip(*both, strict=True))
    doubtful = np.abs(point - comma) > 0
    one_way = np.isnan(point) != np.isnan(comma)
    shown = [mark for mark, other in (("point", comma), ("comma", point)) if np.isnan(other[one_way]).any()]
    if not doubtful.any() or len(shown) == 1:
        return shown[0] if shown else "point"
    cell = str(np.concatenate([column.distinct for column in columns])[doubtful.argmax()])
    mark = "point" if "." in cell else "comma"
    # Thousands separators would leave some smaller numbers with no mark at all.
    has_bare_hundreds = ((point == comma) & (np.abs(point) >= 100)).any()
    if not shown and table.separator == "," and mark == "point":
        return mark
    if not shown and table.separator != "," and not has_bare_hundreds:
        table.note(f"the {mark} in {quoted(cell)} is taken as the decimal mark ({table.key('decimal')}).")
        return mark
    raise table.error(
        f"the {mark} in {quoted(cell)} could be a decimal mark or a thousands separator. "
        f"Set {table.key('decimal')} to point or comma."
    )
