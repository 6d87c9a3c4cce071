"""Centralised loss minimisation: equations 12 and 14."""

from chargebed_coordinator.controllers.schedules.central import CentralPlanner
from chargebed_coordinator.planning.demands import Load
from chargebed_coordinator.planning.losses import Losses, least_losses_kw
from chargebed_core.charging import RemainingDemand, signalled_kw, stagger_of
from chargebed_core.strategies.builtin.planning import ReplanParameters


class MinLosses(CentralPlanner[ReplanParameters]):
    _losses: Losses | None = None

    def plan(self, demands: list[RemainingDemand], others: list[Load]) -> list[list[float]]:
        self._losses = self._losses or Losses.of(self.forecast)
        plans_kw = least_losses_kw(demands, self._losses, others)
        return [
            signalled_kw(demand, plan, stagger_of(demand.charger))
            for demand, plan in zip(demands, plans_kw, strict=True)
        ]
