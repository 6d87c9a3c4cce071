"""How large a table may be. A year of half-hourly readings for 1,000 homes is 17.5 million values."""

from dataclasses import dataclass

from chargebed_core.errors import InputError

TEXT_BYTES = 2_000_000_000
JSON_BYTES = 200_000_000
XML_BYTES = 200_000_000
UNPACKED_WORKBOOK_BYTES = 1_000_000_000
WORKBOOK_CELLS = 25_000_000
ROWS = 40_000_000
COLUMNS = 20_000
CELLS = 250_000_000
HOMES = 100_000
SESSIONS = 5_000_000

# Packing, references and empty cells let a small file stand for a huge table. These keep the work in
# proportion to the file. One under 1 MB counts as 1 MB.
_PER_MB = {
    "cells, with the empty ones": 4_000_000,
    "letters of text": 40_000_000,
    "XML elements": 2_000_000,
    "links to follow": 10_000_000,
    "columns": 8000,
    "letters of headings": 300_000,
    "pairs of a date and a clock time": 100_000,
    "series of readings": 16_000,
    "intervals": 50_000,
}


def refuse_above(limit: int, found: int, what: str, name: str) -> None:
    if found > limit:
        raise InputError(
            f"{name} is too large: it has {found:,} {what}, and the limit is {limit:,}. "
            "Keep only the dates and columns that the run needs."
        )


@dataclass(frozen=True)
class Source:
    """The file that is being read."""

    name: str
    size_bytes: int

    def limit(self, what: str) -> int:
        return int(_PER_MB[what] * max(1, self.size_bytes / 1e6))

    def check(self, found: int, what: str) -> None:
        if found > self.limit(what):
            raise InputError(
                f"{self.name} is too large: it stands for {found:,} or more {what}, and the limit for a file "
                f"of its size is {self.limit(what):,}. Keep only the table that the run needs, as CSV."
            )
