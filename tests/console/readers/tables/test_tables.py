"""What every reader shares: encodings, layout, numbers, dates, workbooks and limits."""

import json
import random
import re
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from chargebed.readers.tables import parsing, size_limits
from chargebed.readers.tables.xlsx import Workbook
from chargebed.text import decode_text
from chargebed_core.errors import InputError
from tests.console.readers.files import meter_facts, noted, price_facts, session_facts, write

ROWS = [f"2024-01-15 {hour:02}:00;{kwh}" for hour, kwh in enumerate(["0,5", "1,25", "0,75", "2"])]
HEADER = "Zeit;Küche (kWh)"


def essentials(file, **settings):
    facts = meter_facts(file, **settings)
    return facts["homes"], facts["import_kwh"], facts["start"], facts["end"]


CLEAN = (1, 4.5, "2024-01-15 00:00", "2024-01-15 04:00")
TEXTS = {
    "CRLF": "\r\n".join([HEADER, *ROWS]),
    "CR": "\r".join([HEADER, *ROWS]),
    "tabs": "\n".join([HEADER, *ROWS]).replace(";", "\t"),
    "quoted": "\n".join('"' + line.replace(";", '", "') + '"' for line in [HEADER, *ROWS]),
    "separator line": "\n".join(["sep=;", HEADER, *ROWS]),
    "details with dates": "\n".join(["Export, 2024", "Von;2024-01-15", "Bis;2024-01-16", "", HEADER, *ROWS]),
    "details just above": "\n".join(["Kunde;17", "Stand;2024-02-01 10:00", HEADER, *ROWS]),
    "empty rows": "\n".join(["", HEADER, "", ROWS[0], " ", ";", *ROWS[1:], ";;", ""]),
    "total": "\n".join([HEADER, *ROWS, "Summe;4,5"]),
    "two downloads joined": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[2:]]),
    "trailing separators": "\n".join([HEADER, *(f"{row};" for row in ROWS)]),
    "header of two lines": "\n".join(['Zeit;"Küche\n(kWh)"', *ROWS]),
    "damaged first row": "\n".join([HEADER, "########;0,3", *ROWS]),
}


@pytest.mark.parametrize("variant", TEXTS)
def test_ways_of_saving_a_table(tmp_path, variant):
    assert essentials(write(tmp_path, TEXTS[variant])) == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert essentials(write(tmp_path, HEADER, ROWS, encoding=encoding), columns="küche") == CLEAN


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Потребление электроэнергии за месяц", "cp1251"), ("電力の使用量と料金のお知らせです", "cp932")],
)
def test_other_scripts(text, encoding):
    assert decode_text(text.encode(encoding), "x") == text


def test_a_guessed_encoding_is_noted_and_can_be_stated(tmp_path):
    file = write(tmp_path, "Czas;Żywność (kWh)", ROWS, encoding="cp1250")
    assert noted(meter_facts(file)["notes"], "households.encoding")
    assert essentials(file, encoding="cp1250", columns="Żywność") == CLEAN


def session(tmp_path, plug_in, wh="9000", **settings):
    lines = "start;duration (h);Wh", f"{plug_in};2;{wh}"
    return session_facts(write(tmp_path, lines), **settings)


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-25T18:30:00.000",
        "2024/3/25 18:30",
        "25/03/2024, 18:30",
        "3/25/2024 6:30:00 PM",
        "03-25-2024 06:30pm",
        "25.03.2024 18.30",
        "25. 3. 2024 18:30 Uhr",
        "25. März 2024 18:30",
        "25 mars 2024 18h30",
        "25 de marzo de 2024 18:30",
        "Monday, March 25th, 2024 at 6:30 p.m.",
        "25MAR2024:18:30:00",
        "25-Mar-24 18:30",
        "Mon Mar 25 18:30:00 2024",
        "Mon, 25 Mar 2024 17:30:00 GMT",
        "20240325T173000Z",
        "2024-03-25 23:00:00+05:30",
        "2024-03-25 12:30:00 -0500",
        "2024-03-25 10:30 PDT",
        "2024-03-25T18:30+01:00[Europe/Paris]",
        "2024年3月25日 18:30",
        "2024. 3. 25. 18:30",
        "Mon Mar 25 2024 18:30:00 GMT+0100 (CET)",
        "Mon Mar 25 2024 18:30:00 GMT+0100 (heure normale d’Europe centrale)",
        "1711387800",
        "45376,7708333",
    ],
)
def test_spellings_of_a_time(tmp_path, spelling):
    assert session(tmp_path, spelling)["start"] == "2024-03-25 18:30"


@pytest.mark.parametrize(
    "spelling",
    ["12345.5", "12345,5", "12.345,5", "12,345.5", "12 345,5", "12'345.5", "1.23455E+04", "１２３４５.５ Wh"],
)
def test_spellings_of_a_number(tmp_path, spelling):
    assert session(tmp_path, "2024-03-25 18:30", spelling)["energy_kwh"] == pytest.approx(12.3455)


def test_a_mark_that_could_set_off_thousands(tmp_path):
    file = write(tmp_path, "Zeit;W", "2024-01-15 00:00;850", "2024-01-15 01:00;1.250")
    with pytest.raises(InputError, match=r'"1.250".*households.decimal'):
        meter_facts(file)
    assert meter_facts(file, decimal="comma")["import_kwh"] == pytest.approx(2.1)


def dated(tmp_path, *days):
    return write(tmp_path, "time,kWh", (f"{day} {hour}:00,1" for day in days for hour in (10, 11)))


def test_day_or_month_first_is_never_guessed(tmp_path):
    file = dated(tmp_path, "01/02/2024", "02/02/2024")
    with pytest.raises(InputError, match=r'"01/02/2024".*households.date_order to day-first or month-first'):
        meter_facts(file)
    assert meter_facts(file, date_order="month-first")["start"] == "2024-01-02 10:00"
    assert meter_facts(dated(tmp_path, "01/02/2024", "13/02/2024"))["start"] == "2024-02-01 10:00"
    assert meter_facts(dated(tmp_path, "24-01-15", "24-01-16", "24-01-17"))["start"] == "2024-01-15 10:00"


@pytest.mark.parametrize(
    ("days", "settings", "message"),
    [
        (["13/01/2024", "01/14/2024"], {}, "different orders"),
        (["13/01/2024"], {"date_order": "month-first"}, "is not such a date"),
    ],
)
def test_dates_that_contradict_an_order(tmp_path, days, settings, message):
    with pytest.raises(InputError, match=message):
        meter_facts(dated(tmp_path, *days), **settings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"time,kWh\n", "no rows of data"),
        (b"0.5\n0.6\n0.7\n", "only one column"),
        (b"slot,kWh\n0,0.5\n1,0.5\n", "no column of dates"),
        (b'<?xml version="1.0"?>\n<feed/>', "XML"),
        (b"%PDF-1.7", "PDF"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (bytes(range(256)) * 4, "binary"),
        (b"time,kWh\n2024-01-15 00:00,0,5\n2024-01-15 01:00,0,6\n", "row 2.*Decimal commas"),
        (b'time,kWh\n2024-01-15 00:00,1\n2024-01-15 01:00,"1\n2024-01-15 02:00,1\n', "row 3 is never closed"),
        (
            b'time,kWh\n2024-01-15 00:00,1\n2024-01-15 01:00,"1\n2024-01-15 02:00,1"\n',
            "stray quotation mark in row 3",
        ),
    ],
)
def test_a_file_that_is_no_table_is_named_for_what_it_is(tmp_path, content, message):
    (tmp_path / "x.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        meter_facts(tmp_path / "x.csv")


@pytest.mark.parametrize("read", [meter_facts, session_facts, price_facts])
@pytest.mark.parametrize(
    "text",
    [
        "time,kWh",
        "time;kWh\n;\n;",
        "Report 2024\n\ntime,kW\n,kW",
        "time,1001,2001,35001",
        "Exported,2024-01-15\nCustomer,17\n\ntime,kWh",
        "date,00:30,01:00",
        "[]",
    ],
)
def test_a_header_alone_has_no_rows(tmp_path, read, text):
    with pytest.raises(InputError, match="has no rows of data"):
        read(write(tmp_path, text))


def test_spaces_as_separators(tmp_path):
    assert essentials(write(tmp_path, "date time kWh", (row.replace(";", "  ") for row in ROWS))) == CLEAN


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    return tmp_path / "data.xlsx"


KWH = [0.5, 1.125, "0,875", 2]
SHEET = [
    ["Report"],
    [],
    ["time", "kWh"],
    *([datetime(2024, 1, 15, hour), kwh] for hour, kwh in enumerate(KWH)),
]


def test_workbook_with_a_cover_sheet(tmp_path):
    cover = [["Customer", "Sample"], ["Exported", datetime(2024, 2, 1)]]
    assert essentials(workbook(tmp_path, Cover=cover, Data=SHEET)) == CLEAN


def test_workbook_with_dates_and_times_apart(tmp_path):
    rows = ([date(2024, 1, 15), time(hour), kwh] for hour, kwh in enumerate(KWH))
    assert essentials(workbook(tmp_path, Data=[["date", "time", "kWh"], *rows])) == CLEAN


def test_workbook_with_several_tables(tmp_path):
    file = workbook(tmp_path, North=SHEET[:-1], South=SHEET)
    with pytest.raises(InputError, match=r'"North", "South". Set households.sheet'):
        meter_facts(file)
    assert essentials(file, sheet="south") == CLEAN


def rewritten(file, part, old, new):
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (parts | {part: parts[part].replace(old, new, 1)}).items():
            archive.writestr(name, text)
    return file


SHEET_PART, ROWS_END = "xl/worksheets/sheet1.xml", "</sheetData>"


@pytest.mark.parametrize(("column", "row"), [("XFD", 1_048_576), ("XFD", 8), ("B", 1_048_576)])
def test_a_stray_cell_in_a_far_corner_is_left_out_and_named(tmp_path, column, row):
    stray = f'<row r="{row}"><c r="{column}{row}"><v>7</v></c></row>'
    file = rewritten(workbook(tmp_path, Data=SHEET), SHEET_PART, ROWS_END, stray + ROWS_END)
    assert essentials(file) == CLEAN and noted(meter_facts(file)["notes"], f"left out: {column}{row}.")


@pytest.mark.parametrize(
    ("part", "place", "piece", "count", "message"),
    [
        (SHEET_PART, ROWS_END, " ", 5_000_000, "or more XML elements"),
        (SHEET_PART, ROWS_END, "<c/>", 100_000, "or more XML elements"),
        ("xl/styles.xml", "</cellXfs>", "<xf/>", 100_000, "or more XML elements"),
        (SHEET_PART, ROWS_END, '<row><c r="ALL1"><v>1</v></c></row>', 5000, "cells, with the empty ones"),
        (SHEET_PART, "<worksheet", '<!DOCTYPE a [<!ATTLIST c a CDATA "b">]>', 1, "not safe to read"),
    ],
)
def test_a_small_workbook_cannot_stand_for_a_huge_one(
    tmp_path, monkeypatch, part, place, piece, count, message
):
    monkeypatch.setitem(size_limits._PER_MB, "XML elements", 100_000)
    with pytest.raises(InputError, match=message):
        meter_facts(rewritten(workbook(tmp_path, Data=SHEET), part, place, piece * count + place))


def test_a_workbook_as_other_programs_write_it(tmp_path):
    """With days counted from 1904, a formula, text in runs with a guide to reading it, and no addresses."""
    file = workbook(tmp_path, Data=[[datetime(2024, 1, 15)]])
    rewritten(file, "xl/workbook.xml", "<workbookPr", '<workbookPr date1904="1"')
    with zipfile.ZipFile(file) as archive:
        (old,) = re.findall("<row.*</row>", archive.read(SHEET_PART).decode())
    runs = "<r><t>k</t></r> <r><t>Wh</t></r><rPh><t>MWh</t></rPh>"
    rows = f'<row><c t="str"><v>time</v></c><c t="inlineStr"><is>{runs}</is></c></row>' + "".join(
        f'<row><c s="1"><v>{43_844 + hour / 24}</v></c><c><f>9/8</f><v>1.125</v></c></row>'
        for hour in range(4)
    )
    assert essentials(rewritten(file, SHEET_PART, old, rows)) == CLEAN


def test_a_workbook_with_shared_strings_as_excel_writes_it(tmp_path):
    file = workbook(tmp_path, Data=SHEET)
    rewritten(file, SHEET_PART, 't="inlineStr"><is><t>kWh</t></is>', 't="s"><v>2</v>')
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("xl/sharedStrings.xml", "<sst><si><t>MWh</t></si><si/><si><t>kW</t></si></sst>")
    assert meter_facts(file)["unit"] == "kW"


def test_a_public_workbook_has_the_cells_that_openpyxl_finds(shared_data):
    file = shared_data / "feeders/ieee-european-lv-solutions/Snapshot_566min_On Peak.xlsx"
    theirs = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    with zipfile.ZipFile(file) as archive:
        book = Workbook(archive, size_limits.Source(file.name, file.stat().st_size))
        ours = [book.cells(part) for _, part in book.sheets]
    assert sum(len(row) for cells in ours for row in cells.values()) > 40_000
    for cells, sheet in zip(ours, theirs, strict=True):
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.value is not None):
            text = cells.get(cell.row, {}).get(cell.column, "")
            assert text == cell.value.strip() if isinstance(cell.value, str) else float(text) == cell.value


@pytest.mark.parametrize(
    "text",
    [
        "time" + ",kWh" * 5000 + "\n2024-01-15 00:00,1" * 5000,
        json.dumps([{"time": "2024-01-15", f"kWh {at}": 1} for at in range(3000)]),
    ],
    ids=["CSV", "JSON"],
)
def test_a_small_text_cannot_stand_for_a_huge_table(tmp_path, text):
    with pytest.raises(InputError, match="cells, with the empty ones, and the limit for a file of its size"):
        meter_facts(write(tmp_path, text))


def test_a_huge_file_is_refused_unread(tmp_path):
    file = write(tmp_path, HEADER, ROWS)
    with file.open("ab") as sparse:
        sparse.truncate(size_limits.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="2,000,000,001 bytes, and the limit is 2,000,000,000"):
        meter_facts(file)


def test_too_many_columns(tmp_path):
    with pytest.raises(InputError, match="columns, and the limit is 20,000"):
        meter_facts(write(tmp_path, (f"2024-01-15 0{hour}:00{',1' * 20_001}" for hour in range(3))))


@pytest.mark.parametrize("limit", ["ROWS", "CELLS", "WORKBOOK_CELLS", "UNPACKED_WORKBOOK_BYTES"])
def test_other_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(size_limits, limit, 3)
    with pytest.raises(InputError, match="too large"):
        meter_facts(workbook(tmp_path, Data=SHEET))


@pytest.mark.parametrize("odd_cell", ["", "fault"])
def test_the_path_for_large_files_gives_the_same_totals(tmp_path, monkeypatch, odd_cell):
    monkeypatch.setattr(parsing, "_LARGE_BYTES", 0)
    monkeypatch.setattr(parsing, "_CHUNK_ROWS", 100)
    draw = random.Random(3)
    rows = [(home, hour, draw.random()) for home in range(150) for hour in range(4)]
    lines = [f"{home};2024-01-15 0{hour}:00;{str(kwh).replace('.', ',')}" for home, hour, kwh in rows]
    facts = meter_facts(write(tmp_path, "home;time;kWh", lines, f"0;2024-01-15 04:00;{odd_cell}"))
    assert (facts["homes"], facts["import_kwh"]) == (150, pytest.approx(sum(row[2] for row in rows)))


@pytest.mark.parametrize("read", [meter_facts, session_facts, price_facts])
def test_a_mangled_file_never_gives_a_traceback(tmp_path, read):
    draw, outcomes = random.Random(4), set()
    junk = ["", '"', ",", "\n", "24:00", "-", "1e999", "2024-03-31 02:30", "x", "\x1b[2J", "0", ";"]
    unit = "EUR/MWh" if read is price_facts else "kWh"
    for _ in range(60):
        cells = [["meter", "start", "end", unit]]
        cells += [["A", f"2024-01-15 0{h}:00", f"2024-01-15 0{h + 1}:00", f"{h % 2 + 1}.5"] for h in range(4)]
        for _ in range(draw.randrange(8)):
            draw.choice(cells)[draw.randrange(4)] = draw.choice(junk)
        try:
            text = " ".join(read(write(tmp_path, map(",".join, cells)))["notes"])
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused")
            text = str(error)
        assert text.isprintable()
    assert outcomes == {"read", "refused"}
