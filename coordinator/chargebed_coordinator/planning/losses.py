"""The least losses: equations 12 and 14.

Every pair of chargers is coupled in every slot, which a general solver takes minutes over. This is the
accelerated projected gradient (FISTA) with restarts, and it ends on a bound of what could still be gained.
"""

import math
from dataclasses import dataclass

import numpy as np

from chargebed_coordinator.planning.demands import Demands, Load
from chargebed_coordinator.planning.forecast import Floats, Forecast
from chargebed_coordinator.planning.layout import Layout, every_slot
from chargebed_core.errors import RunError

# Optimal: no plan saves more than this share of the losses that grow with the square of the charging.
_GAP_SHARE = 1e-3
_MAX_STEPS, _CHECK_STEPS = 20_000, 10


@dataclass(frozen=True)
class Losses:
    """In a slot, charging at x adds marginal · x + x · rises · x / 2 watts. Both have a row per charger."""

    marginal: Floats
    rises: Floats

    @classmethod
    def of(cls, forecast: Forecast) -> "Losses":
        chargers = range(len(forecast.loss_w_per_kw2))
        rises = np.zeros((len(chargers), len(chargers)))
        for charger, row in forecast.loss_w_per_kw2.items():
            rises[charger, : charger + 1] = rises[: charger + 1, charger] = row
        return cls(np.array([forecast.loss_w_per_kw[charger] for charger in chargers]), rises)


def least_losses_kw(demands: Demands, losses: Losses, others: list[Load]) -> list[list[float]]:
    layout, chargers = Layout(demands, every_slot(demands)), [demand.charger for demand in demands]
    planned_kw = np.zeros_like(losses.marginal)
    for other in others:
        planned_kw[other.charger, other.first_slot : other.end_slot] += other.rates_kw
    slots = layout.edges[:-1]
    marginal = losses.marginal[chargers][:, slots] + losses.rises[chargers] @ planned_kw[:, slots]
    fleet = _Fleet(layout)
    rates_kw = _descend(fleet, marginal, losses.rises[np.ix_(chargers, chargers)])
    return layout.by_demand(rates_kw[layout.demand, layout.period])


class _Fleet:
    """What the cars can do. Arrays have a row per demand and a column per slot."""

    def __init__(self, layout: Layout) -> None:
        self.needed_kwh = layout.needed_kwh[:, None]
        self.hours, self.cap_kw = np.zeros((2, len(self.needed_kwh), layout.periods))
        self.hours[layout.demand, layout.period] = layout.hours
        self.cap_kw[layout.demand, layout.period] = layout.cap_kw
        self._rows = np.arange(len(self.needed_kwh))[:, None]
        self._turns = np.hstack([self.hours, -self.hours])

    def nearest_kw(self, wanted_kw: Floats) -> Floats:
        """clip(wanted + level, 0, cap). A car's energy is piecewise linear in its level."""
        levels_kw = np.hstack([-wanted_kw, self.cap_kw - wanted_kw])
        order = self._rows, levels_kw.argsort(kind="stable")
        levels_kw, filling_hours = levels_kw[order], self._turns[order].cumsum(axis=1)[:, :-1].clip(0)
        pieces_kw = np.diff(levels_kw)
        pieces_kwh = filling_hours * pieces_kw
        missing_kwh = self.needed_kwh - (pieces_kwh.cumsum(axis=1) - pieces_kwh)
        risen_kw = (missing_kwh / np.maximum(filling_hours, 1e-12)).clip(0, pieces_kw)
        level_kw = levels_kw[:, :1] + risen_kw.sum(axis=1, keepdims=True)
        return np.asarray((wanted_kw + level_kw).clip(0, self.cap_kw))

    def lowest_cost(self, prices: Floats) -> float:
        """With every car in its cheapest slots."""
        order = self._rows, prices.argsort(kind="stable")
        most_kwh = (self.cap_kw * self.hours)[order]
        taken_kwh = (self.needed_kwh - (most_kwh.cumsum(axis=1) - most_kwh)).clip(0, most_kwh)
        return float((prices[order] * taken_kwh).sum())


def _descend(fleet: _Fleet, marginal: Floats, rises: Floats) -> Floats:
    # A row's sum bounds the curvature that its car meets, whatever the others do.
    step = 1 / np.maximum(np.abs(rises).sum(axis=1, keepdims=True), 1e-9)
    rates_kw = ahead_kw = fleet.nearest_kw(np.zeros_like(marginal))
    momentum = 1.0
    for count in range(_MAX_STEPS):
        if count % _CHECK_STEPS == 0:
            risen, energy_kwh = rises @ rates_kw, rates_kw * fleet.hours
            gap_wh = ((marginal + risen) * energy_kwh).sum() - fleet.lowest_cost(marginal + risen)
            if gap_wh <= _GAP_SHARE * (risen * energy_kwh).sum() / 2 + 1e-6:
                return rates_kw
        next_kw = fleet.nearest_kw(ahead_kw - step * (marginal + rises @ ahead_kw))
        if ((ahead_kw - next_kw) * (next_kw - rates_kw) / step).sum() > 0:
            momentum = 1.0
        before, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        rates_kw, ahead_kw = next_kw, next_kw + (before - 1) / momentum * (next_kw - rates_kw)
    raise RunError(f"The plan with the least losses has not settled after {_MAX_STEPS:,} steps.")
