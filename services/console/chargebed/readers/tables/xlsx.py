"""The filled cells of an xlsx workbook, which is a zip archive of XML parts.

openpyxl builds an object for every style, sheet and empty cell, however many a small file declares, and its
work cannot be counted. Here each part is counted before it is parsed.
"""

import posixpath
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import column_index_from_string, get_column_letter, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from chargebed.readers.tables import size_limits
from chargebed.readers.tables.numbers import is_number
from chargebed.readers.tables.table import clean
from chargebed.readers.tables.xml_parser import parse_xml
from chargebed_core.errors import InputError

_BYTES_AS_ONE_ELEMENT = 40
_TIME_AS_ELEMENTS = 7
_MAX_FORMAT_LETTERS = 255
# A smaller count of days is a clock time, such as 24:00, and has no epoch.
_FIRST_DATE_DAYS = 366
_HALF_SECOND = timedelta(milliseconds=500)

Cells = dict[int, dict[int, str]]
"""By row and column, both from 1."""


class Workbook:
    def __init__(self, archive: ZipFile, source: size_limits.Source) -> None:
        self._archive, self._source, self._elements = archive, source, 0
        self._parts = {member.filename.lower(): member for member in archive.infolist()}
        unpacked = sum(member.file_size for member in self._parts.values())
        size_limits.refuse_above(
            size_limits.UNPACKED_WORKBOOK_BYTES, unpacked, "bytes when unpacked", source.name
        )
        if "xl/workbook.xml" not in self._parts:
            raise InputError(
                f"{source.name} is a zip archive but not an xlsx workbook. "
                "Unpack it, or save it as xlsx or CSV."
            )
        links = {
            link["Id"]: (
                link["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join("/xl", link["Target"])),
            )
            for link in self._attributes("xl/_rels/workbook.xml.rels", "Relationship")["Relationship"]
        }
        links = {key: (kind, path[1:].lower()) for key, (kind, path) in links.items()}
        links = {key: link for key, link in links.items() if link[1] in self._parts}
        book, by_kind = self._attributes("xl/workbook.xml", "sheet", "workbookPr"), dict(links.values())
        linked = [(clean(sheet["name"]), links.get(sheet.get("id", ""))) for sheet in book["sheet"]]
        self.sheets = [(title, link[1]) for title, link in linked if link and link[0] == "worksheet"]
        """The title of each, and its part."""
        from_1904 = any(own.get("date1904") in ("1", "true") for own in book["workbookPr"])
        self._epoch = MAC_EPOCH if from_1904 else WINDOWS_EPOCH
        self.epoch_days = (self._epoch - WINDOWS_EPOCH).days
        """How much later than usual its count of days begins."""
        self.uncalculated: dict[str, list[str]] = {}
        """By part, the cells whose formulas were saved with no result, as by a script."""
        self._times = self._time_styles(by_kind.get("styles", "xl/styles.xml"))
        self._strings: list[str] = []
        if (strings := by_kind.get("sharedStrings", "xl/sharedstrings.xml")) in self._parts:
            self._texts(
                strings, "si", lambda _, text: self._strings.append(clean(text.replace("x005F_", "")))
            )

    def spend(self, elements: int) -> None:
        """Counts work, in the time that one XML element takes."""
        self._elements += elements
        self._source.check(self._elements, "XML elements")

    def cells(self, part: str) -> Cells:
        cells: Cells = {}
        row = column = 0
        merged: list[str] = []
        uncalculated = self.uncalculated[part] = []
        shown = lru_cache(1 << 16)(self._shown)

        def on_row(attributes: dict[str, str]) -> None:
            nonlocal row, column
            row, column = int(float(attributes.get("r", row + 1))), 0

        def on_cell(attributes: dict[str, str], text: str) -> None:
            nonlocal column
            letters = attributes.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            # A formula whose result is empty text has the type "str".
            if not text and "f" in attributes and attributes.get("t") != "str":
                uncalculated.append(f"{get_column_letter(column)}{row}")
            text = text and shown(text, attributes.get("t", "n"), attributes.get("s", "0"))
            if text and cells.setdefault(row, {}).setdefault(column, text) != text:
                raise ValueError(f"row {row} is given twice")

        self._texts(part, "c", on_cell, {"row": on_row, "mergeCell": lambda own: merged.append(own["ref"])})
        for span in merged:
            self._fill_down(cells, span)
        return cells

    def _fill_down(self, cells: Cells, span: str) -> None:
        """A date or label that is merged over rows of data holds for each. An amount is not repeated."""
        column, first, _, last = range_boundaries(span)
        if not (column and first and last and last > first and (text := cells.get(first, {}).get(column))):
            return
        self.spend(len(cells[first]))
        if not is_number(text) and any(map(is_number, cells[first].values())):
            self.spend(min(last - first, len(cells)))
            for row in range(first + 1, min(last, first + len(cells)) + 1):
                if row in cells:
                    cells[row].setdefault(column, text)

    def _shown(self, text: str, kind: str, style: str) -> str:
        """A typed value in a spelling that can be read one way only."""
        if kind == "s":
            return self._strings[int(text)]
        if kind == "b":
            return str(bool(int(text)))
        if kind == "d":
            return _time_text(from_ISO8601(text))
        if kind != "n":
            return clean(text)
        if int(style or 0) in self._times:
            self.spend(_TIME_AS_ELEMENTS)
            try:
                epoch = self._epoch if float(text) >= _FIRST_DATE_DAYS else WINDOWS_EPOCH
                return _time_text(from_excel(float(text), epoch, self._times[int(style or 0)]))
            except (OverflowError, ValueError):
                return "#VALUE!"
        text = text if text.isdecimal() else repr(float(text)).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text

    def _time_styles(self, part: str) -> dict[int, bool]:
        """The styles of cells that show a time, and for each whether that is a duration."""
        if part not in self._parts:
            return {}
        found = self._attributes(part, "numFmt", "xf", within={"numFmt": "numFmts", "xf": "cellXfs"})
        codes = BUILTIN_FORMATS | {int(own["numFmtId"]): own["formatCode"] for own in found["numFmt"]}
        self.spend(_MAX_FORMAT_LETTERS * len(codes))
        codes = {number: code[:_MAX_FORMAT_LETTERS] for number, code in codes.items()}
        times = {number: is_timedelta_format(code) for number, code in codes.items() if is_date_format(code)}
        numbers = (int(style.get("numFmtId", 0)) for style in found["xf"])
        return {style: times[number] for style, number in enumerate(numbers) if number in times}

    def _attributes(
        self, part: str, *tags: str, within: dict[str, str] | None = None
    ) -> dict[str, list[dict[str, str]]]:
        """Of the elements with some tags. `within` names the parent of those that occur under several."""
        found: dict[str, list[dict[str, str]]] = {tag: [] for tag in tags}
        opened, parents = [""], within or {}

        def start(tag: str, attributes: dict[str, str]) -> None:
            tag = tag.rpartition(":")[2]
            if tag in found and parents.get(tag, opened[-1]) == opened[-1]:
                self.spend(2)
                found[tag].append({key.rpartition(":")[2]: value for key, value in attributes.items()})
            opened.append(tag)

        parse_xml(self._read(part), self._source.name, start, lambda _: opened.pop(), len)
        return found

    def _texts(
        self,
        part: str,
        holder: str,
        on_text: Callable[[dict[str, str], str], object],
        on_tags: dict[str, Callable[[dict[str, str]], object]] | None = None,
    ) -> None:
        """The text of each cell or string, without its guide to pronunciation. A formula only adds "f"."""
        own: dict[str, str] = {}
        pieces: list[str] = []
        wanted = phonetic = False

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal own, wanted, phonetic
            tag = tag.rpartition(":")[2]
            if tag == holder:
                own, phonetic = attributes, False
                pieces.clear()
            elif tag == "f":
                own["f"] = ""
            elif on_tags and tag in on_tags:
                on_tags[tag](attributes)
            phonetic |= tag == "rPh"
            wanted = not phonetic and (tag == "t" or (tag == "v" and own.get("t") != "inlineStr"))

        def end(tag: str) -> None:
            nonlocal wanted
            wanted = False
            if tag.rpartition(":")[2] == holder:
                on_text(own, "".join(pieces))
                pieces.clear()

        def on_letters(letters: str) -> None:
            if wanted:
                pieces.append(letters)

        parse_xml(self._read(part), self._source.name, start, end, on_letters)

    def _read(self, part: str) -> bytes:
        member = self._parts[part]
        self.spend(member.file_size // _BYTES_AS_ONE_ELEMENT)
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise ValueError("it is packed in an unusual way")
        with self._archive.open(member) as file:
            data = file.read(member.file_size)  # No more is unpacked, so a false size gains nothing.
        self.spend(data.count(b"<") - data.count(b"</"))
        return data


def _time_text(value: date | time | timedelta) -> str:
    if isinstance(value, datetime) and value.year <= 1900:
        value = value - datetime(1899, 12, 31)  # 24:00, or a duration of over a day.
    if isinstance(value, datetime):
        return (value + _HALF_SECOND).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(value)
