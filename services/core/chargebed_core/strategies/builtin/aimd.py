"""Additive increase, multiplicative decrease."""

from typing import Annotated

from msgspec import Meta

from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.parameters import (
    LocalLimitParameters,
    Positive,
    PowerCapParameters,
    Share,
    Ticks,
)
from chargebed_core.strategies.strategy import Strategy


class CapacityEvent(Signal, frozen=True):
    """A limit is near. A charger backs off, but only once in a tick, however many events come.

    Attributes:
        crossed: The limit is broken, so the charger multiplies its rate by the parameter `emergency_cut`.
    """

    kind = "event"
    crossed: bool = False


class Heartbeat(Signal, frozen=True):
    """Tells silence that means "all is well" from silence that means a broken link."""

    kind = "heartbeat"


_Alpha = Annotated[Positive, Meta(description="α: what a charger adds each tick")]
_Beta1 = Annotated[Share, Meta(description="β₁: the factor on an event, with probability p")]
_Beta2 = Annotated[Share, Meta(description="β₂: the factor otherwise")]
_Probability = Annotated[Share, Meta(description="p: the probability of β₁")]


class AimdParameters(PowerCapParameters, frozen=True, kw_only=True):
    alpha_kw: _Alpha = 0.1
    beta_1: _Beta1 = 0.6
    beta_2: _Beta2 = 0.9
    beta_1_probability: _Probability = 0.7


class EnhancedAimdParameters(LocalLimitParameters, frozen=True, kw_only=True):
    alpha_kw: _Alpha = 0.1
    beta_1: _Beta1 = 0.6
    beta_2: _Beta2 = 0.9
    beta_1_probability: _Probability = 0.7
    heartbeat_ticks: Annotated[
        Ticks,
        Meta(
            description="The gap between heartbeats; a charger adds α only while its last signal is younger"
        ),
    ] = 2


BASIC = Strategy(
    "aimd",
    "Chargers ramp up, and back off on a broadcast when the substation is full",
    "chargebed_coordinator.controllers.aimd:AimdController",
    "chargebed_charger.policies.aimd:AimdPolicy",
    messages=(CapacityEvent,),
    meters=("substation",),
    parameters=AimdParameters(),
    full_name="Additive increase, multiplicative decrease",
)
ENHANCED = Strategy(
    "en-aimd",
    "aimd with events per transformer and per phase, and a heartbeat",
    "chargebed_coordinator.controllers.aimd:EnhancedAimdController",
    "chargebed_charger.policies.aimd:EnhancedAimdPolicy",
    messages=(CapacityEvent, Heartbeat),
    meters=("substation", "transformers", "voltages", "phases"),
    parameters=EnhancedAimdParameters(),
    full_name="Enhanced additive increase, multiplicative decrease",
)
