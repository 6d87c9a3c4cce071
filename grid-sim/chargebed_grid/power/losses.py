"""The network's losses as a quadratic in the chargers' power, for a planner.

The branches lose Vᴴ·G·V, whatever their topology. Each kW at a charger moves the node voltages by nearly the
same step at any load, so V = V₀(slot) + D·x. That takes a power flow for each slot and one for each charger.
"""

from typing import NamedTuple

import numpy as np

from chargebed_core.errors import RunError
from chargebed_grid.arrays import Floats, Phasors
from chargebed_grid.messages import GridSetup
from chargebed_grid.network import Demand
from chargebed_grid.opendss.powerflow import PowerFlow

# The model has a number for each pair of chargers, and making it takes one for each charger and node.
MAX_CHARGERS = 2000
_STEP_KW = 1.0


class LossModel(NamedTuple):
    """In a slot, charging at x adds marginal · x + x · rises · x / 2 watts."""

    # A row per charger, a column per slot.
    marginal: Floats
    # A row and a column per charger.
    rises: Floats


def loss_model(setup: GridSetup, demand: Demand) -> LossModel:
    """`demand` is that of the households, as forecast."""
    chargers = len(setup.plugs)
    if chargers > MAX_CHARGERS:
        raise RunError(
            f"The meter losses covers at most {MAX_CHARGERS:,} chargers, and there are {chargers:,}."
        )
    power_flow = PowerFlow(setup.network, demand, [plug.outlet for plug in setup.plugs])
    idle_kw = np.zeros(chargers)
    median_slot = int(setup.baseline.source_kw.array().argsort(kind="stable")[setup.timing.slots // 2])
    # G depends on the taps, so they stay where this leaves them.
    power_flow.solve(median_slot, idle_kw)

    def voltages_v(slot: int, charger_kw: Floats) -> Phasors:
        power_flow.solve(slot, charger_kw, hold_controls=True)
        return power_flow.engine.voltages_v().copy()

    idle_v = voltages_v(median_slot, idle_kw)
    steps_v = (
        np.array([voltages_v(median_slot, kw) - idle_v for kw in _STEP_KW * np.eye(chargers)]) / _STEP_KW
    )
    steps_a = power_flow.engine.resistive_currents_a(steps_v.T).conj()
    marginal = [(voltages_v(slot, idle_kw) @ steps_a).real for slot in range(setup.timing.slots)]
    return LossModel(2 * np.transpose(marginal), 2 * (steps_v @ steps_a).real)
