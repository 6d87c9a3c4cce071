"""The tables of a pandapower file, as plain values.

The file names a module and a class for each value, which pandapower's own loader imports. Here they are
only compared as text.
"""

import json
import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from chargebed_core.errors import InputError

_MAX_NUMBER = 1e12
_MAX_NAME_LETTERS = 60
_SAVE_AGAIN = "Load it in pandapower 2 or later, and save it again with `pandapower.to_json`."


@dataclass(frozen=True)
class Row:
    table: str
    index: int
    values: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    @cached_property
    def name(self) -> str:
        """In OpenDSS. pandapower's names may be missing or shared, so the index is part of it.

        So is the profile, which alone tells SimBench's homes from its shops and heat pumps.
        """
        name, profile = (
            re.sub(r"\W+", "_", self.text(column).lower()).strip("_")[:_MAX_NAME_LETTERS]
            for column in ("name", "profile")
        )
        return "#".join(filter(None, (name or self.table, profile, str(self.index))))

    def error(self, reason: str) -> InputError:
        return InputError(f"{self}: {reason}")

    def has(self, column: str) -> bool:
        value = self.values.get(column)
        return value not in (None, "") and not (isinstance(value, float) and math.isnan(value))

    def text(self, column: str) -> str:
        return str(self.values[column]) if self.has(column) else ""

    def number(self, column: str, default: float | None = None) -> float:
        if not self.has(column):
            if default is None:
                raise self.error(f"It has no {column}.")
            return default
        value = self.values[column]
        if type(value) not in (int, float) or abs(value) > _MAX_NUMBER:
            raise self.error(f"{column} must be a number, not {ascii(value)[:40]}.")
        return float(value)

    def bound(self, column: str, none: float) -> float:
        """A limit, which may be infinite."""
        return none if self.values.get(column) == none else self.number(column, none)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.error(f"{column} must be above 0, not {value:g}.")
        return value

    def flag(self, column: str, default: bool) -> bool:
        value = self.values[column] if self.has(column) else default
        if value not in (0, 1):
            raise self.error(f"{column} must be true or false, not {ascii(value)[:40]}.")
        return bool(value)

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


class Net:
    """A table is taken apart only when it is asked for."""

    def __init__(self, text: str) -> None:
        top = _parse(text, "It")
        entries = _inside(top, "The network")
        if not isinstance(entries, dict) or not is_table(entries.get("bus")):
            is_old = isinstance(entries, dict) and "ext_grid" in entries
            raise InputError(
                f"Its tables are not as pandapower 2 and 3 write them. {_SAVE_AGAIN}"
                if is_old
                else "It is JSON, but not a network as `pandapower.to_json` writes it."
            )
        self.entries: dict[str, Any] = entries
        if any("p_kw" in row.values for table in ("load", "sgen") for row in self.rows(table)[:1]):
            raise InputError(f"It is from pandapower 1, whose units and signs differ. {_SAVE_AGAIN}")

    def setting(self, key: str) -> Row:
        return Row("net", 0, {key: _inside(self.entries.get(key), key)})

    def settings(self, key: str) -> Row:
        """Those of a dictionary."""
        found = _inside(self.entries.get(key), key) or {}
        if not isinstance(found, dict):
            raise InputError(f"Its {key} is damaged: it is not names and values.")
        return Row("net", 0, {name: _inside(value, key) for name, value in found.items()})

    def rows(self, table: str) -> list[Row]:
        if table not in self.entries:
            return []
        index, columns = columns_of(self.entries[table], table)
        try:
            numbers = [int(each) for each in index]
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"The index of the table {table} is not whole numbers.") from None
        if len(set(numbers)) < len(numbers):
            raise InputError(f"Two rows of the table {table} have the same index.")
        return [
            Row(table, number, {column: values[at] for column, values in columns.items()})
            for at, number in enumerate(numbers)
        ]


def is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def columns_of(entry: Any, table: str) -> tuple[list[Any], dict[str, list[Any]]]:
    """A table's index and its columns, from either layout that pandapower has had pandas write."""
    frame = _inside(entry, f"The table {table}")
    try:
        if not is_table(entry):
            raise TypeError
        if entry.get("orient", "split") == "columns":
            index = list(next(iter(frame.values()), ()))
            return index, {name: [cells[each] for each in index] for name, cells in frame.items()}
        index, names, data = list(frame["index"]), frame["columns"], frame["data"]
        if len(data) != len(index) or any(type(row) is not list or len(row) != len(names) for row in data):
            raise TypeError
        return index, {str(name): [row[at] for row in data] for at, name in enumerate(names)}
    except (TypeError, KeyError, AttributeError):
        raise InputError(f"The table {table} is damaged: it is not rows and columns.") from None


def _inside(entry: Any, what: str) -> Any:
    if not isinstance(entry, dict) or "_object" not in entry:
        return entry
    return _parse(entry["_object"], what) if isinstance(entry["_object"], str) else entry["_object"]


def _parse(text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{what} is not valid JSON: {error.msg.removesuffix(' at')} at line {error.lineno}, "
            f"column {error.colno}."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{what} is nested too deeply, or holds too long a number.") from None
