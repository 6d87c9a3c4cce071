"""Distributed price feedback."""

from typing import Annotated, Literal

from msgspec import Meta

from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.parameters import (
    LocalLimitParameters,
    NonNegative,
    Positive,
    PowerCapParameters,
    Ticks,
)
from chargebed_core.strategies.strategy import Strategy


class CongestionPrice(Signal, frozen=True):
    """A charger holds one price for each limit and phase, and follows the highest.

    Attributes:
        price: A charger settles at its willingness to pay over this, in kW.
        limit: What it prices: `substation`, `transformer` or `voltage`.
        phase: Set for a voltage, and for the load on one phase of a transformer or of a feeder's head.
        crossed: As in `event`.
    """

    kind = "price"
    price: NonNegative
    limit: Literal["substation", "transformer", "voltage"] = "substation"
    phase: int | None = None
    crossed: bool = False


_Alpha = Annotated[Positive, Meta(description="α, a charger's step size in x ← x + α(w − x·p)")]
_Kappa = Annotated[Positive, Meta(description="κ, the price's step size in p ← p·exp(κ·stress)")]
_Rise = Annotated[Positive, Meta(description="How many times faster the price rises than it falls")]
# Prices have four decimals, so a lower one could never rise again.
LOWEST_PRICE = 0.001
_Floor = Annotated[float, Meta(ge=LOWEST_PRICE, description="The price of a limit with room to spare")]
_Ceiling = Annotated[Positive, Meta(description="The highest price")]


def _check_prices(min_price: float, max_price: float) -> None:
    if min_price > max_price:
        raise ValueError(f"min_price ({min_price:g}) is above max_price ({max_price:g})")


class DpfParameters(PowerCapParameters, frozen=True, kw_only=True):
    alpha_kw: _Alpha = 0.1
    kappa: _Kappa = 3.0
    rise_factor: _Rise = 4.0
    min_price: _Floor = 0.05
    max_price: _Ceiling = 200.0

    def __post_init__(self) -> None:
        _check_prices(self.min_price, self.max_price)


class EnhancedDpfParameters(LocalLimitParameters, frozen=True, kw_only=True):
    alpha_kw: _Alpha = 0.1
    kappa: _Kappa = 3.0
    rise_factor: _Rise = 4.0
    min_price: _Floor = 0.05
    max_price: _Ceiling = 200.0
    voltage_span_pu: Annotated[
        Positive, Meta(description="The fall in voltage that weighs as much as a whole rating")
    ] = 0.08
    hold_ticks: Annotated[
        Ticks, Meta(description="A charger raises its rate only while its last signal is younger")
    ] = 2

    def __post_init__(self) -> None:
        _check_prices(self.min_price, self.max_price)


BASIC = Strategy(
    "dpf",
    "Chargers follow one broadcast congestion price, by their willingness to pay",
    "chargebed_coordinator.controllers.dpf:DpfController",
    "chargebed_charger.policies.dpf:DpfPolicy",
    messages=(CongestionPrice,),
    meters=("substation",),
    parameters=DpfParameters(),
    full_name="Distributed price feedback",
)
ENHANCED = Strategy(
    "en-dpf",
    "dpf with a price per transformer and per phase",
    "chargebed_coordinator.controllers.dpf:EnhancedDpfController",
    "chargebed_charger.policies.dpf:EnhancedDpfPolicy",
    messages=(CongestionPrice,),
    meters=("substation", "transformers", "voltages", "phases"),
    parameters=EnhancedDpfParameters(),
    full_name="Enhanced distributed price feedback",
)
