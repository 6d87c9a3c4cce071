"""Broadcast a capacity event when a limit is near."""

from chargebed_coordinator.controllers.margins import Pressures, allowed_kw
from chargebed_core.strategies.builtin.aimd import (
    AimdParameters,
    CapacityEvent,
    EnhancedAimdParameters,
    Heartbeat,
)
from chargebed_core.strategies.controller import Controller


class AimdController(Controller[AimdParameters]):
    def on_start(self) -> None:
        self.allowed_kw = allowed_kw(self.site, self.parameters.delta_kw_per_cent)

    def on_tick(self) -> None:
        substation = self.readings.substation
        if substation and substation.load_kw > self.parameters.target_loading * self.allowed_kw[self.slot]:
            self.broadcast(CapacityEvent())


class EnhancedAimdController(Controller[EnhancedAimdParameters]):
    def on_start(self) -> None:
        self.pressures = Pressures(self, self.parameters)
        self.heartbeat_due_tick = 0

    def on_tick(self) -> None:
        p = self.parameters
        for (limit, area, phase), excess, crossed in self.pressures:
            # A limit whose meter is silent is taken to be near.
            if excess is None or excess > 0 or crossed:
                self.broadcast(CapacityEvent(crossed), area=area, phase=phase)
                if limit == "substation":
                    self.heartbeat_due_tick = self.tick + p.heartbeat_ticks
        if self.tick >= self.heartbeat_due_tick:
            self.broadcast(Heartbeat())
            self.heartbeat_due_tick = self.tick + p.heartbeat_ticks
