"""Reads JSON from chargers that do not keep to the schemas."""

import math
from datetime import UTC, datetime
from typing import Any

Json = dict[str, Any]


def mapping(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def rows(value: object) -> list[Json]:
    """The objects of a list. A lone object counts as a list of one."""
    return [row for row in (value if isinstance(value, list) else [value]) if isinstance(row, dict)]


def number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        parsed = float(value)
    except (ValueError, OverflowError):
        return None
    return parsed if math.isfinite(parsed) else None


def instant_s(value: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(value))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def timestamp(epoch_s: float) -> str:
    return datetime.fromtimestamp(epoch_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def decoded(payload: bytes) -> str:
    return payload.decode(errors="backslashreplace")


def excerpt(value: object) -> str:
    """A charger's text, made short and safe for a log line."""
    return ascii(value)[:120]
