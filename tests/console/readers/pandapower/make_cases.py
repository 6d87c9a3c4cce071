"""Writes two networks beside this file, and pandapower's own results for them. Their values are invented.

It needs `pip install 'chargebed[pandapower]'`.
"""

import json
from pathlib import Path

import pandapower as pp
from cases import OPTIONS

HERE = Path(__file__).parent
RESULTS = ("res_bus", "res_line", "res_load", "res_ext_grid", "res_bus_3ph", "res_line_3ph")


def village():
    """Two streets, with one of each thing that is converted."""
    net = pp.create_empty_network(add_stdtypes=False)
    kvs = {10: 20, 11: 20, 12: 20} | dict.fromkeys(range(20, 32), 0.4)
    for bus, kv in kvs.items():
        pp.create_bus(
            net, kv, f"Bus {bus}.A", index=bus, geodata=(bus / 8, 50 - bus / 4), in_service=bus != 31
        )
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=10)

    def line(near, far, km, r=0.3, ka=0.15, **more):
        return pp.create_line_from_parameters(net, near, far, km, r, 0.09, 600, ka, **more)

    def trafo(high, low, mva, side, position, **more):
        taps = {"tap_side": side, "tap_neutral": 1, "tap_pos": position, "tap_step_percent": 2.5}
        return pp.create_transformer_from_parameters(
            net, high, low, mva, 20, 0.41, 1.3, 4.5, 0.4, 0.6, 150, tap_changer_type="Ratio", **taps, **more
        )

    line(10, 11, 6, ka=0.02, g_us_per_km=20)
    pp.create_switch(net, 12, line(11, 12, 9, ka=0.02), "l", closed=False)
    trafo(11, 20, 0.05, "hv", 2, parallel=2, df=0.9, name="North")
    trafo(11, 26, 0.063, "lv", -1, name="South")
    pp.create_switch(net, 26, trafo(11, 26, 0.4, "lv", 1, name="Spare"), "t", closed=False)
    pp.create_switch(net, 20, 21, "b")
    line(21, 22, 0.2, parallel=2, df=0.8)
    line(22, 23, 0.15, name='Mill Lane, "old" = 1')
    line(21, 24, 0.3)
    line(24, 23, 0.25, r=0.6, ka=0.1)
    pp.create_switch(net, 23, 25, "b", z_ohm=0.08)
    line(26, 27, 0.2)
    line(27, 28, 0.1)
    pp.create_switch(net, 25, line(28, 25, 0.1), "l", closed=False)
    pp.create_switch(net, 28, 29, "b", closed=False)
    line(29, 30, 0.1)
    line(28, 31, 0.1)
    line(24, 27, 0.1, in_service=False)
    for bus, kw in {22: 4, 23: 9, 24: 6, 25: 12, 27: 5, 30: 3, 31: 3}.items():
        pp.create_load(net, bus, kw / 1000, kw / 4000, name="Home")
    pp.create_load(net, 22, 0.06, 0.02, scaling=0.5, name="Dairy", type="delta")
    pp.create_load(net, 28, 0.02, -0.004, const_z_p_percent=60, const_i_p_percent=30, const_z_q_percent=100)
    pp.create_load(net, 24, 0.5, in_service=False)
    pp.create_load(net, 24, 0, 0.003, name="Coil")
    pp.create_sgen(net, 24, 0.016, -0.002, scaling=0.5, type="PV", name="Roof")
    pp.create_sgen(net, 27, 0.003, name="Engine")
    pp.create_sgen(net, 27, 0, 0.004, name="Compensator")
    pp.create_storage(net, 23, 0.005, 0.01, q_mvar=0.001)
    pp.create_shunt(net, 25, -0.004, p_mw=0.0005, vn_kv=0.44, step=2, max_step=3)
    pp.create_gen(net, 24, 0.1, in_service=False)
    pp.runpp(net, numba=False)
    return net


def unbalanced():
    net = pp.create_empty_network(add_stdtypes=False)
    high, low, middle, end = (pp.create_bus(net, kv) for kv in (10, 0.4, 0.4, 0.4))
    pp.create_ext_grid(net, high, s_sc_max_mva=1e4, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 1e4, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net, high, low, 0.25, 10, 0.4, 1, 4, 0, 0, 30, vector_group="Dyn", **zero
    )
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.2, "c0_nf_per_km": 100}
    for near, far in ((low, middle), (middle, end)):
        pp.create_line_from_parameters(net, near, far, 0.2, 0.3, 0.08, 200, 0.1, **zero)
    pp.create_asymmetric_load(net, end, p_b_mw=0.011, q_b_mvar=0.002)
    pp.create_asymmetric_load(net, middle, p_a_mw=0.003, p_c_mw=0.007)
    pp.create_asymmetric_load(net, end, p_a_mw=0.004, type="delta")
    pp.create_asymmetric_load(net, end, 0.001, 0.001, 0.001)
    pp.create_asymmetric_sgen(net, end, p_c_mw=0.005)
    pp.runpp_3ph(net, numba=False)
    return net


def with_options():
    """For each case of `OPTIONS`, the voltage at each bus."""
    found = {}
    for name, (options, changes) in OPTIONS.items():
        net = village()
        for table, index, values in changes:
            for column, value in values.items():
                net[table].loc[index, column] = value
        net.ext_grid = net.ext_grid.astype({"bus": int, "in_service": bool})
        net.user_pf_options = options
        pp.runpp(net, numba=False)
        found[name] = net.res_bus.vm_pu.dropna().round(6).to_dict()
    return found


def is_needed(name, entry):
    """Tables with rows, of the results only those that tests read, and one empty table as a sample."""
    if not isinstance(entry, dict) or name == "trafo3w":
        return True
    if entry.get("_class") != "DataFrame" or (name.startswith("res_") and name not in RESULTS):
        return False
    return bool(json.loads(entry["_object"])["index"])


def save(net, path):
    """As pandapower writes it, less the empty tables and column types that are most of its size."""
    saved = json.loads(pp.to_json(net))
    entries = saved["_object"] = {name: e for name, e in saved["_object"].items() if is_needed(name, e)}
    for entry in entries.values():
        if isinstance(entry, dict):
            del entry["dtype"]
    path.write_text(json.dumps(saved, indent=1) + "\n")


if __name__ == "__main__":
    for make in (village, unbalanced):
        save(make(), HERE / f"{make.__name__}.json")
    (HERE / "option-voltages.txt").write_text(json.dumps(with_options()) + "\n")
