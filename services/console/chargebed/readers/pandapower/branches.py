"""Lines, switches, transformers and shunts, with the impedances that pandapower gives them."""

import math

from chargebed.readers.pandapower.circuit import Circuit
from chargebed.readers.pandapower.connectivity import Branch, is_star_star
from chargebed.readers.pandapower.options import Options
from chargebed.readers.pandapower.tables import Row
from chargebed.readers.tables.table import clean

# A neutral like the phase conductors that carries all of the return current: Z0 = Z1 + 3 Zn.
_ZERO_SEQUENCE_RATIO = 4
# For a switch or a source, which pandapower takes to have no impedance.
IDEAL_MVA = 1e7
# Its converters write such a current where a line has no rating.
_NO_RATING_KA = 100


def add_line(circuit: Circuit, branch: Branch, ends: list[str], options: Options) -> None:
    row, kv = branch.row, _common_kv(branch)
    parallel, length_km = row.positive("parallel", 1), row.positive("length_km")
    r1, x1, c1 = row.number("r_ohm_per_km"), row.number("x_ohm_per_km"), row.number("c_nf_per_km", 0)
    if not (r1 or x1):
        raise row.error("It has no impedance. Join its buses by a switch instead.")
    # As in pandapower, a stated r0_ohm_per_km stays as it is.
    r1 *= options.resistance_factor(circuit, row)
    r0, x0 = row.number("r0_ohm_per_km", 0), row.number("x0_ohm_per_km", 0)
    if not (r0 or x0):
        r0, x0 = _ZERO_SEQUENCE_RATIO * r1, _ZERO_SEQUENCE_RATIO * x1
        circuit.remark(
            "Lines with no r0_ohm_per_km and x0_ohm_per_km are taken to have a neutral like their phase "
            f"conductors, so {_ZERO_SEQUENCE_RATIO} times their impedance in the zero sequence. That sets "
            "the voltage drop at a single-phase charger",
            row,
        )
    rating_factor = parallel * row.positive("df", 1)
    circuit.codes[row.name] = clean(row.text("std_type")).lower(), rating_factor
    circuit.add(
        row,
        f"new line.{row.name}",
        bus1=ends[0],
        bus2=ends[1],
        r1=r1 / parallel,
        x1=x1 / parallel,
        r0=r0 / parallel,
        x0=x0 / parallel,
        c1=c1 * parallel,
        c0=row.number("c0_nf_per_km", c1) * parallel,
        length=length_km,
        units="km",
        **_rating(row, "max_i_ka", rating_factor),
    )
    if siemens := 1e-6 * row.number("g_us_per_km", 0) * length_km * parallel:
        for side, bus in enumerate(ends):
            _add_impedance(circuit, row, f"{row.name}#{side}", bus, kv, kv**2 * siemens / 2)


def add_switch(circuit: Circuit, branch: Branch, ends: list[str], options: Options) -> None:
    row = branch.row
    ohms = max(row.number("z_ohm", 0), _common_kv(branch) ** 2 / IDEAL_MVA)
    x = ohms / math.hypot(1, options.switch_rx_ratio)
    r = options.switch_rx_ratio * x
    # Lines and switches are numbered apart in pandapower, and are one class in OpenDSS.
    command = f"new line.{row.name}#switch bus1={ends[0]} bus2={ends[1]} switch=yes"
    circuit.add(row, command, r1=r, x1=x, r0=r, x0=x, c1=0, c0=0, length=1, **_rating(row, "in_ka", 1))


def add_transformer(circuit: Circuit, branch: Branch, ends: list[str], _: Options) -> None:
    row = branch.row
    unit_kva, derating = 1000 * row.positive("sn_mva"), row.positive("df", 1)
    vk, vkr = row.positive("vk_percent"), row.number("vkr_percent")
    if not 0 <= vkr < vk:
        raise row.error(f"vkr_percent must be from 0 to below vk_percent, {vk:g}, and not {vkr:g}.")
    iron = 100 * row.number("pfe_kw", 0) / unit_kva
    magnetising = math.sqrt(max(row.number("i0_percent", 0) ** 2 - iron**2, 0))
    kva, taps = unit_kva * row.positive("parallel", 1) * derating, _taps(circuit, row)
    # OpenDSS draws the no-load current through the whole impedance, and pandapower through half of it.
    taps["lv"] *= 1 + (vkr * iron + math.sqrt(vk**2 - vkr**2) * magnetising) / 2e4
    # Percentages are of the derated kVA, which is the rating that a run goes by.
    circuit.add(
        row,
        f"new transformer.{row.name}",
        buses=f"[{' '.join(ends)}]",
        conns="[wye wye]" if is_star_star(row) else "[delta wye]",
        kvs=f"[{row.positive('vn_hv_kv')} {row.positive('vn_lv_kv')}]",
        kvas=f"[{kva} {kva}]",
        taps=f"[{taps['hv']} {taps['lv']}]",
        xhl=derating * math.sqrt(vk**2 - vkr**2),
        **{"%loadloss": derating * vkr, "%noloadloss": iron / derating, "%imag": magnetising / derating},
    )
    circuit.remark(
        "A transformer's zero-sequence impedance is its short-circuit impedance, whatever its vk0_percent"
    )
    if not is_star_star(row) and not row.text("vector_group").lower().startswith("dyn"):
        circuit.remark(
            "These state no vector group, or one other than Dyn and YNyn, and are taken for Dyn", row
        )


def add_shunt(circuit: Circuit, row: Row, bus: Row) -> None:
    if row.flag("step_dependency_table", False):
        raise row.error("Its power comes from a characteristic table, which chargebed does not convert.")
    if mva := complex(row.number("p_mw", 0), row.number("q_mvar")) * row.number("step", 1):
        _add_impedance(circuit, row, row.name, bus.name, row.positive("vn_kv", bus.positive("vn_kv")), mva)


def _add_impedance(circuit: Circuit, row: Row, name: str, bus: str, kv: float, mva: complex) -> None:
    ohms = kv**2 / mva.conjugate()
    circuit.add(row, f"new reactor.{name}", bus1=bus, kv=kv, z=f"[{ohms.real} {ohms.imag}]")


def _common_kv(branch: Branch) -> float:
    near_kv, far_kv = (bus.positive("vn_kv") for bus in branch.buses)
    if not math.isclose(near_kv, far_kv, rel_tol=1e-4):
        raise branch.row.error(f"It joins buses of {near_kv:g} kV and {far_kv:g} kV. Give them one vn_kv.")
    return near_kv


def _rating(row: Row, column: str, factor: float) -> dict[str, float]:
    if row.values.get(column) == math.inf or not 0 < row.number(column, 0) < _NO_RATING_KA:
        return {}
    return dict.fromkeys(("normamps", "emergamps"), 1000 * row.number(column) * factor)


def _taps(circuit: Circuit, row: Row) -> dict[str, float]:
    """Each side's voltage over its rated one."""
    if row.flag("tap_dependency_table", False) or row.flag("tap_dependent_impedance", False):
        raise row.error("Its taps follow a characteristic table, which chargebed does not convert.")
    taps = {"hv": 1.0, "lv": 1.0}
    for tap in ("tap", "tap2"):
        position, side = row.number(f"{tap}_pos", math.nan), row.text(f"{tap}_side")
        steps = position - row.number(f"{tap}_neutral", math.nan)
        if math.isnan(position) or steps == 0:
            continue
        # Before pandapower 3, every tap changer set the ratio unless it was marked as a phase shifter.
        kind = row.text(f"{tap}_changer_type") if f"{tap}_changer_type" in row.values else "Ratio"
        if not kind or side not in taps or math.isnan(steps):
            circuit.remark(
                "As in pandapower, a tap position has no effect without tap_changer_type, tap_side and "
                "tap_neutral",
                row,
            )
        elif (
            kind not in ("Ratio", "Symmetrical")
            or row.flag(f"{tap}_phase_shifter", False)
            or row.number(f"{tap}_step_degree", 0)
        ):
            raise row.error("Its tap changer shifts the phase, which chargebed does not convert.")
        else:
            taps[side] *= 1 + steps * row.number(f"{tap}_step_percent", 0) / 100
    if min(taps.values()) <= 0:
        raise row.error("Its tap position leaves a winding with no voltage.")
    return taps
