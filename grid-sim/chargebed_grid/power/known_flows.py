"""Looks up the power flows in which no car draws: they are those of the run with no EVs."""

from collections import deque

import numpy as np

from chargebed_grid.arrays import Floats
from chargebed_grid.messages import GridSetup
from chargebed_grid.network import Flow
from chargebed_grid.opendss.powerflow import PowerFlow

# A solve starts from the one before, which shows in its last digits. This many in a row leave no trace of it.
_CATCH_UP_SOLVES = 4
_SAME_V = 1e-8


class KnownFlows:
    """Stands before a `PowerFlow`. It looks up only after a solve has matched the run with no EVs."""

    def __init__(self, setup: GridSetup, power_flow: PowerFlow) -> None:
        self._power_flow, self._idle_kw = power_flow, np.zeros(len(setup.plugs))
        baseline, measurements = setup.baseline, power_flow.measurements
        # Taps remember the cars, and phase meters read the solved circuit.
        self._may_look_up = not (power_flow.has_controls or setup.phase_meters) and measurements.elements == {
            name: each.elements for name, each in baseline.measured.items()
        }
        self._source_kw, self._losses_kw = baseline.source_kw.array(), baseline.losses_kw.array()
        self._kw, self._kvar = baseline.transformer_kw.array(), baseline.transformer_kvar.array()
        self._house_v, self._unserved_kw = baseline.house_v.array(), baseline.unserved_kw.array()
        self._figures = [each.values.array() for each in baseline.measured.values()]
        self._matches = False
        self._skipped: deque[int] = deque(maxlen=_CATCH_UP_SOLVES)

    def flow(self, slot: int, charger_kw: Floats) -> Flow:
        """One that is looked up has only magnitudes for phasors. To mix it with others, use `catch_up`."""
        is_known = self._may_look_up and not charger_kw.any()
        if is_known and self._matches:
            self._skipped.append(slot)
            return self._look_up(slot)
        self.catch_up()
        flow = self._power_flow.solve(slot, charger_kw)
        self._matches = is_known and np.abs(flow.house_v - self._house_v[slot]).max() < _SAME_V
        return flow

    def catch_up(self) -> Flow | None:
        """The last flow as solved, if it was looked up."""
        flow = None
        while self._skipped:
            flow = self._power_flow.solve(self._skipped.popleft(), self._idle_kw)
        return flow

    def _look_up(self, slot: int) -> Flow:
        figures = np.concatenate([each[slot] for each in self._figures], dtype=np.complex128)
        return Flow(
            float(self._source_kw[slot]),
            float(self._losses_kw[slot]),
            self._kw[slot],
            self._kvar[slot],
            self._house_v[slot],
            figures[self._power_flow.measurements.figure_of_phasor],
            float(self._unserved_kw[slot]),
        )
