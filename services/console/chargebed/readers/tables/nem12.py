"""Australia's NEM12 meter data as comma-separated text with a header."""

import re
from collections.abc import Iterator

from chargebed.readers.tables.csv_text import csv_text
from chargebed.readers.tables.size_limits import Source
from chargebed.readers.tables.table import clean, quoted, quotes
from chargebed_core.errors import InputError

NEM12_START = re.compile(rb"\s*(100,NEM12,.*+\s+)?200,\w+,\w*,\w*,[A-Z]\w,", re.IGNORECASE)
_NEM12_CHANNELS = {"E": "import", "B": "export"}


def nem12_text(text: str, source: Source) -> tuple[str, list[str]]:
    left_out: dict[str, None] = {}
    table = csv_text(_rows(text, source.name, left_out), source)
    notes = [f"channels other than import (E) and export (B) are left out: {quotes(left_out)}."]
    return table, notes if left_out else []


def _rows(text: str, name: str, left_out: dict[str, None]) -> Iterator[list[str]]:
    """A 200 record names a meter's channel, and each 300 record below it is a day in market time."""
    # Days and clock times repeat, so apart they are far quicker to read than together.
    yield ["NMI", "Register", "Unit", "Day", "Start", "Value"]
    channel: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = [clean(cell) for cell in line.split(",")]
        try:
            if cells[0] == "200":
                channel = cells
            elif cells[0] == "300" and (direction := _NEM12_CHANNELS.get(channel[4][0].upper())):
                minutes, register = int(channel[8]), f"{direction} circuit {channel[4]}"
                day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", cells[1])
                for at in range(1440 // minutes):
                    start = f"{at * minutes // 60:02}:{at * minutes % 60:02}+10:00"
                    yield [channel[1], register, channel[7], day, start, cells[2 + at]]
            elif cells[0] == "300":
                left_out[channel[4]] = None
        except (IndexError, ValueError, ZeroDivisionError):
            raise InputError(f"{name}: line {number} is not valid NEM12: {quoted(clean(line))}.") from None
