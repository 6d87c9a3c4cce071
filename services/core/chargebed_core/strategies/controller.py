"""The utility's half of a strategy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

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


class Controller(Generic[P]):
    """Learns only from `site`, `parameters`, `readings` and the messages it is given.

    Each tick it gets `on_message` for what has arrived, then `on_tick`. Override what you need.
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
        return self.tick // self.site.timing.ticks_per_slot

    def margins(self, max_age_ticks: float = math.inf) -> list[Margin]:
        """How near each limit is. The order is the same all through a run.

        A limit is unread once its meter is overdue by `max_age_ticks`. One that is only quiet is not overdue.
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
        pass

    def on_round(self) -> None:
        """After `await_replies`, once every reply that can arrive within this tick has been handed over."""

    def send(self, charger: str, message: Signal) -> None:
        self._context.publish(topics.charger(charger), message)

    def broadcast(self, message: Signal, *, area: int | None = None, phase: int | None = None) -> None:
        """To every listening charger, or to those of one area or of one feeder's phase."""
        if phase is not None:
            self._context.publish(topics.phase(phase), message)
        else:
            self._context.publish(topics.EVERYONE if area is None else topics.area(area), message)

    def await_replies(self) -> None:
        """Asks for an `on_round` before the chargers set their rates."""
        self._context.wants_round = True

    def record(self, name: str, value: float) -> None:
        """Adds a row to the strategy's `records.csv`. It is no traffic."""
        self._context.records.append((name, float(value)))
