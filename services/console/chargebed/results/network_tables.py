"""The network's part of a run folder: enough to draw it, and to solve any slot again."""

from pathlib import Path

import numpy as np

from chargebed.results.files import write_columns, write_series, write_table, write_text
from chargebed.results.violations import ElementResult, Violations
from chargebed.scenario.limits import KINDS
from chargebed_grid.messages import Series
from chargebed_grid.network import Demand, Network
from chargebed_grid.opendss.language import checked


def write_network(folder: Path, network: Network) -> None:
    commands = checked((*network.commands, *network.run_commands))
    write_text(folder / "network.dss", "".join(f"{command}\n" for _, command in commands))
    for name, columns in network_tables(network).items():
        write_columns(folder / f"{name}.csv", **columns)


def network_tables(network: Network) -> dict[str, dict[str, list[object]]]:
    """By table, its columns."""
    buses, lines, transformers = network.buses, network.lines, network.transformers
    return {
        "buses": {
            "bus": [bus.name for bus in buses],
            "parent": [None if bus.parent is None else buses[bus.parent].name for bus in buses],
            "x": [bus.xy and bus.xy[0] for bus in buses],
            "y": [bus.xy and bus.xy[1] for bus in buses],
        },
        "lines": {
            "line": [line.name for line in lines],
            "bus1": [buses[line.buses[0]].name for line in lines],
            "bus2": [buses[line.buses[1]].name for line in lines],
            "rating_a": [line.rating_a for line in lines],
            "code": [line.code for line in lines],
            "wire_ratings_a": [" ".join(f"{a or 0:g}" for a in line.wire_ratings_a) for line in lines],
        },
        "transformers": {
            "transformer": [each.name for each in transformers],
            "rating_kva": [each.rating_kva if each.is_rated else None for each in transformers],
            "bus1": [buses[each.buses[0]].name for each in transformers],
            "bus2": [buses[each.buses[-1]].name for each in transformers],
        },
    }


def write_demand(folder: Path, network: Network, demand: Demand) -> None:
    houses = network.houses
    counts = np.array([len(house.wiring.loads) for house in houses])
    for unit, whole, uneven in (
        ("kw", demand.house_kw, demand.uneven_kw),
        ("kvar", demand.house_kvar, demand.uneven_kvar),
    ):
        write_series(folder / f"house_{unit}.csv", [house.name for house in houses], whole.array(), 4)
        if counts.max() > 1:
            by_load = np.repeat(whole.array() / counts, counts, axis=1)
            by_load[:, np.repeat(counts > 1, counts)] += uneven.array() if uneven else 0
            loads = [name for house in houses for name in house.wiring.loads]
            write_series(folder / f"load_{unit}.csv", loads, by_load, 4)
    for name, columns, values in (
        ("irradiance_kw_m2", network.pv_systems, demand.irradiance_kw_m2),
        ("generator_kw", network.generators, demand.generator_kw),
        ("generator_kvar", network.generators, demand.generator_kvar),
    ):
        if values:
            write_series(folder / f"{name}.csv", columns, values.array())


def write_network_series(folder: Path, network: Network, series: Series) -> None:
    write_series(
        folder / "voltage_v.csv", [house.name for house in network.houses], series.house_v.array(), 4
    )
    for kind in (kind for kind in KINDS.values() if kind.file):
        decimals = 6 if kind.name == "transformer" else 3
        write_series(folder / f"{kind.file}.csv", *kind.values(network, series), decimals)


def write_elements(folder: Path, violations: Violations) -> None:
    results = (each for check in violations.checks.values() for each in check.element_results())
    write_table(folder / "elements.csv", ElementResult._fields, results)
