"""Chargers spread their need over the cheap hours, and the coordinator scales each phase."""

from typing import Annotated

from msgspec import Meta

from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.dsc import Tariff, TariffRequest
from chargebed_core.strategies.builtin.parameters import NonNegative, Positive, Share
from chargebed_core.strategies.strategy import Parameters, Strategy


class Outlook(Tariff, frozen=True):
    """The tariff, and the highest rate that a charger should count on in the cheap hours.

    Attributes:
        rate_kw: The rate to count on.
    """

    kind = "outlook"
    rate_kw: Positive


class Level(Signal, frozen=True):
    """The share of the rate that they want which the chargers on a phase may draw.

    Attributes:
        phase: Its index in `Site.phase_areas`.
        level: From 0 to 1.
    """

    kind = "level"
    phase: int
    level: Share


class LevelRequest(Signal, frozen=True):
    """From a charger that begins to want power, or whose level has not been repeated."""

    kind = "level-request"


class SpreadParameters(Parameters, frozen=True, kw_only=True):
    time_factor: Annotated[
        float, Meta(ge=1, description="The chosen slots must cover this many times the time that a car needs")
    ] = 1.25
    share_factor: Annotated[
        Positive, Meta(description="A car counts on this many equal shares of the most crowded limit")
    ] = 1.4
    departure_margin_hours: Annotated[
        NonNegative, Meta(description="A car does not count on this much time before its stated departure")
    ] = 1.0
    finish_early_hours: Annotated[
        NonNegative, Meta(description="How long before the stated departure an even rate ends")
    ] = 2.5
    ramp_minutes: Annotated[
        Positive, Meta(description="The length of a ramp, and the longest delay before it")
    ] = 15.0
    cut_loading: Annotated[Positive, Meta(description="Above this share of a limit, levels are cut")] = 0.95
    raise_loading: Annotated[Positive, Meta(description="Below this share, levels are raised")] = 0.9
    voltage_span_pu: Annotated[
        Positive, Meta(description="The fall in voltage that weighs as much as a whole rating")
    ] = 0.08
    repeat_minutes: Annotated[Positive, Meta(description="The longest gap between a phase's levels")] = 15.0
    fallback_level: Annotated[Share, Meta(description="The level with no valid level or reading")] = 0.05

    def __post_init__(self) -> None:
        if self.raise_loading > self.cut_loading:
            raise ValueError(
                f"raise_loading ({self.raise_loading:g}) is above cut_loading ({self.cut_loading:g})"
            )


SPREAD = Strategy(
    "spread",
    "Chargers spread their need over the cheap hours, scaled by a level for each phase",
    "chargebed_coordinator.controllers.spread:SpreadController",
    "chargebed_charger.policies.spread:SpreadPolicy",
    messages=(Outlook, TariffRequest, Level, LevelRequest),
    meters=("substation", "transformers", "voltages", "phases"),
    parameters=SpreadParameters(),
)
