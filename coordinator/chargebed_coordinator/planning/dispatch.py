"""Follows an outline of mean rates slot by slot, with rates that chargers can signal, within the limits."""

import numpy as np
from numpy.typing import NDArray

from chargebed_coordinator.planning.batteries import Batteries
from chargebed_coordinator.planning.demands import Demands
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.layout import Indices, Layout
from chargebed_core.site import FULL_KWH

# A car this near to its goal has reached it, unless the goal is a full battery.
_NEAR_KWH = 0.01


def dispatched_kw(
    demands: Demands, layout: Layout, outline_kw: Floats, weights: Floats, taken: Floats, room: Floats
) -> list[list[float]]:
    """`taken` has a column for each demand: what its kW takes of each row of `room`.

    Each car first asks for the steady rate that keeps it on the outline, and those with the least time to
    spare are served first. Room that is then left goes to the cars that have the longest still to charge.
    """
    timing, edges, fleet = demands[0].timing, layout.edges, _Fleet(demands)
    goals_kwh, eager = _goals(fleet, layout, outline_kw, weights)
    left_kwh, last_kw = fleet.needed_kwh.copy(), np.zeros(len(demands))
    plans_kw = [[0.0] * len(demand.ticks) for demand in demands]
    for period in range(layout.periods):
        variables = np.flatnonzero((layout.period == period) & ((outline_kw > 0) | eager))
        for slot in range(edges[period], edges[period + 1]):
            cars = layout.demand[variables]
            present = (fleet.first_slot[cars] <= slot) & (slot < fleet.end_slot[cars])
            active = variables[present & (left_kwh[cars] > FULL_KWH)]
            if not len(active):
                continue
            cars = layout.demand[active]
            batteries, now_kwh = fleet.batteries[cars], left_kwh[cars]
            tick = np.maximum(slot * timing.ticks_per_slot, fleet.start_tick[cars])
            end_tick = fleet.end_slot[cars] * timing.ticks_per_slot
            hours = (
                np.minimum(end_tick, edges[period + 1] * timing.ticks_per_slot) - tick
            ) * timing.tick_hours
            ticks = (slot + 1) * timing.ticks_per_slot - tick
            accepted_kw, full_hours = batteries.accepted_kw(now_kwh), batteries.full_rate_hours(now_kwh)
            wish_kw = _steady_kw(batteries, now_kwh, goals_kwh[active], hours)
            most_kw = np.minimum(accepted_kw, now_kwh / (ticks * timing.tick_hours))

            share = _Slot(fleet, cars, accepted_kw, taken[:, cars], room[:, slot])
            spare_hours = (end_tick - tick) * timing.tick_hours - full_hours
            share.grant(np.minimum(wish_kw, accepted_kw), np.argsort(spare_hours, kind="stable"))
            wish_kw = np.where(eager[active], np.maximum(most_kw, wish_kw), wish_kw)
            share.grant(np.minimum(wish_kw, accepted_kw), np.argsort(-full_hours, kind="stable"))

            # While the battery holds the rate down, the signal need not follow it.
            held = np.minimum(share.rates_kw, last_kw[cars]) >= accepted_kw
            rates_kw = last_kw[cars] = np.where(held, last_kw[cars], share.rates_kw)
            left_kwh[cars] = batteries.left_after(now_kwh, rates_kw, ticks, timing.tick_hours)
            places = (slot - fleet.first_slot[cars]).tolist()
            for car, place, rate_kw in zip(cars.tolist(), places, rates_kw.tolist(), strict=True):
                plans_kw[car][place] = rate_kw
    return plans_kw


class _Fleet:
    def __init__(self, demands: Demands) -> None:
        self.batteries = Batteries.of(demands)
        self.needed_kwh = np.array([demand.needed_kwh for demand in demands])
        self.start_tick, self.first_slot, self.end_slot = np.array(
            [(demand.start_tick, demand.first_slot, demand.end_slot) for demand in demands]
        ).T
        # Schedules are in whole watts, which is the step of a charger that has none.
        self.min_kw, self.step_kw = np.array(
            [(demand.rating.min_kw, demand.rating.step_kw or 0.001) for demand in demands]
        ).T


class _Slot:
    """Shares out the room of one slot."""

    def __init__(
        self, fleet: _Fleet, cars: Indices, accepted_kw: Floats, taken: Floats, room: Floats
    ) -> None:
        self._min_kw, self._step_kw = fleet.min_kw[cars], fleet.step_kw[cars]
        self._max_kw, self._accepted_kw = fleet.batteries.max_kw[cars], accepted_kw
        reachable = np.maximum(taken, 0) @ accepted_kw > room
        self._taken, self._room = taken[reachable], room[reachable]
        self._per_room = np.divide(1, self._taken, out=np.zeros_like(self._taken), where=self._taken > 0)
        self.rates_kw = np.zeros(len(cars))

    def grant(self, wish_kw: Floats, order: Indices) -> None:
        """In that order, raises each car to the first rate at or above its wish, or else to what fits."""
        steps_kw = np.ceil(wish_kw / self._step_kw - 1e-9) * self._step_kw
        wish_kw = np.where(wish_kw > 0, np.minimum(self._max_kw, np.maximum(self._min_kw, steps_kw)), 0)
        while len(order := order[wish_kw[order] > self.rates_kw[order]]):
            drawn_kw = np.minimum(self.rates_kw, self._accepted_kw)
            more_kw = np.minimum(wish_kw, self._accepted_kw) - drawn_kw
            used = (self._taken[:, order] * more_kw[order]).cumsum(axis=1)
            fits = (used <= self._room[:, None] + 1e-9).all(axis=0)
            count = len(order) if fits.all() else int(fits.argmin())
            if count:
                self.rates_kw[order[:count]] = wish_kw[order[:count]]
                self._room = self._room - used[:, count - 1]
            order = order[count:]
            if not len(order):
                return
            # Those for whom there is nothing more drop out. The first of the others gets what there is.
            per_room = self._per_room[:, order]
            free_kw = np.where(per_room > 0, self._room[:, None] * per_room, np.inf).min(
                axis=0, initial=np.inf
            )
            step_kw = self._step_kw[order]
            fitting_kw = np.floor((drawn_kw[order] + np.minimum(free_kw, 1e6)) / step_kw + 1e-6) * step_kw
            fitting_kw = np.where(more_kw[order] <= free_kw, wish_kw[order], fitting_kw)
            gains = (fitting_kw >= self._min_kw[order] - 1e-9) & (fitting_kw > self.rates_kw[order] + 1e-9)
            if not gains.any():
                return
            car, rate_kw = order[gains][0], fitting_kw[gains][0]
            self._room = self._room - self._taken[:, car] * (
                min(rate_kw, self._accepted_kw[car]) - drawn_kw[car]
            )
            self.rates_kw[car], order = rate_kw, order[gains][1:]


def _goals(
    fleet: _Fleet, layout: Layout, outline_kw: Floats, weights: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """For each variable: what the car should need after the period, and whether more now costs no more."""
    goals_kwh, eager = np.zeros(layout.count), np.zeros(layout.count, bool)
    planned_kwh = np.maximum(0.0, fleet.needed_kwh - layout.energy @ outline_kw)
    planned_kwh[planned_kwh < _NEAR_KWH] = 0.0
    reachable_kwh = planned_kwh.copy()
    # The lowest weight among a car's later periods: those that the outline uses, and all.
    lowest_used, lowest = np.full((2, len(planned_kwh)), np.inf)
    for period in reversed(range(layout.periods)):
        variables, weight = np.flatnonzero(layout.period == period), weights[layout.edges[period]]
        cars, used = layout.demand[variables], outline_kw[variables] > 0
        goals_kwh[variables] = np.minimum(planned_kwh[cars], reachable_kwh[cars])
        # Past its outline, a car that lags goes on unless a cheaper period is to come.
        past = np.isinf(lowest_used[cars])
        eager[variables] = weight <= np.where(past & ~used, lowest[cars], lowest_used[cars])
        goals_kwh[variables[~used]] = np.where(past, goals_kwh[variables], np.inf)[~used]
        lowest[cars] = np.minimum(lowest[cars], weight)
        variables, cars = variables[used], cars[used]
        lowest_used[cars] = np.minimum(lowest_used[cars], weight)
        planned_kwh[cars] += outline_kw[variables] * layout.hours[variables]
        batteries = fleet.batteries[cars]
        full_hours = batteries.full_rate_hours(goals_kwh[variables]) + layout.hours[variables]
        reachable_kwh[cars] = batteries.left_before(full_hours)
    return goals_kwh, eager


def _steady_kw(batteries: Batteries, left_kwh: Floats, goal_kwh: Floats, hours: Floats) -> Floats:
    """The even rate that reaches the goal. If taper would cut it, an even share of what the car takes."""
    goal_kwh = np.minimum(goal_kwh, left_kwh)
    even_kw = (left_kwh - goal_kwh) / hours
    share = (batteries.full_rate_hours(left_kwh) - batteries.full_rate_hours(goal_kwh)) / hours
    rate_kw = np.where(
        even_kw > batteries.accepted_kw(goal_kwh), share * batteries.accepted_kw(left_kwh), even_kw
    )
    return np.where((goal_kwh > 0) & (left_kwh - goal_kwh < _NEAR_KWH), 0.0, rate_kw)
