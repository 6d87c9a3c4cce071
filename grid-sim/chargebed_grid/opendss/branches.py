"""Finds a model's buses and lines, their ratings, and the conductors that a utility can meter."""

from collections import defaultdict
from collections.abc import Iterator

from msgspec.structs import replace

from chargebed_grid.network import Bus, Conductor, Line, Network
from chargebed_grid.opendss.engine import Engine, terminals
from chargebed_grid.opendss.topology import SPLIT, Topology, Unit, Winding


def with_branches(network: Network, engine: Engine, topology: Topology) -> Network:
    tree = _Tree(network, topology)
    coordinates, watched = engine.coordinates(), tree.nearest_three_phase()
    buses = tuple(
        Bus(bus, tree.index_of.get(parent or ""), coordinates.get(bus), watched.get(bus, ()))
        for bus, parent in tree.parent_of.items()
    )
    lines, ends = [], []
    batch = engine.batch("line")
    for handle, name, is_switch in zip(
        batch.handles, batch.names(), batch.get_integers("switch"), strict=True
    ):
        nodes = terminals(handle)
        near, far = map(topology.bus_of, nodes)
        if near in tree.index_of and far in tree.index_of:
            line = Line(name, (tree.index_of[near], tree.index_of[far]), is_switch=bool(is_switch))
            lines.append(topology.stated.rated(line, len(nodes[0])))
            ends.append(nodes)
    transformers = []
    phases: list[Conductor] = []
    behind: dict[int, list[int]] = defaultdict(list)
    for place, phase in enumerate(network.phases):
        for index in network.areas[phase.area].transformers:
            behind[index].append(place)
    for index, (unit, fed_at) in enumerate(topology.transformers()):
        secondaries = [winding for place, winding in enumerate(unit.windings) if place != fed_at]
        sides = (tree.index_of[winding.bus] for winding in (unit.windings[fed_at], *secondaries))
        transformers.append(replace(network.transformers[index], buses=tuple(dict.fromkeys(sides))))
        phases += _transformer_phases(tree, unit, fed_at, behind[index]) if unit.nameplate_kva else ()
    return replace(
        network,
        transformers=tuple(transformers),
        buses=buses,
        lines=tuple(lines),
        transformer_phases=tuple(phases),
        feeder_heads=tuple(_feeder_heads(tree, lines, ends)),
    )


class _Tree:
    """Every live bus under the one that feeds it."""

    def __init__(self, network: Network, topology: Topology) -> None:
        self.network, self.topology = network, topology
        self.parent_of = {bus: place.parent for bus, place in topology.places.items()}
        for unit, fed_at in topology.transformers():
            primary = unit.windings[fed_at].bus
            for bus in (winding.bus for winding in unit.windings):
                if self.parent_of[bus] is None and bus not in self.upwards(primary):
                    self.parent_of[bus] = primary
        self.index_of = {bus: index for index, bus in enumerate(self.parent_of)}
        self.house_buses = {house.wiring.bus for house in network.houses}
        # For each bus, its children with a house at or beyond them.
        self.loaded_children: dict[str, list[str]] = defaultdict(list)
        self.phases_beyond: dict[str, set[int]] = defaultdict(set)
        # For each phase, the conductors that its chargers are across.
        self._conductors: dict[int, set[str]] = defaultdict(set)
        node_of = {node: index for index, node in enumerate(topology.nodes)}
        for house in network.houses:
            for phase, pair in zip(house.phases, house.wiring.charger_pairs, strict=True):
                supplies = (topology.supplies.get(node_of.get((house.wiring.bus, n), 0)) for n in pair)
                self._conductors[phase].update(supply.conductor for supply in supplies if supply)
            for bus in self.upwards(house.wiring.bus):
                if self.phases_beyond[bus].issuperset(house.phases):
                    break
                if not self.phases_beyond[bus] and (parent := self.parent_of[bus]):
                    self.loaded_children[parent].append(bus)
                self.phases_beyond[bus].update(house.phases)

    def upwards(self, bus: str | None) -> Iterator[str]:
        while bus is not None:
            yield bus
            bus = self.parent_of[bus]

    def nearest_three_phase(self) -> dict[str, tuple[int, ...]]:
        """Unbalance is highest at a house, so these buses stand for all."""
        numbers: dict[str, dict[str, int]] = defaultdict(dict)
        for node, supply in self.topology.supplies.items():
            bus, number = self.topology.nodes[node]
            numbers[bus][supply.conductor] = number
        whole = {bus for bus, own in numbers.items() if own.keys() == set("abc")}
        nearest = (next(filter(whole.__contains__, self.upwards(bus)), None) for bus in self.house_buses)
        return {bus: tuple(numbers[bus][letter] for letter in "abc") for bus in nearest if bus}

    def loading(self, phases: list[int], bus: str, conductor: str) -> tuple[int, ...]:
        """Of the phases beyond a bus, those on its conductor. Past a transformer, any may load it."""
        network, zone_of = self.network, self.topology.zone_of
        return tuple(
            phase
            for phase in phases
            if conductor in self._conductors[phase]
            or zone_of[network.houses[network.phases[phase].ends[0]].wiring.bus] != zone_of[bus]
        )


def _transformer_phases(tree: _Tree, unit: Unit, fed_at: int, behind: list[int]) -> Iterator[Conductor]:
    secondaries = [(place, winding) for place, winding in enumerate(unit.windings) if place != fed_at]
    for terminal, winding in secondaries:
        # Each half of a centre-tapped winding carries half, whatever kVA it is written with.
        halves = sum(other.bus == winding.bus for _, other in secondaries)
        rating_kva = min(winding.kva, unit.windings[fed_at].kva / halves if halves > 1 else winding.kva)
        for place in range(unit.phases):
            nodes = winding.nodes[:2] if unit.phases == 1 else [winding.nodes[place]]
            if supply := next(filter(None, map(tree.topology.supplies.get, nodes)), None):
                label = "leg" if supply.conductor == SPLIT else supply.conductor
                yield Conductor(
                    name=f"{unit.name}.{label}{terminal if len(secondaries) > 1 else ''}",
                    element=unit.element,
                    terminal=terminal,
                    place=place,
                    star=_star(unit, winding),
                    phases=tree.loading(behind, winding.bus, supply.conductor),
                    rating_kva=rating_kva / unit.phases,
                )


def _star(unit: Unit, winding: Winding) -> tuple[int, ...]:
    if unit.element.startswith("autotrans"):
        return ()
    return (0, 1, 2) if winding.delta and unit.phases == 3 else (unit.phases,)


def _feeder_heads(tree: _Tree, lines: list[Line], ends: list[list[list[int]]]) -> Iterator[Conductor]:
    topology, names = tree.topology, list(tree.parent_of)
    feeding: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for index, line in enumerate(lines):
        for terminal, (near, far) in enumerate((line.buses, line.buses[::-1])):
            if tree.parent_of[names[far]] == names[near]:
                feeding[names[far]].append((index, terminal))
    for bus, parallel in feeding.items():
        place = topology.places[bus]
        if (
            not (place.feeder and place.parent and tree.phases_beyond[bus])
            or topology.places[place.parent].feeder
        ):
            continue
        onward, here = [], bus
        while len(parallel) == 1 and here not in tree.house_buses and len(tree.loaded_children[here]) == 1:
            here = tree.loaded_children[here][0]
            if len(feeding.get(here, ())) != 1:
                break
            onward.append(feeding[here][0][0])
        for index, terminal in parallel:
            for position, node in enumerate(ends[index][terminal]):
                # The secondary of a split-phase transformer serves a few homes, and has no meter.
                if (supply := topology.supplies.get(node)) and supply.conductor != SPLIT:
                    yield Conductor(
                        name=f"{lines[index].name}.{supply.conductor}",
                        element=f"line.{lines[index].name}",
                        terminal=terminal,
                        place=position,
                        star=(),
                        phases=tree.loading(sorted(tree.phases_beyond[bus]), bus, supply.conductor),
                        lines=(index, *onward),
                    )
