"""All that a user's own strategy imports. `docs/own-strategy.md` is the guide."""

from chargebed_core.protocol.signals import Signal
from chargebed_core.site import Car
from chargebed_core.strategies.builtin.setpoints import FOLLOW_SETPOINTS, Request, Setpoint
from chargebed_core.strategies.controller import Controller
from chargebed_core.strategies.limits import Limit, Margin
from chargebed_core.strategies.policy import Policy
from chargebed_core.strategies.strategy import Parameters, Strategy

__all__ = [
    "FOLLOW_SETPOINTS",
    "Car",
    "Controller",
    "Limit",
    "Margin",
    "Parameters",
    "Policy",
    "Request",
    "Setpoint",
    "Signal",
    "Strategy",
]
