"""A table of prices, in whole currency units per kWh."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from chargebed.readers.tables import units
from chargebed.readers.tables.accounting import column_account, row_account
from chargebed.readers.tables.day_rows import unfold_days
from chargebed.readers.tables.evidence import settle_column
from chargebed.readers.tables.header_terms import CALENDAR, IDENTIFIER, MONEY, STATUS, Terms, words
from chargebed.readers.tables.numbers import is_numeric, read_numbers, rough_numbers, units_in_cells
from chargebed.readers.tables.reading import read_table
from chargebed.readers.tables.series import Series, SeriesReader
from chargebed.readers.tables.table import Column, Floats, Ints, Table, clean, quoted, quotes
from chargebed.readers.tables.timestamps import Timestamps, is_code, read_timestamps
from chargebed.readers.tables.utc_offsets import shown_time
from chargebed.scenario.data_files import TariffSettings

_AREA = Terms("*area* *zone* region* node* location* market* country bzn omrade* name")
_UNIT = Terms("unit* currency einheit eenheid unite unidad uom")
_NOT_A_PRICE = Terms("*demand* volume* load consumption quantity")
_UNIT_NAMES = "per_kwh, cents_per_kwh or per_mwh"


@dataclass(frozen=True)
class PriceFile:
    name: str
    column: str
    unit: str
    interval_s: int
    per_kwh: Series
    account: dict[str, Any]
    notes: tuple[str, ...]

    def describe(self, zone: ZoneInfo) -> dict[str, Any]:
        prices = self.per_kwh
        return {
            "intervals": len(prices.values),
            "interval_minutes": self.interval_s / 60,
            "min_per_kwh": float(prices.values.min()),
            "max_per_kwh": float(prices.values.max()),
            "mean_per_kwh": float(np.average(prices.values, weights=prices.end_s - prices.start_s)),
            "negative_intervals": int((prices.values < 0).sum()),
            "start": shown_time(prices.start_s[0], zone),
            "end": shown_time(prices.end_s[-1], zone),
            "zone": zone.key,
            "column": self.column,
            "unit": self.unit,
            **self.account,
            "notes": list(self.notes),
        }


def read_price_file(file: Path, settings: TariffSettings, run_zone: ZoneInfo) -> PriceFile:
    table = unfold_days(read_table(file, settings), settings)
    stamps = read_timestamps(table, settings, run_zone)
    column = table.value_column or _price_column(table, settings, stamps)
    (prices,) = read_numbers(table, [column])
    rows = _rows_of_area(table, settings, stamps, column)
    priced = rows[~np.isnan(prices[rows])]
    if not len(priced):
        raise table.error(f"{quoted(column.name)} holds no prices.")
    if len(priced) < len(rows):
        table.note(f"rows with no price: {len(rows) - len(priced):,}.")
    unit = _unit(table, settings, column, prices[priced])
    reader = SeriesReader(table, stamps, priced)
    if reader.ignores_clock_changes:
        raise table.error(
            f"it has prices in the hour that {run_zone} skips in spring, so its times are not local time "
            "there. Set tariff.zone, such as to UTC."
        )
    series = reader.read(rows, prices[rows] / units.PER_KWH[unit])
    if not len(series.values):
        raise table.error(f"all its prices are in an hour that {stamps.zone.zone} skips. Set tariff.zone.")
    reader.note_repairs()
    reasons = {"no time": ~stamps.moments.known, "another area": ~np.isin(np.arange(len(table)), rows)}
    account = row_account(table, reasons | reader.rows_left_out())
    account |= column_account(table, [*stamps.used, column])
    result = PriceFile(
        name=table.name,
        column=column.name,
        unit=unit,
        interval_s=reader.interval_s,
        per_kwh=series,
        account=account,
        notes=(),
    )
    if gaps := len(series.spans(run_zone)) - 1:
        table.note(f"gaps with no price, which a run cannot include: {gaps:,}.")
    return replace(result, notes=tuple(table.notes))


def _price_column(table: Table, settings: TariffSettings, stamps: Timestamps) -> Column:
    numeric = [column for column in table.columns if column not in stamps.columns and is_numeric(column)]

    def is_price(column: Column) -> bool:
        heading = column.heading
        per_energy = units.price_unit(heading) and ("/" in heading or "per" in heading.lower())
        return bool(MONEY(heading) or per_energy) and not IDENTIFIER(column.name)

    def is_other(column: Column) -> bool:
        return any(terms(column.name) for terms in (IDENTIFIER, CALENDAR, STATUS, _NOT_A_PRICE, _AREA))

    found = [column for column in numeric if is_price(column)]
    found = found or [column for column in numeric if not is_other(column)]
    if all(_same_prices(found[0], other) for other in found[1:]):
        found = found[:1]
    stated = partial(table.column, setting="column")
    column = settle_column(table, "column", "price", stated=stated, headed=found, possible=numeric)
    if len(numeric) > 1 and not settings.column:
        table.note(f"the price is {quoted(column.name)} (tariff.column).")
    return column


def _same_prices(one: Column, other: Column) -> bool:
    same_unit = units.price_unit(one.heading) == units.price_unit(other.heading)
    return same_unit and np.array_equal(rough_numbers(one), rough_numbers(other), equal_nan=True)


def _rows_of_area(table: Table, settings: TariffSettings, stamps: Timestamps, prices: Column) -> Ints:
    rows = np.flatnonzero(stamps.moments.known)
    others = [column for column in table.columns if column not in (*stamps.columns, prices)]
    labelled = [c for c in others if not is_numeric(c) or _AREA(c.name) or is_code(c, stamps)]
    labelled.sort(key=lambda column: not _AREA(column.name))
    if settings.area:
        wanted = clean(settings.area).casefold()
        for column in labelled:
            labels, codes = column.labels
            if wanted in (folded := [label.casefold() for label in labels]):
                return np.asarray(rows[codes[rows] == folded.index(wanted)])
        known = f" {quoted(labelled[0].name)} holds {quotes(labelled[0].labels[0])}." if labelled else ""
        raise table.error(f"tariff.area is {quoted(settings.area)}, but no row has that label.{known}")
    wall_s = stamps.moments.wall_s[rows]
    times = len(pd.unique(wall_s))
    for column in labelled if times < len(rows) * 0.8 else []:
        labels, codes = column.labels
        if len(pd.unique(wall_s * len(labels) + codes[rows])) > times * 1.2:
            raise table.error(
                f"it has prices for each {quoted(column.name)}: {quotes(labels)}. Set tariff.area to one."
            )
    return rows


def _is_agile(table: Table) -> bool:
    """The published layout: time, local time, the letter and name of a British supply region, price."""
    if table.has_header or sum(bool(column.sample) for column in table.columns) != 5:
        return False
    _, local, letter, *_ = table.columns
    half_hour, region = re.compile(r"\d\d?:[03]0"), re.compile("[A-HJ-NP]")
    return local.mostly(half_hour.fullmatch) and letter.mostly(region.fullmatch)


def _unit(table: Table, settings: TariffSettings, column: Column, prices: Floats) -> str:
    in_cells = [units_in_cells(column)] + [
        [words(cell) for cell in other.distinct if units.is_unit(cell)]
        for other in table.columns
        if not other.is_parsed and (_UNIT(other.name) or other.mostly(units.is_unit))
    ]
    if not settings.unit and (mixed := next((cells for cells in in_cells if len(set(cells)) > 1), None)):
        raise table.error(f"its prices are in several units: {quotes(mixed)}. Keep the rows of one.")
    own = " ".join([column.heading, *(cell for cells in in_cells for cell in cells)])
    texts = [own, f"{own} {column.group}", f"{own} {table.title}"]
    named = next(filter(None, map(units.price_unit, texts)), None)
    unit = settings.unit or named
    typical = float(np.median(np.abs(prices[prices != 0]))) if prices.any() else 0.0
    about = f"the prices in {quoted(column.name)} are typically {typical:.4g}"
    if unit is None and _is_agile(table):
        table.note("with no header, it is laid out as Octopus Agile rates, in pence per kWh (tariff.unit).")
        unit = "cents_per_kwh"
    if unit is None:
        if typical > 1.5:
            raise table.error(f"{about}, and the file names no unit. Set tariff.unit to {_UNIT_NAMES}.")
        table.note(f"{about} with no unit, which is taken as per kWh (tariff.unit).")
        return "per_kwh"
    per_kwh = typical / units.PER_KWH[unit]
    # Yen and forints run to hundreds per kWh; crowns to a few.
    weak = units.WEAK_CURRENCY(texts[-1])
    highest = 3 if units.STRONG_CURRENCY(own) and not weak else 1000 if weak or settings.unit else 8
    lowest = 0 if settings.unit else 0.001 if unit == "per_mwh" else 0.008 if unit == "cents_per_kwh" else 0
    if per_kwh > highest or 0 < per_kwh < lowest:
        odd = f"{about}, which as {unit} is an implausible {per_kwh:.4g} per kWh."
        if not settings.unit:
            raise table.error(f"{odd} Set tariff.unit to {_UNIT_NAMES}, whichever is right.")
        table.warn(f"{odd} They are used, as tariff.unit says.")
    elif per_kwh > 8 and not weak:
        table.note(f"{about}, which as {unit} is {per_kwh:.4g} whole currency units per kWh (tariff.unit).")
    return unit
