"""A log of charging sessions, with its unusable rows counted by reason."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from chargebed.readers.session_columns import SessionColumns, session_columns
from chargebed.readers.session_points import charge_points
from chargebed.readers.tables import size_limits
from chargebed.readers.tables.accounting import column_account, rows_by_reason
from chargebed.readers.tables.header_terms import Terms
from chargebed.readers.tables.numbers import energy_unit_of, is_numeric, read_numbers, thousands_hint
from chargebed.readers.tables.reading import read_table
from chargebed.readers.tables.table import Column, Flags, Floats, Ints, Table, is_many, quoted
from chargebed.readers.tables.time_columns import NO_OFFSET, Moments, TimeSource, read_moments
from chargebed.readers.tables.units import KILO, energy_unit
from chargebed.readers.tables.utc_offsets import Clock, shown_time
from chargebed.readers.tables.zones import FileZone, file_zone
from chargebed.scenario.data_files import SessionLogSettings
from chargebed.timeline import DAY_S

_MAX_KWH = 250
_MAX_KW = 400
_MAX_DAYS = 60
_LONG_STAY_DAYS = 20
_SECONDS_IN = {
    3600: Terms("h hr hrs hour* stunden"),
    60: Terms("min mins minut*"),
    1: Terms("s sec secs second*"),
}
_DURATION = re.compile(r"(?:(\d+)(?: days?,? |[.:](?=\d+:\d+:)))?(\d+):(\d\d)(?::(\d\d)(?:\.\d+)?)?")
_SPELT_DURATION = re.compile(
    r"(?:(\d+) ?d\w*)? ?(?:(\d+) ?h[a-z]*)? ?(?:(\d+) ?m[a-z]*)? ?(?:(\d+) ?s[a-z]*)?"
)


@dataclass(frozen=True)
class SessionLog:
    """Sessions in order of charge point, then of time."""

    name: str
    point: Ints
    plug_in_s: Ints
    plug_out_s: Ints
    energy_kwh: Floats
    home_clock: Clock
    skipped: dict[str, int]
    understood: dict[str, Any]
    notes: tuple[str, ...]

    def describe(self, zone: ZoneInfo) -> dict[str, Any]:
        return {
            "sessions": len(self.point),
            "skipped": sum(self.skipped.values()),
            "energy_kwh": float(self.energy_kwh.sum()),
            "charge_points": len(np.unique(self.point)),
            "median_hours": float(np.median(self.plug_out_s - self.plug_in_s)) / 3600,
            "start": shown_time(self.plug_in_s.min(), zone),
            "end": shown_time(self.plug_out_s.max(), zone),
            "zone": zone.key,
            "skipped_by_reason": self.skipped,
            **self.understood,
            "notes": list(self.notes),
        }


def read_session_log(file: Path, settings: SessionLogSettings, run_zone: ZoneInfo) -> SessionLog:
    table = read_table(file, settings)
    size_limits.refuse_above(size_limits.SESSIONS, len(table), "sessions", table.name)
    columns = session_columns(table, settings)
    zone, plug_in_s, plug_out_s = _times(table, columns, run_zone)
    energy_kwh = _energy_kwh(table, settings, columns)
    hours = (plug_out_s - plug_in_s) / 3600
    faults: dict[str, Flags] = {
        "no plug-in time": np.isnan(plug_in_s),
        "no plug-out time": np.isnan(plug_out_s),
        "plug-out not after plug-in": hours <= 0,
        f"longer than {_MAX_DAYS} days": hours > _MAX_DAYS * 24,
        "no energy": ~(energy_kwh > 0),
        f"over {_MAX_KWH} kWh or {_MAX_KW} kW": energy_kwh > np.minimum(_MAX_KWH, _MAX_KW * hours),
    }
    _check_stays(table, columns, zone.clock, plug_in_s, plug_out_s)
    sessions = pd.DataFrame({"in": plug_in_s, "out": plug_out_s, "kwh": energy_kwh})
    point, charger = charge_points(table, settings, columns, sessions[~np.any(list(faults.values()), axis=0)])
    faults = rows_by_reason(faults | {"duplicate": sessions.assign(point=point).duplicated().to_numpy()})
    skipped = {reason: int(rows.sum()) for reason, rows in faults.items()}
    told = "; ".join(
        f"{reason} ({skipped[reason]:,}, the first in row {table.lines[rows.argmax()]})"
        for reason, rows in faults.items()
    )
    count = sum(skipped.values())
    if count == len(table):
        raise table.error(f"no row is a usable session: {told}.")
    table.note_repair(f"skipped {count:,} of {len(table):,} rows: {told}.", count, len(table))
    rows = np.flatnonzero(~np.any([np.zeros(len(table), bool), *faults.values()], axis=0))
    rows = rows[np.lexsort((energy_kwh[rows], plug_out_s[rows], plug_in_s[rows], point[rows]))]
    point, in_s, out_s = point[rows], plug_in_s[rows].astype(np.int64), plug_out_s[rows].astype(np.int64)
    used = {
        "plug_in": columns.plug_in.name,
        "plug_out": columns.plug_out.name,
        "energy": columns.energy.name,
        "charger": " + ".join(column.name for column in charger),
    }
    ends = columns.plug_out.columns if isinstance(columns.plug_out, TimeSource) else [columns.plug_out]
    read = [*columns.plug_in.columns, *ends, columns.energy, columns.meter_at_start, *charger]
    understood = {"columns": used} | column_account(table, filter(None, read))
    return SessionLog(
        name=table.name,
        point=point,
        plug_in_s=in_s,
        plug_out_s=out_s,
        energy_kwh=energy_kwh[rows],
        home_clock=zone.home,
        skipped=skipped,
        understood=understood,
        notes=tuple(table.notes),
    )


def _check_stays(table: Table, columns: SessionColumns, clock: Clock, in_s: Floats, out_s: Floats) -> None:
    """Many stays of weeks come from dates that are not what they seem."""
    long = np.flatnonzero(out_s - in_s > _LONG_STAY_DAYS * DAY_S)
    if not is_many(len(long), len(table)):
        return
    about = (
        f"{len(long):,} of {len(table):,} stays last over {_LONG_STAY_DAYS} days, such as that in row "
        f"{table.lines[long[0]]}."
    )
    swapped_in_s, swapped_out_s = (
        _day_for_month(clock.wall_s(at[long].astype(np.int64))) for at in (in_s, out_s)
    )
    mended = (swapped_out_s > swapped_in_s) & (swapped_out_s - swapped_in_s < 7 * DAY_S)
    if isinstance(columns.plug_out, TimeSource) and mended.mean() > 0.5:
        key = table.key("date_order")
        fix = f"Check {key}, or correct" if table.settings.date_order else "No setting mends that. Correct"
        raise table.error(
            f"{about} Most would last under a week with day and month swapped, as a spreadsheet does to "
            f"dates up to the 12th. {fix} the dates in the file."
        )
    table.warn(f"{about} That is so many that the dates or durations may be misread.")


def _day_for_month(wall_s: Ints) -> Ints:
    """Dates past the 12th stay as they are."""
    days = (wall_s // DAY_S).astype("datetime64[D]")
    month, year = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    day_index, month_index = (days - month).astype(np.int64), (month - year).astype(np.int64)
    swapped = (year.astype("datetime64[M]") + day_index).astype("datetime64[D]") + month_index
    return np.where(day_index < 12, swapped.astype(np.int64) * DAY_S + wall_s % DAY_S, wall_s)


def _times(table: Table, columns: SessionColumns, run_zone: ZoneInfo) -> tuple[FileZone, Floats, Floats]:
    """Instants, NaN where unknown."""
    start, end = columns.plug_in, columns.plug_out
    first, *others = read_moments(table, [start, end] if isinstance(end, TimeSource) else [start])
    if not first.known.any():
        raise table.error(f"no time in {quoted(start.name)} can be read.")
    zone = file_zone(table, start.heading, first, run_zone)
    plug_in_s = _instants_s(first, zone.clock, 0)
    if isinstance(end, Column):
        return zone, plug_in_s, plug_in_s + _durations_s(table, end)
    (last,) = others
    next_day_s = DAY_S * (last.wall_s < first.wall_s) if end.borrows_date else 0
    plug_out_s = _instants_s(last, zone.clock, next_day_s)
    # A plug-out that seems early may be in the second pass of a repeated hour.
    second_pass = (plug_out_s <= plug_in_s) & (last.offset_s == NO_OFFSET) & (last.wall_s != first.wall_s)
    return zone, plug_in_s, np.where(second_pass, zone.clock.later_s(last.wall_s), plug_out_s)


def _instants_s(moments: Moments, clock: Clock, shift_s: Ints | int) -> Floats:
    wall_s = moments.wall_s + shift_s
    earlier_s = clock.earlier_s(wall_s)
    local_s = np.where(clock.wall_s(earlier_s) == wall_s, earlier_s, clock.later_s(wall_s))
    utc_s = np.where(moments.offset_s == NO_OFFSET, local_s, wall_s - moments.offset_s)
    return np.where(moments.known, utc_s, np.nan)


def _durations_s(table: Table, column: Column) -> Floats:
    if not is_numeric(column):
        seconds = np.full(len(column.distinct), np.nan)
        for at, cell in enumerate(column.distinct):
            if cell and (match := _DURATION.fullmatch(cell) or _SPELT_DURATION.fullmatch(cell.lower())):
                seconds[at] = np.dot([float(part or 0) for part in match.groups()], (DAY_S, 3600, 60, 1))
        return np.asarray(seconds[column.codes])
    (numbers,) = read_numbers(table, [column])
    unit_s = [seconds for seconds, named in _SECONDS_IN.items() if named(column.heading)]
    if len(unit_s) != 1:
        raise table.error(
            f"{quoted(column.name)} does not say whether it is in hours, minutes or seconds. "
            f"Add the unit to its name in the file, as in {quoted(f'{column.name} (min)')}."
        )
    return np.round(numbers * unit_s[0])


def _energy_kwh(table: Table, settings: SessionLogSettings, columns: SessionColumns) -> Floats:
    column, key = columns.energy, table.key("unit")
    if columns.meter_at_start:
        at_start, at_end = read_numbers(table, [columns.meter_at_start, column])
        values = at_end - at_start
        table.note(f"energy is {quoted(column.name)} less {quoted(columns.meter_at_start.name)}.")
    else:
        (values,) = read_numbers(table, [column])
    unit = settings.unit or energy_unit_of(table, column) or energy_unit(column.group)
    if not (values > 0).any():
        return values
    typical = float(np.median(values[values > 0]))
    about = f"{quoted(column.name)} is typically {typical:.4g}"
    if unit is None:
        if 100 < typical < 500:
            raise table.error(f"{about} and names no unit. Set {key} to kWh or Wh.")
        unit = "kWh" if typical <= 100 else "Wh"
        table.note(f"{about} with no unit, which is taken as {unit} ({key}).")
    if not unit.endswith("h"):
        raise table.error(
            f"{quoted(column.name)} is in {unit}, a power. If it is in fact energy, set {key} to kWh or Wh."
        )
    if not 0.1 <= typical * KILO[unit] <= 150:
        odd = f"{about} {unit}, which is implausible for a session's energy."
        if not settings.unit:
            thousands = thousands_hint(table, column) if typical * KILO[unit] < 0.1 else ""
            ask = f"{thousands} If not, set" if thousands else " Set"
            raise table.error(f"{odd}{ask} {key} to kWh or Wh, whichever is right.")
        table.warn(f"{odd} It is used, as {key} says.")
    return values * KILO[unit]
