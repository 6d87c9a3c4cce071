"""x ← x + α each tick; x ← β·x on a capacity event."""

from typing import TypeVar

from chargebed_charger.policies.hurry import needed_step_kw
from chargebed_core.protocol.signals import Signal
from chargebed_core.site import Car
from chargebed_core.strategies.builtin.aimd import AimdParameters, CapacityEvent, EnhancedAimdParameters
from chargebed_core.strategies.policy import Policy

P = TypeVar("P", AimdParameters, EnhancedAimdParameters)


class _Aimd(Policy[P]):
    def on_start(self) -> None:
        self.x_kw = 0.0
        # Of this tick. Several limits may be near at once; a charger backs off once.
        self.events: list[CapacityEvent] = []

    def on_plug_in(self, car: Car) -> None:
        self.x_kw = 0.0
        self.events.clear()

    def on_message(self, message: Signal) -> None:
        if isinstance(message, CapacityEvent):
            self.events.append(message)

    def increase(self, at_least_kw: float = 0.0) -> None:
        self.x_kw = min(self.max_kw, self.x_kw + max(self.parameters.alpha_kw, at_least_kw))

    def decrease(self) -> None:
        p = self.parameters
        self.x_kw *= p.beta_1 if self.context.random.random() < p.beta_1_probability else p.beta_2


class AimdPolicy(_Aimd[AimdParameters]):
    """Takes silence for room to spare, as in the paper."""

    def rate_kw(self, car: Car) -> float:
        if self.events:
            self.decrease()
        else:
            self.increase()
        self.events.clear()
        return self.x_kw


class EnhancedAimdPolicy(_Aimd[EnhancedAimdParameters]):
    def on_start(self) -> None:
        super().on_start()
        self.heard_tick = -self.parameters.expiry_ticks - self.parameters.heartbeat_ticks
        self.backed_off_tick = self.heard_tick

    def on_message(self, message: Signal) -> None:
        if self.tick - message.tick < self.parameters.expiry_ticks:
            self.heard_tick = self.tick
            super().on_message(message)

    def rate_kw(self, car: Car) -> float:
        p = self.parameters
        silent_ticks = self.tick - self.heard_tick
        spare_pu = self.voltage_pu - self.context.min_voltage_pu
        if spare_pu < 0 or any(event.crossed for event in self.events):
            self.x_kw *= p.emergency_cut
            self.backed_off_tick = self.tick
        elif self.events or spare_pu < p.voltage_margin_pu:
            self.decrease()
            self.backed_off_tick = self.tick
        elif silent_ticks < p.heartbeat_ticks:
            may_hurry = self.x_kw < self.max_kw and self.tick - self.backed_off_tick > p.expiry_ticks
            self.increase(min(p.max_alpha_kw, needed_step_kw(self, car, self.x_kw)) if may_hurry else 0.0)
        elif self.tick - car.plug_in_tick >= p.expiry_ticks <= silent_ticks:
            self.x_kw = min(self.max_kw, p.fallback_kw)
        self.events.clear()
        return self.x_kw
