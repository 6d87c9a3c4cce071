"""What became of each row and each column of numbers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from chargebed.readers.tables.numbers import is_numeric
from chargebed.readers.tables.table import Column, Flags, Table


def rows_by_reason(reasons: Mapping[str, Flags]) -> dict[str, Flags]:
    """Each row under the first reason that applies to it. Reasons with no row are dropped."""
    found, taken = {}, np.array(False)
    for reason, rows in reasons.items():
        if (own := rows & ~taken).any():
            found[reason], taken = own, taken | own
    return found


def row_account(table: Table, reasons: Mapping[str, Flags]) -> dict[str, Any]:
    left_out = {reason: int(rows.sum()) for reason, rows in rows_by_reason(reasons).items()}
    return {"rows_used": len(table) - sum(left_out.values()), "rows_left_out": left_out}


def column_account(table: Table, used: Iterable[Column]) -> dict[str, Any]:
    taken = set(used)
    return {
        "columns_used": [column.name for column in table.columns if column in taken],
        "numeric_columns_left_out": [c.name for c in table.columns if c not in taken and is_numeric(c)],
    }
