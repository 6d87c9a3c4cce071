"""Broadcast congestion prices: p ← p·exp(κ·stress)."""

import math

from chargebed_coordinator.controllers.margins import Audience, Pressures, allowed_kw
from chargebed_core.strategies.builtin.dpf import CongestionPrice, DpfParameters, EnhancedDpfParameters
from chargebed_core.strategies.controller import Controller

# Stress is counted up to this share of a rating, so that one reading cannot swing a price end to end.
MAX_STRESS = 0.25


def next_price(price: float, stress: float, p: DpfParameters | EnhancedDpfParameters) -> float:
    """An integrating price: one that is a function of load alone would not cap load at the limit."""
    stress = max(-MAX_STRESS, min(MAX_STRESS, stress))
    exponent = p.kappa * stress * (p.rise_factor if stress > 0 else 1)
    return max(p.min_price, min(p.max_price, round(price * math.exp(min(exponent, 50)), 4)))


class DpfController(Controller[DpfParameters]):
    def on_start(self) -> None:
        self.allowed_kw = allowed_kw(self.site, self.parameters.delta_kw_per_cent)
        self.price = self.parameters.min_price

    def on_tick(self) -> None:
        p = self.parameters
        if substation := self.readings.substation:
            excess_kw = substation.load_kw - p.target_loading * self.allowed_kw[self.slot]
            self.price = next_price(self.price, excess_kw / self.site.available_kw_at(self.slot), p)
        self.broadcast(CongestionPrice(self.price))


class EnhancedDpfController(Controller[EnhancedDpfParameters]):
    def on_start(self) -> None:
        self.pressures = Pressures(self, self.parameters)
        self.prices: dict[Audience, float] = {}

    def on_tick(self) -> None:
        p = self.parameters
        for audience, excess, crossed in self.pressures:
            limit, area, phase = audience
            if excess is None:
                # A limit whose meter is silent is taken to be near.
                stress = MAX_STRESS
            else:
                stress = excess / p.voltage_span_pu if limit == "voltage" else excess
            before = self.prices.get(audience, p.min_price)
            price = self.prices[audience] = next_price(before, stress, p)
            # The substation's price doubles as the heartbeat. A local one at its floor need not be said.
            if limit == "substation" or crossed or max(price, before) > p.min_price:
                self.broadcast(CongestionPrice(price, limit, phase, crossed), area=area, phase=phase)
