"""The sheet of an xlsx workbook that holds the data, as comma-separated text."""

import zlib
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile, ZipFile

from openpyxl.utils.cell import get_column_letter

from chargebed.readers.tables import size_limits
from chargebed.readers.tables.csv_text import csv_text
from chargebed.readers.tables.datetime_parse import has_date
from chargebed.readers.tables.numbers import is_number
from chargebed.readers.tables.size_limits import Source
from chargebed.readers.tables.sniff import find_layout
from chargebed.readers.tables.table import clean, quoted, quotes
from chargebed.readers.tables.xlsx import Cells, Workbook
from chargebed.scenario.data_files import TableSettings
from chargebed_core.errors import InputError, some_of

_DAMAGE = (BadZipFile, ExpatError, zlib.error, EOFError, RuntimeError, LookupError, ValueError, OverflowError)
_SAMPLE_ROWS = 200
# Looking for dates in a sheet takes as long as this many XML elements, and one more for each letter.
_SHEET_COST = 1000
_MAX_STRAYS = 10
_GAP_ROWS, _GAP_COLUMNS = 1000, 100


@dataclass(frozen=True)
class Sheet:
    text: str
    notes: list[str]
    # As in `Table`.
    epoch_days: int
    lost: str


def read_sheet(path: Path, source: Source, settings: TableSettings) -> Sheet:
    try:
        with ZipFile(path) as archive:
            book = Workbook(archive, source)
            title, cells = _pick_sheet(book, source, settings)
        cells, strays = _without_strays(cells)
    except _DAMAGE as error:
        cause = clean(str(error))[:100]
        raise InputError(
            f"{source.name} is a damaged workbook ({cause}). Save it again, or export CSV."
        ) from None
    picked = len(book.sheets) > 1 and not settings.sheet
    notes = [f"read the sheet {quoted(title)} ({settings.key}.sheet)."] if picked else []
    if strays:
        notes.append(f"cells far from the table are left out: {', '.join(strays)}.")
    lost = ""
    if formulas := book.uncalculated.get(dict(book.sheets)[title]):
        lost = (
            f"Formulas that were saved with no result count as empty: {some_of(formulas, most=3)}. Open the "
            "workbook in a spreadsheet program, and save it again."
        )
    return Sheet(_as_text(cells, source), notes, book.epoch_days, lost)


def _pick_sheet(book: Workbook, source: Source, settings: TableSettings) -> tuple[str, Cells]:
    name, sheets = source.name, book.sheets
    if settings.sheet:
        sheets = [sheet for sheet in sheets if sheet[0].casefold() == clean(settings.sheet).casefold()][:1]
        if not sheets:
            titles = quotes(title for title, _ in book.sheets)
            raise InputError(
                f"{name}: {settings.key}.sheet is {quoted(settings.sheet)}, but the sheets are {titles}."
            )
    if not sheets:
        raise InputError(f"{name} has no sheet of cells.")
    found, picked = [], None
    for title, part in sheets:
        cells = book.cells(part)
        if len(sheets) > 1 and _holds_data(book, cells, source):
            found.append(title)
        if picked is None or found == [title]:
            picked = title, cells
    if len(found) > 1:
        raise InputError(
            f"{name}: several sheets hold data: {quotes(found)}. Set {settings.key}.sheet to one of them."
        )
    assert picked
    return picked


def _holds_data(book: Workbook, cells: Cells, source: Source) -> bool:
    """A cover sheet has dates too, but no numbers beside them."""
    text = _as_text(
        _without_strays({row: own for row, own in cells.items() if row <= _SAMPLE_ROWS})[0], source
    )
    book.spend(_SHEET_COST + len(text))
    layout = find_layout(text)
    rows = layout.rows if layout else []
    return any(
        any(map(is_number, row)) and sum(map(bool, row)) > 1 and any(map(has_date, row)) for row in rows
    )


def _without_strays(cells: Cells) -> tuple[Cells, list[str]]:
    """A slip of the hand in a sheet's far corner would make a table of billions of empty cells."""

    def edge(places: set[int], gap: int) -> float:
        return next((last for last, after in pairwise(sorted(places)) if after - last > gap), float("inf"))

    last_row = edge(set(cells), _GAP_ROWS)
    last_column = edge({column for own in cells.values() for column in own}, _GAP_COLUMNS)
    strays = [
        (row, column)
        for row, own in cells.items()
        for column in own
        if row > last_row or column > last_column
    ]
    if not strays or len(strays) > _MAX_STRAYS:
        return cells, []
    kept = {row: {at: text for at, text in own.items() if at <= last_column} for row, own in cells.items()}
    names = [f"{get_column_letter(column)}{row}" for row, column in strays]
    return {row: own for row, own in kept.items() if own and row <= last_row}, names


def _as_text(cells: Cells, source: Source) -> str:
    height, width = max(cells, default=0), max(map(max, cells.values()), default=0)
    size_limits.refuse_above(size_limits.WORKBOOK_CELLS, height * width, "cells", source.name)
    source.check(height * (width + 2), "cells, with the empty ones")
    rows = (cells.get(row, {}) for row in range(1, height + 1))
    return csv_text((map(own.get, range(1, width + 1)) for own in rows), source)
