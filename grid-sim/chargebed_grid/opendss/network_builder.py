"""Finds the houses, transformers, feeders and phases of an OpenDSS model."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from chargebed_core.errors import some_of
from chargebed_grid.network import Area, House, Network, Phase, Transformer
from chargebed_grid.opendss.branches import with_branches
from chargebed_grid.opendss.departures import departures
from chargebed_grid.opendss.ends import find_ends
from chargebed_grid.opendss.engine import Engine, terminals
from chargebed_grid.opendss.language import join
from chargebed_grid.opendss.service_connections import ServiceConnection, find_connections, nominal_voltages
from chargebed_grid.opendss.stated import Stated
from chargebed_grid.opendss.topology import SPLIT, Topology

# Below this share of its rated voltage, a load draws less than it is given. At constant power, an overloaded
# network would have no solution at all.
GIVES_WAY_PU = 0.7
# Outside these shares, a result means nothing.
LOWEST_SERVED_PU = 0.25
HIGHEST_SERVED_PU = 2.0
# No distribution transformer is smaller, or has a winding for more amps: that is 6,900 kVA at 400 V.
_SMALLEST_KVA, _LARGEST_WINDING_A = 3, 10_000


def build_network(commands: Sequence[str], nominal_voltage_v: float | None = None) -> Network:
    """Raises `InputError` if a command is refused or rejected, or if a load has no path to the source."""
    engine = Engine(commands)
    return network_of_engine(engine, Stated(engine.commands), commands, nominal_voltage_v)


def network_of_engine(
    engine: Engine, stated: Stated, commands: Sequence[str], nominal_voltage_v: float | None
) -> Network:
    """The same, for commands that have been compiled already."""
    engine.build()
    if len(engine.batch("swtcontrol")):
        # Switches take their positions in a solve.
        engine.solve()
    topology = Topology(engine, stated)
    services, rated_kv = find_connections(engine, topology)
    bases_v = engine.bases_v()
    nominal_v, notes = nominal_voltages(services, topology, bases_v, nominal_voltage_v)
    if dead := _dead_generation(engine, topology):
        notes.append(f"These have no path to the source, and give nothing: {some_of(dead)}.")
    if floating := _floating_star_points(engine, topology):
        notes.append(f"The star points of these loads float, and are earthed for a run: {some_of(floating)}.")
    earthing = tuple(join("edit", f"load.{name}", [("rneut", "0")]) for name in floating)

    transformers = tuple(
        Transformer(
            unit.name,
            unit.rating_kva,
            at_source=topology.zone_of[unit.windings[fed_at].bus] < topology.source_zones,
            element=unit.element,
            source_terminal=fed_at,
        )
        for unit, fed_at in topology.transformers()
    )
    areas, area_of = _areas(topology, services, transformers)
    phases, phases_of = _phases(topology, services, areas, area_of)
    houses = tuple(
        House(service.wiring.loads[0], area, tuple(on), volts, service.charger_v(volts), service.wiring)
        for service, area, on, volts in zip(services, area_of, phases_of, nominal_v, strict=True)
    )
    network = Network(
        # The coordinates are in `Network.buses`, and a power flow needs none.
        tuple(command for command in commands if not command.lower().startswith(("setbusxy", "makebuslist"))),
        transformers,
        areas,
        phases,
        houses,
        run_commands=earthing + _run_commands(engine, topology, rated_kv, has_bases=all(bases_v.values())),
        pv_systems=tuple(engine.batch("pvsystem").names()),
        generators=tuple(engine.batch("generator").names()),
        regulators=tuple(unit.name for unit in topology.units if unit.is_regulator),
    )
    network = with_branches(network, engine, topology)
    notes += [*departures(engine, topology, network), *_on_one_phase(topology, network)]
    return replace(network, notes=(*_implausible_ratings(topology), *notes))


def source_rating_kva(network: Network) -> float | None:
    """The summed rating of the transformers at the source. None if some house is behind no rated one."""
    at_source = [transformer for transformer in network.transformers if transformer.at_source]
    if not all(area.transformers for area in network.areas) or not all(each.is_rated for each in at_source):
        return None
    return sum(transformer.rating_kva for transformer in at_source)


def _implausible_ratings(topology: Topology) -> Iterator[str]:
    odd = []
    for unit, _ in topology.transformers():
        if kva := unit.nameplate_kva:
            amps = kva / min(winding.kv for winding in unit.windings) / math.sqrt(unit.phases)
            if kva < _SMALLEST_KVA or amps > _LARGEST_WINDING_A:
                odd.append(f"{unit.name} ({kva:,.10g} kVA)")
    if odd:
        yield (
            "Warning: these transformer ratings cannot be meant, yet the run goes by them: "
            f"{some_of(odd, most=5)}. Look for VA or MVA where kVA is meant."
        )


def _on_one_phase(topology: Topology, network: Network) -> Iterator[str]:
    """Where a supply has three. OpenDSS puts a single-phase load on node 1 unless it is told another."""
    supplied: dict[int | None, set[str]] = defaultdict(set)
    for node, supply in topology.supplies.items():
        supplied[topology.zone_of.get(topology.nodes[node][0])].add(supply.conductor)
    used: dict[tuple[int, int], list[str]] = defaultdict(list)
    for house in network.houses:
        zone = topology.zone_of[house.wiring.bus]
        used[house.area, zone] += (network.phases[phase].conductor for phase in house.phases)
    lopsided = [
        f"{network.areas[area].name} ({len(own)} houses on {own[0]})"
        for (area, zone), own in used.items()
        if len(own) > 1 and len(set(own)) == 1 and len(supplied[zone]) == 3
    ]
    if lopsided:
        yield (
            f"Every house is on one phase of three in these areas: {some_of(lopsided, most=5)}. If that is "
            "not meant, give each load its node, as in bus1=a.2."
        )


def _dead_generation(engine: Engine, topology: Topology) -> list[str]:
    batches = {kind: engine.batch(kind) for kind in ("pvsystem", "generator")}
    return [
        f"{kind}.{name}"
        for kind, batch in batches.items()
        for handle, name in zip(batch.handles, batch.names(), strict=True)
        if topology.supplies.keys().isdisjoint(terminals(handle)[0])
    ]


def _floating_star_points(engine: Engine, topology: Topology) -> list[str]:
    """At constant power, the voltage of such a point is not determined."""
    loads = engine.batch("load")
    return [
        name
        for handle, name, ohms in zip(loads.handles, loads.names(), loads.get("rneut"), strict=True)
        if ohms < 0 and (star := terminals(handle)[0][-1]) and star not in topology.wired
    ]


def _areas(
    topology: Topology, services: list[ServiceConnection], transformers: tuple[Transformer, ...]
) -> tuple[tuple[Area, ...], list[int]]:
    zones = [topology.zone_of[service.wiring.bus] for service in services]
    area_of_zone = {zone: index for index, zone in enumerate(sorted(set(zones)))}
    index_of = {transformer.element: index for index, transformer in enumerate(transformers)}
    areas: dict[str, Area] = {}
    for zone in area_of_zone:
        units = topology.upstream(zone)
        name = units[0].name if units else "source"
        while name in areas:
            name += f"-{topology.zones[zone].roots[0]}"
        areas[name] = Area(name, tuple(index_of[unit.element] for unit in units))
    return tuple(areas.values()), [area_of_zone[zone] for zone in zones]


def _phases(
    topology: Topology, services: list[ServiceConnection], areas: tuple[Area, ...], area_of: list[int]
) -> tuple[tuple[Phase, ...], list[list[int]]]:
    members: dict[tuple[int, str, str], dict[int, str]] = defaultdict(dict)
    keys_of: list[list[tuple[int, str, str]]] = [[] for _ in services]
    # Single-phase houses first: as ends, they tell of their own phase alone.
    for house in sorted(range(len(services)), key=lambda house: len(services[house].conductors)):
        bus = services[house].wiring.bus
        for conductor in services[house].conductors:
            key = (area_of[house], "" if conductor == SPLIT else topology.places[bus].feeder, conductor)
            members[key][house] = bus
            keys_of[house].append(key)
    index_of = {key: index for index, key in enumerate(sorted(members))}
    phases = tuple(
        Phase(
            ".".join(filter(None, (areas[area].name, feeder, conductor))),
            area,
            conductor,
            find_ends(members[area, feeder, conductor], topology.places),
        )
        for area, feeder, conductor in index_of
    )
    return phases, [[index_of[key] for key in keys] for keys in keys_of]


def _run_commands(
    engine: Engine, topology: Topology, rated_kv: dict[str, float], *, has_bases: bool
) -> tuple[str, ...]:
    # A little higher than what is checked, since a load may see another pair than its meter.
    band = f"vminpu={GIVES_WAY_PU:g} vmaxpu={1.25 * HIGHEST_SERVED_PU:g}"
    commands = [f"batchedit load..* model=1 status=fixed kw=0 kvar=0 vlowpu=0.1 {band}"]
    loads = engine.batch("load")
    for name, kv in zip(loads.names(), loads.get("kv"), strict=True):
        if not 0.85 < kv / rated_kv[name] < 1.15:
            commands.append(join("edit", f"load.{name}", [("kv", repr(rated_kv[name]))]))
    commands += [
        f"batchedit {kind}..* {band}" for kind in ("pvsystem", "generator") if len(engine.batch(kind))
    ]
    # Protection that tripped would hide the very overloads under study.
    commands += [
        f"batchedit {kind}..* enabled=no" for kind in ("fuse", "relay", "recloser") if len(engine.batch(kind))
    ]
    if not has_bases:
        # Without bases, OpenDSS judges convergence by relative change, which a neutral near 0 V never meets.
        levels = sorted({supply.rated_v * math.sqrt(3) / 1000 for supply in topology.supplies.values()})
        commands += [f"set voltagebases=[{' '.join(f'{kv:g}' for kv in levels)}]", "calcvoltagebases"]
    commands.append("set maxiterations=500 maxcontroliter=100")
    return tuple(commands)
