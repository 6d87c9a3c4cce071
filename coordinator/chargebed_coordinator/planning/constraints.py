"""The network's limits as linear rows: in each slot, (near + far · zones) · rates ≤ room."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from chargebed_coordinator.planning.demands import Load
from chargebed_coordinator.planning.forecast import Floats, Forecast
from chargebed_coordinator.planning.layout import Indices
from chargebed_core.site import Site
from chargebed_core.strategies.builtin.schedules import CccmParameters

# Where the households alone break a limit, charging may add this much. Without it, one low house would stop
# every charger in the district, however far away. Both are half of what counts as making a limit worse.
NEGLIGIBLE_PU = 0.00025
NEGLIGIBLE_SHARE = 0.0005
# Voltage rows are in thousandths of a p.u., which gives them coefficients of the order of 1.
_PER_PU = 1000.0

Numbers = Sequence[float]


@dataclass(frozen=True)
class Limits:
    # A row per limit. Sparse, with a column per charger.
    near: Any
    # A column per zone.
    far: Floats
    zone_of: Indices
    # A column per slot.
    room: Floats

    def column(self, charger: int) -> Floats:
        """What a kW at the charger takes from each row."""
        span = slice(*self.near.indptr[charger : charger + 2])
        taken: Floats = self.far[:, self.zone_of[charger]].copy()
        taken[self.near.indices[span]] += self.near.data[span]
        return taken

    def less(self, loads: Sequence[Load]) -> "Limits":
        """What is left beside loads that are already planned."""
        if not loads:
            return self
        chargers = np.repeat([load.charger for load in loads], [len(load.rates_kw) for load in loads])
        slots = np.concatenate([np.arange(load.first_slot, load.end_slot) for load in loads])
        rates_kw, count = np.concatenate([load.rates_kw for load in loads]), self.room.shape[1]
        by_charger = sparse.csr_array((rates_kw, (chargers, slots)), (self.near.shape[1], count))
        by_zone = sparse.csr_array((rates_kw, (self.zone_of[chargers], slots)), (self.far.shape[1], count))
        taken = (self.near @ by_charger + sparse.csr_array(self.far) @ by_zone).toarray()
        return dataclasses.replace(self, room=np.maximum(0.0, self.room - taken))


def network_limits(site: Site, forecast: Forecast, parameters: CccmParameters) -> Limits:
    """Available power, the transformers, the watched voltages, then the rows for lines and phases."""
    zone_of = np.array(forecast.zones.zone_of, np.intp)
    zones = int(zone_of.max()) + 1
    available_kw = np.array(site.available_kw_by_slot or site.available_kw)
    spare_kw = parameters.target_loading * available_kw - forecast.base_kw
    room = [np.maximum(spare_kw, NEGLIGIBLE_SHARE * available_kw) / forecast.zones.source_kw_per_kw]
    far = [np.ones(zones)]
    entries: list[tuple[int, int, float]] = []

    row_of = {}
    for transformer, load_kva in sorted(forecast.transformer_kva.items()):
        rating_kva, slope = site.transformer_kva[transformer], forecast.transformer_kva_per_kw[transformer]
        limit_kva = np.maximum(
            parameters.target_loading * rating_kva, abs(load_kva) + NEGLIGIBLE_SHARE * rating_kva
        )
        # The larger root of |load + slope · x| = limit.
        along_kva = (load_kva * slope.conjugate()).real / abs(slope)
        row_of[transformer] = len(room)
        room.append((np.sqrt(along_kva**2 + limit_kva**2 - abs(load_kva) ** 2) - along_kva) / abs(slope))
        far.append(np.zeros(zones))
    for place, charger in enumerate(site.chargers):
        entries += [(row_of[transformer], place, 1.0) for transformer in site.area_transformers[charger.area]]

    def add_row(scale: float, by_zone: Numbers, chargers: Sequence[int], by_charger: Numbers) -> None:
        counted = _discounted(np.array(by_zone), parameters)
        nearby = zone_of[list(chargers)]
        own = _discounted(np.array(by_charger) + np.array(by_zone)[nearby], parameters) - counted[nearby]
        entries.extend((len(far), place, scale * value) for place, value in zip(chargers, own, strict=True))
        far.append(scale * counted)

    for point, falls in sorted(forecast.sensitivities.items()):
        # Voltage falls faster the lower it is, so the slopes are scaled to those at the limit.
        scale = max(1.0, falls.voltage_pu / site.min_voltage_pu) ** 2 * _PER_PU / 1e6
        add_row(scale, falls.zone_falls, falls.chargers, falls.charger_falls)
        spare_pu = forecast.voltage_pu[point] - site.min_voltage_pu - parameters.voltage_margin_pu
        room.append(_PER_PU * np.maximum(spare_pu, NEGLIGIBLE_PU))

    for row, shares in sorted(forecast.limit_shares.items()):
        # In kW of the charger that loads it most.
        steepest = max(map(abs, (*shares.zone_shares, *shares.charger_shares))) or 1.0
        add_row(1 / steepest, shares.zone_shares, shares.chargers, shares.charger_shares)
        spare = forecast.limit_spare[row] - (1 - parameters.target_loading)
        room.append(np.maximum(spare, NEGLIGIBLE_SHARE) * 1e6 / steepest)

    rows, columns, values = np.array(entries).reshape(-1, 3).T
    near = sparse.csc_array(
        (values, (rows.astype(int), columns.astype(int))), (len(room), len(site.chargers))
    )
    return Limits(near, np.array(far), zone_of, np.array(room))


def _discounted(falls: Floats, parameters: CccmParameters) -> Floats:
    """A rise is lost if the charger that gives it stops, and is smaller at houses nearer the transformer."""
    return np.where(falls < 0, parameters.rise_credit * falls, falls)
