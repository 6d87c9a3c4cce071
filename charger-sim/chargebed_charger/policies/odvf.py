"""Optimal decentralised valley filling: the charger's step.

A percentage beside a shortcut is what the plain form adds to this policy's CPU time on the crowded night.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import dropwhile
from operator import not_

from chargebed_charger.policies.planning import PlannedSession, PlanningPolicy
from chargebed_core.charging import RemainingDemand
from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.odvf import LoadSignal, OdvfParameters, Profile
from chargebed_core.strategies.builtin.planning import Departure

_EXACT_KWH = 1e-11
_MAX_STEPS = 100


class OdvfPolicy(PlanningPolicy[OdvfParameters]):
    def on_start(self) -> None:
        self._iterates: dict[int, Iterate] = {}
        # For each session, the epoch and iteration of the last signal that it acted on.
        self._answered: dict[int, tuple[int, int]] = {}
        # Profiles change many times in a tick, and only the last is made into a plan. Each of them: +280 %.
        self._drafts: dict[int, RemainingDemand] = {}
        super().on_start()

    def ask(self, planned: PlannedSession) -> None:
        demand, session = self.demand(planned), planned.car.session
        self._iterates.setdefault(session, Iterate()).step(demand, [0.0] * len(demand.ticks))
        if planned.plan is None:
            self._drafts.pop(session, None)
        else:
            self._drafts[session] = demand
        self._report(session, demand, 0)

    def give_back(self, planned: PlannedSession) -> None:
        self.send(Departure(planned.car.session))

    def on_message(self, message: Signal) -> None:
        if isinstance(message, LoadSignal):
            for planned in self.sessions.values():
                self._answer(planned, message)
        else:
            super().on_message(message)

    def on_tick(self) -> None:
        self._adopt_drafts()
        super().on_tick()
        self._adopt_drafts()

    def _adopt_drafts(self) -> None:
        while self._drafts:
            session, demand = self._drafts.popitem()
            if planned := self.sessions.get(session):
                rates_kw = self._iterates[session].between(demand.first_slot, demand.end_slot)
                planned.plan = self.own_plan(demand, rates_kw)

    def _answer(self, planned: PlannedSession, signal: LoadSignal) -> None:
        session = planned.car.session
        # Its slots and its cap are worked out once for all the answers of a tick. For each: +50 %.
        demand = self._drafts.get(session)
        if demand is None or demand.start_tick != self.tick:
            demand = self.demand(planned)
        stamp, answered = (signal.epoch, signal.iteration), self._answered.get(session, (0, 0))
        if stamp < answered:
            return
        start, stop = demand.first_slot - signal.first_slot, demand.end_slot - signal.first_slot
        if start < 0 or demand.end_slot > signal.end_slot:
            # The coordinator has not heard of this session. The retries will tell it.
            return
        if stamp > answered:
            prices_kw = _prices_kw(signal, max(self.timing.slots, demand.end_slot))
            self._iterates[session].step(demand, prices_kw[start:stop])
            self._drafts[session] = demand
        self._answered[session], planned.tries = stamp, 0
        self._report(session, demand, signal.iteration)

    def _report(self, session: int, demand: RemainingDemand, iteration: int) -> None:
        iterate, first_slot, end_slot = self._iterates[session], demand.first_slot, demand.end_slot
        start = max(first_slot, iterate.first_slot)
        rates_w = [round(1000.0 * rate_kw) for rate_kw in iterate.between(start, end_slot)]
        self.send(Profile(session, first_slot, end_slot, Curve.of(start, rates_w), iteration))


class Iterate:
    """A session's profile, from its first slot with a rate. Each step starts from the last one's solution."""

    def __init__(self) -> None:
        self.first_slot = 0
        self._rates_kw: list[float] = []
        self._lambda_kw = 0.0

    def between(self, first_slot: int, end_slot: int) -> list[float]:
        start = self.first_slot
        if first_slot < start:
            rates_kw = ([0.0] * (start - first_slot) + self._rates_kw)[: end_slot - first_slot]
        else:
            rates_kw = self._rates_kw[first_slot - start : end_slot - start]
        return rates_kw + [0.0] * (end_slot - first_slot - len(rates_kw))

    def step(self, demand: RemainingDemand, prices_kw: Sequence[float]) -> None:
        """r ← clip(r − p − λ, 0, cap)."""
        wanted_kw, lambda_kw = self._wanted_and_lambda_kw(demand, prices_kw)
        cap_kw, full_kw = demand.cap_kw, lambda_kw + demand.cap_kw
        # With `min` and `max`: +13 %.
        rates_kw = [
            0.0 if kw <= lambda_kw else kw - lambda_kw if kw < full_kw else cap_kw for kw in wanted_kw
        ]
        self._rates_kw, self._lambda_kw = list(dropwhile(not_, rates_kw)), lambda_kw
        self.first_slot = demand.end_slot - len(self._rates_kw)

    def _wanted_and_lambda_kw(
        self, demand: RemainingDemand, prices_kw: Sequence[float]
    ) -> tuple[list[float], float]:
        """r − p, without the first slots if the car goes on waiting in them.

        With all slots: +10 %. With no guess at λ: +3 %. Either also moves the last digit of stored results.
        """
        first_slot, end_slot = demand.first_slot, demand.end_slot
        waiting = self.first_slot - first_slot if first_slot < self.first_slot < end_slot else 0
        while True:
            rates_kw = self.between(first_slot + waiting, end_slot)
            wanted_kw = [rate - price for rate, price in zip(rates_kw, prices_kw[waiting:], strict=True)]
            lambda_kw = _lambda_kw(demand, wanted_kw, self._lambda_kw)
            if not waiting or min(prices_kw[:waiting]) >= -lambda_kw:
                return wanted_kw, lambda_kw
            # More slots only raise λ, so those that do not pay now never will.
            waiting = next(place for place, price_kw in enumerate(prices_kw) if price_kw < -lambda_kw)


@lru_cache(4)
def _prices_kw(signal: LoadSignal, end_slot: int) -> list[float]:
    """The chargers of a host all hear the same signal, so it is unpacked once. By each: +33 %."""
    levels = signal.level.between(signal.first_slot, min(signal.end_slot, end_slot))
    return [signal.unit_kw * units for units in levels]


def _lambda_kw(demand: RemainingDemand, wanted_kw: Sequence[float], guess_kw: float) -> float:
    """The λ at which its last slots meet the demand: Newton's method, in a bracket. By halving: +60 %."""
    cap_kw, needed_kwh, first_kw = demand.cap_kw, demand.needed_kwh, wanted_kw[0]
    first_hours, hours = demand.hours[-len(wanted_kw)], demand.hours[-1]
    if needed_kwh >= cap_kw * (first_hours + hours * (len(wanted_kw) - 1)):
        return -math.inf
    # All slots but the first are whole, so only the order of their sizes matters. Slot by slot: +80 %.
    ordered_kw, begun_hours = sorted(wanted_kw), hours - first_hours
    low_kw, high_kw = ordered_kw[0] - cap_kw, ordered_kw[-1]
    lambda_kw = guess_kw if low_kw < guess_kw < high_kw else high_kw - cap_kw / 2
    for _ in range(_MAX_STEPS):
        on, full = bisect_right(ordered_kw, lambda_kw), bisect_left(ordered_kw, lambda_kw + cap_kw)
        total_kw = sum(ordered_kw[on:full]) - (full - on) * lambda_kw + (len(ordered_kw) - full) * cap_kw
        excess_kwh, free_hours = total_kw * hours - needed_kwh, (full - on) * hours
        if begun_hours and first_kw > lambda_kw:
            excess_kwh -= begun_hours * min(cap_kw, first_kw - lambda_kw)
            free_hours -= begun_hours * (first_kw < lambda_kw + cap_kw)
        if abs(excess_kwh) < _EXACT_KWH:
            break
        low_kw, high_kw = (lambda_kw, high_kw) if excess_kwh > 0 else (low_kw, lambda_kw)
        newton_kw = lambda_kw + excess_kwh / free_hours if free_hours else low_kw
        lambda_kw = newton_kw if low_kw < newton_kw < high_kw else (low_kw + high_kw) / 2
    return lambda_kw
