"""Want an even rate over the cheapest hours, and draw the share of it that the phase's level allows."""

import math

from chargebed_charger.policies.hurry import full_rate_ticks
from chargebed_core.protocol.signals import Signal
from chargebed_core.site import Car
from chargebed_core.strategies.builtin.dsc import TariffRequest
from chargebed_core.strategies.builtin.planning import PLAN_SLOTS
from chargebed_core.strategies.builtin.spread import Level, LevelRequest, Outlook, SpreadParameters
from chargebed_core.strategies.policy import Policy

# The first wait for an answer. It doubles, up to `repeat_minutes`.
RETRY_TICKS = 3
# A level is void this long after its repeat was due.
GRACE_TICKS = 6
# A ramp takes at most this share of a car's spare time, and at least so many ticks.
RAMP_SHARE, FASTEST_RAMP_TICKS = 0.25, 3.0
# The weights of a car with no time to spare, and of one that is late. With plenty of time it is 1.
URGENT_WEIGHT, HIGHEST_WEIGHT = 10.0, 30.0
# Within these shares of `voltage_span_pu` of the minimum voltage, a charger holds its rate, or backs off.
HOLD_SHARE, BACK_OFF_SHARE = 0.04, 0.02
BACK_OFF_FACTOR, EMERGENCY_FACTOR = 0.85, 0.4


class SpreadPolicy(Policy[SpreadParameters]):
    def on_start(self) -> None:
        self._outlook: Outlook | None = None
        self._levels: dict[int, Level] = {}
        self._repeat_ticks = max(1.0, 60 * self.parameters.repeat_minutes / self.timing.tick_s)
        self._wanted_kw = self._ramped_kw = 0.0
        self._planned_slot, self._start_tick = -1, 0
        self._ask_tick, self._wait_ticks = 0, RETRY_TICKS

    def on_plug_in(self, car: Car) -> None:
        self._wanted_kw = self._ramped_kw = 0.0
        self._planned_slot, self._ask_tick, self._wait_ticks = -1, self.tick, RETRY_TICKS

    def on_message(self, message: Signal) -> None:
        self._wait_ticks = RETRY_TICKS
        if isinstance(message, Outlook) and message.tick >= (self._outlook or message).tick:
            self._outlook, self._planned_slot = message, -1
        elif isinstance(message, Level) and message.tick >= self._levels.get(message.phase, message).tick:
            self._levels[message.phase] = message

    def listening(self) -> bool:
        if self.car is None:
            # For the one broadcast of the tariff.
            return self._outlook is None and self.tick < GRACE_TICKS
        return bool(self._wanted_kw) or self._lacks_tariff(self.car)

    def next_wake_tick(self) -> int:
        if self.car is None:
            return GRACE_TICKS if self.listening() else self.timing.ticks
        return self.tick + 1 if self.listening() else (self.slot + 1) * self.timing.ticks_per_slot

    def rate_kw(self, car: Car) -> float:
        p, left_ticks = self.parameters, car.plug_out_tick - self.tick
        needed_ticks = full_rate_ticks(self, car)
        spare_ticks, usual_ticks = (
            max(0.0, left_ticks - needed_ticks),
            60 * p.ramp_minutes / self.timing.tick_s,
        )
        ramp_ticks = max(FASTEST_RAMP_TICKS, min(usual_ticks, RAMP_SHARE * spare_ticks))
        if self.slot != self._planned_slot:
            wanted_kw = self._plan_kw(car, needed_ticks)
            if wanted_kw and not self._wanted_kw:
                # It has not been listening, so it may have missed a cut.
                self._levels.clear()
                self._start_tick = self.tick + int(
                    self.context.random.random() * min(ramp_ticks, spare_ticks)
                )
            self._wanted_kw, self._planned_slot = wanted_kw, self.slot
        self._ask(car)
        room = (self.voltage_pu - self.context.min_voltage_pu) / p.voltage_span_pu
        if room < BACK_OFF_SHARE:
            self._ramped_kw *= EMERGENCY_FACTOR if room < 0 else BACK_OFF_FACTOR
        elif room >= HOLD_SHARE and self.tick >= self._start_tick:
            self._ramped_kw += self._wanted_kw / ramp_ticks
        self._ramped_kw = min(self._ramped_kw, self._wanted_kw)
        urgency = p.time_factor * needed_ticks / max(1.0, self._end_tick(car) - self.tick)
        return self._ramped_kw * self._allowed_share(urgency)

    def _plan_kw(self, car: Car, needed_ticks: float) -> float:
        """Without the tariff, all slots are alike."""
        p, per_slot, end_slot = self.parameters, self.timing.ticks_per_slot, self._end_slot(car)
        prices, counted_kw = [0.0] * (end_slot - self.slot), self.max_kw
        if self._outlook and not self._lacks_tariff(car):
            prices = self._outlook.price_per_kwh.between(self.slot, end_slot)
            counted_kw = min(self.max_kw, self._outlook.rate_kw)
        needed_slots = (
            p.time_factor * max(needed_ticks, car.needed_kwh / counted_kw / self.timing.tick_hours) / per_slot
        )
        even_end_slot = int((car.plug_out_tick - p.finish_early_hours / self.timing.tick_hours) // per_slot)
        # What the cheaper slots leave is spread over those at this slot's price.
        left_slots = needed_slots - sum(price < prices[0] for price in prices)
        even_slots = prices[: max(0, even_end_slot - self.slot)].count(prices[0])
        if left_slots <= 0:
            return 0.0
        return min(self.max_kw, counted_kw * left_slots / even_slots) if even_slots else self.max_kw

    def _allowed_share(self, urgency: float) -> float:
        """The less time a car has, the less it gives way. At a level of 0 nobody draws."""
        if self._level_age_ticks() >= self._repeat_ticks + GRACE_TICKS:
            return self.parameters.fallback_level
        level = min(self._levels[phase].level for phase in self.context.connection.phases)
        # Weighing the odds keeps a cut in proportion for every car, which a power of the level would not.
        weighted = level * min(HIGHEST_WEIGHT, 1 + (URGENT_WEIGHT - 1) * urgency**3)
        return weighted / (weighted + 1 - level)

    def _level_age_ticks(self) -> float:
        held = (self._levels.get(phase) for phase in self.context.connection.phases)
        return max(self.tick - level.tick if level else math.inf for level in held)

    def _end_tick(self, car: Car) -> float:
        return car.plug_out_tick - self.parameters.departure_margin_hours / self.timing.tick_hours

    def _end_slot(self, car: Car) -> int:
        end_slot = int(self._end_tick(car) // self.timing.ticks_per_slot)
        return max(self.slot + 1, min(end_slot, self.timing.slots, self.slot + PLAN_SLOTS))

    def _lacks_tariff(self, car: Car) -> bool:
        return self._outlook is None or self._outlook.end_slot < self._end_slot(car)

    def _ask(self, car: Car) -> None:
        if self.tick < self._ask_tick:
            return
        requests: list[Signal] = [TariffRequest()] if self._lacks_tariff(car) else []
        if self._wanted_kw and self.tick >= self._start_tick and self._level_age_ticks() > self._repeat_ticks:
            requests.append(LevelRequest())
        for request in requests:
            self.send(request)
        if requests:
            self._ask_tick = self.tick + self._wait_ticks
            self._wait_ticks = max(RETRY_TICKS, min(2 * self._wait_ticks, int(self._repeat_ticks)))
