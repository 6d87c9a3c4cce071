"""What two publishers' columns of time mean, which their files do not say."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from chargebed.readers.tables.header_terms import DATE
from chargebed.readers.tables.table import Column, Table, quoted
from chargebed.readers.tables.time_columns import time_sources

_CER_CODE = re.compile(r"[1-7]\d\d(0[1-9]|[1-4]\d|50)(\.0)?")
_CER_DAY_ZERO = datetime(2008, 12, 31)
_CER_SHORT_DAY = 452
_CER_LONG_DAYS = (298, 669)


def apply_publishers_conventions(table: Table) -> None:
    _mark_aemo_time(table)
    _decode_cer_time(table)


def _mark_aemo_time(table: Table) -> None:
    at = {column.name.upper(): place for place, column in enumerate(table.columns)}
    if "SETTLEMENTDATE" in at and at.keys() & {"RRP", "TOTALDEMAND"}:
        column = table.columns[at["SETTLEMENTDATE"]]
        table.columns[at["SETTLEMENTDATE"]] = replace(column, remark="end (UTC+10)")
        zone = "" if table.settings.zone else f" and are UTC+10 all year ({table.key('zone')})"
        table.note(f"it is laid out as AEMO's market data, whose times end their intervals{zone}.")


def _decode_cer_time(table: Table) -> None:
    """The Irish CER trial writes a day (1 is 2009-01-01) and a half hour (01 starts at midnight) as 19501."""
    column = next(filter(_counts_half_hours, table.columns), None)
    if column is None or any(source.columns != [column] for source in time_sources(table)):
        return
    codes = {cell[:5] for cell in column.distinct}
    times = np.array([_cer_time(cell, codes) for cell in column.distinct], object)
    table.columns[table.columns.index(column)] = replace(column, distinct=times, remark="start Europe/Dublin")
    if not table.has_header and len(table.columns) == 3:
        named = zip(table.columns, ("meter", "code", "value"), strict=True)
        table.columns, table.has_header = [replace(own, name=name) for own, name in named], True
    example = next(filter(_CER_CODE.fullmatch, column.sample))
    table.note(
        f"times are read as the Irish CER trial's codes for a day and a half hour: {quoted(example)} is "
        f"{_cer_time(example, codes)}."
    )


def _counts_half_hours(column: Column) -> bool:
    """A count of days or of anything else would go on from 48 to 99."""
    if not column.mostly(_CER_CODE.fullmatch):
        return False
    valid = np.array([bool(_CER_CODE.fullmatch(cell)) for cell in column.distinct])
    days, half_hours = ({cell[part] for cell in column.distinct[valid]} for part in (slice(3), slice(3, 5)))
    whole_days = len(half_hours) >= 46 and (len(days) > 1 or not DATE(column.name))
    return whole_days and bool(valid[column.codes].mean() > 0.9)


def _cer_time(code: str, codes: set[str]) -> str:
    """The time on the wall, or the code itself if it names none."""
    if not _CER_CODE.fullmatch(code):
        return code
    day, half_hour = divmod(int(code[:5]), 100)
    if day in _CER_LONG_DAYS and f"{day}50" in codes and half_hour > 4:
        half_hour -= 2
    # The short day lacks 02 and 03, although the clock skips 03 and 04.
    if day == _CER_SHORT_DAY and half_hour == 4 and f"{day}02" not in codes:
        half_hour = 2
    start = _CER_DAY_ZERO + timedelta(days=day, minutes=30 * (half_hour - 1))
    return f"{start:%Y-%m-%d %H:%M}" if half_hour <= 48 else code
