"""ODVF's mean square error against CLVM, for each iteration of its first pass.

CLVM's own solver is given the very problem that the pass ended with. That happens here, after the run, so it
needs no run of `clvm`, and adds nothing to ODVF's traffic or computing time.
"""

import numpy as np
from msgspec.structs import replace

from chargebed.inputs.prepare import Inputs
from chargebed_core.charging import RemainingDemand
from chargebed_core.site import Timing
from chargebed_core.strategies.builtin.odvf import PASS_CHARGING, PASS_FORECAST, PASS_SESSION
from chargebed_grid.arrays import Floats
from chargebed_grid.messages import Result

ERROR_RECORD = "mse_to_clvm_kw2"


def with_odvf_error(result: Result, inputs: Inputs) -> Result:
    """Puts the errors in place of the records that they are made from."""
    kept = []
    values: dict[str, list[float]] = {PASS_CHARGING: [], PASS_FORECAST: [], PASS_SESSION: []}
    # The tick of each iteration, and its planned charging.
    iterations: list[tuple[int, Floats]] = []
    for tick, name, value in result.records:
        if name in values:
            values[name].append(value)
            continue
        kept.append((tick, name, value))
        if values[PASS_CHARGING]:
            iterations.append((tick, _for_every_slot(values[PASS_CHARGING], inputs)))
            values[PASS_CHARGING].clear()
    # A pass has no end if its cars leave first, or the coordinator restarts.
    if values[PASS_SESSION]:
        optimum_kw = _optimum_kw(inputs, values[PASS_FORECAST], values[PASS_SESSION], iterations[-1][1])
        errors_kw2 = [(tick, np.square(kw - optimum_kw).mean()) for tick, kw in iterations]
        kept += [(tick, ERROR_RECORD, float(f"{error:.4g}")) for tick, error in errors_kw2]
    return replace(result, records=sorted(kept, key=lambda record: record[0]))


def _optimum_kw(
    inputs: Inputs, forecast_kw: list[float], sessions: list[float], planned_kw: Floats
) -> Floats:
    """Slots that were over when the pass ended stay as they were planned."""
    from chargebed_coordinator.planning.variance import flattest_kw  # Other strategies do without cvxpy.

    timeline, demands = inputs.timeline, []
    timing = Timing(timeline.tick_s, timeline.ticks_per_slot, timeline.slots)
    for *indices, kwh in np.reshape(sessions, (-1, 5)).tolist():
        place, session, first_slot, end_slot = map(int, indices)
        charger = inputs.chargers[place]
        taper_kwh = 0.0 if charger.external else inputs.sessions[charger.name][session].taper_kwh
        if first_slot < end_slot:
            start_tick, rating = first_slot * timing.ticks_per_slot, charger.connection.rating
            demands.append(RemainingDemand(timing, rating, start_tick, end_slot, kwh, taper_kwh, place))
    optimum_kw = planned_kw.copy()
    if demands:
        optimum_kw[min(demand.first_slot for demand in demands) :] = 0
        for demand, kw in zip(
            demands, flattest_kw(demands, _for_every_slot(forecast_kw, inputs)), strict=True
        ):
            optimum_kw[demand.first_slot : demand.end_slot] += kw
    return optimum_kw


def _for_every_slot(values: list[float], inputs: Inputs) -> Floats:
    return np.pad(values, (0, inputs.timeline.slots - len(values)))
