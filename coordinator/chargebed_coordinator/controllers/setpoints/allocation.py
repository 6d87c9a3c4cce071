"""The part that all request-and-setpoint strategies share: finding headroom, and sending the rates."""

import math
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, TypeVar

from chargebed_coordinator.controllers.margins import allowed_kw
from chargebed_core.charging import ceiling_kw
from chargebed_core.protocol.signals import Signal
from chargebed_core.site import Connection
from chargebed_core.strategies.builtin.parameters import fallback_of
from chargebed_core.strategies.builtin.setpoints import Request, Setpoint
from chargebed_core.strategies.controller import Controller
from chargebed_core.strategies.limits import Limit, Margin
from chargebed_core.strategies.strategy import Parameters

T = TypeVar("T")
# The limits that a charger loads, by their place in the list, each with the share of its power.
Shares = list[tuple[int, float]]
# Requests travel in whole watts, so one may lie a little above the step that it means.
covering_kw = partial(ceiling_kw, slack_steps=1e-3)


class Headroom:
    """What the EVs together may draw through each limit. `grant` takes from it."""

    def __init__(self, limits: list[Limit], spare_kw: list[float], shares: dict[str, Shares]) -> None:
        self.limits, self.spare_kw, self.shares = limits, spare_kw, shares

    def free_kw(self, charger: Connection) -> float:
        return min([self.spare_kw[limit] / share for limit, share in self.shares[charger.name]])

    def take(self, charger: Connection, rate_kw: float) -> None:
        for limit, share in self.shares[charger.name]:
            self.spare_kw[limit] -= share * rate_kw

    def grant(self, charger: Connection, wanted_kw: float) -> float:
        """As much of `wanted_kw` as fits and as the charger can signal."""
        rating = charger.rating
        rate_kw = rating.floor_kw(max(0.0, min(covering_kw(rating, wanted_kw), self.free_kw(charger))))
        self.take(charger, rate_kw)
        return rate_kw


class Allocator(Controller[Parameters]):
    """Subclasses say who gets the headroom. It pairs with the `FollowSetpoints` policies."""

    def allocate(self, requests: dict[str, Request], headroom: Headroom) -> dict[str, float]:
        """A rate in kW for each charger that wants one; those left out get 0."""
        raise NotImplementedError

    def on_start(self) -> None:
        self.fallback = fallback_of(self.parameters)
        self.chargers = {charger.name: charger for charger in self.site.chargers}
        self._allowed_kw = allowed_kw(self.site, self.fallback.delta_kw_per_cent)
        self._shares: dict[str, Shares] = {name: [] for name in self.chargers}
        for place, margin in enumerate(self.margins()):
            if margin.limit.kind != "min_voltage":
                for name, share in margin.limit.chargers.items():
                    self._shares[name].append((place, share))
        self.requests: dict[str, Request] = {}
        # For `when_measured`: which measurement each value is for, and the value.
        self._measured: dict[Hashable, tuple[tuple[int, int], Any]] = {}

    def on_message(self, sender: str, message: Signal) -> None:
        if isinstance(message, Request):
            held = self.requests.get(sender)
            if held is None or (message.tick, message.seq) >= (held.tick, held.seq):
                self.requests[sender] = message

    def on_tick(self) -> None:
        # A last request, for nothing, only tells what was drawn in the tick before.
        self.requests = {
            name: request
            for name, request in self.requests.items()
            if self.tick - request.tick <= (self.fallback.expiry_ticks if request.wanted_kw else 1)
        }
        wanting = {name: request for name, request in sorted(self.requests.items()) if request.wanted_kw}
        if wanting:
            rates_kw = self.allocate(wanting, self._headroom())
            for name in wanting:
                self.send(name, Setpoint(round(rates_kw.get(name, 0.0), 3)))

    def in_order(
        self, names: Iterable[str], requests: dict[str, Request], headroom: Headroom
    ) -> dict[str, float]:
        """Serves each in full, in turn, while there is room."""
        return {name: headroom.grant(self.chargers[name], requests[name].wanted_kw) for name in names}

    def when_measured(self, key: Hashable, margin: Margin, present: T) -> T:
        """What was `present` under that key when the margin's meter last measured."""
        reading = margin.reading
        if reading is None or reading.period_ticks == 1:
            return present
        measurement = reading.tick, self.tick // reading.period_ticks
        if key not in self._measured or self._measured[key][0] != measurement:
            self._measured[key] = measurement, present
        return self._measured[key][1]  # type: ignore[no-any-return]

    def _headroom(self) -> Headroom:
        """A limit with no valid reading has none."""
        margins, target = self.margins(self.fallback.expiry_ticks), self.fallback.target_loading
        spare_kw = [-math.inf if margin.spare is None else margin.room_kw(target) for margin in margins]
        spare_kw[0] -= target * (margins[0].rating_kva - self._allowed_kw[self.slot])
        # The readings include the EVs' own draw. Not adding it back would make the rates oscillate.
        spare_kw = [max(0.0, kw + drawn) for kw, drawn in zip(spare_kw, self._drawn(margins), strict=True)]
        return Headroom([margin.limit for margin in margins], spare_kw, self._shares)

    def _drawn(self, margins: list[Margin]) -> list[float]:
        """Behind each limit, when its meter last measured. A later draw would grant the same room again."""
        drawn_kw = [0.0] * len(margins)
        for name, request in self.requests.items():
            for limit, share in self._shares[name]:
                drawn_kw[limit] += share * request.drawn_kw
        return [self.when_measured(limit, margins[limit], kw) for limit, kw in enumerate(drawn_kw)]
