"""Converted networks, against the results that pandapower saved with them."""

import json
import math
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from chargebed.cli.main import main
from chargebed.inputs.prepare import prepare
from chargebed.readers.opendss import describe_network
from chargebed.scenario.loading import load_scenario
from chargebed.scenario.network import NetworkSettings
from tests.console.readers.pandapower.cases import (
    UNBALANCED,
    VILLAGE,
    by_index,
    changed,
    entries_of,
    rows_of,
    saved,
    table,
)
from tests.opendss_models import flow_with_chargers, read, timeline
from tests.running import cli, sets, summary


def describe(path):
    return describe_network(NetworkSettings(file=path))


def results(path, name, *columns, pick=min):
    rows = rows_of(entries_of(path)[name])
    return {at: pick(row[c] for c in columns) for at, row in rows.items() if row[columns[0]] is not None}


def places(path):
    return by_index({bus.name: bus.xy for bus in read(path).network.buses})


def test_inspect_gives_pandapowers_voltages_and_line_loadings(capsys):
    assert main(["inspect", "network", str(VILLAGE), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert by_index(facts["bus_voltages_pu"]) == pytest.approx(results(VILLAGE, "res_bus", "vm_pu"), abs=1e-4)
    loadings = results(VILLAGE, "res_line", "loading_percent")
    # That one is out of service.
    assert loadings.pop(11) == 0
    assert by_index(facts["line_loadings_pct"]) == pytest.approx(loadings, abs=0.05)
    assert facts["max_line_loading_pct"] == pytest.approx(max(loadings.values()), abs=0.05)
    assert (facts["houses"], facts["written_load_kw"], facts["available_kw"]) == (8, 86, 2 * 50 * 0.9 + 63)


def test_unbalanced_loads_against_pandapowers_three_phase_flow():
    facts = describe(UNBALANCED)
    lowest_pu = results(UNBALANCED, "res_bus_3ph", "vm_a_pu", "vm_b_pu", "vm_c_pu")
    assert by_index(facts["bus_voltages_pu"]) == pytest.approx(lowest_pu, abs=1e-4)
    loadings = results(UNBALANCED, "res_line_3ph", "loading_percent")
    assert by_index(facts["line_loadings_pct"]) == pytest.approx(loadings, abs=0.05)
    assert not any("r0_ohm_per_km" in note for note in facts["notes"])


def test_a_run_draws_what_pandapower_does(tmp_path):
    """With a steady load and generator for those that a run would treat otherwise."""
    drawn = rows_of(entries_of(VILLAGE)["res_load"])[8]
    battery = ("sgen", 9, {"bus": 23, "p_mw": -0.005, "q_mvar": -0.001})
    steady = [("load", 8, drawn), ("sgen", 0, {"type": "wye"}), battery]
    flow = flow_with_chargers(read(changed(tmp_path, *steady))).solve(0, np.zeros(8))
    # The spare transformer, which is left out, has 0.4 kW of no-load loss.
    expected_kw = 1000 * results(VILLAGE, "res_ext_grid", "p_mw")[0] - 0.4
    assert flow.source_kw == pytest.approx(expected_kw, abs=0.02)


def test_without_zero_sequence_data_the_current_returns_through_a_like_conductor(tmp_path):
    entries = entries_of(UNBALANCED)
    line = {"from_bus": 1, "to_bus": 2, "length_km": 0.5, "r_ohm_per_km": 0.4, "x_ohm_per_km": 0}
    entries |= {
        "ext_grid": table({0: {"bus": 1, "vm_pu": 1}}),
        "line": table({0: line}),
        "asymmetric_load": table({0: {"bus": 2, "p_a_mw": 0.007, "p_b_mw": 0, "p_c_mw": 0}}),
        **dict.fromkeys(("trafo", "asymmetric_sgen"), table({})),
    }
    feeder = read(saved(tmp_path, entries))
    supply_v, loop_ohms = 400 / math.sqrt(3), 2 * 0.4 * 0.5
    expected_v = supply_v / 2 + math.sqrt(supply_v**2 / 4 - 7000 * loop_ohms)
    assert feeder.as_written.house_v == pytest.approx([expected_v], abs=0.01)
    assert any("4 times their impedance in the zero sequence" in note for note in feeder.notes)
    assert feeder.as_written.line_a[0] == pytest.approx([7000 / expected_v, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (("load", 0, {}), "no path to an ext_grid, and as in pandapower are left out: load 5, load 6"),
        (("load", 0, {}), "open on one side, and are left out with their no-load loss: trafo 2"),
        (("trafo", 0, {"vector_group": "Dyn5"}), "taken for Dyn: trafo 1."),
        (("trafo", 0, {"vector_group": "Yzn5"}), "taken for Dyn: trafo 0, trafo 1."),
        (("trafo", 0, {"tap_changer_type": None}), "no effect without tap_changer_type"),
        (("load", 0, {"profile": "H0-A"}), "a profile that the file does not hold: load 0"),
        (("controller", 0, {"in_service": True}), "Controllers are not run"),
        (("bus", 22, {"geo": '{"coordinates": "north"}'}), "not a point: bus 22"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(tmp_path, change, note):
    assert any(note in each for each in read(changed(tmp_path, change)).notes)


def test_pv_and_batteries_with_no_profile_do_not_run_all_night():
    feeder = read(VILLAGE, timeline(slot_minutes=360))
    kw = dict(zip(feeder.network.generators, feeder.demand().generator_kw.array().T, strict=True))
    assert kw["roof#0"] == pytest.approx(np.array([0, 1, 1, 0]) * 8 * 2 / math.pi, abs=0.01)
    assert (kw["engine#1"].tolist(), kw["storage#0"].tolist()) == ([3] * 4, [0] * 4)


def test_buses_keep_their_coordinates():
    found = places(VILLAGE)
    assert found == {bus: (bus / 8, 50 - bus / 4) for bus in results(VILLAGE, "res_bus", "vm_pu")}


def test_the_layout_of_pandapower_2(tmp_path):
    entries = entries_of(VILLAGE)
    buses, trafos = rows_of(entries["bus"]), rows_of(entries["trafo"])
    points = {at: json.loads(bus.pop("geo"))["coordinates"] for at, bus in buses.items()}
    for trafo in trafos.values():
        trafo["tap_phase_shifter"] = trafo.pop("tap_changer_type") != "Ratio"
    entries |= {"bus": table(buses), "trafo": table(trafos)}
    entries["bus_geodata"] = table({at: {"x": x, "y": y} for at, (x, y) in points.items()})
    by_column = {c: {str(at): row[c] for at, row in buses.items()} for c in buses[10]}
    entries["bus"] |= {"orient": "columns", "_object": json.dumps(by_column)}
    path = saved(tmp_path, json.dumps(entries))
    assert describe(path) == describe(VILLAGE)
    assert places(path) == places(VILLAGE)


def test_two_sources_behind_different_phase_shifts(tmp_path):
    """One at the low side that matches pandapower's solution there changes nothing."""
    state = rows_of(entries_of(VILLAGE)["res_bus"])[22]
    second = ("ext_grid", 1, {"bus": 22, "vm_pu": state["vm_pu"], "va_degree": state["va_degree"]})
    found = by_index(describe(changed(tmp_path, second))["line_loadings_pct"])
    assert found[2] == pytest.approx(results(VILLAGE, "res_line", "loading_percent")[2], abs=0.3)


def test_simbench_profiles_follow_the_wall_clock(tmp_path):
    start = datetime(2015, 12, 31, 23, tzinfo=ZoneInfo("UTC"))
    hours = [(start + timedelta(hours=h)).astimezone(ZoneInfo("Europe/Berlin")) for h in range(366 * 24)]
    rows = [{"time": f"{t:%d.%m.%Y %H:%M}", "H0_pload": t.hour / 100, "H0_qload": t.day / 100} for t in hours]
    entries = entries_of(changed(tmp_path, ("load", 0, {"profile": "H0"}), ("sgen", 0, {"profile": "PV1"})))
    sun = [{"time": row["time"], "PV1": t.month / 100} for row, t in zip(rows, hours, strict=True)]
    entries["profiles"] = {"load": table(dict(enumerate(rows))), "renewables": table(dict(enumerate(sun)))}
    path = saved(tmp_path, entries)
    for day, month in ((5, 7), (30, 12)):
        feeder = read(path, timeline(f"2016-{month:02}-{day:02} 00:00", zone="Europe/Berlin"))
        demand = feeder.demand()
        assert demand.house_kw.array()[:, 0] == pytest.approx(4 * np.arange(24) / 100)
        assert demand.house_kvar.array()[:, 0] == pytest.approx(np.full(24, day / 100))
        assert demand.generator_kw.array()[:, 0] == pytest.approx(np.full(24, 8 * month / 100))
    assert any("profiles are of 2016" in note for note in feeder.notes)


def test_a_profile_is_part_of_a_name_so_that_only_homes_get_a_car(tmp_path):
    profiles = {0: "H0-A", 1: "Air_Parallel_1", 2: "H0-L", 7: "G4-B"}
    path = changed(tmp_path, *(("load", at, {"profile": profile}) for at, profile in profiles.items()))
    settings = {"network.file": path, "fleet.loads": "*#h0*", "fleet.penetration": 1, "time.hours": 1}
    prepared = prepare(load_scenario(None, settings))
    with_car = {prepared.network.houses[charger.house].name for charger in prepared.chargers}
    assert with_car == {"home#h0_a#0", "home#h0_l#2"}


@pytest.mark.parametrize("name", ['a" kw=99 "', "x.1.2\nDOScmd touch ran", "@result", "Müller İ ß", 7, "//"])
def test_names_stay_names(tmp_path, name):
    rows = [("bus", 22), ("bus", 23), ("line", 2), ("trafo", 0), ("load", 0), ("load", 1), ("sgen", 0)]
    rows += [("storage", 0), ("shunt", 0), ("switch", 2)]
    facts = describe(changed(tmp_path, *((kind, at, {"name": name, "profile": name}) for kind, at in rows)))
    assert by_index(facts["bus_voltages_pu"]) == pytest.approx(results(VILLAGE, "res_bus", "vm_pu"), abs=1e-4)


def test_strategies_run_on_it_over_mqtt(tmp_path):
    # With cables that have room for cars.
    path = changed(tmp_path, *(("line", at, {"max_i_ka": 0.3}) for at in range(8)))
    settings = {"network.file": path, "time.slot_minutes": 60, "time.tick_seconds": 900}
    strategies = [word for name in ("uncoordinated", "en-aimd", "cccm") for word in ("--strategy", name)]
    done = cli("run", *strategies, *sets(settings), "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    rows = summary(tmp_path / "run")
    assert list(rows) == ["uncoordinated", "en-aimd", "cccm"]
    for row in rows.values():
        assert row["energy_kwh"] == pytest.approx(row["requested_kwh"], abs=0.01) and row["energy_kwh"] > 20
