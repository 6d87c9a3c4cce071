"""Turns the power flows of ticks into means over slots."""

import math
from collections.abc import Callable

import numpy as np

from chargebed_core.errors import RunError
from chargebed_grid.arrays import Floats, Packed
from chargebed_grid.messages import Extremes, Measured, Series
from chargebed_grid.network import Demand, Flow, Network
from chargebed_grid.opendss.measurements import LINE_CURRENT, Measurements
from chargebed_grid.opendss.powerflow import PowerFlow

# With more lines times slots, only each line's highest current is kept. Some models have 16 lines a house.
_MAX_LINE_SLOTS = 1_000_000


class Recorder:
    def __init__(
        self, network: Network, measurements: Measurements, slots: int, reported: range | None = None
    ) -> None:
        """The extremes are those of the `reported` slots; by default, of all."""
        self._measurements, self._reported = measurements, reported or range(slots)
        # Each is named as in `Series`.
        self.source_kw, self.export_kw, self.losses_kw, self.unserved_kw = np.zeros((4, slots))
        by_transformer = np.zeros((3, slots, len(network.transformers)))
        self.transformer_kw, self.transformer_kvar, self.transformer_kva = by_transformer
        self.house_v = np.zeros((slots, len(network.houses)))
        self._figures = {
            name: np.zeros((slots, len(elements)))
            for name, elements in measurements.elements.items()
            if name != LINE_CURRENT or slots * len(elements) <= _MAX_LINE_SLOTS
        }
        self._slot = -1
        # The mean magnitude of each phasor, in the present slot.
        self._means: Floats
        self.rating_kva = np.array([t.rating_kva if t.is_rated else math.inf for t in network.transformers])
        self._nominal_v = np.array([house.nominal_v for house in network.houses])
        self._peak_kw, self._peak_export_kw = -math.inf, 0.0
        self._highest_kva = np.zeros(len(network.transformers))
        self._lowest_v = np.full(len(network.houses), math.inf)
        self._highest = np.zeros(len(measurements.figure_of_phasor))
        self._highest_line_a = np.zeros(len(network.lines))

    def add(self, slot: int, flow: Flow, share: float) -> None:
        """`share` is the part of the slot for which the flow held. Slots come in order."""
        apparent_kva = np.hypot(flow.transformer_kw, flow.transformer_kvar)
        magnitudes = np.abs(flow.phasors)
        self.source_kw[slot] += share * flow.source_kw
        self.export_kw[slot] += share * max(-flow.source_kw, 0.0)
        self.losses_kw[slot] += share * flow.losses_kw
        self.unserved_kw[slot] += share * flow.unserved_kw
        self.transformer_kw[slot] += share * flow.transformer_kw
        self.transformer_kvar[slot] += share * flow.transformer_kvar
        self.transformer_kva[slot] += share * apparent_kva
        self.house_v[slot] += share * flow.house_v
        if slot == self._slot:
            self._means += share * magnitudes
        else:
            self._settle()
            self._slot, self._means = slot, share * magnitudes
        if slot in self._reported:
            self._peak_kw = max(self._peak_kw, flow.source_kw)
            self._peak_export_kw = max(self._peak_export_kw, -flow.source_kw)
            np.maximum(self._highest_kva, apparent_kva, out=self._highest_kva)
            np.minimum(self._lowest_v, flow.house_v, out=self._lowest_v)
            np.maximum(self._highest, magnitudes, out=self._highest)

    def series(self, slots: slice = slice(None)) -> Series:
        self._settle()
        plain = (name for name in Series.__struct_fields__ if name != "measured")
        measured = {
            name: Measured(self._measurements.elements[name], Packed.of(figures[slots]))
            for name, figures in self._figures.items()
        }
        return Series(**{name: Packed.of(getattr(self, name)[slots]) for name in plain}, measured=measured)

    def extremes(self) -> Extremes:
        self._settle()
        figures, spans = self._measurements.figures(self._highest), self._measurements.spans
        # JSON has no such number, so the result would never arrive.
        if not np.isfinite([self._peak_kw, *figures, *self._highest_kva / self.rating_kva]).all():
            raise RunError("A current, voltage or loading is not a finite number. Check the model's ratings.")
        return Extremes(
            self._peak_kw,
            float(100 * (self._highest_kva / self.rating_kva).max(initial=0.0)),
            float((self._lowest_v / self._nominal_v).min()),
            {name: float(figures[span].max(initial=0.0)) for name, span in spans.items()}
            | {"export_kw": self._peak_export_kw},
            self._highest_line_a.tolist(),
        )

    def _settle(self) -> None:
        if self._slot < 0:
            return
        figures, spans = self._measurements.figures(self._means), self._measurements.spans
        for name, by_slot in self._figures.items():
            by_slot[self._slot] = figures[spans[name]]
        if self._slot in self._reported:
            np.maximum(self._highest_line_a, figures[spans[LINE_CURRENT]], out=self._highest_line_a)


def without_evs(network: Network, demand: Demand, on_flow: Callable[[Flow], object] | None = None) -> Series:
    slots = demand.house_kw.shape[0]
    power_flow = PowerFlow(network, demand, ())
    recorder = Recorder(network, power_flow.measurements, slots)
    for slot in range(slots):
        flow = power_flow.solve(slot, charger_kw=np.zeros(0))
        recorder.add(slot, flow, 1.0)
        if on_flow:
            on_flow(flow)
    return recorder.series()
