"""Writes CSV and JSON files so that a crash leaves the old one or the new one, and text stays text."""

import contextlib
import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from chargebed_core.errors import ChargebedError, InputError
from chargebed_grid.arrays import Floats

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextlib.contextmanager
def writing(folder: Path, error_type: type[ChargebedError], what: str = "run folder") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise error_type(f"Cannot write the {what} {folder}: {error.strerror}.") from None


def check_folder(folder: Path, holds_ours: Callable[[Path], bool], what: str = "run folder") -> bool:
    """Refuses a place that results would damage. Returns whether it holds earlier results."""
    with writing(folder, InputError, what):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. --out needs a folder.")
        if (used := folder.exists() and any(folder.iterdir())) and not holds_ours(folder):
            raise InputError(f"{folder} already holds other files. Choose a new or empty folder with --out.")
    return used


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def write_text(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def write_json(path: Path, content: object) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    write_text(path, _csv([columns, *rows]))


def write_columns(path: Path, **columns: Iterable[object]) -> None:
    write_table(path, list(columns), zip(*columns.values(), strict=True))


def write_series(path: Path, columns: Sequence[str], values: Floats, decimals: int = 6) -> None:
    """A row per slot. NaN leaves its cell empty."""
    # A house may be called "slot", and two transformers of different classes may share a name.
    header = dict.fromkeys(["slot"])
    for column in columns:
        while column in header:
            column += "_"
        header[column] = None
    line = "%d" + f",%.{decimals}f" * len(columns) + "\n"
    rows = (np.round(values, decimals) + 0.0).tolist()
    body = "".join([line % (slot, *row) for slot, row in enumerate(rows)])
    write_text(path, _csv([header]) + body.replace(f",0.{'0' * decimals}", ",0").replace(",nan", ","))


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, float):
        return round(float(value), 9)
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
