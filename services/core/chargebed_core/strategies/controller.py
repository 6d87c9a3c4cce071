"""The utility's half of a strategy."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

from chargebed_core.errors import did_you_mean
from chargebed_core.protocol import topics
from chargebed_core.protocol.signals import Signal
from chargebed_core.site import Site
from chargebed_core.strategies.limits import Limit, Margin, Readings, limits_of, margin_of

P = TypeVar("P")


@dataclass
class ControllerContext:
    """What the coordinator service and a controller share."""

    site: Site
    restarted: bool
    publish: Callable[[str, Signal], None]
    wants_round: bool = False
    records: list[tuple[str, float]] = field(default_factory=list)
    warn: Callable[[str], None] = warnings.warn
    # See `chargebed_coordinator.figures`.
    figure_data: dict[str, object] = field(default_factory=dict)

    def check_audience(self, audience: str, purpose: str = "send to") -> None:
        if audience not in self._audiences:
            names = [charger.name for charger in self.site.chargers]
            level, _, which = audience.partition("/")
            last = len(self.site.area_transformers if level == "area" else self.site.phase_areas) - 1
            hint = did_you_mean(which, names) if level == "charger" else f"They run from 0 to {last}."
            raise ValueError(f"there is no {level} {which} to {purpose}. {hint}")

    @cached_property
    def _audiences(self) -> set[str]:
        return {
            topics.EVERYONE,
            *map(topics.area, range(len(self.site.area_transformers))),
            *map(topics.phase, range(len(self.site.phase_areas))),
            *(topics.charger(charger.name) for charger in self.site.chargers),
        }


class Controller(Generic[P]):
    """The utility's half of a strategy. Subclass it, and override the hooks that you need.

    Each tick it gets `on_message` for what has arrived, then `on_tick`.

    Attributes:
        site: The `Site`: limits, tariff, timing and chargers.
        parameters: The strategy's parameters, as the scenario has set them.
        readings: The `Readings` of the meters that the strategy asks for.
        tick: The present tick, from 0.
        restarted: Whether the coordinator has restarted in mid-run, and forgotten what it knew.
    """

    def __init__(self, context: ControllerContext, parameters: P) -> None:
        self._context = context
        self.parameters = parameters
        self.site = context.site
        self.restarted = context.restarted
        self.readings = Readings()
        self.tick = 0

    @property
    def slot(self) -> int:
        """The present slot, from 0."""
        return self.tick // self.site.timing.ticks_per_slot

    def margins(self, max_age_ticks: float = math.inf) -> list[Margin]:
        """How near each limit is. The order is the same all through a run.

        A limit is unread if the strategy does not ask for its meter, if no reading has come, or once the
        meter is overdue by `max_age_ticks`. One that is only quiet is not overdue.
        """
        slot, oldest_tick = self.slot, self.tick - max_age_ticks
        return [margin_of(limit, self.site, self.readings, slot, oldest_tick) for limit in self.__limits]

    @cached_property
    def __limits(self) -> list[Limit]:
        # Mangled, since a subclass may well have a `_limits` of its own.
        return limits_of(self.site)

    def on_start(self) -> None:
        """Before anything else, also after a restart in mid-run."""

    def on_message(self, sender: str, message: Signal) -> None:
        """A message from a charger, or a forecast from "grid"."""

    def on_tick(self) -> None:
        """Once a tick, after the messages. What is sent here acts in this tick, if the links allow."""

    def on_round(self) -> None:
        """After `await_replies`, once every reply that can arrive within this tick has been handed over."""

    def send(self, charger: str, message: Signal) -> None:
        """To the charger of that name. It hears the message only if it is listening."""
        if not isinstance(charger, str):
            raise TypeError(f"send takes a charger's name and then a message, not a {type(charger).__name__}")
        self._context.publish(topics.charger(charger), message)

    def broadcast(self, message: Signal, *, area: int | None = None, phase: int | None = None) -> None:
        """To every listening charger, or to those of one area or of one phase.

        Phases are numbered through the whole network, and `site.phase_areas[phase]` is the area of each.
        """
        if phase is not None:
            self._context.publish(topics.phase(phase), message)
            areas = self._context.site.phase_areas
            if area is not None and area != areas[phase]:
                self._context.warn(
                    f"broadcast(area={area}, phase={phase}) went to area {areas[phase]}. Phases are numbered "
                    f"through the whole network: area {area} has "
                    f"{[index for index, each in enumerate(areas) if each == area] or 'none'}."
                )
        else:
            self._context.publish(topics.EVERYONE if area is None else topics.area(area), message)

    def await_replies(self) -> None:
        """Asks for an `on_round` before the chargers set their rates."""
        self._context.wants_round = True

    def record(self, name: str, value: float) -> None:
        """Adds a row to the strategy's `records.csv`, also for NaN or infinity. It is no traffic."""
        self._context.records.append((str(name), float(value)))
