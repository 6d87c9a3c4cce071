"""From the tables of a pandapower network to a circuit with the same power flow."""

import json
import math
from contextlib import suppress
from typing import Any

from chargebed.readers.pandapower import branches, injections
from chargebed.readers.pandapower.circuit import Circuit
from chargebed.readers.pandapower.connectivity import Connectivity
from chargebed.readers.pandapower.options import Options, read_options
from chargebed.readers.pandapower.profiles import Profiles
from chargebed.readers.pandapower.tables import Net, Row, columns_of, is_table
from chargebed_core.errors import InputError, some_of

_CONVERTED = frozenset({"bus", "ext_grid", "line", "trafo", "switch", "shunt", *injections.TABLES})
# A table with one of these columns holds elements of the network, also one that pandapower adds later.
_BUS_COLUMNS = frozenset({"bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc"})
_MEANINGS = {
    "gen": "generators that hold a voltage",
    "trafo3w": "three-winding transformers",
    "impedance": "series impedances",
    "ward": "network equivalents",
    "xward": "network equivalents",
    "dcline": "DC lines",
}
_FIX_GEN = (
    " This Python makes each gen a static generator with its present power: `pandapower.runpp(net); "
    "pandapower.toolbox.replace_gen_by_sgen(net, net.gen.index[~net.gen.slack])`."
)
_ADD_BRANCH = {"line": branches.add_line, "trafo": branches.add_transformer, "switch": branches.add_switch}


def convert(text: str) -> Circuit:
    net, circuit = Net(text), Circuit()
    _refuse_other_elements(net)
    options = read_options(net, circuit)
    grid = Connectivity(net, options)
    circuit.add("f_hz", "set", defaultbasefrequency=net.setting("f_hz").positive("f_hz", 50))
    _add_sources(circuit, grid)
    # Each bus of the circuit, and the one of the file at whose place and voltage it is.
    buses = {bus.name: bus for bus in grid.buses.values() if grid.is_live(bus)}
    for branch in grid.branches:
        row = branch.row
        fed = [closed and grid.is_live(bus) for bus, closed in zip(branch.buses, branch.closed, strict=True)]
        if options.neglect_open_switch_branches and branch.has_open_switch:
            continue
        # A line that is open at one end still draws its charging current.
        if all(fed) or (any(fed) and row.table == "line"):
            ends = [bus.name if on else f"{row.name}#open" for bus, on in zip(branch.buses, fed, strict=True)]
            buses.update(zip(ends, branch.buses, strict=True))
            _ADD_BRANCH[row.table](circuit, branch, ends, options)
        elif any(fed) and row.table == "trafo":
            circuit.remark("These are open on one side, and are left out with their no-load loss", row)
    _add_bus_elements(circuit, net, grid, options)

    levels_kv = sorted({bus.positive("vn_kv") for bus in buses.values()})
    circuit.add("bus", "set", voltagebases=str(levels_kv))
    circuit.add("bus", "calcvoltagebases")
    for name, bus in buses.items():
        circuit.add(bus, "setkvbase", bus=name, kvll=bus.positive("vn_kv"))
    _add_coordinates(circuit, net, buses)
    if controllers := [row for row in net.rows("controller") if row.in_service]:
        circuit.remark("Controllers are not run, so taps and powers stay as saved", *controllers)
    return circuit


def _refuse_other_elements(net: Net) -> None:
    found = {}
    for table, entry in net.entries.items():
        if table in _CONVERTED or table.startswith(("res_", "_")) or not is_table(entry):
            continue
        index, columns = columns_of(entry, table)
        if index and "in_service" in columns and not _BUS_COLUMNS.isdisjoint(columns):
            rows = [row for row in net.rows(table) if row.in_service and not row.flag("slack", False)]
            if rows:
                meaning = f" ({_MEANINGS[table]})" if table in _MEANINGS else ""
                found[table] = f"{table[:40]} {some_of((str(row.index) for row in rows), most=5)}{meaning}"
    if found:
        raise InputError(
            f"chargebed does not convert these elements: {'; '.join(found.values())}. Replace them by lines, "
            "two-winding transformers, loads, static generators or shunts. To do without what they draw, "
            "give or connect, set their in_service to False." + _FIX_GEN * ("gen" in found)
        )


def _add_sources(circuit: Circuit, grid: Connectivity) -> None:
    for number, row in enumerate(grid.sources):
        bus = grid.bus(row)
        kv = bus.positive("vn_kv")
        ohms = kv**2 / branches.IDEAL_MVA
        circuit.add(
            row,
            f"new vsource.source{number}" if number else "new circuit.pandapower",
            bus1=bus.name,
            basekv=kv,
            pu=row.positive("vm_pu"),
            angle=grid.angle_deg(row, "va_degree") - grid.lag_deg[bus.index],
            z1=f"[0 {ohms}]",
            z0=f"[0 {ohms}]",
        )
        if row.has("s_sc_max_mva"):
            circuit.remark(
                "As in pandapower's runpp, these hold their voltage whatever their s_sc_max_mva", row
            )


def _add_bus_elements(circuit: Circuit, net: Net, grid: Connectivity, options: Options) -> None:
    profiles = Profiles(net, circuit)
    for table in (*injections.TABLES, "shunt"):
        for row in net.rows(table):
            if not row.in_service:
                continue
            if not grid.is_live(bus := grid.bus(row)):
                circuit.remark("These have no path to an ext_grid, and as in pandapower are left out", row)
            elif table == "shunt":
                branches.add_shunt(circuit, row, bus)
            else:
                injections.add_injection(circuit, profiles, row, bus, options)


def _add_coordinates(circuit: Circuit, net: Net, buses: dict[str, Row]) -> None:
    """pandapower 3 keeps GeoJSON with each bus, and pandapower 2 a table of x and y."""
    try:
        table = {row.index: row.values for row in net.rows("bus_geodata")}
    except InputError:
        table = {}
        circuit.remark("The table bus_geodata is not plain x and y, so its coordinates are not used")
    for name, bus in buses.items():
        place = bus.values["geo"] if bus.has("geo") else table.get(bus.index)
        if point := _point(place):
            circuit.add(bus, "setbusxy", bus=name, x=point[0], y=point[1])
        elif place and place != "null":
            circuit.remark("The coordinates of these are not a point", bus)


def _point(place: Any) -> tuple[float, float] | None:
    with suppress(TypeError, ValueError, KeyError, RecursionError, OverflowError):
        place = json.loads(place) if isinstance(place, str) else place
        x, y = map(float, place["coordinates"][:2] if "coordinates" in place else (place["x"], place["y"]))
        if math.isfinite(x) and math.isfinite(y):
            return x, y
    return None
