"""What the feedback controllers steer for, and how far past that each group of chargers is."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from chargebed_core.site import Site
from chargebed_core.strategies.builtin.parameters import LocalLimitParameters, days
from chargebed_core.strategies.controller import Controller
from chargebed_core.strategies.limits import Limit

CENTS_PER_UNIT = 100


def allowed_kw(site: Site, delta_kw_per_cent: float) -> list[float]:
    """Equation 20 for each slot: P* = P − δ(E − E_min), never below 0."""
    allowed: list[float] = []
    for day in days(site.timing.slots, site.timing.slot_hours, site.lead_in_slots):
        lowest = min(prices := site.price_per_kwh[day])
        allowed += [
            max(0.0, site.available_kw_at(slot) - delta_kw_per_cent * (price - lowest) * CENTS_PER_UNIT)
            for slot, price in enumerate(prices, day.start)
        ]
    return allowed


class Audience(NamedTuple):
    """Everyone, one area or one phase, and what it is told about."""

    # The load on a metered phase is a "transformer" with a `phase`, which released chargers understand too.
    limit: Literal["substation", "transformer", "voltage"]
    area: int | None = None
    phase: int | None = None


class Pressure(NamedTuple):
    audience: Audience
    # Above 0 past the target: a share of the rating, or p.u. for a voltage. None with no valid reading.
    excess: float | None
    crossed: bool = False


class Pressures:
    """For each audience, the nearest of the limits that it is behind."""

    def __init__(self, controller: Controller[Any], parameters: LocalLimitParameters) -> None:
        self._controller, self._parameters = controller, parameters
        self._allowed_kw = allowed_kw(controller.site, parameters.delta_kw_per_cent)
        self._limits: dict[Audience, list[int]] = {}
        for place, margin in enumerate(controller.margins()):
            for audience in _audiences(margin.limit, controller.site):
                self._limits.setdefault(audience, []).append(place)

    def __iter__(self) -> Iterator[Pressure]:
        p, margins = self._parameters, self._controller.margins(self._parameters.expiry_ticks)
        for audience, places in self._limits.items():
            spares = [spare for place in places if (spare := margins[place].spare) is not None]
            if len(spares) < len(places):
                yield Pressure(audience, None)
                continue
            wanted = p.voltage_margin_pu if audience.limit == "voltage" else 1 - p.target_loading
            if audience.limit == "substation":
                # What equation 20 withholds is a preference. Only the real limit is an emergency.
                wanted = (
                    1 - p.target_loading * self._allowed_kw[self._controller.slot] / margins[0].rating_kva
                )
            yield Pressure(audience, wanted - min(spares), min(spares) < 0)


def _audiences(limit: Limit, site: Site) -> list[Audience]:
    if limit.kind == "available_power":
        return [Audience("substation")]
    if limit.kind == "transformer":
        areas = enumerate(site.area_transformers)
        return [Audience("transformer", area) for area, above in areas if limit.meter in above]
    name: Literal["voltage", "transformer"] = "voltage" if limit.kind == "min_voltage" else "transformer"
    return [Audience(name, site.phase_areas[phase], phase) for phase in limit.phases]
