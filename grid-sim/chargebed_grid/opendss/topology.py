"""How a circuit hangs together: what feeds what, and which phase each node carries."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from chargebed_core.errors import InputError
from chargebed_grid.network import UNRATED_KVA
from chargebed_grid.opendss.engine import Engine, is_closed, series_ohms, terminals
from chargebed_grid.opendss.stated import Stated

SPLIT = "split"
# By custom, nodes 1 to 3 of a bus are phases and higher ones are neutrals.
_LAST_PHASE_NODE = 3
# Below this, phase to neutral, a charger goes across two conductors, as in North America.
LOW_LEG_V = 150.0


@dataclass(frozen=True)
class Winding:
    bus: str
    nodes: list[int]
    kv: float
    # The rating that a run goes by.
    kva: float
    delta: bool


@dataclass(frozen=True)
class Unit:
    """A transformer or a regulator."""

    element: str
    phases: int
    windings: list[Winding]
    # Of the first winding: what the model states, and what OpenDSS works out the impedance with.
    nameplate_kva: float | None
    opendss_kva: float

    @property
    def rating_kva(self) -> float:
        return self.windings[0].kva

    @property
    def name(self) -> str:
        return self.element.partition(".")[2]

    @property
    def is_regulator(self) -> bool:
        first, *others = self.windings
        return all(abs(w.kv - first.kv) < 0.12 * first.kv and w.delta == first.delta for w in others)


@dataclass(frozen=True)
class Supply:
    """What a live node carries."""

    conductor: str
    # To the neutral, or to where a neutral would be.
    rated_v: float
    has_neutral: bool


@dataclass(frozen=True)
class Link:
    name: str
    bus: str
    ohms: float
    is_switch: bool


@dataclass
class Zone:
    """Buses that are joined without a transformer."""

    roots: list[str] = field(default_factory=list)
    # Each transformer that feeds it, and the winding at which that one is fed.
    feeds: list[tuple[Unit, int]] = field(default_factory=list)


@dataclass(frozen=True)
class Place:
    """A bus on its zone's tree of shortest paths."""

    parent: str | None
    ohms: float
    # The first line on the way from the transformer; empty on the busbar.
    feeder: str


class Topology:
    def __init__(self, engine: Engine, stated: Stated) -> None:
        self.stated = stated
        # By bus, the source or transformer that gives it one of OpenDSS's default voltages.
        self.default_kv_at: dict[str, str] = {}
        self.nodes = engine.nodes()
        self._links: dict[str, list[Link]] = defaultdict(list)
        self._wires: dict[int, list[int]] = defaultdict(list)
        self.units = [unit for kind in ("transformer", "autotrans") for unit in self._units(engine, kind)]
        # The nodes that something other than a load or a generator is connected to.
        self.wired = {node for unit in self.units for winding in unit.windings for node in winding.nodes}
        self._read_lines(engine)
        self._units_into: dict[str, list[Unit]] = defaultdict(list)
        for unit in self.units:
            self._units_into[unit.windings[-1].bus].append(unit)
            if unit.is_regulator:
                for winding in unit.windings[1:]:
                    self._link(unit.name, unit.windings[0].bus, winding.bus, 0.0, is_switch=True)

        self.supplies: dict[int, Supply] = {}
        sources = engine.batch("vsource")
        source_buses = []
        for handle, name, kv, phases in zip(
            sources.handles,
            sources.names(),
            sources.get("basekv"),
            sources.get_integers("phases"),
            strict=True,
        ):
            if not 0 < kv < 1e9:
                raise InputError("The source needs a basekV above 0.")
            if not stated.has_kv(f"vsource.{name}", "basekv"):
                self.default_kv_at[self.bus_of(terminals(handle)[0])] = f"vsource.{name}"
            self.wired.update(*terminals(handle))
            rated_v = 1000 * float(kv) / (2 * math.sin(math.pi / phases) if phases > 1 else 1)
            for position, node in enumerate(filter(None, terminals(handle)[0][:3])):
                number = self.nodes[node][1]
                conductor = "abc"[number - 1 if phases == 1 and number <= _LAST_PHASE_NODE else position]
                self.supplies[node] = Supply(conductor, rated_v, has_neutral=True)
                source_buses.append(self.nodes[node][0])
        self._fed_at: dict[str, int] = {}
        self._trace_conductors()
        for unit, _ in self.transformers():
            for number, winding in enumerate(unit.windings, 1):
                if not stated.has_kv(unit.element, f"kv{number}"):
                    self.default_kv_at[winding.bus] = unit.element

        self.zone_of: dict[str, int] = {}
        self.zones: list[Zone] = []
        for bus in dict.fromkeys(source_buses):
            self._zone(bus).roots.append(bus)
        self.source_zones = len(self.zones)
        self._join_zones()
        # Parents come before their children.
        self.places: dict[str, Place] = {}
        for zone in self.zones:
            self._grow_tree(zone)

    def bus_of(self, nodes: list[int]) -> str:
        return self.nodes[max(nodes)][0]

    def upstream(self, zone: int) -> list[Unit]:
        """Every transformer between a zone and the source, nearest first."""
        order, seen = [zone], {zone}
        units = {}
        for here in order:
            for unit, fed_at in self.zones[here].feeds:
                units[unit.element] = unit
                parent = self.zone_of[unit.windings[fed_at].bus]
                if parent not in seen:
                    seen.add(parent)
                    order.append(parent)
        return list(units.values())

    def _units(self, engine: Engine, kind: str) -> Iterator[Unit]:
        batch = engine.batch(kind)
        columns = (batch.get_arrays("kvs"), batch.get_arrays("kvas"), batch.get_integer_arrays("conns"))
        for handle, name, phases, kvs, kvas, connections in zip(
            batch.handles, batch.names(), batch.get_integers("phases"), *columns, strict=True
        ):
            element = f"{kind}.{name}"
            stated_kva = [self.stated.value(element, f"kva{place + 1}") for place in range(len(kvas))]
            nameplate_kva, normal_kva = (
                next(filter(None, stated_kva), None),
                self.stated.value(element, "normhkva"),
            )
            share = min(1, normal_kva / nameplate_kva) if nameplate_kva and normal_kva else 1
            ratings_kva = (share * (kva or nameplate_kva or normal_kva or UNRATED_KVA) for kva in stated_kva)
            windings = [
                Winding(self.bus_of(nodes), nodes, float(kv), kva, delta=connection == 1)
                for nodes, kv, kva, connection in zip(
                    terminals(handle), kvs, ratings_kva, connections, strict=True
                )
            ]
            if not all(0 < rating < 1e9 for rating in (*kvs, *kvas)):
                raise InputError(f"Each winding of {kind}.{name} needs a kV and a kVA above 0.")
            if any(is_closed(handle, conductor) for conductor in range(phases)):
                yield Unit(element, phases, windings, nameplate_kva or normal_kva, float(kvas[0]))

    def _read_lines(self, engine: Engine) -> None:
        for kind in ("line", "reactor", "capacitor"):
            batch = engine.batch(kind)
            switches = batch.get_integers("switch") if kind == "line" else [1] * len(batch)
            for handle, name, is_switch in zip(batch.handles, batch.names(), switches, strict=True):
                ends = terminals(handle)
                self.wired.update(*ends)
                if len(ends) < 2 or self.bus_of(ends[1]) in ("", self.bus_of(ends[0])):
                    continue
                pairs = enumerate(zip(*ends, strict=True))
                wires = [(a, b) for index, (a, b) in pairs if a and b and is_closed(handle, index)]
                for a, b in wires:
                    self._wires[a].append(b)
                    self._wires[b].append(a)
                # A neutral that runs on past an open point does not join two zones.
                if any(self.nodes[a][1] <= _LAST_PHASE_NODE for a, _ in wires):
                    near, far = map(self.bus_of, ends)
                    self._link(name, near, far, series_ohms(handle), is_switch=bool(is_switch))

    def _link(self, name: str, near: str, far: str, ohms: float, *, is_switch: bool) -> None:
        self._links[near].append(Link(name, far, ohms, is_switch))
        self._links[far].append(Link(name, near, ohms, is_switch))

    def _trace_conductors(self) -> None:
        windings_at: dict[int, list[tuple[Unit, int]]] = defaultdict(list)
        for unit in self.units:
            for index, winding in enumerate(unit.windings):
                for node in filter(None, winding.nodes):
                    windings_at[node].append((unit, index))
        along = list(self.supplies)
        # Higher voltages first, so that of two transformers in parallel neither seems to be fed backwards.
        across: list[tuple[float, int, int, Unit]] = []
        met = 0
        while along or across:
            if along:
                node = along.pop()
                reached = [(other, self.supplies[node]) for other in self._wires[node]]
                for unit, index in windings_at[node]:
                    met += 1
                    heapq.heappush(across, (-self.supplies[node].rated_v, met, index, unit))
            else:
                _, _, index, unit = heapq.heappop(across)
                if self._fed_at.setdefault(unit.element, index) != index:
                    continue
                reached = list(self._through(unit, index))
            for node, supply in reached:
                if node and node not in self.supplies:
                    self.supplies[node] = supply
                    along.append(node)

    def _through(self, unit: Unit, fed_at: int) -> Iterator[tuple[int, Supply]]:
        primary = [self.supplies.get(node) for node in unit.windings[fed_at].nodes]
        others = [winding for index, winding in enumerate(unit.windings) if index != fed_at]
        if unit.phases > 1:
            for winding in others:
                for node, fed in zip(winding.nodes[: unit.phases], primary, strict=False):
                    if fed:
                        own = Supply(fed.conductor, 1000 * winding.kv / math.sqrt(3), not winding.delta)
                        yield node, fed if unit.is_regulator else own
            return
        live = [supply for supply in primary if supply]
        if len(others) == 2 and others[0].bus == others[1].bus:
            leg_v = 1000 * others[0].kv
            # Each leg of a rural 230/460 V supply serves its own homes.
            for leg, letter in zip(sorted(set(others[0].nodes) ^ set(others[1].nodes)), "abcd", strict=False):
                yield leg, Supply(SPLIT if leg_v < LOW_LEG_V else letter, leg_v, has_neutral=True)
            return
        for winding in others:
            hot = [node for node in winding.nodes if 0 < self.nodes[node][1] <= _LAST_PHASE_NODE]
            for node, fed in zip(hot, [live[0], live[-1]], strict=False):
                if unit.is_regulator:
                    yield node, fed
                elif len(hot) == 1:
                    conductor = SPLIT if self._is_half(unit, fed_at, winding) else fed.conductor
                    yield node, Supply(conductor, 1000 * winding.kv, has_neutral=True)
                else:
                    yield node, Supply(fed.conductor, 1000 * winding.kv / math.sqrt(3), has_neutral=False)

    def _is_half(self, unit: Unit, fed_at: int, winding: Winding) -> bool:
        """A centre tap may be written as two transformers from one phase to the two legs of a bus."""
        return 1000 * winding.kv < LOW_LEG_V and any(
            other.windings[0].nodes == unit.windings[fed_at].nodes
            and set(other.windings[-1].nodes) != set(winding.nodes)
            for other in self._units_into[winding.bus]
        )

    def _zone(self, start: str) -> Zone:
        if start not in self.zone_of:
            self.zone_of[start] = len(self.zones)
            queue = deque([start])
            while queue:
                for link in self._links[queue.popleft()]:
                    if link.bus not in self.zone_of:
                        self.zone_of[link.bus] = len(self.zones)
                        queue.append(link.bus)
            self.zones.append(Zone())
        return self.zones[self.zone_of[start]]

    def _join_zones(self) -> None:
        for unit, fed_at in self.transformers():
            self._zone(unit.windings[fed_at].bus)
            for bus in dict.fromkeys(w.bus for index, w in enumerate(unit.windings) if index != fed_at):
                self._zone(bus).roots.append(bus)
                self._zone(bus).feeds.append((unit, fed_at))

    def transformers(self) -> list[tuple[Unit, int]]:
        """Those that are live and not regulators, each with the winding that faces the source."""
        live = (unit for unit in self.units if unit.element in self._fed_at and not unit.is_regulator)
        return [(unit, self._fed_at[unit.element]) for unit in live]

    def _grow_tree(self, zone: Zone) -> None:
        queue = [(0.0, -index, bus, Place(None, 0.0, "")) for index, bus in enumerate(zone.roots)]
        heapq.heapify(queue)
        met = 0
        while queue:
            distance, _, bus, place = heapq.heappop(queue)
            if bus in self.places:
                continue
            self.places[bus] = place
            for link in self._links[bus]:
                if link.bus not in self.places:
                    met += 1
                    child = Place(bus, link.ohms, place.feeder or ("" if link.is_switch else link.name))
                    heapq.heappush(queue, (distance + link.ohms, met, link.bus, child))
