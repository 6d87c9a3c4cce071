"""Decentralised selfish charging."""

from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.planning import Index, RetryParameters
from chargebed_core.strategies.strategy import Strategy


class TariffRequest(Signal, frozen=True):
    """From a charger that has missed the broadcast of the tariff."""

    kind = "tariff-request"


class Tariff(Signal, frozen=True):
    """The prices, broadcast once at the start.

    Attributes:
        price_per_kwh: A curve of the prices.
        end_slot: Prices are known up to this slot.
    """

    kind = "tariff"
    price_per_kwh: Curve
    end_slot: Index


DSC = Strategy(
    "dsc",
    "Each charger takes its cheapest slots, whatever that does to the network",
    "chargebed_coordinator.controllers.dsc:TariffController",
    "chargebed_charger.policies.dsc:SelfishPolicy",
    messages=(Tariff, TariffRequest),
    parameters=RetryParameters(),
    plans_ahead=True,
    full_name="Decentralised selfish charging",
)
