"""What the strategies that plan ahead have in common."""

from typing import Annotated

from msgspec import Meta

from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.parameters import NonNegative, Positive, Ticks
from chargebed_core.strategies.strategy import Parameters

# No plan covers more slots, which keeps every message under 1 MB. A longer session is planned in parts.
PLAN_SLOTS = 20_000
# Plans are in whole watts. A shortfall below this is rounding.
ROUNDING_KWH = 0.005

Index = Annotated[int, Meta(ge=0, le=2**40)]


class Departure(Signal, frozen=True):
    """The car has gone, or is full, with some of its plan unused.

    Attributes:
        session: The charger's number for the session.
    """

    kind = "departure"
    session: int


class Recall(Signal, frozen=True):
    """A restarted coordinator asks for all that it has forgotten.

    Attributes:
        restart_tick: A charger reports its sessions once for each value.
    """

    kind = "recall"
    restart_tick: int


class RetryParameters(Parameters, frozen=True, kw_only=True):
    """Of a strategy whose chargers wait for a message before they can plan."""

    retry_ticks: Annotated[
        Ticks,
        Meta(description="The wait for an answer before asking again; it doubles, up to four times this"),
    ] = 4
    fallback_kw: Annotated[
        NonNegative, Meta(description="What a charger with no plan draws while it has time to spare")
    ] = 0.2
    behind_kwh: Annotated[
        Positive, Meta(description="How far a car may fall behind its plan before it gets a new one")
    ] = 0.05


class ReplanParameters(RetryParameters, frozen=True, kw_only=True):
    replan_minutes: Annotated[
        NonNegative,
        Meta(
            description="The least gap between plans for all cars; in between, a new car is fitted in alone"
        ),
    ] = 30.0


def retry_wait_ticks(parameters: RetryParameters, tries: int) -> int:
    """After the message has been sent `tries` times."""
    return parameters.retry_ticks << min(2, max(0, tries - 2))
