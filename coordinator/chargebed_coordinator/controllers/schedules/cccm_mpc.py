"""Charging-cost minimisation in closed loop: reads the meters, and plans again the few cars that it must."""

import math
from functools import cached_property, lru_cache

import numpy as np

from chargebed_coordinator.controllers.schedules.central import CentralPlanner, Key
from chargebed_coordinator.planning.batteries import Followed
from chargebed_coordinator.planning.constraints import ROUNDING_ROOM
from chargebed_coordinator.planning.correction import CorrectedModel, Drawn
from chargebed_coordinator.planning.cost import price_weights
from chargebed_coordinator.planning.demands import Load
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.rounding import cheapest_signalled_kw
from chargebed_core.charging import RemainingDemand
from chargebed_core.strategies.builtin.planning import ROUNDING_KWH
from chargebed_core.strategies.builtin.schedules import MpcParameters

# Plans are checked against the limits this far ahead, which gives a new schedule time to arrive.
_LOOKAHEAD_HOURS = 1 / 6
# Room that is free is offered to cars with dearer plans this often, if they gain this share of their rating.
_OFFER_HOURS, _OFFER_SHARE = 0.25, 0.2
# A car that would be left short takes less.
_SHORT_OFFER_SHARE = 0.05
# A reading that has been under way for longer is not used.
_OLDEST_HOURS = 1.0


class CccmMpc(CentralPlanner[MpcParameters]):
    def on_start(self) -> None:
        super().on_start()
        self._drawn: dict[int, Drawn] = {}
        self._offer_tick = 0
        self._lookahead_slots = 1 + math.ceil(_LOOKAHEAD_HOURS / self.site.timing.slot_hours - 1e-9)
        # In most ticks, neither the slot nor any plan has changed.
        self._loads_ahead = lru_cache(1)(self._find_loads_ahead)

    @cached_property
    def _model(self) -> CorrectedModel:
        return CorrectedModel(self.site, self.forecast, self.parameters, [m.limit for m in self.margins()])

    def plan(self, demands: list[RemainingDemand], others: list[Load]) -> list[list[float]]:
        weights, limits = price_weights(demands, self.site.price_per_kwh), self._model.limits(self.tick)
        return cheapest_signalled_kw(demands, weights, limits.less(others), self.standing(demands))

    def work(self) -> None:
        if self.site.chargers:
            self._model.read(self.margins(), self._drawn)
            super().work()
            self._note_draws()

    def revise(self) -> None:
        self._relieve()
        if self.tick >= self._offer_tick:
            self._offer_tick = self.tick + math.ceil(_OFFER_HOURS / self.site.timing.tick_hours)
            self._offer_room()

    def _relieve(self) -> None:
        """Where a limit would be passed, moves cars that load it much and have time to spare, one by one."""
        plans = self._plans()
        if not plans:
            return
        room = self._model.room(self.tick, self._lookahead_slots, reserve=False)
        keys, slots = list(plans), room.shape[1]
        columns, ahead_kw = self._loads_ahead(self.slot, slots, tuple(plans.values()))
        tripped = columns @ ahead_kw > room + ROUNDING_ROOM
        if not tripped.any():
            return
        room, ahead_kw = (
            np.where(tripped, self._model.room(self.tick, slots, reserve=True), room),
            ahead_kw.copy(),
        )
        # One that has not answered may not hear either.
        movable = np.array([self.has_its_schedule(key) for key in keys])
        demands = [self.sessions[key].demand_at(self.tick) for key in keys]
        spare_hours = np.array([max(0.01, sum(d.hours) - d.full_rate_hours) for d in demands])
        while (excess := columns @ ahead_kw - room).max() > ROUNDING_ROOM:
            row, slot = np.unravel_index(excess.argmax(), excess.shape)
            reliefs = columns[row] * ahead_kw[:, slot] * spare_hours * movable
            if reliefs.max() <= 0:
                room[row, slot] = np.inf
                continue
            car = int(reliefs.argmax())
            self.plan_together({keys[car]: demands[car]}, afresh=True)
            plan = self.sessions[keys[car]].followed
            assert plan
            ahead_kw[car], movable[car] = _ahead_kw(plan, self.slot, slots), False

    def _offer_room(self) -> None:
        """To cars that are planned to pay more later, or to be left short, while they can use it now."""
        plans = {key: plan for key, plan in self._plans().items() if plan.demand.first_slot <= self.slot}
        if not plans:
            return
        weights = price_weights([plan.demand for plan in plans.values()], self.site.price_per_kwh)
        free = self._model.room(self.tick, 1, reserve=True)[:, 0]
        savings = {}
        for key, plan in plans.items():
            free -= self._model.columns[:, plan.demand.charger] * _ahead_kw(plan, self.slot, 1)
            later_kw = _ahead_kw(plan, self.slot, plan.demand.end_slot - self.slot)
            dearer = np.maximum(0, weights[self.slot : plan.demand.end_slot] - weights[self.slot])
            savings[key] = math.inf if plan.left_kwh[-1] > ROUNDING_KWH else float(dearer @ later_kw)
        for key in sorted((key for key in plans if savings[key]), key=lambda key: -savings[key]):
            plan, column = plans[key], self._model.columns[:, plans[key].demand.charger]
            now_kw, accepted_kw = (
                _ahead_kw(plan, self.slot, 1)[0],
                plan.accepted_kw[self.slot - plan.demand.first_slot],
            )
            more_kw = min(accepted_kw - now_kw, (free[column > 0] / column[column > 0]).min())
            share = _SHORT_OFFER_SHARE if math.isinf(savings[key]) else _OFFER_SHARE
            if more_kw >= share * plan.demand.rating.max_kw and self.has_its_schedule(key):
                self.plan_together({key: self.sessions[key].demand_at(self.tick)})
                free -= column * (_ahead_kw(self.sessions[key].followed or plan, self.slot, 1) - now_kw)

    def _note_draws(self) -> None:
        """What the meters will be measuring, beside the households."""
        drawn = self._drawn[self.tick] = Drawn(*np.zeros((2, len(self.site.chargers))))
        for key, scheduled in self.sessions.items():
            least_kw = most_kw = scheduled.followed.drawn_kw(self.tick) if scheduled.followed else 0.0
            if not self.has_its_schedule(key):
                before_kw = scheduled.acknowledged.drawn_kw(self.tick) if scheduled.acknowledged else 0.0
                least_kw = min(least_kw, before_kw)
                # A cut that has had to be repeated may never arrive. What it still draws counts as error.
                most_kw = max(most_kw, before_kw) if scheduled.tries <= 1 else most_kw
            drawn.least_kw[scheduled.demand.charger] += least_kw
            drawn.most_kw[scheduled.demand.charger] += most_kw
        self._drawn.pop(self.tick - 1 - math.ceil(_OLDEST_HOURS / self.site.timing.tick_hours), None)

    def _plans(self) -> dict[Key, Followed]:
        return {
            key: plan
            for key, each in self.sessions.items()
            if (plan := each.standing) and self.slot < plan.demand.end_slot
        }

    def _find_loads_ahead(self, slot: int, slots: int, plans: tuple[Followed, ...]) -> tuple[Floats, Floats]:
        """The model's column for each plan, and its row of draws."""
        columns = self._model.columns[:, [plan.demand.charger for plan in plans]]
        return columns, np.array([_ahead_kw(plan, slot, slots) for plan in plans])


def _ahead_kw(plan: Followed, first_slot: int, slots: int) -> Floats:
    """The mean draw in some slots, which may lie outside the plan."""
    ahead_kw, place = np.zeros(slots), first_slot - plan.demand.first_slot
    known_kw = plan.mean_kw[max(0, place) : max(0, place + slots)]
    ahead_kw[max(0, -place) :][: len(known_kw)] = known_kw
    return ahead_kw
