"""Decentralised selfish charging: the utility only tells the tariff."""

from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.dsc import Tariff, TariffRequest
from chargebed_core.strategies.builtin.planning import PLAN_SLOTS
from chargebed_core.strategies.controller import Controller, P


class TariffController(Controller[P]):
    def on_start(self) -> None:
        self.broadcast(self.tariff())

    def on_message(self, sender: str, message: Signal) -> None:
        if isinstance(message, TariffRequest):
            self.send(sender, self.tariff())

    def tariff(self) -> Tariff:
        prices = self.site.price_per_kwh[self.slot : self.slot + 2 * PLAN_SLOTS]
        return Tariff(Curve.of(self.slot, prices), self.slot + len(prices))
