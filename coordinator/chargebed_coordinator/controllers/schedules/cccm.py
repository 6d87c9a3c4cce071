"""Centralised charging-cost minimisation: equation 24."""

from functools import cached_property

import numpy as np

from chargebed_coordinator.controllers.schedules.central import CentralPlanner
from chargebed_coordinator.planning.constraints import ROUNDING_ROOM, Limits, network_model
from chargebed_coordinator.planning.cost import cheapest_kw, price_weights
from chargebed_coordinator.planning.demands import Load
from chargebed_coordinator.planning.rounding import cheapest_signalled_kw
from chargebed_core.charging import RemainingDemand
from chargebed_core.strategies.builtin.schedules import CccmParameters


class Cccm(CentralPlanner[CccmParameters]):
    @cached_property
    def _limits(self) -> Limits:
        return network_model(self.site, self.forecast, self.parameters).limits

    def plan(self, demands: list[RemainingDemand], others: list[Load]) -> list[list[float]]:
        weights, limits = price_weights(demands, self.site.price_per_kwh), self._limits.less(others)
        if all(demand.follows_any_plan for demand in demands):
            return cheapest_kw(demands, weights, limits)
        standing = self.standing(demands)
        loads = [Load(plan.demand.charger, plan.demand.first_slot, plan.mean_kw) for plan in standing if plan]
        # A car that has left may have made room for the others, by raising the voltage of their phases.
        if np.any(limits.taken(loads) > limits.room + ROUNDING_ROOM):
            standing = [None] * len(demands)
        return cheapest_signalled_kw(demands, weights, limits, standing)
