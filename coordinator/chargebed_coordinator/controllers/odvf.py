"""Optimal decentralised valley filling: the utility's step."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from chargebed_coordinator.controllers.planning import PlanningController
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.limit_price import LimitPrice
from chargebed_coordinator.planning.odvf_error import FirstPass
from chargebed_core.charging import RemainingDemand
from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.odvf import ERROR_RECORD, LoadSignal, OdvfParameters, Profile
from chargebed_core.strategies.builtin.planning import PLAN_SLOTS, Departure, retry_wait_ticks

# The signal's range is sent in this many steps.
_LEVELS = 9999


@dataclass
class SessionProfile:
    """The newest profile of one session."""

    first_slot: int
    rates_kw: Floats
    # The tick and count at which it was sent, and the iteration that it answers.
    sent: tuple[int, int]
    iteration: int
    # After the last slot with a rate.
    done_slot: int

    @property
    def end_slot(self) -> int:
        return self.first_slot + len(self.rates_kw)


@dataclass
class Pass:
    """A run of iterations, until the load stops moving."""

    # Whether it is the run's first, which is compared with CLVM.
    first: bool
    # Of the first only: the tick of each iteration, and the charging that was then planned.
    plans_kw: list[tuple[int, list[float]]] = field(default_factory=list)
    iterations: int = 0
    # d: the age of the oldest profile that a signal has been made from.
    age: int = 0
    calm_iterations: int = 0
    # Of the last signal: the load that it was made from, γN, and how often it was sent.
    load_kw: Floats | None = None
    gain: float = 1.0
    tries: int = 0
    retry_tick: int = 0


class OdvfController(PlanningController[OdvfParameters]):
    def on_start(self) -> None:
        super().on_start()
        self._profiles: dict[tuple[str, int], SessionProfile] = {}
        self._asking: set[str] = set()
        self._changed = self._answered = False
        self._iteration = 0
        self._pass: Pass | None = None
        self._signal: LoadSignal | None = None

    def on_message(self, sender: str, message: Signal) -> None:
        if isinstance(message, Profile):
            self._hear(sender, message)
        elif isinstance(message, Departure):
            if profile := self._profiles.pop((sender, message.session), None):
                self.add_planned(profile.first_slot, -profile.rates_kw)
            self._changed = True
        else:
            super().on_message(sender, message)

    def work(self) -> None:
        if self.tick % self.site.timing.ticks_per_slot == 0:
            self._profiles = {key: each for key, each in self._profiles.items() if each.done_slot > self.slot}
        if not self._profiles:
            self._pass = None
            return
        if self._pass is None and self._changed and self.may_replan_all:
            self.note_full_plan()
            self._pass = Pass(first=not (self._iteration or self.restarted))
            self._changed, self._answered = False, True
            self._limit.begin_pass(self._span())
            for profile in self._profiles.values():
                profile.iteration = self._iteration
        if self._pass is None:
            self._fit_in()
        elif self._answered:
            self._iterate(self._pass)
        elif self.tick >= self._pass.retry_tick:
            self._repeat(self._pass)

    @property
    def _chargers(self) -> int:
        """N: a charger's sessions share no slot, so it counts once."""
        return len({name for name, _ in self._profiles})

    @cached_property
    def _limit(self) -> LimitPrice:
        return LimitPrice(self.site, self.forecast.base_kw, self.parameters.excess_price)

    def _span(self) -> slice:
        """The slots that a signal speaks for."""
        end_slot = min(max(each.end_slot for each in self._profiles.values()), self.slot + 4 * PLAN_SLOTS)
        first_slot = min(end_slot - 1, *(each.first_slot for each in self._profiles.values()))
        return slice(max(self.slot, first_slot), end_slot)

    def _hear(self, sender: str, profile: Profile) -> None:
        key, sent, curve = (sender, profile.session), (profile.tick, profile.seq), profile.rate_w
        first_slot, before = max(self.slot, profile.first_slot), self._profiles.get(key)
        end_slot = min(profile.end_slot, self.site.timing.slots, first_slot + PLAN_SLOTS)
        if end_slot <= first_slot or (before and sent <= before.sent):
            return
        self._changed |= before is None and self._pass is None
        rates_kw = np.array(curve.between(first_slot, end_slot), float).clip(0, 1e7) / 1000
        done_slot = min(end_slot, max(first_slot + 1, curve.end_slot))
        self._profiles[key] = SessionProfile(
            first_slot, rates_kw, sent, profile.iteration or self._iteration, done_slot
        )
        if before:
            self.add_planned(before.first_slot, -before.rates_kw)
        self.add_planned(first_slot, rates_kw)
        if profile.iteration:
            self._answered = True
        else:
            self._asking.add(sender)
            self._changed = True

    def _iterate(self, current: Pass) -> None:
        parameters, load_kw = self.parameters, self.forecast.base_kw + self.planned_kw
        chargers = self._chargers
        if current.load_kw is not None:
            if current.first:
                current.plans_kw.append((self.tick, self.planned_kw[: self._span().stop].tolist()))
            self.record_variance()
            moved_kw = np.abs(load_kw - current.load_kw).max() / current.gain
            # The signal's rounding alone moves the load by up to one of its steps.
            calm = moved_kw <= chargers * parameters.tolerance_kw + np.ptp(load_kw) / _LEVELS
            current.calm_iterations = current.calm_iterations + 1 if calm else 0
        ages = (self._iteration - profile.iteration for profile in self._profiles.values())
        current.age = max(current.age, *(age for age in ages if age <= parameters.max_age), 0)
        # Over lossy links, one calm iteration may only mean that few answers came.
        calm = current.calm_iterations > current.age
        priced = self._limit.adjust(self.planned_kw, self._span(), current.gain, calm=calm)
        if (calm and priced) or current.iterations >= parameters.max_iterations:
            self._end(current)
            return
        current.iterations += 1
        current.load_kw, current.gain, current.tries = load_kw, 1 / (3 * current.age + 1), 0
        self._signal = self._next_signal(parameters.step_share * current.gain / chargers)
        self._asking.clear()
        self._repeat(current)

    def _end(self, current: Pass) -> None:
        if current.first:
            self._context.figure_data[ERROR_RECORD] = self._first_pass(current)
        if excess_kw := self._limit.excess_kw(self.planned_kw, self._span()):
            self.record("planned_excess_kw", excess_kw)
        elif (allowance := self._limit.cut_allowance(self.planned_kw, self._span())) is not None:
            self.record("allowance_left_pct", 100 * allowance)
        self.record("rounds_to_converge", current.iterations)
        self._pass = None
        self._fit_in()

    def _first_pass(self, current: Pass) -> FirstPass:
        timing, demands = self.site.timing, []
        ratings = {charger.name: charger.rating for charger in self.site.chargers}
        for (name, session), profile in self._profiles.items():
            if (first_slot := max(self.slot, profile.first_slot)) < profile.end_slot:
                kwh = float(profile.rates_kw[first_slot - profile.first_slot :].sum()) * timing.slot_hours
                start_tick = first_slot * timing.ticks_per_slot
                demand = RemainingDemand(timing, ratings[name], start_tick, profile.end_slot, kwh)
                demands.append((name, session, demand))
        forecast_kw = self.forecast.base_kw[: self._span().stop].tolist()
        return FirstPass(timing.slots, current.plans_kw, forecast_kw, demands)

    def _repeat(self, current: Pass) -> None:
        if self._asking or self._signal is None:
            # The last signal may not reach as far as a newcomer's session.
            self._asking.clear()
            self._signal = self._next_signal(self.parameters.step_share * current.gain / self._chargers)
        current.tries += 1
        current.retry_tick = self.tick + retry_wait_ticks(self.parameters, current.tries)
        self._answered = False
        self.broadcast(self._signal)
        self.await_replies()

    def _fit_in(self) -> None:
        """Between passes only the newcomers move, so N is their number."""
        if self._asking:
            signal = self._next_signal(self.parameters.step_share / len(self._asking))
            for name in sorted(self._asking):
                self.send(name, signal)
            self._asking.clear()

    def _next_signal(self, gamma: float) -> LoadSignal:
        self._iteration += 1
        span = self._span()
        price_kw = self._price_kw(span)
        range_kw = max(float(np.ptp(price_kw)), 1e-6)
        levels = np.rint((price_kw - price_kw.min()) * _LEVELS / range_kw).astype(int).tolist()
        unit_kw = float(f"{gamma * range_kw / _LEVELS:.4g}")
        level = Curve.of(span.start, levels)
        return LoadSignal(self._iteration, unit_kw, level, span.start, span.stop, self.start_tick)

    def _price_kw(self, span: slice) -> Floats:
        load_kw = self.forecast.base_kw + self.planned_kw
        if self._limit.in_force:
            return self._limit.added_to(load_kw, self.planned_kw)[span]
        available_kw = self.site.available_kw_by_slot[span] or self.site.available_kw
        excess_kw, weight = np.maximum(0, load_kw[span] - available_kw), self.parameters.excess_price
        # The division keeps the steeper price within the bound on γ.
        return (load_kw[span] + weight * excess_kw) / (1 + weight) if excess_kw.any() else load_kw[span]
