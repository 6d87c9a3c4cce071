"""Which sessions of a log were at the same charge point. One point serves one car at a time."""

from itertools import combinations

import numpy as np
import pandas as pd

from chargebed.readers.session_columns import SessionColumns
from chargebed.readers.tables.table import Column, Ints, Table, is_many, names, quoted
from chargebed.scenario.data_files import SessionLogSettings

# With fewer, some column would end them all by chance.
_MIN_OVERLAPS = 5
_MAX_TRIED, _MAX_PAIRED = 200, 8


def charge_points(
    table: Table, settings: SessionLogSettings, columns: SessionColumns, usable: pd.DataFrame
) -> tuple[Ints, list[Column]]:
    """Each row's charge point, and the columns that name it. `usable` has the rows' times and energy."""
    key, charger = table.key("charger_column"), columns.charger
    if not charger:
        table.note(f"no column names the charge point, so each session has its own ({key}).")
        return np.arange(len(table)), []
    point, advice = _numbered(table, charger), ""
    overlaps = _overlaps(point, usable)
    if is_many(overlaps, len(usable)):
        advice = "No other column tells them apart."
        if found := _columns_that_end_overlaps(table, columns, usable, overlaps):
            both, connector = [*charger, *found], quoted(" + ".join(column.name for column in found))
            split = _numbered(table, both)
            # A column of drivers would end them too, but with far more points than are ever in use at once.
            fits = len(np.unique(split[usable.index])) <= 2 * _busiest(point, usable)
            if fits and overlaps >= _MIN_OVERLAPS and not settings.charger_column:
                ended = f"without it, {overlaps:,} sessions overlap"
                table.note(f"{connector} is taken for the connector: {ended}.")
                charger, point, overlaps = both, split, _overlaps(split, usable)
            else:
                joined = " + ".join(column.name for column in both)
                advice = table.hint("charger_column", joined, f"{connector} names the connector")
    table.note(f"charge points are told apart by {names(charger)} ({key}).")
    message = f"sessions that overlap the next at their charge point end when it begins: {overlaps:,}."
    table.note_repair(message, overlaps, len(usable), advice)
    return point, charger


def _numbered(table: Table, columns: list[Column]) -> Ints:
    """By name, so that the order of the rows changes no draw."""
    point = np.zeros(len(table), np.int64)
    for column in columns:
        labels, codes = column.labels
        rank = np.argsort(np.argsort(np.array([label.casefold() for label in labels], object)))
        point = np.unique(point * len(labels) + rank[codes], return_inverse=True)[1]
    return np.where(columns[0].blank(), point.max() + 1 + np.arange(len(table)), point)


def _overlaps(point: Ints, usable: pd.DataFrame) -> int:
    own = usable.assign(point=point[usable.index]).drop_duplicates().sort_values(["point", "in", "out"])
    return int(((own["point"].diff() == 0) & (own["in"] < own["out"].shift())).sum())


def _busiest(point: Ints, usable: pd.DataFrame) -> int:
    """The most cars plugged in at once at each point, summed over the points."""
    own = usable.assign(point=point[usable.index])
    events = pd.concat([own.assign(at=own["out"], cars=-1), own.assign(at=own["in"], cars=1)])
    events = events.sort_values(["point", "at", "cars"])
    return int(events["cars"].cumsum().groupby(events["point"].to_numpy()).max().sum())


def _columns_that_end_overlaps(
    table: Table, columns: SessionColumns, usable: pd.DataFrame, overlaps: int
) -> tuple[Column, ...]:
    """Nine in ten of them, with the fewest charge points. It may take two, such as a car park and a bay."""
    most = len(usable) / 2 + 1
    varied = [column for column in columns.labels if not column.is_parsed and len(column.labels[0]) > 1]
    coarse = sorted(varied, key=lambda column: len(column.labels[0]))[:_MAX_PAIRED]
    for choices in (combinations(varied[:_MAX_TRIED], 1), combinations(coarse, 2)):
        fewest, found = most, None
        for choice in choices:
            point = _numbered(table, [*columns.charger, *choice])
            count = len(np.unique(point[usable.index]))
            if count < fewest and _overlaps(point, usable) <= overlaps / 10:
                fewest, found = count, choice
        if found:
            return found
    return ()
