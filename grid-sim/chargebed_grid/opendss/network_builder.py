"""Finds the houses, transformers, feeders and phases of an OpenDSS model."""

import math
from collections import defaultdict
from collections.abc import Sequence

from chargebed_core.errors import some_of
from chargebed_grid.network import Area, House, Network, Phase, Transformer
from chargebed_grid.opendss.branches import with_branches
from chargebed_grid.opendss.ends import find_ends
from chargebed_grid.opendss.engine import Engine, terminals
from chargebed_grid.opendss.language import join
from chargebed_grid.opendss.service_connections import ServiceConnection, find_connections, nominal_voltages
from chargebed_grid.opendss.topology import SPLIT, Topology

# Below this share of its rated voltage, a load draws less than it is given. At constant power, an overloaded
# network would have no solution at all.
GIVES_WAY_PU = 0.7
# Outside these shares, a result means nothing.
LOWEST_SERVED_PU = 0.25
HIGHEST_SERVED_PU = 2.0


def build_network(commands: Sequence[str], nominal_voltage_v: float | None = None) -> Network:
    """Raises `InputError` if a command is refused or rejected, or if a load has no path to the source."""
    return network_of_engine(Engine(commands), commands, nominal_voltage_v)


def network_of_engine(engine: Engine, commands: Sequence[str], nominal_voltage_v: float | None) -> Network:
    """The same, for commands that have been compiled already."""
    engine.build()
    if len(engine.batch("swtcontrol")):
        # Switches take their positions in a solve.
        engine.solve()
    topology = Topology(engine)
    services, rated_kv = find_connections(engine, topology)
    bases_v = engine.bases_v()
    nominal_v, notes = nominal_voltages(services, bases_v, nominal_voltage_v)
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
        notes=tuple(notes),
    )
    return with_branches(network, engine, topology)


def source_rating_kva(network: Network) -> float | None:
    """The summed rating of the transformers at the source. None if some house is behind none of them."""
    if not all(area.transformers for area in network.areas):
        return None
    return sum(transformer.rating_kva for transformer in network.transformers if transformer.at_source)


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
