"""The flattest load: equations 13 and 14."""

import math

import cvxpy as cp
import numpy as np

from chargebed_coordinator.planning.batteries import Followed, Standing
from chargebed_coordinator.planning.demands import Demands
from chargebed_coordinator.planning.forecast import Floats
from chargebed_coordinator.planning.layout import Layout, every_slot
from chargebed_coordinator.planning.one_car import Periods, best_kw
from chargebed_coordinator.planning.solvers import solve_quadratic
from chargebed_core.charging import SPELL_HOURS, RemainingDemand
from chargebed_core.errors import RunError
from chargebed_core.strategies.builtin.planning import ROUNDING_KWH

# The solver's time grows faster than the fleet, so a larger one is solved in groups of at most this many.
GROUP_DEMANDS = 80
# Optimal: no car charges in a slot whose load is more than this, per group, above one in which it has room.
_LEVEL_KW = 0.01
_MAX_SWEEPS = 200
# An interior-point solver leaves specks where the optimum has nothing.
_SPECK_KW = 4e-4
# A real charger's plan is changed only to lower Σ load² · hours by this much for each car of the fleet,
# whose variance grows with the square of their number.
_GAIN_KW2_H = 0.05
_SIGNALLED_SWEEPS = 8
# A sweep ends once this many more cars have gained nothing than have gained.
_MISSES = 3
# A kWh left unmet costs this many times the load's range, and thus far more than any slot.
_UNMET_FACTOR = 1000.0


def flattest_kw(demands: Demands, base_kw: Floats) -> list[list[float]]:
    """Groups with like departures each flatten their share of the base load. Their sum is then levelled."""
    groups = math.ceil(len(demands) / GROUP_DEMANDS)
    order = sorted(range(len(demands)), key=lambda index: demands[index].end_slot)
    plans_kw: dict[int, Floats] = {}
    for group in range(groups):
        members = order[group::groups]
        found_kw = _solved_kw([demands[index] for index in members], base_kw / groups)
        plans_kw.update(zip(members, map(np.array, found_kw), strict=True))
    if not _level(demands, plans_kw, base_kw, groups * _LEVEL_KW) and groups > 1:
        return _solved_kw(demands, base_kw)
    return [plans_kw[index].tolist() for index in range(len(demands))]


def flattest_signalled_kw(demands: Demands, base_kw: Floats, standing: Standing) -> list[list[float]]:
    """For real chargers. Each newcomer gets its best plan beside the others, and then each car that gains."""
    cars = [_Spells(demand, plan) for demand, plan in zip(demands, standing, strict=True)]
    load_kw, enough = base_kw.copy(), len(cars) * _GAIN_KW2_H
    for car in cars:
        load_kw[car.span] += car.mean_kw
    # Those who leave first have the least choice.
    for car in sorted((car for car in cars if not car.plan), key=lambda car: car.span.stop):
        car.flatten(load_kw, -np.inf)
    hopeful = cars if len(cars) > 1 or any(standing) else []
    for _ in range(_SIGNALLED_SWEEPS):
        gains = {car: gain for car in hopeful if (gain := car.unrounded_gain(load_kw)) > enough}
        changes = misses = 0
        for car in sorted(gains, key=lambda car: -gains[car]):
            if not changes or car.unrounded_gain(load_kw) > enough:
                changed = car.flatten(load_kw, enough)
                changes, misses = changes + changed, misses + (not changed)
            if misses >= _MISSES + changes:
                break
        if not changes:
            break
    return [car.plan.rates_kw for car in cars if car.plan]


class _Spells:
    """A car whose rate is held for a spell at a time. Spells begin at other times for other chargers."""

    def __init__(self, demand: RemainingDemand, plan: Followed | None) -> None:
        self.plan, self.span, self._demand = plan, slice(demand.first_slot, demand.end_slot), demand
        count, length = len(demand.ticks), max(1, round(SPELL_HOURS / demand.timing.slot_hours))
        self.mean_kw = plan.mean_kw if plan else np.zeros(count)
        self._starts = np.arange(
            ((demand.charger - demand.first_slot) % length or length) - length, count, length
        )
        self._starts[0] = 0
        self._hours = np.array(demand.hours)
        self._spell_hours = np.add.reduceat(self._hours, self._starts)

    def unrounded_gain(self, load_kw: Floats) -> float:
        """A quick estimate of what `flatten` would gain: at any rates, up to what the battery now takes."""
        assert self.plan
        others_kw, hours = self._by_spell(load_kw[self.span] - self.mean_kw), self._spell_hours
        now_kw = self._by_spell(self.mean_kw)
        cap_kw = np.maximum(now_kw, np.minimum.reduceat(self.plan.accepted_kw, self._starts))
        filled_kw = _filled_kw(float(now_kw @ hours), hours, others_kw, cap_kw)
        return float(((others_kw + now_kw) ** 2 - (others_kw + filled_kw) ** 2) @ hours)

    def flatten(self, load_kw: Floats, enough: float) -> bool:
        """Takes its best plan beside the others, if that gains enough, and changes `load_kw` to match."""
        demand, others_kw = self._demand, load_kw[self.span] - self.mean_kw
        above_kw = others_kw - others_kw.min()
        unmet_weight = _UNMET_FACTOR * (above_kw.max() + demand.rating.max_kw)
        if demand.follows_any_plan:
            rates_kw = _filled_kw(demand.needed_kwh, self._hours, above_kw, demand.cap_kw)
        else:
            ticks = np.add.reduceat(demand.ticks, self._starts).tolist()
            periods = Periods(
                ticks, 2 * self._by_spell(above_kw), 1.0, unmet_weight, np.full(len(ticks), np.inf)
            )
            rates_kw = np.repeat(best_kw(demand, periods), np.diff(self._starts, append=len(above_kw)))
        plan = Followed.of(demand, rates_kw.tolist())

        def cost(plan: Followed) -> float:
            flatness = (2 * above_kw + plan.mean_kw) * plan.mean_kw @ self._hours
            return float(flatness + unmet_weight * max(ROUNDING_KWH / 2, plan.left_kwh[-1]))

        if self.plan and cost(self.plan) - cost(plan) <= enough:
            return False
        self.plan, self.mean_kw, load_kw[self.span] = plan, plan.mean_kw, others_kw + plan.mean_kw
        return True

    def _by_spell(self, power_kw: Floats) -> Floats:
        return np.asarray(np.add.reduceat(power_kw * self._hours, self._starts) / self._spell_hours)


def _solved_kw(demands: Demands, base_kw: Floats) -> list[list[float]]:
    """The energy is fixed, so the least variance is the least sum of squares."""
    layout = Layout(demands, every_slot(demands))
    slot_hours = np.zeros(layout.periods)
    np.maximum.at(slot_hours, layout.period, layout.hours)
    base_kw = base_kw[layout.edges[:-1]]
    # `load` is per demand and above the valley's floor, which keeps it of the order of 1 for any fleet.
    rate_kw, load = cp.Variable(layout.count), cp.Variable(layout.periods)
    totals = layout.sums(layout.period, layout.periods) / len(demands)
    problem = cp.Problem(
        cp.Minimize(load**2 @ (slot_hours * len(demands))),
        [
            load == (base_kw - base_kw.min()) / len(demands) + totals @ rate_kw,
            layout.energy @ rate_kw == layout.needed_kwh,
            rate_kw >= 0,
            rate_kw <= layout.cap_kw,
        ],
    )
    # Levelling makes up for a solve that is nearly accurate.
    if not solve_quadratic(problem) and problem.status != cp.OPTIMAL_INACCURATE:
        raise RunError(f"Clarabel found no schedule: its status is {problem.status}.")
    found_kw = np.asarray(rate_kw.value)
    return layout.by_demand(np.where(found_kw < _SPECK_KW, 0.0, np.minimum(found_kw, layout.cap_kw)))


def _level(demands: Demands, plans_kw: dict[int, Floats], base_kw: Floats, tolerance_kw: float) -> bool:
    """Gives each car in turn its best plan beside the others. Says whether all came to be optimal."""
    load_kw = base_kw.copy()
    spans = [slice(demand.first_slot, demand.end_slot) for demand in demands]
    for index, span in enumerate(spans):
        load_kw[span] += plans_kw[index]
    for sweep in range(_MAX_SWEEPS):
        optimal = True
        for index, demand in enumerate(demands):
            plan_kw, seen_kw = plans_kw[index], load_kw[spans[index]]
            highest_kw = seen_kw[plan_kw > 0].max(initial=-np.inf)
            # The first sweep also makes each energy exact.
            if not sweep or highest_kw - seen_kw[plan_kw < demand.cap_kw].min(initial=np.inf) > tolerance_kw:
                optimal = False
                plans_kw[index] = _filled_kw(
                    demand.needed_kwh, np.array(demand.hours), seen_kw - plan_kw, demand.cap_kw
                )
                seen_kw += plans_kw[index] - plan_kw
        if optimal:
            return True
    return False


def _filled_kw(needed_kwh: float, hours: Floats, others_kw: Floats, cap_kw: Floats | float) -> Floats:
    """clip(level − others, 0, cap). The energy is piecewise linear in the level."""
    levels_kw = np.concatenate([others_kw, others_kw + cap_kw])
    order = levels_kw.argsort(kind="stable")
    levels_kw, filling_hours = levels_kw[order], np.concatenate([hours, -hours])[order].cumsum()
    energies_kwh = np.zeros(len(levels_kw))
    (np.maximum(filling_hours[:-1], 0.0) * (levels_kw[1:] - levels_kw[:-1])).cumsum(out=energies_kwh[1:])
    rates_kw = np.interp(needed_kwh, energies_kwh, levels_kw) - others_kw
    return np.asarray(np.minimum(np.maximum(rates_kw, 0.0), cap_kw))
