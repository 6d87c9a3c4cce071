"""Each tick, the most power that the network allows, with priority to a low state of charge."""

from typing import Annotated

from msgspec import Meta

from chargebed_core.strategies.builtin.parameters import FallbackParameters, NonNegative, Share
from chargebed_core.strategies.builtin.setpoints import Request, Setpoint
from chargebed_core.strategies.strategy import Strategy


class StateOfCharge(Request, frozen=True):
    """A request that also says how full the battery is.

    Attributes:
        state_of_charge: From 0 to 1. Left out if the charger does not know.
    """

    kind = "soc"
    state_of_charge: Share | None = None


class SocPriorityParameters(FallbackParameters, frozen=True, kw_only=True):
    voltage_margin_pu: Annotated[
        NonNegative, Meta(description="How far above the minimum voltage to steer for")
    ] = 0.004


SOC_PRIORITY = Strategy(
    "soc-priority",
    "Each tick, the most power within ratings and voltage, the emptiest battery first",
    "chargebed_coordinator.controllers.setpoints.soc_priority:SocPriority",
    "chargebed_charger.policies.soc_priority:FollowSetpointsWithSoc",
    messages=(StateOfCharge, Setpoint),
    meters=("substation", "transformers", "voltages", "phases", "sensitivities"),
    parameters=SocPriorityParameters(),
)
