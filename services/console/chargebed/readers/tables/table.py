"""A table as text, before anything is made of its cells."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chargebed.readers.tables.size_limits import Source
from chargebed.scenario.data_files import TableSettings
from chargebed_core.errors import InputError, some_of
from chargebed_grid.arrays import Floats as Floats

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_BLANKS = {"", "-", "--", "—", "–", "?", "na", "n/a", "n/e", "n.a.", "nan", "nat", "null", "none", "#n/a"}
_TERMINAL_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_MAX_LETTERS = 500
_SAMPLE_CELLS = 60
_RARE_SHARE = 0.03


@lru_cache(maxsize=1 << 16)
def clean(cell: str) -> str:
    """One printable line of bounded length, so that whatever a file holds is safe to show and to search."""
    cell = cell.strip()[:_MAX_LETTERS]
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFKC", _TERMINAL_CODE.sub("", cell))
        cell = " ".join(
            "".join(letter if letter.isprintable() else " " for letter in cell[:_MAX_LETTERS]).split()
        )
    cell = cell.strip()
    # Portals write ="0123" to keep a spreadsheet from dropping the zero.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def quoted(text: str) -> str:
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def quotes(texts: Iterable[str]) -> str:
    return some_of(map(quoted, texts))


def is_many(count: float, total: float) -> bool:
    """Whether a fault is too common to be an accident."""
    return count > max(1, total * _RARE_SHARE)


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct cell is held once, so that it is interpreted once however long the table is."""

    name: str
    distinct: NDArray[Any]
    """Texts, or floats where a large file's column was plainly numeric."""
    codes: NDArray[Any]
    """For each row, its index into `distinct`."""
    remark: str = ""
    """What the rows below the header, such as a row of units, say of this column."""
    group: str = ""
    """What the row above the header says of it."""

    @property
    def heading(self) -> str:
        return f"{self.name} {self.remark}".strip()

    @property
    def is_parsed(self) -> bool:
        return bool(self.distinct.dtype != object)

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not blank, from all over the column."""
        rows = np.linspace(0, len(self.codes) - 1, _SAMPLE_CELLS).astype(int)
        picks = [
            *self.distinct[self.codes[rows]].tolist(),
            *self.distinct[:: len(self.distinct) // 8 + 1].tolist(),
        ]
        return [cell for cell in map(str, picks) if cell.lower() not in _BLANKS]

    @cached_property
    def tally(self) -> Counter[str]:
        """The sample, with each cell once."""
        return Counter(self.sample)

    @property
    def is_whole_numbers(self) -> bool:
        return all(map(str.isdecimal, self.sample))

    def mostly(self, test: Callable[[str], object]) -> bool:
        return sum(count for cell, count in self.tally.items() if test(cell)) > len(self.sample) / 2

    def cell(self, row: int) -> str:
        return str(self.distinct[self.codes[row]])

    def blank(self) -> Flags:
        if self.is_parsed:
            return np.asarray(np.isnan(self.distinct)[self.codes])
        return np.asarray(np.array([is_blank(cell) for cell in self.distinct], bool)[self.codes])

    @cached_property
    def labels(self) -> tuple[list[str], NDArray[Any]]:
        """The column as names, whatever their letter case, and each row's index into them."""
        cells = [str(cell) for cell in self.distinct]
        merged, _ = pd.factorize(np.array([cell.casefold().rstrip(".") for cell in cells], object))
        return [cells[first] for first in np.unique(merged, return_index=True)[1]], merged[self.codes]

    def taking(self, rows: NDArray[Any]) -> "Column":
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.distinct)) > 0
        renumbered = (np.cumsum(used) - 1).astype(codes.dtype)
        return replace(self, distinct=self.distinct[used], codes=renumbered[codes])


@dataclass(eq=False)
class Table:
    source: Source
    settings: TableSettings
    columns: list[Column]
    lines: NDArray[Any]
    """Where each row is in the file."""
    title: str = ""
    """The text above the header."""
    separator: str = ","
    has_header: bool = True
    value_column: Column | None = None
    """The only column of values, where the table's shape settles it."""
    lower_titles: dict[int, str] = field(default_factory=dict)
    """The new text above each repeat of the header, by the line on which its data begins."""
    epoch_days: int = 0
    """How much later than usual a spreadsheet's count of days begins: 1,462 in the 1904 system."""
    lost: str = ""
    """Says which cells the file has no value for, which may be the cause of any error."""
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.source.name

    def __len__(self) -> int:
        return len(self.lines)

    def keep(self, rows: NDArray[Any]) -> None:
        self.columns = [column.taking(rows) for column in self.columns]
        self.lines = self.lines[rows]

    def key(self, setting: str) -> str:
        return f"{self.settings.key}.{setting}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message} {self.lost}".rstrip())

    def note(self, message: str) -> None:
        if (note := f"{self.name}: {message}") not in self.notes:
            self.notes.append(note)

    def warn(self, message: str) -> None:
        """A note that stands before the others."""
        if (note := f"Warning: {self.name}: {message}") not in self.notes:
            self.notes.insert(0, note)

    def note_repair(self, message: str, count: float, total: float, advice: str = "") -> None:
        """A repair of many rows more likely hides a misreading than mends a fault."""
        if is_many(count, total):
            share = f"That is {100 * count / total:.0f} % of the data, so the file may be misread."
            self.warn(f"{message} {share} {advice}".strip())
        elif count:
            self.note(message)

    def hint(self, setting: str, value: str, when: str) -> str:
        """A sentence with a setting to paste into a command."""
        return f"Add --set {shlex.quote(f'{self.key(setting)}={value}')} if {when}."

    def example(self, column: Column, rows: Flags) -> str:
        row = int(rows.argmax())
        return f"{quoted(column.cell(row))} in row {self.lines[row]}"

    def find(self, name: str) -> Column | None:
        """By name, in any letter case or as a message shortens it, or else by position from 1."""
        wanted = clean(name)
        for fold in (str, str.casefold, _without_unit, lambda name: quoted(name)[1:-1]):
            found = [column for column in self.columns if fold(column.name) in (wanted, wanted.casefold())]
            if len(found) == 1:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        return None

    def find_all(self, name: str) -> list[Column]:
        """As `find`, or a range of positions such as 2-56."""
        span, found = re.fullmatch(r"(\d{1,5})-(\d{1,5})", name), self.find(name)
        if span and not found and 1 <= int(span[1]) <= int(span[2]) <= len(self.columns):
            return self.columns[int(span[1]) - 1 : int(span[2])]
        return [found] if found else []

    def column(self, name: str, setting: str) -> Column:
        if found := self.find(name):
            return found
        raise self.error(f"{self.key(setting)} is {quoted(name)}, but the columns are {names(self.columns)}.")


def names(columns: Iterable[Column]) -> str:
    return quotes(column.name for column in columns)


def _without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[].*", "", name).casefold()
