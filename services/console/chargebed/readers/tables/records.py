"""A JSON list of records, such as ACN-Data's, as comma-separated text."""

import json
from itertools import chain
from typing import Any

from chargebed.readers.tables import size_limits
from chargebed.readers.tables.csv_text import csv_text
from chargebed_core.errors import InputError


def records_text(text: str, source: size_limits.Source) -> str:
    name = source.name
    records = [_flat(record) for record in _longest_list(_parse(text, name))]
    if not records:
        raise InputError(f"{name} has no rows of data: it is JSON, but holds no list of records.")
    keys = list(dict.fromkeys(key for record in records for key in record))
    size_limits.refuse_above(size_limits.COLUMNS, len(keys), "columns", name)
    size_limits.refuse_above(size_limits.CELLS, len(keys) * len(records), "cells", name)
    source.check(len(keys) * len(records), "cells, with the empty ones")
    return csv_text(chain([keys], (map(record.get, keys) for record in records)), source)


def _parse(text: str, name: str) -> Any:
    # Numbers stay text, as in any other table.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, strict=False)
    try:
        try:
            return decoder.decode(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            try:
                return [decoder.decode(line) for line in text.split("\n") if line.strip()]
            except json.JSONDecodeError:
                raise error from None
    except json.JSONDecodeError as error:
        cut = " The file seems to be cut short." if error.pos >= len(text.rstrip()) else ""
        raise InputError(f"{name} is not valid JSON: {error.msg} in line {error.lineno}.{cut}") from None
    except RecursionError:
        raise InputError(f"{name} is JSON that is nested too deeply.") from None


def _longest_list(value: Any, depth: int = 6) -> list[dict[str, Any]]:
    if isinstance(value, list):
        return [item for item in value if isinstance(item, dict)]
    if not isinstance(value, dict) or not depth:
        return []
    return max((_longest_list(item, depth - 1) for item in value.values()), key=len, default=[])


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """One level of nesting becomes columns such as "energy.total"; anything deeper is left out."""
    cells: dict[str, Any] = {}
    for key, value in record.items():
        inner = (
            {f"{key[:100]}.{sub}": item for sub, item in value.items()}
            if isinstance(value, dict)
            else {key: value}
        )
        cells |= {column: item for column, item in inner.items() if not isinstance(item, dict | list)}
    return cells
