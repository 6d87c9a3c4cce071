"""A load shape: from its properties to its values."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from chargebed.readers.opendss.arrays import ArrayReader
from chargebed.readers.opendss.script import Origin
from chargebed.timeline import DAY_S
from chargebed_core.errors import InputError
from chargebed_grid.arrays import Floats
from chargebed_grid.opendss.engine import Engine
from chargebed_grid.opendss.language import is_yes, number, unquote

_MAX_VALUE = 1e12
_INTERVAL_UNITS_S = {"interval": 3600, "minterval": 60, "sinterval": 1}

# A property, its value and where it was set. Files are read only for the shapes that are used.
Setting = tuple[str, str, Origin]


@dataclass(frozen=True)
class Shape:
    """Repeats after `period_s`. With `times_s` it runs straight from point to point; without, in steps."""

    p: Floats
    q: Floats | None
    times_s: Floats | None
    period_s: float
    # kW and kvar, not multipliers.
    is_actual: bool
    # Values past `npts`.
    unused: int = 0


@cache
def default_shape() -> str:
    """The values of the shape named `default`, which every OpenDSS circuit has."""
    (values,) = Engine(["new circuit.empty"]).batch("loadshape", ["default"]).get_arrays("mult")
    return str(values.tolist())


def is_actual(settings: list[Setting]) -> bool:
    """Normalising turns `useactual` off, until it is set again."""
    for name, value, _ in reversed(settings):
        if name == "useactual" or _normalises(name, value):
            return name == "useactual" and is_yes(value)
    return False


def _normalises(name: str, value: str) -> bool:
    return name == "action" and unquote(value).lower().startswith("n")


def build_shape(settings: list[Setting], defined_at: Origin, reader: ArrayReader) -> Shape:
    arrays: dict[str, Floats] = {}
    numbers = {"npts": 0.0, "pbase": 0.0, "qbase": 0.0}
    interval_s = 3600.0
    states_interval = any(name in _INTERVAL_UNITS_S for name, _, _ in settings)
    for name, value, origin in settings:
        with origin:
            if name in numbers:
                numbers[name] = number(value)
            elif name in _INTERVAL_UNITS_S:
                interval_s = number(value) * _INTERVAL_UNITS_S[name]
            elif name in ("mult", "pmult", "qmult", "hour"):
                arrays[name.removeprefix("p")] = reader.array(value, origin.folder)
                interval_s = 0 if name == "hour" and not states_interval else interval_s
            elif name in ("csvfile", "sngfile", "dblfile", "pqcsvfile"):
                columns = ["hour"] * (interval_s == 0) + ["mult"] + ["qmult"] * (name == "pqcsvfile")
                table = reader.table(name, value, origin.folder, len(columns))
                arrays.update(zip(columns, table, strict=True))
            elif _normalises(name, value):
                _normalise(arrays, numbers)
    with defined_at:
        shape = _shape(arrays, int(numbers["npts"]), interval_s, is_actual(settings))
    return replace(shape, unused=len(arrays["mult"]) - len(shape.p))


def _normalise(arrays: dict[str, Floats], numbers: dict[str, float]) -> None:
    for name, base in (("mult", numbers["pbase"]), ("qmult", numbers["qbase"])):
        if name in arrays:
            peak = np.abs(arrays[name][: int(numbers["npts"]) or None]).max(initial=0)
            arrays[name] = arrays[name] / (base if base > 0 else peak or 1)


def _shape(arrays: dict[str, Floats], points: int, interval_s: float, actual: bool) -> Shape:
    if not len(arrays.get("mult", ())):
        raise InputError("The load shape has no values.")
    if points < 0 or interval_s < 0:
        raise InputError("The load shape's npts and interval cannot be negative.")
    if any(np.abs(values).max(initial=0) > _MAX_VALUE for values in arrays.values()):
        raise InputError(f"The load shape holds a value beyond {_MAX_VALUE:g}.")
    p = arrays["mult"][: points or None]
    # A file cut short would shift every repeat against the clock. Whole days do not.
    if len(p) < points and (not interval_s or _whole_days_s(len(p) * interval_s) is None):
        raise InputError(f"The load shape has {len(p)} values, but npts={points}.")
    q, hours = (arrays[name][: len(p)] if name in arrays else None for name in ("qmult", "hour"))
    if q is not None and len(q) < len(p):
        raise InputError(f"The load shape has {len(p)} values of mult but {len(q)} of qmult.")
    if interval_s:
        return Shape(p, q, None, _whole_days_s(len(p) * interval_s) or len(p) * interval_s, actual)
    if hours is None or len(hours) < len(p) or hours[0] < 0 or (np.diff(hours) < 0).any():
        raise InputError("With interval=0, the load shape needs an hour for each value, in rising order.")
    return Shape(p, q, 3600 * hours, DAY_S * max(1, math.ceil(hours[-1] / 24)), actual)


def _whole_days_s(span_s: float) -> float | None:
    """An interval such as 0.0167 h stands for a minute; a single missing value does not pass for that."""
    days = round(span_s / DAY_S)
    exact = abs(span_s - days * DAY_S) < 1
    rounded = span_s % 60 > 1e-6 and abs(span_s - days * DAY_S) < 0.005 * span_s
    return days * DAY_S if days and (exact or rounded) else None
