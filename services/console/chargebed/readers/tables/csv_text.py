"""What every other format is turned into."""

import csv
import io
from collections.abc import Iterable

from chargebed.readers.tables.size_limits import Source


def csv_text(rows: Iterable[Iterable[object]], source: Source, separator: str = ",") -> str:
    """Measured as it grows, since a file may give a long text once and use it in every row."""
    table, limit = io.StringIO(), source.limit("letters of text")
    writer, letters = csv.writer(table, delimiter=separator, lineterminator="\n"), 0
    for row in rows:
        if (letters := letters + writer.writerow(row)) > limit:
            source.check(letters, "letters of text")
    return table.getvalue()
