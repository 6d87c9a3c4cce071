"""All that a user's own strategy imports. `docs/own-strategy.md` is the guide."""

from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.forecasts import (
    LimitForecast,
    LimitSensitivity,
    LoadForecast,
    LossForecast,
    LossSensitivity,
    TransformerForecast,
    VoltageForecast,
    VoltageSensitivity,
    Zones,
)
from chargebed_core.protocol.signals import EndVoltage, PhaseLoad, Signal, SubstationLoad, TransformerLoad
from chargebed_core.site import Car, Connection, Rating, Site, Timing
from chargebed_core.strategies.builtin.setpoints import FOLLOW_SETPOINTS, Request, Setpoint
from chargebed_core.strategies.controller import Controller
from chargebed_core.strategies.limits import Limit, Margin, Readings
from chargebed_core.strategies.policy import Policy, PolicyContext
from chargebed_core.strategies.strategy import Parameters, Strategy

__all__ = [
    "FOLLOW_SETPOINTS",
    "Car",
    "Connection",
    "Controller",
    "Curve",
    "EndVoltage",
    "Limit",
    "LimitForecast",
    "LimitSensitivity",
    "LoadForecast",
    "LossForecast",
    "LossSensitivity",
    "Margin",
    "Parameters",
    "PhaseLoad",
    "Policy",
    "PolicyContext",
    "Rating",
    "Readings",
    "Request",
    "Setpoint",
    "Signal",
    "Site",
    "Strategy",
    "SubstationLoad",
    "Timing",
    "TransformerForecast",
    "TransformerLoad",
    "VoltageForecast",
    "VoltageSensitivity",
    "Zones",
]
