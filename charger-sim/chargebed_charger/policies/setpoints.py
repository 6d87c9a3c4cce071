"""Ask each tick, and follow the answer."""

import msgspec

from chargebed_core.errors import InputError
from chargebed_core.protocol.signals import Signal
from chargebed_core.site import FULL_KWH, Car, usable_kw
from chargebed_core.strategies.builtin.parameters import FallbackParameters
from chargebed_core.strategies.builtin.setpoints import Need, Request, Setpoint
from chargebed_core.strategies.policy import Policy
from chargebed_core.strategies.strategy import Parameters

_GUARD = ("expiry_ticks", "fallback_kw")


class FollowSetpoints(Policy[Parameters]):
    def on_start(self) -> None:
        # By name, since a user's parameters have a class of their own.
        own = {name: getattr(self.parameters, name) for name in _GUARD if hasattr(self.parameters, name)}
        try:
            self.guard = msgspec.convert(own, FallbackParameters, strict=False)
        except msgspec.ValidationError as error:
            raise InputError(f"FOLLOW_SETPOINTS cannot use a parameter: {error}.".replace("$.", "")) from None
        self.setpoint: Setpoint | None = None
        self.asking = False

    def on_plug_in(self, car: Car) -> None:
        self.setpoint = None
        self.ask(car, car.needed_kwh)

    def on_finish(self, car: Car) -> None:
        if self.asking:
            # The car's last draw has been told already. Told twice, it would be taken for headroom twice.
            self.power_kw = 0.0
            self.ask(car, 0.0)

    def on_message(self, message: Signal) -> None:
        if isinstance(message, Setpoint) and (self.setpoint is None or message.tick >= self.setpoint.tick):
            self.setpoint = message

    def rate_kw(self, car: Car) -> float:
        if self.setpoint and self.tick - self.setpoint.tick < self.guard.expiry_ticks:
            # Setpoints are rounded to the watt. Anything higher is the controller's fault, and is reported.
            rounded_up = 0 < self.setpoint.rate_kw - self.max_kw < 0.001
            return self.max_kw if rounded_up else self.setpoint.rate_kw
        return min(self.max_kw, self.guard.fallback_kw)

    def after_draw(self, car: Car) -> None:
        self.ask(car, car.needed_kwh - self.power_kw * self.timing.tick_hours)

    def ask(self, car: Car, needed_kwh: float) -> None:
        self.asking = needed_kwh > FULL_KWH
        most_kw = usable_kw(self.max_kw, needed_kwh, car.taper_kwh, self.timing.tick_hours)
        wanted_kw = max(round(most_kw, 3), 0.001) if self.asking else 0.0
        self.send(self.request(wanted_kw, car, max(0.0, needed_kwh)))

    def request(self, wanted_kw: float, car: Car, needed_kwh: float) -> Request:
        return Request(wanted_kw, round(self.power_kw, 3))


class FollowSetpointsWithNeed(FollowSetpoints):
    def request(self, wanted_kw: float, car: Car, needed_kwh: float) -> Request:
        return Need(wanted_kw, round(self.power_kw, 3), round(needed_kwh, 3), car.plug_out_tick)
