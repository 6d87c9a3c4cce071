"""ODVF's mean square error against CLVM, for each iteration of its first pass.

CLVM's own solver is given the very problem that the pass ended with, so it needs no run of `clvm`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from chargebed_coordinator.planning.forecast import Floats
from chargebed_core.charging import RemainingDemand


class FirstPass(msgspec.Struct):
    """Its lists of kW have a value for each slot from 0, and are 0 beyond their ends."""

    slots: int
    # For each iteration: its tick, and the charging that was then planned.
    iterations: list[tuple[int, list[float]]]
    forecast_kw: list[float]
    # By charger and session. They have no taper, of which the coordinator never hears.
    demands: list[tuple[str, int, RemainingDemand]]


def errors_kw2(data: object, sessions: Mapping[str, Sequence[Any]]) -> list[tuple[int, float]]:
    first = msgspec.convert(data, FirstPass)
    demands = [
        replace(demand, taper_kwh=sessions[name][number].taper_kwh) if name in sessions else demand
        for name, number, demand in first.demands
    ]
    plans_kw = [(tick, _padded(kw, first.slots)) for tick, kw in first.iterations]
    optimum_kw = _optimum_kw(demands, _padded(first.forecast_kw, first.slots), plans_kw[-1][1])
    return [(tick, float(f"{np.square(kw - optimum_kw).mean():.4g}")) for tick, kw in plans_kw]


def _optimum_kw(demands: list[RemainingDemand], forecast_kw: Floats, planned_kw: Floats) -> Floats:
    """Slots that were over when the pass ended stay as they were planned."""
    from chargebed_coordinator.planning.variance import flattest_kw  # ODVF itself does without cvxpy.

    optimum_kw = planned_kw.copy()
    if demands:
        optimum_kw[min(demand.first_slot for demand in demands) :] = 0
        for demand, kw in zip(demands, flattest_kw(demands, forecast_kw), strict=True):
            optimum_kw[demand.first_slot : demand.end_slot] += kw
    return optimum_kw


def _padded(values: list[float], slots: int) -> Floats:
    return np.pad(values, (0, slots - len(values)))
