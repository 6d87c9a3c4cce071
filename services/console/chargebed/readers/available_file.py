"""A table of available power over time."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from chargebed.readers.tables import units
from chargebed.readers.tables.day_rows import unfold_days
from chargebed.readers.tables.evidence import settle_column
from chargebed.readers.tables.numbers import energy_unit_of, is_numeric, read_numbers
from chargebed.readers.tables.reading import read_table
from chargebed.readers.tables.series import Series, SeriesReader
from chargebed.readers.tables.table import Column, Table, quoted
from chargebed.readers.tables.timestamps import read_timestamps
from chargebed.scenario.available import AvailableSettings


def read_available_kw(settings: AvailableSettings, run_zone: ZoneInfo) -> tuple[Series, list[str]]:
    """The series, and what the user should hear about it."""
    assert settings.file is not None
    table = unfold_days(read_table(settings.file, settings), settings)
    stamps = read_timestamps(table, settings, run_zone)
    numeric = [column for column in table.columns if column not in stamps.columns and is_numeric(column)]
    stated_column = partial(table.column, setting="column")
    column = table.value_column or settle_column(
        table, "column", "available power", stated=stated_column, headed=numeric
    )
    (values,) = read_numbers(table, [column])
    rows = np.flatnonzero(stamps.moments.known)
    stated = rows[~np.isnan(values[rows])]
    if not len(stated):
        raise table.error(f"{quoted(column.name)} holds no values.")
    if len(stated) < len(rows):
        table.note(f"rows with no value, which a run cannot include: {len(rows) - len(stated):,}.")
    if (not_positive := stamps.moments.known & (values <= 0)).any():
        example = table.example(column, not_positive)
        raise table.error(f"{quoted(column.name)} falls to {example}. Available power must stay above 0.")
    unit = settings.unit or _unit(table, column)
    reader = SeriesReader(table, stamps, stated)
    series = reader.read(rows, values[rows] * units.KILO[unit])
    if reader.ignores_clock_changes or not len(series.values):
        raise table.error(
            f"it has values in the hour that {stamps.zone.zone} skips in spring, so its times are not local "
            f"time there. Set {settings.key}.zone, such as to UTC."
        )
    reader.note_repairs()
    return series, list(table.notes)


def _unit(table: Table, column: Column) -> str:
    unit, key = energy_unit_of(table, column), table.key("unit")
    if unit is None:
        raise table.error(f"{quoted(column.name)} names no unit of power. Set {key} to kW, W or MW.")
    if unit.endswith("h"):
        raise table.error(
            f"{quoted(column.name)} is in {unit}, an energy. Convert it to power. If it is in fact power, "
            f"set {key} to {unit[:-1]}."
        )
    return unit
