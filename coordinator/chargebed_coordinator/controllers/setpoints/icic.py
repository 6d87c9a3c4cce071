"""Ideal centralised instantaneous charging: section 3.6 of the paper."""

from collections import defaultdict

from chargebed_coordinator.controllers.setpoints.allocation import Allocator, Headroom, covering_kw
from chargebed_core.strategies.builtin.setpoints import Request


class Icic(Allocator):
    def on_start(self) -> None:
        super().on_start()
        # From the source down. Transformers follow available power in the list of limits.
        self._limits_of_area = [
            (0, *(1 + t for t in reversed(above))) for above in self.site.area_transformers
        ]
        # What rounding has kept from each charger so far, in kW·ticks.
        self._owed_kw: dict[str, float] = {}
        self._rounds_rates = any(c.rating.min_kw or c.rating.step_kw for c in self.site.chargers)

    def allocate(self, requests: dict[str, Request], headroom: Headroom) -> dict[str, float]:
        wanted_kw: dict[int, dict[str, float]] = defaultdict(dict)
        for name, rate_kw in within_phases_kw(requests, headroom).items():
            wanted_kw[self.chargers[name].area][name] = rate_kw
        asked_kw = {area: sum(rates_kw.values()) for area, rates_kw in wanted_kw.items()}
        budgets_kw = area_budgets_kw(asked_kw, self._limits_of_area, headroom.spare_kw)
        shares_kw: dict[str, float] = {}
        for area, budget_kw in budgets_kw.items():
            shares_kw |= equal_shares_kw(wanted_kw[area], budget_kw)
        return self._rounded(shares_kw, headroom) if self._rounds_rates else shares_kw

    def _rounded(self, shares_kw: dict[str, float], headroom: Headroom) -> dict[str, float]:
        """Rounds every share down, then rounds up for those owed most while there is room."""
        owed_kw = {name: self._owed_kw.get(name, 0.0) + share for name, share in shares_kw.items()}
        rates_kw = {}
        for name, share_kw in shares_kw.items():
            rates_kw[name] = self.chargers[name].rating.floor_kw(share_kw)
            headroom.take(self.chargers[name], rates_kw[name])
        for name in sorted(shares_kw, key=lambda name: rates_kw[name] - owed_kw[name]):
            charger = self.chargers[name]
            extra_kw = covering_kw(charger.rating, shares_kw[name]) - rates_kw[name]
            if shares_kw[name] and extra_kw <= headroom.free_kw(charger):
                headroom.take(charger, extra_kw)
                rates_kw[name] += extra_kw
        self._owed_kw = {name: owed - rates_kw[name] for name, owed in owed_kw.items()}
        return rates_kw


def within_phases_kw(requests: dict[str, Request], headroom: Headroom) -> dict[str, float]:
    """What each charger wants, cut to an equal rate on each metered phase that cannot carry it all."""
    rates_kw = {name: request.wanted_kw for name, request in requests.items()}
    metered = [i for i, limit in enumerate(headroom.limits) if limit.kind in ("transformer_phase", "line")]
    for place in sorted(metered, key=lambda place: len(headroom.limits[place].chargers)):
        shares = headroom.limits[place].chargers
        behind_kw = {name: rates_kw[name] for name in shares if name in rates_kw}
        rates_kw |= equal_shares_kw(behind_kw, headroom.spare_kw[place], shares)
    return rates_kw


def area_budgets_kw(
    asked_kw: dict[int, float], limits_of_area: list[tuple[int, ...]], spare_kw: list[float]
) -> dict[int, float]:
    """Each limit, from the houses towards the source, scales the areas behind it in proportion."""
    areas_behind: dict[int, list[int]] = defaultdict(list)
    limits_above: dict[int, int] = {}
    for area in asked_kw:
        for depth, limit in enumerate(limits_of_area[area]):
            areas_behind[limit].append(area)
            limits_above[limit] = depth
    budgets_kw = dict(asked_kw)
    for limit in sorted(areas_behind, key=lambda limit: -limits_above[limit]):
        total_kw = sum(budgets_kw[area] for area in areas_behind[limit])
        if total_kw > spare_kw[limit]:
            for area in areas_behind[limit]:
                budgets_kw[area] *= spare_kw[limit] / total_kw
    return budgets_kw


def equal_shares_kw(
    wanted_kw: dict[str, float], budget_kw: float, weights: dict[str, float] | None = None
) -> dict[str, float]:
    """Equal rates, except that nobody gets more than they want. A rate takes its weight of the budget."""
    weights = weights or dict.fromkeys(wanted_kw, 1.0)
    shares_kw, unserved = {}, sum(weights[name] for name in wanted_kw)
    for name in sorted(wanted_kw, key=wanted_kw.__getitem__):
        shares_kw[name] = min(wanted_kw[name], max(0.0, budget_kw) / unserved)
        budget_kw -= weights[name] * shares_kw[name]
        unserved -= weights[name]
    return shares_kw
