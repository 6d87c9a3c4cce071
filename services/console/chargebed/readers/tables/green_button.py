"""Green Button meter data (NAESB ESPI) as comma-separated text with a header.

It is an Atom feed whose entries link up: a usage point has meter readings, each of which has blocks of
intervals and a reading type that gives their unit, multiplier and direction.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

import numpy as np

from chargebed.readers.tables.csv_text import csv_text
from chargebed.readers.tables.size_limits import Source
from chargebed_core.errors import InputError

_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS = {"0": "import", "1": "import", "19": "export", "4": "net"}
_ELECTRIC_COMMODITIES = ("0", "1", "2")
_RUNNING_TOTALS = ("1", "2", "3", "9")
_NORTH_AMERICAN_RULE = "360E2000"
_NORTH_AMERICA = {
    -4: "Halifax",
    -5: "New_York",
    -6: "Chicago",
    -7: "Denver",
    -8: "Los_Angeles",
    -9: "Anchorage",
}


class _Entry(NamedTuple):
    number: int
    body: Element
    says: dict[str, str]
    names: set[str]
    """Its own address, and that of its collection."""
    related: set[str]


class _Block(NamedTuple):
    home: int
    direction: str
    unit: str
    rank: tuple[bool, bool, bool]
    """Lower is better, where a file tells the same flow in several ways."""
    readings: list[tuple[int, int, Decimal]]
    """Start and length in seconds, and value."""

    @property
    def step_s(self) -> int:
        return Counter(length_s for _, length_s, _ in self.readings).most_common(1)[0][0]


def green_button_text(root: Element, source: Source) -> tuple[str, list[str]]:
    name, total = source.name, sum(1 for _ in root.iter("IntervalReading"))
    if not total:
        raise InputError(f"{name} has no rows of data: it is Green Button XML with no interval readings.")
    try:
        zone, blocks = _zone(root), _blocks(root, source)
        text = csv_text(_rows(finest := _finest(blocks), zone), source)
    except (ValueError, ArithmeticError, OSError):
        raise InputError(
            f"{name} is not valid Green Button XML: a time, a value or a multiplier is not a usable number."
        ) from None
    if not (written := sum(len(block.readings) for block in finest)):
        raise InputError(f"{name} holds no readings of electricity imported or exported, in Wh or W.")
    usable = sum(len(block.readings) for block in blocks)
    left_out = {
        "readings that have no value, or are not of electricity imported or exported": total - usable,
        "readings that tell a flow again, more coarsely or as power": usable - written,
    }
    return text, [f"{what} are left out: {count:,}." for what, count in left_out.items() if count]


def _rows(blocks: list[_Block], zone: tzinfo) -> Iterator[list[str]]:
    yield ["Home", "Register", "Unit", "Start", "End", "Value"]
    for block in blocks:
        for start_s, length_s, value in block.readings:
            times = [datetime.fromtimestamp(at, zone).isoformat() for at in (start_s, start_s + length_s)]
            yield [f"usage point {block.home}", block.direction, block.unit, *times, f"{value:f}"]


def _entries(root: Element, tag: str) -> list[_Entry]:
    def links(entry: Element, *relations: str) -> set[str]:
        own = [link for link in entry.findall("link") if link.get("rel") in relations]
        return {link.get("href", "").rstrip("/") for link in own} - {""}

    found: list[_Entry] = []
    for entry in list(root.iter("entry")) or [root]:
        own, related = links(entry, "self"), links(entry, "related")
        names = own | links(entry, "up") | {address.rpartition("/")[0] for address in own}
        for body in entry.iter(tag):
            says = {child.tag: child.text for child in body if child.text}
            says["service"] = body.findtext("ServiceCategory/kind", "")
            found.append(_Entry(len(found) + 1, body, says, names, related))
    return found


def _only(entries: list[_Entry], linked: list[_Entry]) -> _Entry | None:
    return next((found[0] for found in (linked, entries) if len(found) == 1), None)


def _blocks(root: Element, source: Source) -> list[_Block]:
    tags = "UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"
    points, meters, kinds, entries = (_entries(root, tag) for tag in tags)
    own_links = sum(len(entry.names) + len(entry.related) + 1 for entry in (*points, *meters, *kinds))
    source.check(len(entries) * own_links, "links to follow")
    blocks = []
    for block in entries:
        meter = _only(meters, [meter for meter in meters if meter.related & block.names])
        kind = _only(kinds, [kind for kind in kinds if meter and meter.related & kind.names])
        point = _only(points, [point for point in points if meter and point.related & meter.names])
        if kind is None or (points and point is None):
            lacking = "ReadingType, so their unit" if kind is None else "UsagePoint, so their home"
            raise InputError(
                f"{source.name} does not link its interval readings to one {lacking} is unknown."
            )
        says, service = kind.says, point.says["service"] if point else ""
        unit, direction = _UNITS.get(says.get("uom", "")), _DIRECTIONS.get(says.get("flowDirection", "1"))
        electric = service in ("", "0") and says.get("commodity", "1") in _ELECTRIC_COMMODITIES
        if electric and unit and direction and (readings := _readings(block.body, says)):
            running = says.get("accumulationBehaviour") in _RUNNING_TOTALS
            rank = running, unit == "W", readings[0][1] > 20 * 3600
            blocks.append(_Block(point.number if point else 1, direction, unit, rank, readings))
    return blocks


def _readings(block: Element, says: dict[str, str]) -> list[tuple[int, int, Decimal]]:
    exponent = int(says.get("powerOfTenMultiplier", 0))
    if abs(exponent) > 12:
        raise ValueError
    return [
        (
            int(float(reading.findtext("timePeriod/start", ""))),
            int(reading.findtext("timePeriod/duration") or says.get("intervalLength", "")),
            Decimal(repr(float(value))).scaleb(exponent),
        )
        for reading in block.iter("IntervalReading")
        if (value := reading.findtext("value"))
    ]


def _finest(blocks: list[_Block]) -> list[_Block]:
    """Without the blocks whose flow a better one tells for some of the same time, as hours do for a day."""
    spans = [(min(own)[0], max(own)[0] + max(own)[1]) for own in (block.readings for block in blocks)]
    ranks = [(*block.rank, block.step_s) for block in blocks]
    flows = defaultdict(list)
    for at, block in enumerate(blocks):
        flows[block.home, block.direction].append(at)
    kept = []
    for own in flows.values():
        place = {rank: place for place, rank in enumerate(sorted({ranks[at] for at in own}))}
        first_s, last_s, places = np.array([(*spans[at], place[ranks[at]]) for at in own], np.int64).T
        for at, first, last, rank in zip(own, first_s, last_s, places, strict=True):
            if not rank or not ((places < rank) & (first_s < last) & (first < last_s)).any():
                kept.append(at)
    return [blocks[at] for at in sorted(kept)]


def _zone(root: Element) -> tzinfo:
    """Times are in UTC, but the home's own clock gives its habits their time of day."""
    local = next(root.iter("LocalTimeParameters"), None)
    if local is None:
        return UTC
    offset_s = int(local.findtext("tzOffset") or 0)
    changes = local.findtext("dstStartRule", "").upper() == _NORTH_AMERICAN_RULE
    if changes and local.findtext("dstOffset") == "3600" and (city := _NORTH_AMERICA.get(offset_s // 3600)):
        return ZoneInfo(f"America/{city}") if offset_s % 3600 == 0 else timezone(timedelta(seconds=offset_s))
    return timezone(timedelta(seconds=offset_s)) if offset_s % 900 == 0 else UTC
