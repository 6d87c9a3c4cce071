"""The unbalanced power flow that a run solves at every tick."""

from collections.abc import Sequence

import numpy as np

from chargebed_core.errors import InputError, RunError, some_of
from chargebed_grid.arrays import Floats, Packed, Phasors
from chargebed_grid.network import Conductor, Demand, Flow, Network, Outlet
from chargebed_grid.opendss.engine import Batch, Engine, admittances_s, terminals
from chargebed_grid.opendss.language import join, quote
from chargebed_grid.opendss.measurements import ConductorMeters, HouseMeters, Measurements
from chargebed_grid.opendss.network_builder import GIVES_WAY_PU, HIGHEST_SERVED_PU, LOWEST_SERVED_PU
from chargebed_grid.opendss.shortcut import Shortcut

# The last step of a solve; the error that is left is smaller. Differences need more digits.
_TOLERANCE_PU = 1e-5
_FINE_TOLERANCE_PU = 1e-9
# A load's own rating, and the pair that it sees, may differ from those of its house's meter.
_MAY_GIVE_WAY_PU = 1.25 * GIVES_WAY_PU


class PowerFlow:
    """Each has an OpenDSS instance of its own, to be used by one thread at a time."""

    def __init__(self, network: Network, demand: Demand, outlets: Sequence[Outlet]) -> None:
        self._network = network
        self._engine = engine = Engine(network.commands)
        engine.run(network.run_commands)
        self._connect_chargers(outlets)
        engine.build()
        self.has_controls = engine.has_controls()
        self._meters = HouseMeters(engine, network)
        self.measurements = Measurements(engine, network)
        self._rated_v = np.array([house.wiring.rated_v for house in network.houses])

        self._loads = engine.batch("load", (name for house in network.houses for name in house.wiring.loads))
        counts = np.array([len(house.wiring.loads) for house in network.houses])
        self._house_of_load = np.repeat(np.arange(len(counts)), counts)
        self._loads_in_house = counts[self._house_of_load]
        self._demand = demand
        self._house_kw, self._house_kvar = demand.house_kw.array(), demand.house_kvar.array()
        if self._house_kw.shape[1:] != counts.shape or self._house_kvar.shape != self._house_kw.shape:
            raise InputError(f"The demand does not have a column for each of the {len(counts)} houses.")
        self._slot: int | None = None
        # What each house's load and each charger's leg is to draw, and what OpenDSS was last told.
        self._kva = np.zeros(len(self._loads) + len(self._chargers), np.complex128)
        self._load_kva, self._leg_kw = self._kva[: len(self._loads)], self._kva.real[len(self._loads) :]
        self._told_kva = self._kva.copy()
        self._told_kva[: len(self._loads)] = np.nan
        self._failed = self._is_in_band = False
        self._shortcut = Shortcut.if_it_fits(engine, (self._loads, self._chargers))

        self._pv_systems = engine.batch("pvsystem", network.pv_systems)
        self._generators = engine.batch("generator", network.generators)
        self._find_supplies()

    def solve(self, slot: int, charger_kw: Floats, *, hold_controls: bool = False) -> Flow:
        """`charger_kw` has an entry per outlet.

        `hold_controls` keeps taps and capacitors where the last solve left them, and solves to more digits,
        as a sensitivity needs: use it on both sides of the difference.
        """
        if slot != self._slot:
            self._set_demand(slot)
        self._leg_kw[:] = np.asarray(charger_kw)[self._outlet_of_leg] / self._legs_in_outlet
        charging_kw = float(self._leg_kw.sum())
        drawn_kw = self._houses_kw + charging_kw
        self._engine.set_tolerance(_FINE_TOLERANCE_PU if hold_controls else _TOLERANCE_PU)
        house_v = self._solve_voltages(slot, charging_kw, controls=not hold_controls)
        unserved_kw = 0.0 if self._is_in_band else self._unserved_kw(drawn_kw)

        generated_kw = -_total_kw(self._pv_systems) - _total_kw(self._generators)
        powers_va = self._engine.voltages_v()[self._supply_nodes] * self._supplies.currents_a().conj()
        count = len(self._network.transformers)
        sums = np.bincount(self._sum_of_part, powers_va.view(np.float64), 2 * count + 2) / 1000
        source_kw = -float(sums[2 * count])
        return Flow(
            source_kw=source_kw,
            losses_kw=source_kw + generated_kw - drawn_kw + unserved_kw,
            transformer_kw=sums[0 : 2 * count : 2],
            transformer_kvar=sums[1 : 2 * count : 2],
            house_v=house_v,
            phasors=self.measurements.phasors(),
            unserved_kw=unserved_kw,
        )

    def meter_pairs_v(self) -> Floats:
        """Of the last solve: the voltage across each meter pair of each house, in order."""
        return self._meters.pairs_v()

    def node_voltages_v(self) -> Phasors:
        """Of the last solve."""
        return self._engine.voltages_v().copy()

    def resistive_currents_a(self, voltages_v: Phasors) -> Phasors:
        """G·V, for the G with which the branches lose Vᴴ·G·V. A row per node, and any number of columns."""
        currents_a = np.zeros_like(voltages_v)
        for kind in ("line", "reactor", "transformer", "autotrans"):
            for handle in self._engine.batch(kind).handles:
                nodes = np.concatenate(terminals(handle))
                np.add.at(currents_a, nodes, admittances_s(handle).real @ voltages_v[nodes])
        return currents_a

    def meters_on(self, conductors: Sequence[Conductor]) -> ConductorMeters:
        """They read the last solve."""
        return ConductorMeters(self._engine, conductors)

    def _solve_voltages(self, slot: int, charging_kw: float, *, controls: bool) -> Floats:
        """Returns the houses'."""
        shortcut, unchecked_v = self._shortcut, None
        # Outside the band, loads no longer draw constant power.
        if shortcut and self._is_in_band:
            voltages_v = self._engine.voltages_v()
            start_v = voltages_v.copy()
            if shortcut.solve(self._kva) and self._in_band(house_v := self._meters.lowest_v()):
                if shortcut.is_trusted(self._houses_kw, charging_kw):
                    return house_v
                unchecked_v = voltages_v.copy()
            voltages_v[:] = start_v

        self._tell_loads()
        # The voltages of a failed solve are no place to start from.
        afresh, self._failed, self._is_in_band = self._failed, True, False
        if not self._converge(controls=controls, afresh=afresh):
            raise RunError(
                f"The power flow does not converge in slot {slot}, with "
                f"{self._houses_kw + charging_kw:.0f} kW of load, of which {charging_kw:.0f} kW is charging. "
                "The network cannot carry that: lower the load."
            )
        if shortcut and unchecked_v is not None and not shortcut.agrees(unchecked_v, self._rated_v.min()):
            self._shortcut = None
        house_v = self._meters.lowest_v()
        self._is_in_band = self._in_band(house_v)
        if not self._is_in_band:
            self._check_served(slot, house_v)
        self._failed = False
        return house_v

    def _in_band(self, house_v: Floats) -> bool:
        share = house_v / self._rated_v
        return bool(share.min() > _MAY_GIVE_WAY_PU and share.max() < HIGHEST_SERVED_PU)

    def _tell_loads(self) -> None:
        changed, self._told_kva = self._kva != self._told_kva, self._kva.copy()
        loads = len(self._loads)
        # Setting kW rescales kvar, so kvar comes second.
        self._loads.set("kw", self._load_kva.real, only=changed[:loads])
        self._loads.set("kvar", self._load_kva.imag, only=changed[:loads])
        self._chargers.set("kw", self._leg_kw, only=changed[loads:])

    def _converge(self, *, controls: bool, afresh: bool) -> bool:
        if self._engine.solve(controls=controls, afresh=afresh):
            return True
        # In a deep sag, the admittance matrix must hold the present loads. An edit puts them there.
        self._shortcut = None
        self._engine.run(["batchedit load..* model=1"])
        self._engine.build()
        return self._engine.solve(controls=controls, afresh=True)

    def _unserved_kw(self, asked_kw: float) -> float:
        short_kw = asked_kw - _total_kw(self._loads) - _total_kw(self._chargers)
        return short_kw if short_kw > 10 * _TOLERANCE_PU * abs(asked_kw) else 0.0

    def _connect_chargers(self, outlets: Sequence[Outlet]) -> None:
        """One load for each phase of each outlet."""
        taken = set(self._engine.batch("load").names())
        prefix = "chargebed_ev"
        while any(name.startswith(prefix) for name in taken):
            prefix += "_"
        commands: list[str] = []
        for outlet in outlets:
            house = self._network.houses[outlet.house]
            if not outlet.phases or not set(outlet.phases) <= set(house.phases):
                raise InputError(
                    f"A charge point at {house.name} is on a phase that the house does not have."
                )
            wiring = house.wiring
            # Across two legs, a charger sees more than the meter does.
            rated_kv = wiring.rated_v * max(house.charger_v / house.nominal_v, 1) / 1000
            for phase in outlet.phases:
                high, low = wiring.charger_pairs[house.phases.index(phase)]
                properties = [
                    ("bus1", quote(f"{wiring.bus}.{high}.{low}")),
                    ("kv", repr(rated_kv)),
                ]
                commands.append(
                    join("new", f"load.{prefix}{len(commands)}", [("phases", "1"), *properties])
                    + f" kw=0 pf=1 status=fixed vlowpu=0.1 vminpu={GIVES_WAY_PU:g} vmaxpu=5"
                )
        self._engine.run(commands)
        self._chargers = self._engine.batch("load", (f"{prefix}{leg}" for leg in range(len(commands))))
        counts = np.array([len(outlet.phases) for outlet in outlets], dtype=np.intp)
        self._outlet_of_leg = np.repeat(np.arange(len(outlets)), counts)
        self._legs_in_outlet = counts[self._outlet_of_leg]

    def _find_supplies(self) -> None:
        """A sum for each transformer's source side, one for the sources, and a spare one for the rest."""
        transformers, sources = self._network.transformers, self._engine.batch("vsource")
        count = len(transformers)
        batches = [sources]
        nodes = [node for handle in sources.handles for terminal in terminals(handle) for node in terminal]
        sums = [count] * len(nodes)
        for kind in ("transformer", "autotrans"):
            indices = [index for index, t in enumerate(transformers) if t.element.startswith(kind)]
            batches.append(self._engine.batch(kind, (transformers[index].name for index in indices)))
            for index, handle in zip(indices, batches[-1].handles, strict=True):
                for terminal, own in enumerate(terminals(handle)):
                    nodes += own
                    sums += [index if terminal == transformers[index].source_terminal else count + 1] * len(
                        own
                    )
        self._supplies, self._supply_nodes = self._engine.joined(batches), np.array(nodes, np.intp)
        # Real and imaginary parts alternate.
        self._sum_of_part = (2 * np.array(sums, np.intp)[:, None] + [0, 1]).ravel()

    def _set_demand(self, slot: int) -> None:
        demand = self._demand
        load_kw = self._load_kva.real = self._per_load(self._house_kw[slot], demand.uneven_kw, slot)
        self._load_kva.imag = self._per_load(self._house_kvar[slot], demand.uneven_kvar, slot)
        self._houses_kw = float(load_kw.sum())
        if demand.irradiance_kw_m2 is not None:
            self._pv_systems.set("irradiance", demand.irradiance_kw_m2.array()[slot])
        if demand.generator_kw is not None and demand.generator_kvar is not None:
            self._generators.set("kw", demand.generator_kw.array()[slot])
            self._generators.set("kvar", demand.generator_kvar.array()[slot])
        self._slot = slot

    def _per_load(self, per_house: Floats, uneven: Packed | None, slot: int) -> Floats:
        if len(per_house) == len(self._house_of_load):
            return per_house
        values: Floats = per_house[self._house_of_load] / self._loads_in_house
        if uneven is not None:
            values[self._loads_in_house > 1] += uneven.array()[slot]
        return values

    def _check_served(self, slot: int, house_v: Floats) -> None:
        share = house_v / self._rated_v
        served = (share > LOWEST_SERVED_PU) & (share < HIGHEST_SERVED_PU)
        if not served.all():
            names = (f"{self._network.houses[h].name} ({house_v[h]:.0f} V)" for h in np.flatnonzero(~served))
            raise RunError(
                f"In slot {slot} the network cannot serve its loads: the voltage is far from its rating at "
                f"{some_of(names)}. Lower the load, or check the model."
            )


def _total_kw(batch: Batch) -> float:
    return float(batch.powers_kva().real.sum()) if len(batch) else 0.0
