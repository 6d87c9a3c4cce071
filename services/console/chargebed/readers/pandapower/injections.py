"""Loads, static generators and batteries."""

import math

from chargebed.readers.pandapower.circuit import Circuit
from chargebed.readers.pandapower.options import Options
from chargebed.readers.pandapower.profiles import Profiles
from chargebed.readers.pandapower.tables import Row

TABLES = ("load", "asymmetric_load", "sgen", "asymmetric_sgen", "storage")
# Outside its band, OpenDSS turns a power into an impedance, which pandapower never does.
_BAND = "vminpu=0.5 vmaxpu=2"


def add_injection(circuit: Circuit, profiles: Profiles, row: Row, bus: Row, options: Options) -> None:
    is_load, kv = row.table.endswith("load"), bus.positive("vn_kv")
    is_delta = row.text("type") == "delta"
    # A battery's power is what it draws.
    to_kw = (-1000 if row.table == "storage" else 1000) * row.number("scaling", 1)
    # Tables that become one class of OpenDSS are numbered apart.
    name = row.name if row.table in ("load", "sgen") or not row.has("name") else f"{row.name}#{row.table}"
    parts = _powers_mva(row)
    if row.table == "sgen":
        parts[None] = options.limited_mva(circuit, row, parts[None])
    if is_load and None in parts:
        circuit.remark(
            "Balanced loads are houses with three phases, of which a single-phase charger gets one at random"
        )
    elif is_load and len(parts) > 1:
        circuit.remark("Each phase of these unbalanced loads counts as a house", row)
    for phase, mva in parts.items():
        nodes = "" if phase is None else f".{phase + 1}" + f".{(phase + 1) % 3 + 1}" * is_delta
        suffix = f"#{'abc'[phase]}" if phase is not None and len(parts) > 1 else ""
        circuit.add(
            row,
            f"new {'load' if is_load else 'generator'}.{name}{suffix} {_BAND}",
            phases=3 if phase is None else 1,
            conn="delta" if is_delta else "wye",
            bus1=bus.name + nodes,
            kv=kv if phase is None or is_delta else kv / math.sqrt(3),
            kw=to_kw * mva.real,
            kvar=to_kw * mva.imag,
            **(_voltage_dependence(row) if options.voltage_depend_loads else {}),
            **profiles.shape_of(row),
        )


def _powers_mva(row: Row) -> dict[int | None, complex]:
    """By phase from 0, or for None the total of three equal phases."""
    if not row.table.startswith("asymmetric"):
        return {None: complex(row.number("p_mw"), row.number("q_mvar", 0))}
    powers = [complex(row.number(f"p_{phase}_mw"), row.number(f"q_{phase}_mvar", 0)) for phase in "abc"]
    if len(set(powers)) == 1:
        return {None: sum(powers)}
    return {phase: mva for phase, mva in enumerate(powers) if mva}


def _voltage_dependence(row: Row) -> dict[str, str]:
    shares = []
    for power in "pq":
        # Before pandapower 3.1, one pair of columns held for both.
        z, i = (row.number(f"const_{k}_{power}_percent", row.number(f"const_{k}_percent", 0)) for k in "zi")
        shares += [z / 100, i / 100, 1 - (z + i) / 100]
    if not any(shares[:2] + shares[3:5]):
        return {}
    return {"model": "8", "zipv": f"[{' '.join(map(str, shares))} 0]"}
