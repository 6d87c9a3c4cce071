"""Columns of energy that are the steps of a running total beside them, whatever either is called."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from chargebed.readers.tables.evidence import MAX_MISFIT, hardly_falls, misfit, unit_ratio
from chargebed.readers.tables.numbers import rough_numbers
from chargebed.readers.tables.table import Column, Floats, Ints
from chargebed.readers.tables.time_columns import Edge
from chargebed.readers.tables.timestamps import Timestamps

_MAX_COLUMNS = 60
_ROWS_TRIED = 3000


@dataclass(frozen=True)
class Steps:
    energy: Column
    totals: list[Column]
    """One running total, those of all tariffs, or the readings before and after each interval."""
    edge: Edge | None
    """None where the energy changes too little to show it."""
    by_row: Floats | None
    """What the total shows for each row, if that can be told."""


def find_steps(stamps: Timestamps, numeric: list[Column], series: Ints, rows: Ints) -> list[Steps]:
    """`series` has a code for each row, where homes or registers are listed one below another."""
    if not 1 < len(numeric) <= _MAX_COLUMNS or not len(rows):
        return []
    # Most tables have no running total, which the first rows show without sorting them all.
    first = rows[series[rows] == series[rows[0]]][:_ROWS_TRIED]
    first = first[np.argsort(stamps.utc_s(first), kind="stable")]
    tried = {column: rough_numbers(column, first) for column in numeric}
    totals = [column for column, own in tried.items() if hardly_falls(own) and np.nansum(own)]
    if not any((np.diff(tried[total]) > 0).any() for total in totals):
        return []
    utc_s = stamps.utc_s(rows)
    order = np.lexsort((utc_s, series[rows]))
    rows, apart_s = rows[order], np.diff(utc_s[order])
    next_door = (np.diff(series[rows]) == 0) & (apart_s > 0) & (apart_s <= 1.2 * np.median(apart_s))
    amounts = {column: rough_numbers(column) for column in numeric if column not in totals}
    found: dict[Column, Steps] = {}
    for before, after in permutations(totals, 2):
        # Such a pair does not show which of the two the row's time belongs to.
        if np.diff(tried[after]).any() and (tried[before][1:] == tried[after][:-1]).mean() > 0.9:
            used = rough_numbers(after) - rough_numbers(before)
            used[used < 0] = np.nan
            fitting = (column for column, own in amounts.items() if misfit(used, own) <= MAX_MISFIT)
            found |= {column: Steps(column, [before, after], None, used) for column in fitting}
            if found:
                break
    for group in [*([total] for total in totals), totals]:
        total = np.sum([rough_numbers(column, rows) for column in group], axis=0)
        # A total that falls or reads 0 was reset, or dropped out.
        steps = np.where(next_door & (np.diff(total) >= 0) & (total[:-1] > 0), np.diff(total), np.nan)
        by_edge: dict[Edge, Floats] = {edge: np.full(len(series), np.nan) for edge in ("start", "end")}
        by_edge["start"][rows[:-1]] = by_edge["end"][rows[1:]] = steps
        left = [column for column in amounts if column not in found]
        if not np.nansum(steps):
            idle = [column for column in left if not np.nansum(amounts[column])]
            found |= {column: Steps(column, group, None, None) for column in idle[:1]}
            continue
        fits = {c: sorted((misfit(own, amounts[c]), edge) for edge, own in by_edge.items()) for c in left}
        fits = {column: fit for column, fit in fits.items() if fit[0][0] <= MAX_MISFIT}
        for column, ((best, edge), (worst, _)) in fits.items():
            # A sum from the first row on was made from the energy, and not read off a meter at each time.
            first_amount = amounts[column][rows[0]] / unit_ratio(by_edge[edge], amounts[column])
            is_sum = np.isclose(total[0], first_amount, rtol=MAX_MISFIT)
            shown = edge if worst > 2 * best + 0.01 and not is_sum else None
            # Tariffs that take turns each fit the total, and their empty cells are one another's.
            found[column] = Steps(column, group, shown, by_edge[edge] if shown and len(fits) == 1 else None)
    return list(found.values()) if any(np.nansum(amounts[column]) for column in found) else []
