"""Which limits are broken, where, and in which slots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chargebed.inputs.prepare import Inputs
from chargebed.scenario.limits import KINDS, TOLERANCE_PU, TOLERANCE_SHARE, LimitKind
from chargebed_grid.arrays import Floats
from chargebed_grid.messages import Series

Flags = NDArray[np.bool_]


class ElementResult(NamedTuple):
    """A row of elements.csv: one element against one kind of limit, in its worst slot."""

    kind: str
    element: str
    worst: float
    # None where it is not known.
    limit: float | None
    slot: int
    slots_past_limit: int
    slots_broken_by_evs: int


class Check:
    """One kind of limit. Arrays have a row per slot and a column per element."""

    def __init__(self, kind: LimitKind, inputs: Inputs, series: Series) -> None:
        self.kind = kind
        self.elements, self.values = kind.values(inputs.network, series)
        bound = inputs.limits.bound(kind)
        self.is_known = bound is not None and bool(self.elements)
        self.is_judged = self.is_known and kind.name in inputs.limits.counted
        self.bounds: Floats = np.broadcast_to(np.nan if bound is None else bound, self.values.shape)
        self.excess: Floats = kind.sign * (self.values - self.bounds)
        self.exceeded: Flags = self.excess > 0
        self.broken = self.exceeded
        if self.exceeded.any():
            tolerance = TOLERANCE_PU if kind.unit == "p.u." else TOLERANCE_SHARE * self.bounds
            worse_by = kind.sign * (self.values - kind.values(inputs.network, inputs.baseline)[1])
            self.broken = self.exceeded & (worse_by > tolerance)

    def worst_by_slot(self) -> Floats:
        """Only with elements."""
        return np.asarray(self.kind.sign * (self.kind.sign * self.values).max(axis=1))

    def worst(self) -> float | None:
        return float(self.kind.sign * (self.kind.sign * self.values).max()) if self.elements else None

    def broken_slots(self) -> Flags:
        return np.asarray(self.broken.any(axis=1))

    def element_results(self) -> Iterator[ElementResult]:
        slots = (self.excess if self.is_known else self.kind.sign * self.values).argmax(axis=0).tolist()
        counts = self.exceeded.sum(axis=0).tolist(), self.broken.sum(axis=0).tolist()
        for column, (name, slot, exceeded, broken) in enumerate(
            zip(self.elements, slots, *counts, strict=True)
        ):
            limit = float(self.bounds[slot, column]) if self.is_known else None
            worst = round(float(self.values[slot, column]), 6)
            yield ElementResult(
                kind=self.kind.name,
                element=name,
                worst=worst,
                limit=limit,
                slot=slot,
                slots_past_limit=exceeded,
                slots_broken_by_evs=broken,
            )


class Violations:
    """A `Check` for every kind. The no-EV series itself breaks nothing, but may exceed limits."""

    def __init__(self, inputs: Inputs, series: Series) -> None:
        self.checks = {name: Check(kind, inputs, series) for name, kind in KINDS.items()}
        self._judged = [check for check in self.checks.values() if check.is_judged]
        self._none = np.zeros(inputs.timeline.slots, bool)

    def broken_slots(self) -> Flags:
        return np.asarray(np.any([self._none, *(check.broken_slots() for check in self._judged)], axis=0))

    def exceeded_slots(self) -> Flags:
        return np.asarray(
            np.any([self._none, *(check.exceeded.any(axis=1) for check in self._judged)], axis=0)
        )

    def binding_element(self) -> str | None:
        """The one whose limit the EVs broke in the most slots; of several, the one furthest past it."""
        broken = [
            (
                each.slots_broken_by_evs,
                abs(each.worst / (each.limit or 1) - 1),
                check.kind.element,
                each.element,
            )
            for check in self._judged
            if check.broken.any()
            for each in check.element_results()
        ]
        if not broken:
            return None
        *_, element, name = max(broken)
        return name if element == "source" else f"{element}.{name}"
