"""Optimal decentralised valley filling: the charger's step."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate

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
        self._profiles: dict[int, Curve] = {}
        # For each session, the epoch and iteration of the last signal that it acted on.
        self._answered: dict[int, tuple[int, int]] = {}
        # Profiles change many times in a tick, and only the last is made into a plan.
        self._drafts: dict[int, tuple[RemainingDemand, list[float]]] = {}
        super().on_start()

    def ask(self, planned: PlannedSession) -> None:
        demand = self.demand(planned)
        self._step(planned, demand, 0.0, Curve())
        if planned.plan is None:
            del self._drafts[planned.car.session]
        self._report(planned, demand, 0)

    def give_back(self, planned: PlannedSession) -> None:
        self.send(Departure(planned.car.session))

    def on_message(self, message: Signal) -> None:
        if isinstance(message, LoadSignal):
            for planned in self.sessions.values():
                self._answer(planned, message)
        super().on_message(message)

    def on_tick(self) -> None:
        self._adopt_drafts()
        super().on_tick()
        self._adopt_drafts()

    def _adopt_drafts(self) -> None:
        for session, draft in self._drafts.items():
            if planned := self.sessions.get(session):
                planned.plan = self.own_plan(*draft)
        self._drafts.clear()

    def _answer(self, planned: PlannedSession, signal: LoadSignal) -> None:
        demand, session = self.demand(planned), planned.car.session
        # Its slots and its cap are worked out once for all the answers of a tick.
        if (draft := self._drafts.get(session)) and draft[0] == demand:
            demand = draft[0]
        stamp, answered = (signal.epoch, signal.iteration), self._answered.get(session, (0, 0))
        if stamp < answered:
            return
        if demand.first_slot < signal.first_slot or demand.end_slot > signal.end_slot:
            # The coordinator has not heard of this session. The retries will tell it.
            return
        if stamp > answered:
            self._step(planned, demand, signal.unit_kw, signal.level)
        self._answered[session], planned.tries = stamp, 0
        self._report(planned, demand, signal.iteration)

    def _step(self, planned: PlannedSession, demand: RemainingDemand, unit_kw: float, level: Curve) -> None:
        session, span = planned.car.session, (demand.first_slot, demand.end_slot)
        pairs = zip(self._profiles.get(session, Curve()).between(*span), level.between(*span), strict=True)
        rates_kw = project_kw(demand, [rate - unit_kw * units for rate, units in pairs])
        self._profiles[session] = Curve(demand.first_slot, tuple(rates_kw))
        self._drafts[session] = demand, rates_kw

    def _report(self, planned: PlannedSession, demand: RemainingDemand, iteration: int) -> None:
        session, span = planned.car.session, (demand.first_slot, demand.end_slot)
        rates_w = [round(1000 * rate) if rate else 0 for rate in self._profiles[session].between(*span)]
        self.send(Profile(session, *span, Curve.of(span[0], rates_w), iteration))


def project_kw(demand: RemainingDemand, wanted_kw: Sequence[float]) -> list[float]:
    """clip(wanted − λ, 0, cap), with the λ that delivers the energy: Newton's method, kept in a bracket."""
    hours, cap_kw = demand.hours, demand.cap_kw
    if demand.needed_kwh >= cap_kw * sum(hours):
        return [cap_kw] * len(hours)
    # All slots but the first are whole, so sums over them in order of size give the energy for any λ.
    ordered_kw = sorted(wanted_kw[1:])
    sums_kw = [0.0, *accumulate(ordered_kw)]
    ends_kw = wanted_kw[0], *ordered_kw[:1], *ordered_kw[-1:]
    low_kw, high_kw = min(ends_kw) - cap_kw, max(ends_kw)
    lambda_kw = max(low_kw, high_kw - cap_kw / 2)
    for _ in range(_MAX_STEPS):
        on, full = bisect_right(ordered_kw, lambda_kw), bisect_left(ordered_kw, lambda_kw + cap_kw)
        whole_kw = sums_kw[full] - sums_kw[on] - (full - on) * lambda_kw + (len(ordered_kw) - full) * cap_kw
        first_kw = min(cap_kw, max(0.0, wanted_kw[0] - lambda_kw))
        excess_kwh = first_kw * hours[0] + whole_kw * hours[-1] - demand.needed_kwh
        if abs(excess_kwh) < _EXACT_KWH:
            break
        free_hours = (0 < first_kw < cap_kw) * hours[0] + (full - on) * hours[-1]
        low_kw, high_kw = (lambda_kw, high_kw) if excess_kwh > 0 else (low_kw, lambda_kw)
        newton_kw = lambda_kw + excess_kwh / free_hours if free_hours else low_kw
        lambda_kw = newton_kw if low_kw < newton_kw < high_kw else (low_kw + high_kw) / 2
    full_kw = lambda_kw + cap_kw
    return [0.0 if kw <= lambda_kw else kw - lambda_kw if kw < full_kw else cap_kw for kw in wanted_kw]
