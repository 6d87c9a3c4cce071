"""What was understood of a model, for `chargebed inspect network`."""

from collections import Counter
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from chargebed.readers.opendss.reader import read_feeder
from chargebed.readers.ratings import with_line_ratings
from chargebed.scenario.network import NetworkSettings
from chargebed.timeline import Timeline
from chargebed_grid.network import House, Network
from chargebed_grid.opendss.network_builder import source_rating_kva
from chargebed_grid.opendss.topology import SPLIT

# The first day of every shape.
_FIRST_DAY = Timeline(datetime(2025, 1, 1, tzinfo=UTC), ZoneInfo("UTC"), slots=96, slot_s=900, tick_s=900)


def describe_network(settings: NetworkSettings, metered: bool = False) -> dict[str, Any]:
    """Plain values, ready for JSON. Voltages and loadings are with the loads as written, and no shape.

    `metered` says that a run would have `households.file`.
    """
    feeder = read_feeder(settings, _FIRST_DAY)
    network, rating_notes = with_line_ratings(feeder.network, settings)
    voltage_pu = feeder.as_written.house_v / np.array([house.nominal_v for house in network.houses])
    supplies = Counter(_supply(network, house) for house in network.houses)
    shaped_kw = feeder.demand().house_kw.array()[:, feeder.shaped]
    available_kw = settings.available_kw or source_rating_kva(network)
    notes = [*feeder.notes, *rating_notes, *feeder.replacement.notes(metered)]
    replaced = feeder.replacement.replaced(metered)
    currents_a, loadings_pct = {}, {}
    for line, own_a in zip(network.lines, feeder.as_written.line_a, strict=True):
        currents_a[line.name] = max(own_a)
        if shares := [amps / rating_a for at, amps in enumerate(own_a) if (rating_a := line.conductor_a(at))]:
            loadings_pct[line.name] = 100 * max(shares)
    houses_pu = dict(zip((house.name for house in network.houses), voltage_pu.tolist(), strict=True))
    # The voltage bases of an OpenDSS model need not fit its buses.
    buses_pu = {"bus_voltages_pu": _ranked(feeder.as_written.bus_pu, 6)} if feeder.is_converted else {}
    if available_kw is None:
        notes.append("No rated transformer at the source sets the available power: set network.available_kw.")
    return {
        "houses": len(network.houses),
        "loads": sum(len(house.wiring.loads) for house in network.houses),
        "single_phase_houses": supplies["single"],
        "split_phase_houses": supplies["split"],
        "three_phase_houses": supplies["three"],
        "houses_with_shapes": int(feeder.shaped.sum()),
        "transformers": len(network.transformers),
        "regulators": len(network.regulators),
        "pv_systems": len(network.pv_systems),
        "generators": len(network.generators),
        "areas": len(network.areas),
        "feeder_phases": len(network.phases),
        "phase_ends": sum(len(phase.ends) for phase in network.phases),
        "available_kw": available_kw,
        "nominal_voltages_v": sorted({round(house.nominal_v, 1) for house in network.houses}),
        "written_load_kw": round(feeder.as_written.load_kw, 3),
        "replaced_houses": int(replaced.sum()),
        "replaced_load_kw": round(float(feeder.replacement.written_kw[replaced].sum()), 3),
        "shapes_first_day_kwh": round(float(shaped_kw.sum()) * _FIRST_DAY.slot_hours, 3),
        "min_voltage_pu": round(float(voltage_pu.min()), 4),
        "max_voltage_pu": round(float(voltage_pu.max()), 4),
        "lowest_house": network.houses[int(voltage_pu.argmin())].name,
        "lines": sum(not line.is_switch for line in network.lines),
        "unrated_lines": sum(not (line.is_switch or line.rating_a) for line in network.lines),
        "max_line_loading_pct": round(max(loadings_pct.values()), 3) if loadings_pct else None,
        "max_line_current_a": round(max(currents_a.values()), 3) if currents_a else None,
        "files": len(feeder.files),
        "house_voltages_pu": _ranked(houses_pu, 6),
        **buses_pu,
        "line_loadings_pct": _ranked(loadings_pct, 3, highest_first=True),
        "line_currents_a": _ranked(currents_a, 3, highest_first=True),
        "notes": notes,
    }


def _ranked(values: dict[str, float], digits: int, *, highest_first: bool = False) -> dict[str, float]:
    names = sorted(values, key=values.__getitem__, reverse=highest_first)
    return {name: round(values[name], digits) for name in names}


def _supply(network: Network, house: House) -> str:
    if len(house.phases) > 1:
        return "three"
    return "split" if network.phases[house.phases[0]].conductor == SPLIT else "single"
