"""Solves a model once as it is written, to see whether it is sound."""

from dataclasses import dataclass

import numpy as np

from chargebed.readers.opendss.demand import ModelDemand
from chargebed.readers.opendss.model import Model
from chargebed_core.errors import InputError, some_of
from chargebed_grid.arrays import Floats
from chargebed_grid.network import Network
from chargebed_grid.opendss.engine import Engine, terminals
from chargebed_grid.opendss.measurements import HouseMeters

# With nothing drawn, a house outside the first band is wired or rated wrongly. With the loads as written,
# one outside the second is worth a look.
_SOUND_PU = (0.7, 1.3)
_PLAUSIBLE_PU = (0.85, 1.15)
_TRIAL_KW = 0.01
_NO_GENERATION = ["batchedit pvsystem..* enabled=no", "batchedit generator..* enabled=no"]


@dataclass(frozen=True)
class Snapshot:
    """With every load as written, and no shape."""

    house_v: Floats
    # To earth, of the lowest phase of each bus that has a voltage base.
    bus_pu: dict[str, float]
    # For each line of the network, the current in each conductor, at the end where it is higher.
    line_a: list[list[float]]
    load_kw: float
    notes: tuple[str, ...]


def take_snapshot(model: Model, engine: Engine, network: Network, demand: ModelDemand) -> Snapshot:
    """Leaves the engine's loads changed."""
    _check_frequency(model, engine)
    engine.run([command for command in network.run_commands if "voltagebases" in command])
    engine.run([f"batchedit {kind}..* enabled=no" for kind in ("fuse", "relay", "recloser")])
    engine.run(["set tolerance=1e-6 maxiterations=500 maxcontroliter=100"])
    engine.build()
    meters = HouseMeters(engine, network)
    nominal_v = np.array([house.nominal_v for house in network.houses])
    loads = [name for house in network.houses for name in house.wiring.loads]
    for kind, names in (("load", loads), ("generator", list(network.generators))):
        for quantity, values in zip(("kw", "kvar"), demand.written(kind), strict=True):
            engine.batch(kind, names).set(quantity, values)
    kw = demand.written("load")[0]
    engine.build()
    # OpenDSS takes voltages that are not numbers for ones that stand still.
    converged = engine.solve(afresh=True) and bool(np.isfinite(engine.voltages_v()).all())
    house_v, bus_pu = meters.lowest_v(), _bus_voltages_pu(engine)
    lines = engine.batch("line", (line.name for line in network.lines))
    ends = np.cumsum([sum(map(len, terminals(handle))) for handle in lines.handles], dtype=np.intp)
    line_a = [
        both.reshape(2, -1).max(axis=0).tolist() for both in np.split(np.abs(lines.currents_a()), ends)[:-1]
    ]

    if not converged or _outside(network, house_v, nominal_v, _SOUND_PU):
        _check_unloaded(engine, network, nominal_v)
    if not converged:
        raise InputError(
            f"The model's power flow does not converge with its loads as written, {kw.sum():.0f} kW in all. "
            "Look for a load in W where kW is meant, or a line length in the wrong unit."
        )
    _check_constant_power(engine, network)
    notes = []
    if odd := _outside(network, house_v, nominal_v, _PLAUSIBLE_PU):
        notes.append(
            f"With the loads as written ({kw.sum():.0f} kW), the voltage is implausible at {len(odd)} of "
            f"{len(house_v)} houses: {some_of(odd)}."
        )
    return Snapshot(house_v, bus_pu, line_a, float(kw.sum()), tuple(notes))


def _bus_voltages_pu(engine: Engine) -> dict[str, float]:
    bases_v = engine.bases_v()
    lowest: dict[str, float] = {}
    for (bus, number), volts in zip(engine.nodes(), np.abs(engine.voltages_v()).tolist(), strict=True):
        if 1 <= number <= 3 and bases_v[bus]:
            lowest[bus] = min(lowest.get(bus, np.inf), volts / bases_v[bus])
    return lowest


def _check_frequency(model: Model, engine: Engine) -> None:
    sources = engine.batch("vsource")
    for name, source_hz in zip(sources.names(), sources.get("frequency"), strict=True):
        if abs(source_hz - engine.frequency_hz()) > 1e-3:
            raise model.objects["vsource"][name].error(
                f"The source runs at {source_hz:g} Hz and the circuit at {engine.frequency_hz():g} Hz, which "
                "leaves every load at 0 V. Put `Set DefaultBaseFrequency=50` (or 60) before `New Circuit`, "
                "and delete any other setting of the circuit's or a source's frequency."
            )


def _check_unloaded(engine: Engine, network: Network, nominal_v: Floats) -> None:
    engine.run(["batchedit load..* kw=0 kvar=0"])
    engine.run(_NO_GENERATION)
    engine.build()
    if not engine.solve(controls=False, afresh=True):
        raise InputError(
            "The model's power flow does not converge even with no load. Look for a line or transformer with "
            "no impedance, a kV of 0, or a part of the network with no connection to earth."
        )
    if wrong := _outside(network, HouseMeters(engine, network).lowest_v(), nominal_v, _SOUND_PU):
        raise InputError(
            f"Even with no load, the voltage is implausible at {len(wrong)} of {len(nominal_v)} houses: "
            f"{some_of(wrong)}. Check the source's basekV and pu, the kV of transformers and loads, the "
            "neutrals, and network.nominal_voltage_v."
        )


def _check_constant_power(engine: Engine, network: Network) -> None:
    """As written, loads give way when their voltage does. In a run they do not."""
    engine.run(network.run_commands)
    engine.run(_NO_GENERATION)
    engine.build()
    loads = engine.batch("load")
    loads.set("kw", np.full(len(loads), _TRIAL_KW))
    # Setting kW rescales kvar, without bound for a load that is written with kvar alone.
    loads.set("kvar", np.zeros(len(loads)))
    if not engine.solve(controls=False, afresh=True):
        raise InputError(
            f"The model's power flow does not converge with a constant {1000 * _TRIAL_KW:g} W at each load. "
            "Look for a load whose neutral is connected to nothing, or a supply with no connection to earth."
        )


def _outside(network: Network, house_v: Floats, nominal_v: Floats, band_pu: tuple[float, float]) -> list[str]:
    """The worst first."""
    pu = house_v / nominal_v
    odd = np.flatnonzero(~((pu >= band_pu[0]) & (pu <= band_pu[1])))
    worst_first = odd[np.argsort(-np.abs(pu[odd] - 1), kind="stable")]
    return [f"{network.houses[h].name} ({house_v[h]:.0f} V, {pu[h]:.2f} p.u.)" for h in worst_first]
