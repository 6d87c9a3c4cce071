"""Centralised load-variance minimisation: equations 13 and 14."""

from chargebed_coordinator.controllers.schedules.central import CentralPlanner
from chargebed_coordinator.planning.demands import Load
from chargebed_coordinator.planning.variance import flattest_kw, flattest_signalled_kw
from chargebed_core.charging import RemainingDemand
from chargebed_core.strategies.builtin.planning import ReplanParameters


class Clvm(CentralPlanner[ReplanParameters]):
    def plan(self, demands: list[RemainingDemand], others: list[Load]) -> list[list[float]]:
        load_kw = self.forecast.base_kw.copy()
        for other in others:
            load_kw[other.first_slot : other.end_slot] += other.rates_kw
        if all(demand.follows_any_plan for demand in demands):
            return flattest_kw(demands, load_kw)
        return flattest_signalled_kw(demands, load_kw, self.standing(demands))

    def on_planned(self) -> None:
        self.record_variance()
