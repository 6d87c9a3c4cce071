"""The cheapest rates that real chargers can signal, within the limits that they share."""

from typing import Any

import numpy as np

from chargebed_coordinator.planning.batteries import Followed, Standing
from chargebed_coordinator.planning.constraints import ROUNDING_ROOM, Limits
from chargebed_coordinator.planning.cost import LATENESS, PRICE_SPAN, UNMET, cheapest_outline
from chargebed_coordinator.planning.demands import Demands
from chargebed_coordinator.planning.dispatch import dispatched_kw
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.layout import every_slot
from chargebed_coordinator.planning.one_car import Periods, best_kw
from chargebed_core.strategies.builtin.planning import ROUNDING_KWH

# Whole amps cannot use all the room. If they fall short, the outline is made again with this share of it.
_ROOM_SHARES = (0.9, 0.7)
# A plan is given up only to save this share of the span of prices on each of its kWh.
_WORTHWHILE_SHARE = 0.01
# So few are quicker to plan one by one, which is tried first.
_FEW_CARS = 8
# A plan may leave up to this share more unmet, if it spreads that over all cars.
_UNFAIRNESS = 0.05


def cheapest_signalled_kw(
    demands: Demands, weights: Floats, limits: Limits, standing: Standing
) -> list[list[float]]:
    """Fits newcomers in beside the plans that stand, unless planning all cars together does better."""
    needed_kwh = np.array([demand.needed_kwh for demand in demands])
    worthwhile = _WORTHWHILE_SHARE * PRICE_SPAN * needed_kwh.sum()
    (taken, room), best = _within_reach(demands, limits), None
    if len(demands) <= _FEW_CARS or any(standing):
        best = _Plans(demands, weights, taken, room, standing)
        best.polish()
        lowest = [weights[demand.first_slot : demand.end_slot].min() for demand in demands]
        if len(demands) == 1 or best.cost() <= needed_kwh @ lowest + worthwhile:
            return best.rates_kw()

    for share in (1.0, *_ROOM_SHARES):
        layout, outline_kw = cheapest_outline(demands, weights, taken, share * room)
        planned_kwh = layout.energy @ outline_kw
        bound = weights[layout.edges[layout.period]] * layout.hours @ outline_kw
        if best and best.cost() <= bound + _unmet_cost(needed_kwh - planned_kwh, needed_kwh) + worthwhile:
            break
        rates_kw = dispatched_kw(demands, layout, outline_kw, weights, taken, room)
        plans = _Plans(demands, weights, taken, room, list(map(Followed.of, demands, rates_kw)))
        plans.polish()
        if not best or plans.cost() < best.cost() - worthwhile:
            best = plans
        # Where the limits leave no room to spare, less of it cannot help.
        if _counted(layout.needed_kwh - planned_kwh) or not _counted(
            best.left_kwh() - needed_kwh + planned_kwh
        ):
            break
    assert best
    return best.rates_kw()


def _within_reach(demands: Demands, limits: Limits) -> tuple[Floats, Floats]:
    """What each demand's kW takes, and the room, of available power and of the rows that they can reach."""
    taken = limits.columns([demand.charger for demand in demands])
    most = np.maximum(taken, 0) @ [demand.rating.max_kw for demand in demands]
    reached = most > limits.room[:, every_slot(demands)[:-1]].min(axis=1)
    reached[0] = True
    return taken[reached], limits.room[reached]


class _Plans:
    """Signalled rates for some cars, and the room that they leave. A car with none gets its best."""

    def __init__(
        self, demands: Demands, weights: Floats, taken: Floats, room: Floats, plans: Standing
    ) -> None:
        self._demands, self._taken, slots = demands, taken, every_slot(demands)[:-1]
        self._weights, self._room = weights[slots], room[:, slots]
        self._spans = [slice(demand.first_slot - slots[0], demand.end_slot - slots[0]) for demand in demands]
        self._plans: dict[int, Followed] = {}
        for car, plan in enumerate(plans):
            if plan:
                self._set(car, plan)
        for car in range(len(demands)):
            if car not in self._plans:
                self._set(car, self._best(car))
        # Those that have just been given their best need no second look.
        self._given = [car for car, plan in enumerate(plans) if plan]

    def rates_kw(self) -> list[list[float]]:
        return [self._plans[car].rates_kw for car in range(len(self._demands))]

    def left_kwh(self) -> Floats:
        return np.array([self._plans[car].left_kwh[-1] for car in range(len(self._demands))])

    def cost(self) -> float:
        return sum(self._cost(car, plan) for car, plan in self._plans.items())

    def polish(self) -> None:
        """Gives each car that could gain its best plan beside the others. Those left short come first."""
        for car in sorted(self._given, key=lambda car: -round(self._plans[car].left_kwh[-1], 6)):
            if self._could_gain(car):
                plan = self._best(car)
                if self._cost(car, plan) < self._cost(car, self._plans[car]) and self._fits(car, plan):
                    self._set(car, plan)

    def _could_gain(self, car: int) -> bool:
        """Whether it is short and has room for more, or has cheaper room for enough of its dearest energy."""
        demand, plan, weights = self._demands[car], self._plans[car], self._weights[self._spans[car]]
        worthwhile = _WORTHWHILE_SHARE * PRICE_SPAN * demand.needed_kwh
        if self._cost(car, plan) <= demand.needed_kwh * weights.min() + worthwhile:
            return False
        most_kw = self._most_kw(car)
        usable = most_kw >= np.maximum(demand.rating.min_kw, plan.mean_kw + demand.rating.step_kw)
        free_kwh = (np.minimum(most_kw, plan.accepted_kw) - plan.rates_kw).clip(0) * usable * demand.hours
        if plan.left_kwh[-1] > ROUNDING_KWH / 2:
            return bool(free_kwh.sum() > ROUNDING_KWH / 2)
        savings = weights[plan.mean_kw > 0].max(initial=0.0) - weights
        return bool(free_kwh @ savings.clip(0) > worthwhile)

    def _fits(self, car: int, plan: Followed) -> bool:
        """A car makes room on other phases, which the others may be using when it would leave."""
        room = self._room[:, self._spans[car]]
        more = self._taken[:, car, None] * (plan.mean_kw - self._plans[car].mean_kw)
        return bool((more <= np.maximum(0, room) + ROUNDING_ROOM).all())

    def _best(self, car: int) -> Followed:
        demand, weights = self._demands[car], self._weights[self._spans[car]]
        weights = weights + LATENESS * np.arange(len(weights)) / len(weights)
        return Followed.of(
            demand, best_kw(demand, Periods(demand.ticks, weights, 0.0, UNMET, self._most_kw(car)))
        )

    def _most_kw(self, car: int) -> Floats:
        rows = self._taken[:, car] > 0
        free_kw = (self._room[rows, self._spans[car]] / self._taken[rows, car, None]).min(axis=0)
        own_kw = self._plans[car].mean_kw if car in self._plans else 0.0
        return np.asarray(np.maximum(0.0, free_kw + own_kw))

    def _cost(self, car: int, plan: Followed) -> float:
        paid = self._weights[self._spans[car]] * plan.mean_kw @ self._demands[car].hours
        return float(paid + _unmet_cost(plan.left_kwh[-1], plan.demand.needed_kwh))

    def _set(self, car: int, plan: Followed) -> None:
        before_kw = self._plans[car].mean_kw if car in self._plans else 0.0
        self._room[:, self._spans[car]] -= self._taken[:, car, None] * (plan.mean_kw - before_kw)
        self._plans[car] = plan


def _unmet_cost(unmet_kwh: Any, needed_kwh: Any) -> float:
    """Far above any price, and a little more the larger the share of a car's need."""
    unfairness = _UNFAIRNESS * unmet_kwh / np.maximum(needed_kwh, ROUNDING_KWH)
    return float(UNMET * np.sum(unmet_kwh * (1 + unfairness) * (unmet_kwh > ROUNDING_KWH / 2)))


def _counted(unmet_kwh: Floats) -> float:
    """The sum, but for what is only rounding."""
    return float(unmet_kwh[unmet_kwh > ROUNDING_KWH / 2].sum())
