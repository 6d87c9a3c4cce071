"""The voltage at each end of each phase, from the phase's one reading and the grid's slopes."""

import numpy as np

from chargebed_coordinator.planning.constraints import NEGLIGIBLE_PU
from chargebed_coordinator.planning.forecast import Floats, Forecast
from chargebed_core.errors import RunError
from chargebed_core.site import Site

_PER_PU = 1000.0


class EndVoltages:
    """Falls and room are in thousandths of a p.u., which gives a solver coefficients of the order of 1."""

    def __init__(self, site: Site, forecast: Forecast, margin_pu: float) -> None:
        points = [each for _, each in sorted(forecast.sensitivities.items())]
        if any(each.phase is None for each in points):
            raise RunError("The grid is of an earlier release, whose slopes name no phase. Update it.")
        self.phases = np.array([each.phase for each in points])
        # A row per end, a column per charger, for each kW.
        self.falls = np.array([each.zone_falls for each in points])[:, forecast.zones.zone_of]
        for row, each in zip(self.falls, points, strict=True):
            row[list(each.chargers)] += each.charger_falls
            # Voltage falls faster the lower it is, so the slopes are scaled to those at the limit.
            row *= (each.voltage_pu / site.min_voltage_pu) ** 2 * _PER_PU / 1e6
        self._without_evs = _PER_PU * np.array([forecast.voltage_pu[each.point] for each in points])
        self._margin = _PER_PU * margin_pu

    def room(self, phase: int, spare_pu: float, slot: int, drawn_kw: Floats) -> Floats:
        """For each end of a phase whose lowest was `spare_pu` above the minimum in that slot and draw."""
        ends = self.phases == phase
        fallen = self.falls[ends] @ drawn_kw
        # The meter gives the level. The model only tells how far each end is above the lowest.
        modelled = self._without_evs[ends, slot] - fallen
        spare = _PER_PU * spare_pu + modelled - modelled.min() + fallen
        # A house that is always within the margin must not stop the chargers of the whole district.
        return np.asarray(np.maximum(spare - np.minimum(self._margin, spare / 2), _PER_PU * NEGLIGIBLE_PU))
