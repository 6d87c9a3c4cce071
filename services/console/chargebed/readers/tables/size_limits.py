"""How large a table may be. A year of half-hourly readings for 1,000 homes is 17.5 million values."""

from chargebed_core.errors import InputError

TEXT_BYTES = 2_000_000_000
JSON_BYTES = 200_000_000
XML_BYTES = 200_000_000
XML_INTERVALS = 5_000_000
UNPACKED_WORKBOOK_BYTES = 1_000_000_000
WORKBOOK_CELLS = 25_000_000
PACKING_RATIO = 200
ROWS = 40_000_000
COLUMNS = 20_000
CELLS = 250_000_000
HOMES = 100_000
SESSIONS = 5_000_000


def refuse_above(limit: int, found: int, what: str, name: str) -> None:
    if found > limit:
        raise InputError(
            f"{name} is too large: it has {found:,} {what}, and the limit is {limit:,}. "
            "Keep only the dates and columns that the run needs."
        )
