"""From a file to a `Table`."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from chargebed.readers.tables import size_limits
from chargebed.readers.tables.calendar_columns import join_calendar_columns
from chargebed.readers.tables.datetime_parse import has_date
from chargebed.readers.tables.header_terms import AGGREGATE
from chargebed.readers.tables.nem12 import NEM12_START, nem12_text
from chargebed.readers.tables.numbers import is_number
from chargebed.readers.tables.omie import OMIE_START, omie_text
from chargebed.readers.tables.parsing import Cells, parse_columns
from chargebed.readers.tables.publishers import apply_publishers_conventions
from chargebed.readers.tables.records import records_text
from chargebed.readers.tables.several_tables import refuse_second_header
from chargebed.readers.tables.sniff import Layout, find_layout
from chargebed.readers.tables.table import Column, Table, clean, is_blank, quoted
from chargebed.scenario.data_files import TableSettings
from chargebed.text import decode_and_tell, refuse_binary
from chargebed_core.errors import InputError

_FOOTER_ROWS = 5
_OMIE_DAY_BYTES = 100_000
_HEAD_BYTES = 1 << 21
_XML_START = re.compile(rb"\s*<(\?xml|!|[\w:.-]+(\s+[\w:.-]+\s*=|/?>\s*(<|$)))")
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')


def read_table(path: Path, settings: TableSettings) -> Table:
    name = clean(path.name)
    try:
        source = size_limits.Source(name, path.stat().st_size)
        size_limits.refuse_above(size_limits.TEXT_BYTES, source.size_bytes, "bytes", name)
        with path.open("rb") as file:
            start = file.read(1 << 16)
        if start.startswith(b"PK\x03\x04"):
            from chargebed.readers.tables.workbook import read_sheet

            sheet = read_sheet(path, source, settings)
            data, notes, epoch_days, lost = sheet.text.encode(), sheet.notes, sheet.epoch_days, sheet.lost
        else:
            (data, notes), epoch_days, lost = _as_utf8(path, start, source, settings), 0, ""
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from None
    line_count = data.count(b"\n") + 1
    size_limits.refuse_above(size_limits.ROWS, line_count, "rows", name)
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    first_line = head.lstrip().partition("\n")[0]
    size_limits.refuse_above(size_limits.COLUMNS, max(map(first_line.count, ",;\t")), "columns", name)
    layout = find_layout(head)
    if layout is None:
        bands = settings.key == "tariff" and re.search(r"(?m)^\d\d?:\d\d", head)
        hint = " Prices by time of day go in tariff.bands." if bands else ""
        raise InputError(f"{_why_no_table(head, name)}{hint} {lost}".rstrip())
    width = max(len(row) for row in [*layout.rows, layout.header or []])
    size_limits.refuse_above(size_limits.COLUMNS, width, "columns", name)
    size_limits.refuse_above(size_limits.CELLS, width * line_count, "cells", name)
    source.check(width, "columns")
    source.check(width * line_count, "cells, with the empty ones")
    # One column more than expected shows rows that have too many cells.
    parsed = parse_columns(data, layout, width + 1, name)
    lines = np.arange(len(parsed[0][1]), dtype=np.int32) + layout.lines_above + 1
    table = Table(
        source=source,
        settings=settings,
        columns=[],
        lines=lines,
        title=layout.title,
        separator=layout.separator,
        has_header=layout.header is not None,
        epoch_days=epoch_days,
        lost=lost,
    )
    if lost:
        table.warn(lost[0].lower() + lost[1:])
    if len(lines) < line_count - layout.lines_above - 1:
        _refuse_swallowed_rows(table, parsed)
    table.columns = _columns(parsed, layout)
    source.check(sum(len(column.heading) for column in table.columns), "letters of headings")
    _drop_empty_rows(table)
    _drop_footer(table)
    refuse_second_header(table, layout)
    _refuse_surplus_cells(table, layout)
    if not any(column.mostly(has_date) for column in table.columns):
        join_calendar_columns(table)
    for note in notes:
        table.note(note)
    apply_publishers_conventions(table)
    return table


def _as_utf8(
    path: Path, head: bytes, source: size_limits.Source, settings: TableSettings
) -> tuple[bytes, list[str]]:
    """Delimited text with plain line ends, whatever the file's format, and notes on what was assumed."""
    name = source.name
    refuse_binary(head, name)
    data, notes = path.read_bytes(), []
    if settings.encoding or b"\0" in head or not data.isascii():
        text, guessed = decode_and_tell(data, name, settings.encoding)
        data = text.replace("\0", "").encode(errors="replace")
        if guessed:
            notes.append(f"the text is not UTF-8, and is read as {guessed} ({settings.key}.encoding).")
    if _XML_START.match(data):
        from chargebed.readers.tables.xml_documents import xml_text

        size_limits.refuse_above(size_limits.XML_BYTES, len(data), "bytes of XML", name)
        text, notes = xml_text(data.decode(), source, settings)
        return text.encode(), notes
    if _JSON_START.match(data) or path.suffix.lower() == ".json":
        size_limits.refuse_above(size_limits.JSON_BYTES, len(data), "bytes of JSON", name)
        data = records_text(data.decode(), source).encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if NEM12_START.match(data):
        text, left_out = nem12_text(data.decode(), source)
        data, notes = text.encode(), notes + left_out
    if OMIE_START.match(data) and len(data) < _OMIE_DAY_BYTES:
        data = omie_text(data.decode(), source).encode()
    return data, notes


def _why_no_table(head: str, name: str) -> str:
    lines = [line for line in head.split("\n") if line.strip(' ,;\t|"')][:50]
    if not lines:
        return f"{name} is empty."
    last = re.split(r"[,;\t|]", lines[-1])
    if len(lines) == 1 or (len(lines) < 50 and not any(is_number(clean(cell).strip('"')) for cell in last)):
        end = quoted(clean(lines[-1]))
        return f"{name} has no rows of data, each with a date and a value. It ends with the line {end}."
    if len(last) == 1 and not any(mark in lines[len(lines) // 2] for mark in ",;\t|"):
        return f"{name} has only one column. Set a date and its values apart by commas, semicolons or tabs."
    return (
        f"{name} has no column of dates. Each row needs a date and time, such as 2024-01-31 18:30, set apart "
        "from its values by commas, semicolons or tabs. One row reads "
        f"{quoted(clean(lines[len(lines) // 2]))}."
    )


def _refuse_swallowed_rows(table: Table, parsed: list[Cells]) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    separators = max(1, len(parsed) - 2)
    for distinct, codes in parsed:
        for at, cell in enumerate(map(str, distinct)):
            if "\n" in cell and cell.count(table.separator) >= separators * cell.count("\n"):
                line = table.lines[(codes == at).argmax()]
                raise table.error(f"a stray quotation mark in row {line} joins it to the rows below.")


def _columns(parsed: list[Cells], layout: Layout) -> list[Column]:
    columns, group = [], ""
    header = layout.header or []
    repeated = {name for name, count in Counter(header).items() if count > 1}
    for at, (distinct, codes) in enumerate(parsed):
        if distinct.dtype == object:
            distinct = np.array([clean(cell) if isinstance(cell, str) else "" for cell in distinct], object)
        name = header[at] if at < len(header) else ""
        group = (layout.groups[at] if at < len(layout.groups) else "") or group
        if name and name in repeated:
            name = f"{group} {name}" if len(set(layout.groups)) > 2 else f"{name} (column {at + 1})"
        remark = " ".join(row[at] for row in layout.remarks if at < len(row))
        columns.append(Column(name or f"column {at + 1}", distinct, codes, remark, group))
    return columns


def _drop_empty_rows(table: Table) -> None:
    empty = np.ones(len(table), bool)
    for column in table.columns:
        empty &= column.blank()
        if not empty.any():
            return
    table.keep(~empty)


def _drop_footer(table: Table) -> None:
    """Totals and closing remarks below the data."""
    rows = len(table)
    while rows > max(1, len(table) - _FOOTER_ROWS):
        cells = [cell for column in table.columns if not is_blank(cell := column.cell(rows - 1))]
        is_remark = len(cells) == 1 and not any(map(str.isdigit, cells[0]))
        if any(map(has_date, cells)) or not (is_remark or any(map(AGGREGATE, cells))):
            break
        rows -= 1
    if rows < len(table):
        table.note(f"from row {table.lines[rows]} on, the file is taken as a footer.")
        table.keep(np.arange(rows))


def _refuse_surplus_cells(table: Table, layout: Layout) -> None:
    usual = Counter(map(len, layout.rows)).most_common(1)[0][0]
    width = len(layout.header) if layout.header else usual
    others = "the header" if layout.header else "the other rows"
    hint = " Decimal commas need quotes, or semicolons between cells." if table.separator == "," else ""
    for column in table.columns[width:]:
        if column.sample:
            example = table.example(column, ~column.blank())
            raise table.error(f"{example} is a cell more than {others} has.{hint}")
    del table.columns[width:]
