"""The parts of a date and time as one cell spells them.

General date parsers settle day-or-month for each cell on its own, and reject 24:00 and ranges. Here the
order is left open, for the whole column to decide.
"""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from chargebed.readers.tables.header_terms import Terms
from chargebed.timeline import DAY_S

ORDERS = ("day-first", "month-first", "year-first")

_MONTHS = [
    Terms(names)
    for names in (
        "jan* ene* gen* sty*",
        "feb* fev* lut*",
        "mar* mrz maa* mrt maer*",
        "apr* avr* abr* kwi*",
        "may* mai* mei mag* maj*",
        "jun* juin giu* cze*",
        "jul* juil* lug* lip*",
        "aug* aou* ago* sie*",
        "sep* set* wrz*",
        "oct* okt* ott* out* paz*",
        "nov* lis*",
        "dec* dez* des* dic* gru*",
    )
]
_OFFSET_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "awst": 8,
    "acst": 9.5,
    "acdt": 10.5,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "jst": 9,
    "kst": 9,
}
_NAME = r"[^\W\d_]{3,10}"
_DATE = (
    rf"\d{{1,4}}(?:[-/.年년] ?)\d\d?(?:[-/.月월] ?)(?:\d{{4}}|\d\d?)(?!\d)[.日일]?"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_NAME}\.?,?[-/ ]?(?:de )?(?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_NAME}\.?[-/ ]\d\d?(?:st|nd|rd|th)?,?[-/ ](?:\d{{4}}|\d\d)(?!\d)"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=[ t])"
)
_HALF = r"[ap]\.? ?m\.?"
_CLOCK = rf"\d\d?[:h]\d\d?(?::\d\d?(?:[.,]\d+)?)?(?: ?{_HALF})?|\d\d? ?{_HALF}"
_CLOCK_AFTER_DATE = rf"{_CLOCK}|\d\d?\.\d\d(?:\.\d\d)?|\d{{6}}|\d{{4}}|\d\d?"
_ZONE = rf"(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|\(?(?:{'|'.join(_OFFSET_HOURS)})\)?"
_MOMENT = re.compile(
    rf"(?:[^\W\d_]{{2,10}}\.?,? )??({_DATE})"
    rf"(?:(?:t|[,:_]| at| -|,? kl\.?)? ?({_CLOCK_AFTER_DATE})(?: ?uhr| ?h)?)?"
    rf" ?({_ZONE})?(?:\[[\w/]+\])?"
)
_LONE_CLOCK = re.compile(rf"({_CLOCK})(?: ?uhr| ?h)? ?({_ZONE})?")
_RANGE = re.compile(r" [-–] | to | bis |(?<=\d)[–~]|(?<=[\dz])/(?=\d{4}-)")
_YEAR_LAST = re.compile(r"^([a-z ]+ \d\d?) (\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})$")
# JavaScript spells the zone out, in the user's language.
_NAME_AFTER_OFFSET = re.compile(r"(gmt[-+]\d{4}) \(.+\)$")
_HOUR_RANGE = re.compile(r"(.* )?(\d\d?) ?- ?(\d\d?)")
_TIGHT_RANGE = re.compile(r"((?:.* )?\d\d?:\d\d) ?- ?(\d\d?:\d\d)")


class TimeParts(NamedTuple):
    date: str | None
    clock_s: int | None
    offset_s: int | None
    until: "TimeParts | None" = None
    """The end, where the cell is a range."""


@lru_cache(maxsize=1 << 16)
def parse_cell(cell: str) -> TimeParts | None:
    if not 3 <= len(cell) <= 120:
        return None
    text = cell.lower().removeprefix("'")
    text = _YEAR_LAST.sub(r"\1 \3 \2", _NAME_AFTER_OFFSET.sub(r"\1", text))
    # The hour in which the clock changes is 01-03 or 02-02.
    if (hours := _HOUR_RANGE.fullmatch(text)) and (int(hours[3]) - int(hours[2])) % 24 <= 2:
        text = f"{hours[1] or ''}{hours[2]}:00 - {hours[3]}:00"
    span = _range(_RANGE.split(text)) or _tight_range(text, 3600)
    return span or _single(text)


def parse_cells(cells: list[str]) -> list[TimeParts | None]:
    """In "04:00-05:00" after a date, only the other cells show whether 05:00 is an end or an offset."""
    parsed = [parse_cell(cell) for cell in cells]
    ranges = sum(bool(parts and parts.until) for parts in parsed)
    offsets = sum(bool(parts and not parts.until and parts.offset_s is not None) for parts in parsed)
    if not ranges or not offsets:
        return parsed
    again = (
        _single(cell.lower()) if offsets > ranges else _tight_range(cell.lower(), DAY_S) for cell in cells
    )
    return [new or old for new, old in zip(again, parsed, strict=True)]


def _range(texts: Sequence[str]) -> TimeParts | None:
    first, last = map(_single, texts) if len(texts) == 2 else (None, None)
    alike = first and last and (first.clock_s is None) == (last.clock_s is None)
    return first._replace(until=last) if first and alike else None


def _tight_range(text: str, longest_s: int) -> TimeParts | None:
    match = _TIGHT_RANGE.fullmatch(text)
    span = _range(match.groups()) if match else None
    if not span or not span.until:
        return None
    length_s = ((span.until.clock_s or 0) - (span.clock_s or 0)) % DAY_S
    return span if not span.date or length_s <= longest_s else None


def _single(text: str) -> TimeParts | None:
    if match := _MOMENT.fullmatch(text):
        day, clock, zone = match.groups()
        if not any(day_number(day, order) for order in ORDERS):
            return None
    elif match := _LONE_CLOCK.fullmatch(text):
        day, (clock, zone) = None, match.groups()
    else:
        return None
    clock_s = _clock_s(clock) if clock else None
    return None if clock and clock_s is None else TimeParts(day, clock_s, offset_s(zone) if zone else None)


@lru_cache(maxsize=1 << 17)
def _clock_s(text: str) -> int | None:
    parts = re.findall(r"\d\d", text) if text.isdecimal() and len(text) > 2 else re.findall(r"\d+", text)
    hour, minute, second = (int(part) for part in [*parts, "0", "0"][:3])
    if "m" in text and hour <= 12:
        hour = hour % 12 + 12 * ("p" in text)
    seconds = hour * 3600 + minute * 60 + second + (len(parts) > 3 and parts[3][0] >= "5")
    return seconds if minute < 60 and second <= 60 and seconds <= DAY_S else None


def offset_s(zone: str) -> int:
    match = re.search(r"([-+])(\d\d?)(?::?(\d\d))?$", zone)
    if not match:
        return round(_OFFSET_HOURS[zone.strip("() ")] * 3600)
    return (-1 if match[1] == "-" else 1) * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


@lru_cache(maxsize=1 << 17)
def day_number(text: str, order: str) -> int | None:
    """Days since 1970. The order matters only where the spelling leaves it open."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:8]
    elif len(numbers) == 2:
        named = [number for number, names in enumerate(_MONTHS, 1) if names(text)]
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        month = str(named[0]) if named else "0"
    elif len(numbers[0]) > 2 or (order == "year-first" and len(numbers[2]) <= 2):
        year, month, day = numbers
    elif order == "year-first":
        return None
    else:
        day, month, year = numbers if order == "day-first" else (numbers[1], numbers[0], numbers[2])
    full_year = int(year) + (0 if int(year) >= 100 else 2000 if int(year) < 80 else 1900)
    if len(year) < 2 or not 1980 <= full_year <= 2100:
        return None
    try:
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None


def parse_numeric(cell: str) -> TimeParts | None:
    """20240131, 202401311230, Unix time, or a spreadsheet's count of days."""
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell):
        return _single(f"{cell[:8]} {cell[8:]}")
    if re.fullmatch(r"[12]\d{9}(\d{3}|\.\d+)?", cell):
        seconds, offset = int(cell[:10]), 0
    elif re.fullmatch(r"[345]\d{4}([.,]\d+)?", cell):
        seconds, offset = round((float(cell.replace(",", ".")) - 25_569) * 1440) * 60, None
    else:
        return None
    day = date.fromordinal(date(1970, 1, 1).toordinal() + seconds // DAY_S)
    return TimeParts(day.isoformat(), seconds % DAY_S, offset)


def has_date(cell: str) -> bool:
    parts = parse_cell(cell)
    return parts is not None and parts.date is not None
