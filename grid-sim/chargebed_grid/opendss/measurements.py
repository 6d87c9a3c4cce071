"""What is read from every solved circuit.

A quantity gives one or more phasors for each of its elements, scaled so that the largest magnitude is the
element's figure. Their changes add up, which planning relies on. Over a slot only their magnitudes are
averaged, each by itself, since phasors that turn from tick to tick would cancel.
A new quantity needs a function here and a line in `QUANTITIES`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from chargebed_grid.arrays import Floats, Phasors
from chargebed_grid.network import Conductor, Network
from chargebed_grid.opendss.engine import Engine, terminals

_ROTATION = np.exp(2j * np.pi / 3)
_POSITIVE, _NEGATIVE = _ROTATION ** np.array([0, 1, 2]), _ROTATION ** np.array([0, 2, 1])


class HouseMeters:
    """Reads every house's voltage from a solved circuit."""

    def __init__(self, engine: Engine, network: Network) -> None:
        self._engine = engine
        index_of = {node: index for index, node in enumerate(engine.nodes())}
        wirings = [house.wiring for house in network.houses]
        self._high, self._low = np.array(
            [
                [index_of[wiring.bus, number] if number else 0 for number in pair]
                for wiring in wirings
                for pair in wiring.meter_pairs
            ]
        ).T
        self.widths = [len(wiring.meter_pairs) for wiring in wirings]
        self._starts = np.cumsum([0, *self.widths[:-1]])
        self._nominal_v = np.repeat([house.nominal_v for house in network.houses], self.widths)

    def pairs_v(self) -> Floats:
        voltages = self._engine.voltages_v()
        return np.asarray(np.abs(voltages[self._high] - voltages[self._low]))

    def pairs_pu(self) -> Floats:
        return np.asarray(self.pairs_v() / self._nominal_v)

    def lowest_v(self) -> Floats:
        pairs_v = self.pairs_v()
        return pairs_v if len(pairs_v) == len(self._starts) else np.minimum.reduceat(pairs_v, self._starts)


class ConductorMeters:
    """Reads the voltage of each conductor, and the power that it carries away from the source."""

    def __init__(self, engine: Engine, conductors: Sequence[Conductor]) -> None:
        self._engine, batches = engine, []
        found: dict[str, tuple[int, list[list[int]]]] = {}
        count, elements = 0, dict.fromkeys(conductor.element for conductor in conductors)
        for kind in dict.fromkeys(element.partition(".")[0] for element in elements):
            own = [element for element in elements if element.startswith(f"{kind}.")]
            batches.append(engine.batch(kind, (element.partition(".")[2] for element in own)))
            for element, handle in zip(own, batches[-1].handles, strict=True):
                found[element] = count, terminals(handle)
                count += sum(map(len, found[element][1]))
        self._elements, rows = engine.joined(batches), []
        for each in conductors:
            first, nodes = found[each.element][0], found[each.element][1][each.terminal]
            star = [nodes[place] for place in each.star] or [0]
            # Current counts into an element. It enters at a head's meter, and leaves at a transformer's.
            sign = 1 if each.lines else -1
            rows.append(
                (first + each.terminal * len(nodes) + each.place, sign, nodes[each.place], *(star * 3)[:3])
            )
        table = np.array(rows, np.intp).reshape(-1, 6)
        self._current, sign, self._node = table.T[:3].copy()
        self._star = table[:, 3:] if table[:, 3:].any() else None
        self._kva_per_va = (sign / 1000).astype(np.complex128)

    def voltages_v(self) -> Phasors:
        voltages = self._engine.voltages_v()
        if self._star is None:
            return np.asarray(voltages[self._node])
        return np.asarray(voltages[self._node] - voltages[self._star].sum(axis=1) / 3)

    def powers_kva(self) -> Phasors:
        currents_a = self._elements.currents_a()[self._current]
        return np.asarray(self.voltages_v() * currents_a.conj() * self._kva_per_va)


class SupplyMeters:
    """Reads what the sources give, and what goes into each transformer on its source side."""

    def __init__(self, engine: Engine, network: Network) -> None:
        self._engine, self._count, batches = engine, len(network.transformers), [engine.batch("vsource")]
        # Each conductor's node, and its sum: a transformer's, then the sources', then a spare one.
        rows = [(node, self._count) for h in batches[0].handles for end in terminals(h) for node in end]
        for kind in ("transformer", "autotrans"):
            own = {index: t for index, t in enumerate(network.transformers) if t.element.startswith(kind)}
            batches.append(engine.batch(kind, (each.name for each in own.values())))
            for (index, each), handle in zip(own.items(), batches[-1].handles, strict=True):
                for end, nodes in enumerate(terminals(handle)):
                    rows += [
                        (node, index if end == each.source_terminal else self._count + 1) for node in nodes
                    ]
        self._elements = engine.joined(batches)
        self._nodes, sums = np.array(rows, np.intp).T.copy()
        # Real and imaginary parts alternate.
        self._sum_of_part = (2 * sums[:, None] + [0, 1]).ravel()

    def powers(self) -> tuple[float, Phasors]:
        """The sources' kW, and each transformer's kVA."""
        powers_va = self._engine.voltages_v()[self._nodes] * self._elements.currents_a().conj()
        sums_kva = (np.bincount(self._sum_of_part, powers_va.view(np.float64)) / 1000).view(np.complex128)
        return -float(sums_kva[self._count].real), sums_kva[: self._count]


class Quantity(NamedTuple):
    elements: list[str]
    # How many phasors each element has.
    widths: list[int]
    read: Callable[[], Phasors | Floats]


def _line_current_a(engine: Engine, network: Network) -> Quantity:
    """Of every line, rated or not."""
    names = [line.name for line in network.lines]
    lines = engine.batch("line", names)
    return Quantity(names, [sum(map(len, terminals(handle))) for handle in lines.handles], lines.currents_a)


def _line_loading_pct(engine: Engine, network: Network) -> Quantity:
    """Of each rated line: every conductor, the neutral too, at both ends."""
    rated = {line.name: line for line in network.lines if line.rating_a or line.wire_ratings_a}
    lines = engine.batch("line", rated)
    ratings_a = [
        [line.conductor_a(place) or np.inf for end in terminals(handle) for place in range(len(end))]
        for line, handle in zip(rated.values(), lines.handles, strict=True)
    ]
    pct_per_a = 100 / np.concatenate([[], *ratings_a])
    return Quantity(list(rated), list(map(len, ratings_a)), lambda: lines.currents_a() * pct_per_a)


def _phase_loading_pct(engine: Engine, network: Network) -> Quantity:
    phases = network.transformer_phases
    meters, names = ConductorMeters(engine, phases), [each.name for each in phases]
    pct_per_kva = np.array([100 / each.rating_kva for each in phases])
    return Quantity(names, [1] * len(names), lambda: meters.powers_kva() * pct_per_kva)


def _highest_voltage_pu(engine: Engine, network: Network) -> Quantity:
    meters = HouseMeters(engine, network)
    return Quantity([house.name for house in network.houses], meters.widths, meters.pairs_pu)


def _unbalance_pct(engine: Engine, network: Network) -> Quantity:
    """The negative-sequence voltage over the positive-sequence one."""
    buses = [bus for bus in network.buses if bus.phase_nodes]
    index_of = {node: index for index, node in enumerate(engine.nodes())}
    rows = [[index_of[bus.name, number] for number in bus.phase_nodes] for bus in buses]
    nodes = np.array(rows, np.intp).reshape(-1, 3)

    def read() -> Phasors:
        voltages = engine.voltages_v()[nodes]
        one, other = voltages @ _POSITIVE, voltages @ _NEGATIVE
        # A model may name its phases in the other order.
        in_order = np.abs(one) >= np.abs(other)
        if in_order.all():
            return np.asarray(100 * other / one)
        return np.asarray(100 * np.where(in_order, other, one) / np.where(in_order, one, other))

    return Quantity([bus.name for bus in buses], [1] * len(buses), read)


LINE_CURRENT = "line_current_a"
QUANTITIES = {
    LINE_CURRENT: _line_current_a,
    "line_loading_pct": _line_loading_pct,
    "phase_loading_pct": _phase_loading_pct,
    "highest_voltage_pu": _highest_voltage_pu,
    "unbalance_pct": _unbalance_pct,
}


class Measurements:
    """All quantities end to end: one row of phasors, and one of figures."""

    def __init__(self, engine: Engine, network: Network) -> None:
        self._quantities = {name: build(engine, network) for name, build in QUANTITIES.items()}
        self.elements = {name: tuple(each.elements) for name, each in self._quantities.items()}
        # Where each quantity is among the figures.
        self.spans: dict[str, slice] = {}
        widths: list[int] = []
        for name, each in self._quantities.items():
            self.spans[name] = slice(len(widths), len(widths) + len(each.widths))
            widths += each.widths
        self.count = len(widths)
        self.figure_of_phasor = np.repeat(np.arange(self.count), widths)
        self._starts = np.cumsum([0, *widths[:-1]])

    def phasors(self) -> Phasors:
        parts = [each.read() for each in self._quantities.values() if each.elements]
        return np.concatenate(parts, dtype=np.complex128)

    def figures(self, phasors: Phasors | Floats) -> Floats:
        return np.asarray(np.maximum.reduceat(np.abs(phasors), self._starts))
