"""The usual baselines of the field, under available power and every rating that is metered."""

from collections import deque

from chargebed_coordinator.controllers.setpoints.allocation import Allocator, Headroom, covering_kw
from chargebed_core.strategies.builtin.setpoints import Need, Request

# What round-robin deals at a time, unless a charger's own step is larger.
ROUND_ROBIN_STEP_KW = 0.1
# Sums of steps are off by less than this.
_HAIR_KW = 1e-9


class EarliestDeadline(Allocator):
    def allocate(self, requests: dict[str, Request], headroom: Headroom) -> dict[str, float]:
        urgency = {
            name: self.urgency(name, need) for name, need in requests.items() if isinstance(need, Need)
        }
        return self.in_order(sorted(urgency, key=urgency.__getitem__), requests, headroom)

    def urgency(self, name: str, need: Need) -> float:
        """Lower goes first."""
        return need.plug_out_tick


class LeastLaxity(EarliestDeadline):
    def urgency(self, name: str, need: Need) -> float:
        """The last tick at which full rate would still finish in time."""
        full_rate_hours = need.needed_kwh / self.chargers[name].rating.max_kw
        return need.plug_out_tick - full_rate_hours / self.site.timing.tick_hours


class RoundRobin(Allocator):
    def on_start(self) -> None:
        super().on_start()
        self._served_tick: dict[str, int] = {}

    def allocate(self, requests: dict[str, Request], headroom: Headroom) -> dict[str, float]:
        rates_kw = dict.fromkeys(requests, 0.0)
        # What each has been dealt, before it is rounded down to the charger's own steps.
        dealt_kw = rates_kw.copy()
        # Whoever has gone longest with nothing is first in line.
        line = deque(sorted(requests, key=lambda name: self._served_tick.get(name, -1)))
        while line:
            name = line.popleft()
            charger, rating = self.chargers[name], self.chargers[name].rating
            dealt_kw[name] = max(rating.min_kw, dealt_kw[name] + max(rating.step_kw, ROUND_ROBIN_STEP_KW))
            rate_kw = min(rating.floor_kw(dealt_kw[name]), covering_kw(rating, requests[name].wanted_kw))
            fitting_kw = rates_kw[name] + headroom.free_kw(charger)
            if rate_kw > fitting_kw + _HAIR_KW:
                # A turn of several small steps may still fit in part.
                rate_kw = rating.floor_kw(fitting_kw) if rating.step_kw else 0.0
            if rate_kw > rates_kw[name] + _HAIR_KW:
                headroom.take(charger, rate_kw - rates_kw[name])
                rates_kw[name], self._served_tick[name] = rate_kw, self.tick
                line.append(name)
        return rates_kw
