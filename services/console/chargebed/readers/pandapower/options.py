"""The options that a file keeps for its own power flow, and the fields that act only with them."""

import math
from dataclasses import dataclass
from typing import Any

from chargebed.readers.pandapower.circuit import Circuit
from chargebed.readers.pandapower.tables import Net, Row
from chargebed_core.errors import some_of

_ALPHA_PER_KELVIN, _REFERENCE_C = 0.004, 20
# They bound pandapower's optimal power flow, and look like the limits of a run.
_OPTIMISER_LIMITS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent",),
    "trafo": ("max_loading_percent",),
}


@dataclass(frozen=True)
class Options:
    """Those of `user_pf_options` that are followed, with the defaults of `runpp`."""

    calculate_voltage_angles: bool = True
    consider_line_temperature: bool = False
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False
    neglect_open_switch_branches: bool = False
    switch_rx_ratio: float = 2
    voltage_depend_loads: bool = True

    def resistance_factor(self, circuit: Circuit, line: Row) -> float:
        if not self.consider_line_temperature:
            if line.number("temperature_degree_celsius", _REFERENCE_C) != _REFERENCE_C:
                _remark_idle(circuit, "the line temperature", "consider_line_temperature", line)
            return 1
        alpha = line.number("alpha", 0 if "alpha" in line.values else _ALPHA_PER_KELVIN)
        if (factor := 1 + alpha * (line.number("temperature_degree_celsius") - _REFERENCE_C)) <= 0:
            raise line.error("Its alpha and temperature_degree_celsius leave it no resistance.")
        return factor

    def limited_mva(self, circuit: Circuit, sgen: Row, mva: complex) -> complex:
        parts = []
        for column, value in (("p_mw", mva.real), ("q_mvar", mva.imag)):
            option = f"enforce_{column[0]}_lims"
            limited = min(
                max(value, sgen.bound(f"min_{column}", -math.inf)), sgen.bound(f"max_{column}", math.inf)
            )
            if limited != value and not getattr(self, option):
                _remark_idle(circuit, f"a limit on {column}", option, sgen)
            parts.append(limited if getattr(self, option) else value)
        if self.enforce_q_lims and sgen.flag("reactive_capability_curve", False):
            circuit.remark("Warning: unlike in pandapower, the capability curves of these are ignored", sgen)
        return complex(*parts)


def read_options(net: Net, circuit: Circuit) -> Options:
    stated, ignored = net.settings("user_pf_options"), []
    followed: dict[str, Any] = {}
    for name, value in stated.values.items():
        shown = f"{ascii(name)[1:-1][:40]}={ascii(value)[:40]}"
        if name not in vars(Options()):
            ignored.append(shown)
            continue
        circuit.remark("These user_pf_options are followed", shown)
        # As in pandapower, any value that is true in Python will do for a flag, "auto" too.
        followed[name] = stated.number(name) if name == "switch_rx_ratio" else bool(value)
    if ignored:
        circuit.remark(f"These user_pf_options are ignored: {some_of(ignored, most=40)}")
    if stated.values.get("tdpf"):
        circuit.remark(
            "Warning: unlike with tdpf in pandapower, a line's temperature does not follow its load"
        )
    unused = [
        f"{table}.{column}"
        for table, columns in _OPTIMISER_LIMITS.items()
        for column in columns
        if any(row.has(column) for row in net.rows(table))
    ]
    if unused:
        circuit.remark("A run has its own limits, and ignores those for an optimal power flow", *unused)
    return Options(**followed)


def _remark_idle(circuit: Circuit, what: str, option: str, row: Row) -> None:
    circuit.remark(f"As in pandapower, {what} has no effect without {option} in user_pf_options", row)
