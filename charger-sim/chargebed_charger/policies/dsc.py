"""Decentralised selfish charging: equation 23."""

from chargebed_charger.policies.planning import Plan, PlannedSession, PlanningPolicy
from chargebed_core.charging import signalled_kw
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.dsc import Tariff, TariffRequest
from chargebed_core.strategies.builtin.planning import RetryParameters


class SelfishPolicy(PlanningPolicy[RetryParameters]):
    tariff: Tariff | None = None

    def listening(self) -> bool:
        return self.tariff is None or any(planned.tries for planned in self.sessions.values())

    def on_message(self, message: Signal) -> None:
        if isinstance(message, Tariff) and (self.tariff is None or message.tick >= self.tariff.tick):
            self.tariff = message
            for planned in self.sessions.values():
                if planned.tries:
                    self._plan(planned)

    def ask(self, planned: PlannedSession) -> None:
        if self._plan(planned):
            return
        # The tariff is broadcast at tick 0. One who missed that asks when it has a car.
        if self.tick and planned.car.plug_in_tick <= self.tick:
            self.send(TariffRequest())
        elif planned.car.plug_in_tick > self.tick:
            planned.retry_tick = planned.car.plug_in_tick

    def _plan(self, planned: PlannedSession) -> bool:
        demand = self.demand(planned)
        if self.tariff is None or self.tariff.end_slot < demand.end_slot:
            return False
        prices = self.tariff.price_per_kwh.between(demand.first_slot, demand.end_slot)
        rates_kw = demand.cheapest_kw(prices)
        # A tapering car's rates are already such as its charger can signal.
        if not demand.taper_kwh:
            rates_kw = signalled_kw(demand, rates_kw, self.stagger)
        planned.plan, planned.tries = Plan(demand.first_slot, rates_kw, demand.left_by_slot(rates_kw)[-1]), 0
        return True
