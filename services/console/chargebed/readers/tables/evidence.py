"""The order in which evidence counts, wherever a table could be read in several ways.

1. What the user set.
2. What the numbers prove.
3. What the headings say. They also choose, where the numbers leave several readings.
4. Otherwise the file is refused, with the name of the setting that decides.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from chargebed.readers.tables.table import Floats, Table, names, quotes

MAX_MISFIT = 0.1


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Answer = TypeVar("Answer")
Named = TypeVar("Named", bound=_Named)


def settle(
    table: Table,
    setting: str,
    *,
    stated: Callable[[Any], Answer],
    proved: Sequence[Answer] = (),
    headed: Sequence[Answer] = (),
    refusal: Callable[[Sequence[Answer]], str],
) -> Answer:
    """`stated` makes an answer of the setting's value. `refusal` words the answers that are left, if any."""
    if (value := getattr(table.settings, setting)) not in (None, ""):
        return stated(value)
    found = [answer for answer in proved if answer in headed] or proved or headed
    if len(found) != 1:
        raise table.error(refusal(found))
    return found[0]


def settle_column(
    table: Table,
    setting: str,
    what: str,
    *,
    stated: Callable[[str], Named],
    proved: Sequence[Named] = (),
    headed: Sequence[Named] = (),
    possible: Sequence[Named] = (),
) -> Named:
    """`possible` are the columns to offer if nothing points to one."""

    def refusal(found: Sequence[Named]) -> str:
        key, offered = table.key(setting), quotes(column.name for column in found or possible)
        if found:
            return f"several columns could be the {what}: {offered}. Set {key} to one."
        hint = f" If one of {offered} is, set {key} to it." if possible else ""
        return f"found no {what} among {names(table.columns)}.{hint}"

    return settle(table, setting, stated=stated, proved=proved, headed=headed, refusal=refusal)


def misfit(differences: Floats, amounts: Floats) -> float:
    """How far amounts are from a register's differences, as a share of their sum. Either may be in Wh."""
    both = np.isfinite(differences) & np.isfinite(amounts)
    differences, amounts = differences[both] * unit_ratio(differences, amounts), amounts[both]
    # Amounts that never change would fit any counter.
    if len(np.unique(amounts[:10_000])) < 2 or not amounts.sum() > 0:
        return np.inf
    # Rounding a register moves each difference, but hardly their sum.
    return float(
        max(np.abs(differences - amounts).sum(), 10 * abs((differences - amounts).sum())) / amounts.sum()
    )


def unit_ratio(differences: Floats, amounts: Floats) -> float:
    """The power of 1,000 that brings differences nearest to the amounts."""
    both = np.isfinite(differences) & np.isfinite(amounts)
    return min((1.0, 1e3, 1e-3), key=lambda ratio: abs(differences[both].sum() * ratio - amounts[both].sum()))


def hardly_falls(readings: Floats) -> bool:
    steps = np.diff(readings[~np.isnan(readings)])
    return bool((steps < 0).sum() <= (steps > 0).sum() / 20)
