"""Turns the power flows of ticks into means over slots."""

import math
from collections.abc import Callable

import numpy as np

from chargebed_grid.arrays import Floats, Packed, Phasors
from chargebed_grid.messages import Extremes, Measured, Series
from chargebed_grid.network import Demand, Flow, Network
from chargebed_grid.opendss.measurements import Measurements
from chargebed_grid.opendss.powerflow import PowerFlow


class Recorder:
    def __init__(
        self, network: Network, measurements: Measurements, slots: int, reported: range | None = None
    ) -> None:
        """The extremes are those of the `reported` slots; by default, of all."""
        self._measurements, self._reported = measurements, reported or range(slots)
        self.source_kw, self._losses_kw, self._unserved_kw = np.zeros((3, slots))
        self._kw, self._kvar, self.transformer_kva = np.zeros((3, slots, len(network.transformers)))
        self.house_v = np.zeros((slots, len(network.houses)))
        self._figures = np.zeros((slots, measurements.count))
        self._slot = -1
        self._phasors: Phasors
        self.rating_kva = np.array([transformer.rating_kva for transformer in network.transformers])
        self._nominal_v = np.array([house.nominal_v for house in network.houses])
        self._peak_kw, self._export_kw = -math.inf, 0.0
        self._highest_kva = np.zeros(len(network.transformers))
        self._lowest_v = np.full(len(network.houses), math.inf)
        self._highest = np.zeros(len(measurements.figure_of_phasor))

    def add(self, slot: int, flow: Flow, share: float) -> None:
        """`share` is the part of the slot for which the flow held. Slots come in order."""
        apparent_kva = np.hypot(flow.transformer_kw, flow.transformer_kvar)
        self.source_kw[slot] += share * flow.source_kw
        self._losses_kw[slot] += share * flow.losses_kw
        self._unserved_kw[slot] += share * flow.unserved_kw
        self._kw[slot] += share * flow.transformer_kw
        self._kvar[slot] += share * flow.transformer_kvar
        self.transformer_kva[slot] += share * apparent_kva
        self.house_v[slot] += share * flow.house_v
        if slot == self._slot:
            self._phasors += share * flow.phasors
        else:
            self._settle()
            self._slot, self._phasors = slot, share * flow.phasors
        if slot in self._reported:
            self._peak_kw = max(self._peak_kw, flow.source_kw)
            self._export_kw = max(self._export_kw, -flow.source_kw)
            np.maximum(self._highest_kva, apparent_kva, out=self._highest_kva)
            np.minimum(self._lowest_v, flow.house_v, out=self._lowest_v)
            np.maximum(self._highest, np.abs(flow.phasors), out=self._highest)

    def series(self, slots: slice = slice(None)) -> Series:
        self._settle()
        arrays = (self.source_kw, self._losses_kw, self._kw, self._kvar, self.transformer_kva, self.house_v)
        source, losses, kw, kvar, kva, house_v = (Packed.of(array[slots]) for array in arrays)
        measured = {
            name: Measured(self._measurements.elements[name], Packed.of(self._figures[slots, span]))
            for name, span in self._measurements.spans.items()
        }
        return Series(source, losses, kw, kvar, kva, house_v, Packed.of(self._unserved_kw[slots]), measured)

    def extremes(self) -> Extremes:
        figures, spans = self._measurements.figures(self._highest), self._measurements.spans
        return Extremes(
            self._peak_kw,
            float(100 * (self._highest_kva / self.rating_kva).max(initial=0.0)),
            float((self._lowest_v / self._nominal_v).min()),
            {name: float(figures[span].max(initial=0.0)) for name, span in spans.items()}
            | {"export_kw": self._export_kw},
        )

    def _settle(self) -> None:
        if self._slot >= 0:
            self._figures[self._slot] = self._measurements.figures(self._phasors)


def without_evs(network: Network, demand: Demand, on_flow: Callable[[Flow], object] | None = None) -> Series:
    slots = demand.house_kw.shape[0]
    power_flow = PowerFlow(network, demand, ())
    recorder = Recorder(network, power_flow.measurements, slots)
    no_chargers: Floats = np.zeros(0)
    for slot in range(slots):
        flow = power_flow.solve(slot, no_chargers)
        recorder.add(slot, flow, 1.0)
        if on_flow:
            on_flow(flow)
    return recorder.series()
