"""From a model's loads to houses: which loads belong together, how they are wired and what 1 p.u. is."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from chargebed_core.errors import InputError, some_of
from chargebed_grid.network import Wiring
from chargebed_grid.opendss.engine import Engine, is_closed, terminals, written_buses
from chargebed_grid.opendss.topology import LOW_LEG_V, SPLIT, Supply, Topology

_LOW_VOLTAGE_LIMIT_V = 1000.0
_USUAL_CHARGER_V = 230.0


@dataclass(frozen=True)
class ServiceConnection:
    """A house's connection."""

    wiring: Wiring
    # One for each of `wiring.charger_pairs`.
    conductors: tuple[str, ...]
    # A meter pair's voltage, and a charger pair's, over the voltage to neutral.
    meter_ratio: float
    charger_ratio: float
    # The load's own rating, as a meter pair would see it; 0 if it states none.
    load_v: float

    def charger_v(self, nominal_v: float) -> float:
        if nominal_v > _LOW_VOLTAGE_LIMIT_V:
            return _USUAL_CHARGER_V
        return nominal_v * self.charger_ratio / self.meter_ratio


def find_connections(engine: Engine, topology: Topology) -> tuple[list[ServiceConnection], dict[str, float]]:
    """The houses in load order, and for each load the kV that matches its supply."""
    loads = engine.batch("load")
    if not len(loads):
        raise InputError("The model has no enabled load, so there is no house to charge at.")
    nodes_at: dict[str, list[int]] = defaultdict(list)
    for node, (bus, _) in enumerate(topology.nodes):
        nodes_at[bus].append(node)

    services: list[ServiceConnection] = []
    rated_kv, dead = {}, {}
    taken: Counter[tuple[str, frozenset[int]]] = Counter()
    homes: dict[tuple[str, int], int] = {}
    columns = (loads.get("kv").tolist(), loads.get_integers("phases"), loads.get_integers("conn"))
    for handle, name, kv, phases, delta in zip(loads.handles, loads.names(), *columns, strict=True):
        nodes = terminals(handle)[0]
        live = [node for node in nodes if node in topology.supplies]
        bus = topology.bus_of(nodes)
        unfed = [node for node in nodes if node not in live and 0 < topology.nodes[node][1] <= 3]
        if len(live) < min(phases, 3) or bus not in topology.places or (delta and unfed):
            dead[name] = bus
            continue
        supply = topology.supplies[live[0]]
        if phases > 1:
            across = math.sqrt(3)
        else:
            across = 1 if len(live) == 1 else 2 if supply.conductor == SPLIT else math.sqrt(3)
        rated_kv[name] = supply.rated_v * across / 1000
        service = _wire(topology, name, nodes, nodes_at[bus])
        if topology.stated.has_kv(f"load.{name}"):
            service = replace(service, load_v=service.wiring.rated_v * kv / rated_kv[name])
        if supply.conductor != SPLIT:
            services.append(service)
            continue
        # The first load on each leg of a bus, and the first across both, are one home; and so on.
        legs = (bus, frozenset(live))
        home = homes.setdefault((bus, taken[legs]), len(services))
        taken[legs] += 1
        if home == len(services):
            services.append(service)
        else:
            wiring = services[home].wiring
            services[home] = replace(services[home], wiring=_with_load(wiring, name))
    if dead:
        names = some_of(f"{name} (bus {bus})" for name, bus in dead.items())
        raise InputError(
            f"{len(dead)} of the model's {len(loads)} loads {'is' if len(dead) == 1 else 'are'} dead, "
            f"with no path to the source on one or more phases: {names}. {_why_dead(engine, topology)}"
        )
    return services, rated_kv


def _why_dead(engine: Engine, topology: Topology) -> str:
    gaps = []
    for kind in ("line", "transformer"):
        batch = engine.every(kind)
        for handle, name, on in zip(batch.handles, batch.names(), batch.get_integers("enabled"), strict=True):
            at_edge = len({bus in topology.places for bus in written_buses(handle)}) > 1
            if at_edge and not (on and is_closed(handle, 0)):
                gaps.append(f"{kind}.{name}")
    if gaps:
        return f"The supply ends at these, which are open or disabled: {some_of(gaps)}. Or disable the loads."
    return "Look for a missing line, a misspelt bus or a wrong phase; or disable the loads."


def _with_load(wiring: Wiring, name: str) -> Wiring:
    return Wiring(wiring.bus, (*wiring.loads, name), wiring.meter_pairs, wiring.rated_v, wiring.charger_pairs)


def _wire(topology: Topology, name: str, nodes: list[int], bus_nodes: list[int]) -> ServiceConnection:
    def number(node: int) -> int:
        return topology.nodes[node][1]

    live = list(dict.fromkeys(node for node in nodes if node in topology.supplies))
    supply: Supply = topology.supplies[live[0]]
    returns = [number(node) for node in nodes if node not in live]
    returns += [number(node) for node in bus_nodes if node not in topology.supplies and number(node) > 3]
    neutral = returns[0] if returns else 0
    if supply.conductor == SPLIT:
        live = [node for node in bus_nodes if node in topology.supplies][:2]
    live.sort(key=lambda node: (topology.supplies[node].conductor, number(node)))
    conductors = tuple(topology.supplies[node].conductor for node in live)
    if conductors == ("a", "c"):
        live, conductors = live[::-1], conductors[::-1]
    hot = [number(node) for node in live]
    to_neutral = tuple((node, neutral) for node in hot)
    between = tuple(zip(hot, hot[1:] + hot[:1], strict=True))[: 3 if len(hot) == 3 else 1]

    meters, chargers, meter_ratio, charger_ratio = to_neutral, to_neutral[: len(between)], 1.0, 1.0
    if len(hot) > 1:
        low = supply.rated_v < LOW_LEG_V
        # A 230 V network with no neutral at the houses, as in Norway and Belgium, is about 133 V to earth.
        three_wire = low and supply.rated_v > 125 and all(node in live for node in nodes)
        if supply.conductor == SPLIT:
            chargers, charger_ratio = between, 2.0
        elif three_wire or not supply.has_neutral:
            meters, chargers, meter_ratio, charger_ratio = between, between, math.sqrt(3), math.sqrt(3)
        elif low and len(hot) == 2:
            chargers, charger_ratio = between, math.sqrt(3)
    wiring = Wiring(topology.bus_of(nodes), (name,), meters, supply.rated_v * meter_ratio, chargers)
    return ServiceConnection(wiring, conductors[: len(chargers)], meter_ratio, charger_ratio, load_v=0.0)


def _fits(volts: float, rated_v: float) -> bool:
    return abs(volts / rated_v - 1) < 0.125


def nominal_voltages(
    services: list[ServiceConnection], topology: Topology, bases_v: dict[str, float], stated_v: float | None
) -> tuple[list[float], list[str]]:
    """What 1 p.u. is at each house, and what the user should hear about that."""
    values, unlike_load = [], []
    # For the houses with no voltage base: what stands in for one, and its values.
    stand_ins: dict[str, list[float]] = defaultdict(list)
    for service in services:
        rated_v, bus, name = service.wiring.rated_v, service.wiring.bus, service.wiring.loads[0]
        base_v = bases_v.get(bus, 0.0) * service.meter_ratio * topology.stated.has_base(bus)
        # A load rated far from its supply points to a wrong supply, which must not pass for 1 p.u.
        supply_is_wrong = service.load_v > 0 and rated_v > _LOW_VOLTAGE_LIMIT_V > 2 * service.load_v
        # OpenDSS gives a bus the nearest base in the list, however far off that is.
        if _fits(base_v, rated_v) and not supply_is_wrong:
            values.append(base_v)
            if _fits(service.load_v, rated_v) and not _fits(base_v, service.load_v):
                unlike_load.append(f"{name} ({base_v:.0f} V, not {service.load_v:.0f})")
        elif _fits(service.load_v, rated_v) or supply_is_wrong:
            values.append(service.load_v)
            stand_ins["the kV of the load"].append(service.load_v)
        else:
            roots = topology.zones[topology.zone_of[bus]].roots
            if stated_v is None and (
                lacking := next(filter(None, map(topology.default_kv_at.get, roots)), "")
            ):
                raise InputError(
                    f"Nothing states the voltage at {name}: {lacking} has no kV, and neither the load's kV "
                    "nor a voltage base fits OpenDSS's default. State them, or set network.nominal_voltage_v."
                )
            values.append(rated_v)
            stand_ins["the kV of the transformer or source that feeds it"].append(rated_v)

    notes = []
    if stated_v is not None:
        near = [abs(value / stated_v - 1) < 0.25 for value in values]
        if any(near) and not all(near):
            others = [s.wiring.loads[0] for s, fits in zip(services, near, strict=True) if not fits]
            notes.append(f"Loads at another voltage level keep the model's own 1 p.u.: {some_of(others)}.")
        values = [stated_v if fits or not any(near) else v for v, fits in zip(values, near, strict=True)]
    else:
        for stand_in, own in stand_ins.items():
            levels = some_of(f"{volts:g} V" for volts in sorted({round(volts, 1) for volts in own}))
            notes.append(
                f"The model has no fitting voltage base of its own for {len(own)} of {len(values)} houses, "
                f"so 1 p.u. is {stand_in}: {levels}. Set network.nominal_voltage_v to change it."
            )
        if unlike_load:
            notes.append(
                f"1 p.u. is the voltage base, though far from the load's kV: {some_of(unlike_load)}."
            )
    if high := sum(value > _LOW_VOLTAGE_LIMIT_V for value in values):
        notes.append(
            f"{high} of the loads are above 1 kV. Each counts as one house, whose charger turns amps into kW "
            f"at {_USUAL_CHARGER_V:g} V."
        )
    return values, notes
