"""Australia's NEM12 meter data as comma-separated text with a header."""

import csv
import io
import re

from chargebed.readers.tables.table import clean, quoted, quotes
from chargebed_core.errors import InputError

NEM12_START = re.compile(rb"\s*(100,NEM12,.*\s+)?200,\w+,\w*,\w*,[A-Z]\w,", re.IGNORECASE)
_NEM12_CHANNELS = {"E": "import", "B": "export"}


def nem12_text(text: str, name: str) -> tuple[str, list[str]]:
    """A 200 record names a meter's channel, and each 300 record below it is a day in market time."""
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(["NMI", "Register", "Unit", "Start", "Value"])
    channel: list[str] = []
    left_out: dict[str, None] = {}
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip() for cell in line.split(",")]
        try:
            if cells[0] == "200":
                channel = cells
            elif cells[0] == "300" and (direction := _NEM12_CHANNELS.get(channel[4][0].upper())):
                minutes, day = int(channel[8]), cells[1]
                for at in range(1440 // minutes):
                    start = f"{day} {at * minutes // 60:02}:{at * minutes % 60:02}+10:00"
                    register = f"{direction} circuit {channel[4]}"
                    writer.writerow([channel[1], register, channel[7], start, cells[2 + at]])
            elif cells[0] == "300":
                left_out[clean(channel[4])] = None
        except (IndexError, ValueError, ZeroDivisionError):
            raise InputError(f"{name}: line {number} is not valid NEM12: {quoted(clean(line))}.") from None
    notes = [f"channels other than import (E) and export (B) are left out: {quotes(left_out)}."]
    return table.getvalue(), notes if left_out else []
