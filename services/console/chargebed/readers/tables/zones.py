"""Which clock a file's times follow."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from chargebed.readers.tables.datetime_parse import offset_s
from chargebed.readers.tables.header_terms import Terms
from chargebed.readers.tables.table import Table, quotes
from chargebed.readers.tables.time_columns import NO_OFFSET, Moments
from chargebed.readers.tables.utc_offsets import Clock

_MARKS = {
    "Europe/Brussels": Terms("cet cest mez mesz"),
    "Europe/Athens": Terms("eet eest"),
    "Europe/Lisbon": Terms("wet wet_/_west"),
    "Europe/London": Terms("bst uk_time"),
    "America/New_York": Terms("est edt ept eastern_time"),
    "America/Chicago": Terms("cdt cpt"),
    "America/Denver": Terms("mst mdt"),
    "America/Los_Angeles": Terms("pst pdt pacific_time"),
    "Australia/Sydney": Terms("aedt"),
    "Australia/Brisbane": Terms("aest"),
    "UTC": Terms("*utc utc* gmt"),
}
_ZONE_HEADING = Terms("time_zone* tz zeitzone")
_IANA_NAME = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Etc)(?:/[\w+-]+)+")


@dataclass(frozen=True)
class FileZone:
    zone: tzinfo
    origin: Literal["stated", "marked", "assumed"]
    clock: Clock
    """For times with no offset."""
    home: Clock
    """The clock by which the people in the file live, which gives their habits a time of day."""


def marked_zone(text: str) -> tzinfo | None:
    if match := _IANA_NAME.search(text):
        try:
            return ZoneInfo(match[0])
        except (KeyError, ValueError, OSError):
            pass
    if match := re.search(r"(?:utc|gmt) ?[-+](?:1[0-4]|0?\d)(?::?[0-5]\d)?\b", text.lower()):
        return timezone(timedelta(seconds=offset_s(match[0])))
    return next((ZoneInfo(name) for name, mark in _MARKS.items() if mark(text)), None)


def file_zone(table: Table, heading: str, moments: Moments, run_zone: ZoneInfo) -> FileZone:
    wall_s, offsets_s = moments.wall_s[moments.known], moments.offset_s[moments.known]
    has_offset = offsets_s != NO_OFFSET
    stated = ZoneInfo(table.settings.zone) if table.settings.zone else None
    of_place = _zone_column(table)
    # A title's "exported at 10:00 UTC" says nothing of the rows.
    title = " ".join(part for part in table.title.split(" | ") if not re.search(r"\d:\d\d(?! ?\))", part))
    # In running text, "est" and "wet" are words.
    title = re.sub(r"\b[A-Z]?[a-z]{2,3}\b(?![/_])", "", title)
    marked = marked_zone(heading) or of_place or marked_zone(title)
    zone = stated or marked or run_zone
    if stated and str(marked_zone(heading)) == "UTC":
        zone = ZoneInfo("UTC")

    def clock_of(zone: tzinfo) -> Clock:
        return Clock.of_zone(zone, int(wall_s.min()), int(wall_s.max()))

    clock, run_clock = clock_of(zone), clock_of(run_zone)
    home = clock
    if stated or of_place:
        home = clock_of(stated or of_place or zone)
    elif has_offset.all():
        home = Clock.observed(wall_s - offsets_s, offsets_s.astype(np.int64))
    # UTC and standard time are ways of logging; nobody's evening follows them.
    if len(home.offsets_s) == 1 and home.standard_offset_s in (0, run_clock.standard_offset_s):
        home = run_clock
        if has_offset.all() or zone is not run_zone:
            table.note(f"times are converted to {run_zone} (time.zone).")
    elif marked and not stated and (of_place or not has_offset.all()):
        table.note(f"local time is {of_place or marked}, as the file marks ({table.key('zone')}).")
    if not (stated or marked or has_offset.all()):
        table.note(f"times have no zone and are taken as {run_zone} ({table.key('zone')}).")
    return FileZone(zone, "stated" if stated else "marked" if marked else "assumed", clock, home)


def _zone_column(table: Table) -> tzinfo | None:
    for column in table.columns:
        if _ZONE_HEADING(column.name) and column.sample and column.mostly(marked_zone):
            zones = {zone for cell in column.distinct if (zone := marked_zone(cell))}
            if len(zones) > 1 and not table.settings.zone:
                raise table.error(
                    f"rows are in several time zones: {quotes(sorted(map(str, zones)))}. "
                    f"Keep the rows of one, or set {table.key('zone')}."
                )
            return zones.pop()
    return None
