"""Keep a level for each phase: cut it near a limit, and raise it slowly while there is room."""

import math
from dataclasses import dataclass

from chargebed_coordinator.controllers.dsc import TariffController
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.spread import Level, LevelRequest, Outlook, SpreadParameters
from chargebed_core.strategies.limits import Margin

# For each share of a limit by which the load is off its aim, a level moves by this many shares of itself.
CUT_GAIN, RAISE_GAIN = 4.0, 2.0
DEEPEST_CUT, HIGHEST_RAISE = 0.4, 1.3
# The least change of a level, which has three decimals.
LEVEL_STEP = 0.002
# The effect of a change is metered a tick later, or two over a slow link.
CUT_TICKS, RAISE_TICKS = 2, 4
# A meter that is silent for this long beyond what it announced is taken for dead.
OVERDUE_TICKS = 6


@dataclass
class PhaseState:
    # Places in `margins()`.
    limits: list[int]
    level: float
    # Of its nearest limit, in the tick before.
    loading: float = math.inf
    changed_tick: float = -math.inf
    sent_tick: float = -math.inf


class SpreadController(TariffController[SpreadParameters]):
    def on_start(self) -> None:
        super().on_start()
        self._phases_of = {charger.name: charger.phases for charger in self.site.chargers}
        # After a restart, cars may be charging at any level.
        level, margins = self.parameters.fallback_level if self.restarted else 1.0, self.margins()
        self._phases = {
            phase: PhaseState([i for i, margin in enumerate(margins) if phase in margin.limit.phases], level)
            for phase in sorted({phase for phases in self._phases_of.values() for phase in phases})
        }
        self._asking: list[str] = []

    def tariff(self) -> Outlook:
        site, tariff = self.site, super().tariff()
        ratings_kw = {"available_power": [site.available_kw], "transformer": site.transformer_kva}
        limits = (margin.limit for margin in self.margins() if margin.limit.kind in ratings_kw)
        share_kw = min(ratings_kw[each.kind][each.meter] / max(1, len(each.chargers)) for each in limits)
        rate_kw = max(0.001, round(self.parameters.share_factor * share_kw, 3))
        return Outlook(tariff.price_per_kwh, tariff.end_slot, rate_kw)

    def on_message(self, sender: str, message: Signal) -> None:
        super().on_message(sender, message)
        if isinstance(message, LevelRequest):
            self._asking.append(sender)

    def on_tick(self) -> None:
        loadings = [self._loading(margin) for margin in self.margins(OVERDUE_TICKS)]
        repeat_ticks = 60 * self.parameters.repeat_minutes / self.site.timing.tick_s
        for phase, state in self._phases.items():
            level = self._next_level(state, [loadings[place] for place in state.limits])
            if level != state.level:
                state.level, state.changed_tick = level, self.tick
            if state.changed_tick == self.tick or self.tick + 1 > state.sent_tick + repeat_ticks:
                state.sent_tick = self.tick
                self.broadcast(Level(phase, level), phase=phase)
        for name in dict.fromkeys(self._asking):
            for phase in self._phases_of[name]:
                if self._phases[phase].sent_tick < self.tick:
                    self.send(name, Level(phase, self._phases[phase].level))
        self._asking.clear()

    def _loading(self, margin: Margin) -> float | None:
        if margin.spare is None:
            return None
        return 1 - margin.spare / (
            self.parameters.voltage_span_pu if margin.limit.kind == "min_voltage" else 1
        )

    def _next_level(self, state: PhaseState, loadings: list[float | None]) -> float:
        p, level, waited_ticks = self.parameters, state.level, self.tick - state.changed_tick
        loading = max((each for each in loadings if each is not None), default=0.0)
        is_rising, state.loading = loading > state.loading, loading
        off = (p.cut_loading + p.raise_loading) / 2 - loading
        if loading > p.cut_loading and (waited_ticks >= CUT_TICKS or is_rising or loading > 1):
            level = min(level - LEVEL_STEP, level * max(DEEPEST_CUT, 1 + CUT_GAIN * off))
        elif loading < p.raise_loading and waited_ticks >= RAISE_TICKS:
            level = max(level + LEVEL_STEP, level * min(HIGHEST_RAISE, 1 + RAISE_GAIN * off))
        return round(max(0.0, min(level, p.fallback_level if None in loadings else 1.0)), 3)
