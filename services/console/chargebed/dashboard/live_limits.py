"""How near the strategy on show has come to each limit so far, and where."""

import numpy as np

from chargebed.inputs.prepare import Inputs
from chargebed.report.charts.figure import Json
from chargebed.report.network_map import NetworkMap, Worst
from chargebed.results.network_tables import network_tables
from chargebed.scenario.limits import KINDS
from chargebed_grid.arrays import Floats
from chargebed_grid.messages import Series


class WorstSoFar:
    """Over the slots of the span that have ended."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        # By kind: the elements, and for each its worst value and the limit at that time.
        self._worst: dict[str, tuple[list[str], Floats, Floats]] = {}

    def add(self, first_slot: int, series: Series) -> None:
        span, limits = self._inputs.timeline.span, self._inputs.limits
        slots = slice(max(first_slot, span.start), min(first_slot + series.source_kw.shape[0], span.stop))
        for name, kind in KINDS.items() if slots.start < slots.stop else ():
            elements, values = kind.values(self._inputs.network, series)
            values, bound = (
                values[slots.start - first_slot : slots.stop - first_slot],
                limits.between(slots).bound(kind),
            )
            bounds = np.broadcast_to(np.nan if bound is None else bound, values.shape)
            if before := self._worst.get(name):
                values, bounds = np.vstack([before[1], values]), np.vstack([before[2], bounds])
            at = (kind.sign * (values - np.nan_to_num(bounds))).argmax(axis=0), np.arange(len(elements))
            self._worst[name] = list(elements), values[at], bounds[at]

    def of(self, kind: str) -> list[Worst]:
        elements, values, bounds = self._worst.get(kind, ([], np.zeros(0), np.zeros(0)))
        return [Worst(kind, *each) for each in zip(elements, values.tolist(), bounds.tolist(), strict=True)]

    def table(self) -> list[Json]:
        """A row for each kind of limit, with its worst element."""
        rows = []
        for name, kind in KINDS.items() if self._worst else ():
            worst = max(self.of(name), key=lambda each: kind.sign * each.value, default=None)
            known = worst is not None and not np.isnan(worst.limit)
            counts = "" if name in self._inputs.limits.counted else ", not counted"
            rows.append(
                {
                    "kind": kind.heading,
                    "element": worst and worst.element,
                    "worst": worst and kind.text(worst.value),
                    "limit": kind.text(worst.limit) + counts if worst and known else "not known",
                    "exceeded": bool(worst and worst.share > 1 and known),
                }
            )
        return rows


def map_of(inputs: Inputs) -> NetworkMap:
    houses = inputs.network.houses
    places = {"house": [house.name for house in houses], "bus": [house.wiring.bus for house in houses]}
    with_charger = (houses[charger.house].name for charger in inputs.chargers)
    return NetworkMap({**network_tables(inputs.network), "houses": places}, with_charger)
