"""x ← x + α(w − x·p), which settles at w/p."""

from typing import TypeVar

from chargebed_charger.policies.hurry import needed_step_kw
from chargebed_core.protocol.signals import Signal
from chargebed_core.site import Car
from chargebed_core.strategies.builtin.dpf import CongestionPrice, DpfParameters, EnhancedDpfParameters
from chargebed_core.strategies.policy import Policy

P = TypeVar("P", DpfParameters, EnhancedDpfParameters)


class _Dpf(Policy[P]):
    def on_start(self) -> None:
        self.x_kw = 0.0
        self.prices: dict[tuple[str, int | None], CongestionPrice] = {}

    def on_plug_in(self, car: Car) -> None:
        self.x_kw = 0.0
        self.prices.clear()

    def on_message(self, message: Signal) -> None:
        if isinstance(message, CongestionPrice):
            held = self.prices.get((message.limit, message.phase))
            if held is None or message.tick >= held.tick:
                self.prices[message.limit, message.phase] = message

    def adapted_kw(self, car: Car, price: float) -> float:
        # A step above 1/p would overshoot w/p, and above 2/p it would diverge.
        alpha = min(self.parameters.alpha_kw, 1 / price) if price else self.parameters.alpha_kw
        return min(self.max_kw, self.x_kw + alpha * (car.willingness_to_pay - self.x_kw * price))


class DpfPolicy(_Dpf[DpfParameters]):
    """Goes by the last price it heard, however old, and by none until then."""

    def rate_kw(self, car: Car) -> float:
        self.x_kw = self.adapted_kw(car, max((held.price for held in self.prices.values()), default=0.0))
        return self.x_kw


class EnhancedDpfPolicy(_Dpf[EnhancedDpfParameters]):
    def on_start(self) -> None:
        super().on_start()
        self.heard_tick = 0
        self.crossed = False

    def on_message(self, message: Signal) -> None:
        if isinstance(message, CongestionPrice) and self.tick - message.tick < self.parameters.expiry_ticks:
            self.heard_tick = self.tick
            self.crossed |= message.crossed
            super().on_message(message)

    def rate_kw(self, car: Car) -> float:
        p = self.parameters
        valid = [held.price for held in self.prices.values() if self.tick - held.tick < p.expiry_ticks]
        if self.crossed or self.voltage_pu < self.context.min_voltage_pu:
            self.x_kw *= p.emergency_cut
        elif not valid:
            self.x_kw = min(self.max_kw, p.fallback_kw)
        elif self.tick - self.heard_tick < p.hold_ticks:
            self.x_kw = max(self.adapted_kw(car, max(valid)), self.hurried_kw(car, max(valid)))
        else:
            self.x_kw = min(self.x_kw, self.adapted_kw(car, max(valid)))
        self.crossed = False
        return self.x_kw

    def hurried_kw(self, car: Car, price: float) -> float:
        """Only while no limit is near, and only if the usual ramp is too slow."""
        p = self.parameters
        if price > p.min_price or self.x_kw >= self.max_kw:
            return 0.0
        step_kw = min(p.max_alpha_kw, needed_step_kw(self, car, self.x_kw))
        return min(self.max_kw, self.x_kw + step_kw) if step_kw > p.alpha_kw else 0.0
