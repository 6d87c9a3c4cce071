"""A table of available power over time."""

from zoneinfo import ZoneInfo

import numpy as np

from chargebed.readers.tables import units
from chargebed.readers.tables.numbers import is_numeric, read_numbers, units_in_cells
from chargebed.readers.tables.reading import read_table
from chargebed.readers.tables.series import Series, SeriesReader
from chargebed.readers.tables.table import names, quoted
from chargebed.readers.tables.timestamps import read_timestamps
from chargebed.scenario.available import AvailableSettings


def read_available_kw(settings: AvailableSettings, run_zone: ZoneInfo) -> tuple[Series, list[str]]:
    """The series, and what the user should hear about it."""
    assert settings.file is not None
    table = read_table(settings.file, settings)
    stamps = read_timestamps(table, settings, run_zone)
    numeric = [column for column in table.columns if column not in stamps.columns and is_numeric(column)]
    if settings.column:
        numeric = [table.column(settings.column, "column")]
    if len(numeric) != 1:
        found = f"{names(numeric)} all hold" if numeric else f"none of {names(table.columns)} holds"
        raise table.error(f"{found} numbers. Set {settings.key}.column to the available power.")
    (column,), (values,) = numeric, read_numbers(table, numeric)
    unit = settings.unit or units.energy_unit(" ".join([column.heading, *units_in_cells(column)]))
    if unit not in ("W", "kW", "MW"):
        raise table.error(
            f"{quoted(column.name)} names no unit of power. Set {settings.key}.unit to kW, W or MW."
        )
    rows = np.flatnonzero(stamps.moments.known)
    stated = rows[~np.isnan(values[rows])]
    if not len(stated):
        raise table.error(f"{quoted(column.name)} holds no values.")
    if (lowest := values[stated].min()) <= 0:
        raise table.error(f"{quoted(column.name)} falls to {lowest:g}. Available power must stay above 0.")
    reader = SeriesReader(table, stamps, stated)
    if reader.ignores_clock_changes:
        raise table.error(
            f"it has values in the hour that {run_zone} skips in spring, so its times are not local time "
            f"there. Set {settings.key}.zone, such as to UTC."
        )
    series = reader.read(rows, values[rows] * units.KILO[unit])
    reader.note_repairs()
    return series, list(table.notes)
