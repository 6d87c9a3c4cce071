"""The numbers of an array property, written in place or kept in a file."""

import importlib
import io
import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from chargebed.readers.opendss.confinement import Budget
from chargebed.readers.opendss.files import ModelFiles
from chargebed.text import decode_text
from chargebed_core.errors import InputError
from chargebed_grid.arrays import Floats
from chargebed_grid.opendss.language import is_yes, number, split, unquote

_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_MAYBE_DECIMAL_COMMA = re.compile(r"\s*-?\d+(,\d+(e[-+]?\d+)?)?\s*", re.IGNORECASE)
_NOTHING = " \t,\xa0\x1a"


def names_a_file(value: str) -> bool:
    return "=" in value and re.match(r"\s*(sng|dbl)?f\w*\s*=", unquote(value), re.IGNORECASE) is not None


class ArrayReader:
    def __init__(self, files: ModelFiles) -> None:
        self._files = files
        # Many shapes may be columns of one file.
        self._sheet = lru_cache(maxsize=2)(self._read_sheet)

    def array(self, value: str, folder: Path) -> Floats:
        """`[1 2 3]`, `(file=a.csv col=2 header=yes)`, `(sngfile=a.sng)` or `(dblfile=a.dbl)`."""
        if not names_a_file(value):
            return np.array([number(word) for word in re.findall(r"[^\s,|]+", unquote(value))])
        (kind, name), *options = split(unquote(value)) or [("file", "")]
        path = self._files.find(unquote(name), folder)
        if kind in _BINARY:
            return self._binary(path, kind, 1)[0]
        column = next((int(number(v)) for key, v in options if key and "column".startswith(key)), None)
        header = any(is_yes(v) for key, v in options if key and "header".startswith(key))
        if column is not None and column < 1:
            raise InputError("Columns are counted from 1.")
        return self._sheet(path, header).column((column or 1) - 1, alone=column is None)

    def table(self, kind: str, value: str, folder: Path, width: int) -> list[Floats]:
        """The first columns of the file of a property such as `csvfile` or `sngfile`."""
        path = self._files.find(unquote(value), folder)
        if kind in _BINARY:
            return self._binary(path, kind, width)
        return [self._sheet(path, False).column(index, alone=width == 1) for index in range(width)]

    def _binary(self, path: Path, kind: str, width: int) -> list[Floats]:
        data, dtype = self._files.data(path), np.dtype(_BINARY[kind])
        if len(data) % (width * dtype.itemsize) or not np.isfinite(np.frombuffer(data, dtype)).all():
            raise InputError(f"{self._files.label(path)} does not hold {dtype.itemsize}-byte numbers.")
        return list(np.frombuffer(data, dtype).astype(np.float64).reshape(-1, width).T)

    def _read_sheet(self, path: Path, header: bool) -> "_Sheet":
        label = self._files.label(path)
        return _Sheet(decode_text(self._files.data(path), label), label, header, self._files.budget)


class _Sheet:
    """A text file of numbers, in columns that commas or blanks separate. Empty rows are passed over."""

    def __init__(self, text: str, label: str, header: bool, budget: Budget) -> None:
        self._label = label
        self._lines = text.replace("\r\r\n", "\n").splitlines()
        self._skipped = int(header)
        self._rows = [line for line in self._lines if line.strip(_NOTHING)][self._skipped :]
        self._columns: list[Floats]
        try:
            self._columns = [np.array(self._rows, dtype=np.float64)]
        except ValueError:
            with budget.uncounted():
                importlib.import_module("pandas")
            self._columns = _columns(self._rows)

    def column(self, index: int, *, alone: bool) -> Floats:
        """`alone`: the model names no column, so it may not know that there are several."""
        if alone and len(self._columns) == 2 and all(map(_MAYBE_DECIMAL_COMMA.fullmatch, self._rows)):
            first = next(at for at, row in enumerate(self._rows) if "," in row)
            raise InputError(
                f"{self._place(first)} would be read as two columns. Write decimal points, or if these are "
                "columns, say which: (file=... col=1)."
            )
        values = self._columns[index] if index < len(self._columns) else np.full(len(self._rows), np.nan)
        if np.isfinite(values).all():
            return values
        bad = int(np.isfinite(values).argmin())
        hint = " If that is a heading, say so: (file=... header=yes)." if bad + self._skipped == 0 else ""
        if ";" in self._rows[bad]:
            hint = " OpenDSS separates columns with commas or blanks, not semicolons."
        raise InputError(f"{self._place(bad)} has no number in column {index + 1}.{hint}")

    def _place(self, row: int) -> str:
        numbers = [at for at, line in enumerate(self._lines, start=1) if line.strip(_NOTHING)]
        return f"{self._label}, line {numbers[row + self._skipped]} ({self._rows[row].strip()[:40]})"


def _columns(rows: list[str]) -> list[Floats]:
    """A cell that holds no number gives NaN."""
    import pandas as pd

    commas = max(row.count(",") for row in rows)
    width = commas + 1 if commas else max(len(row.split()) for row in rows)
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(rows)),
            sep="," if commas else r"\s+",
            names=range(width),
            index_col=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except ValueError:
        return []
    return [pd.to_numeric(table[name], errors="coerce").to_numpy(np.float64) for name in table]
