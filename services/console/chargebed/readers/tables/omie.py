"""The Iberian market's daily result, with a column for each period, as comma-separated text."""

import csv
import io
import re

from chargebed.readers.tables.csv_text import csv_text
from chargebed.readers.tables.size_limits import Source

OMIE_START = re.compile(rb'\s*"?OM[IE][EL]\W{1,9}Mercado')


def omie_text(text: str, source: Source) -> str:
    """The title gives the day, the next row numbers its periods, and each row below is one quantity.

    OMIE's other files are ordinary tables, and come back as they are.
    """
    separator = max(";\t,", key=text.lstrip().partition("\n")[0].count)
    rows = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), delimiter=separator)]
    title, *below = (row for row in rows if any(row))
    days = [match for cell in title if (match := re.fullmatch(r"(\d\d?)/(\d\d?)/(\d{4})", cell))]
    periods = sum(map(bool, below[0][1:])) if below and not below[0][0] else 0
    quantities = below[1:]
    if len(days) != 1 or not periods or not all(row[0] and not any(row[periods + 1 :]) for row in quantities):
        return text
    source.check(periods * len(quantities), "intervals")
    day = "{2}-{1}-{0}".format(*days[0].groups())
    table = ([day, at, *("".join(row[at : at + 1]) for row in quantities)] for at in range(1, periods + 1))
    return csv_text([["Date (CET)", "Period", *(row[0] for row in quantities)], *table], source, ";")
