"""Lines, phases, overvoltage, unbalance and export, on a four-wire cable that is solved here by Ohm's law."""

import numpy as np
import pytest

from chargebed.results.scope import scope
from tests.console.results.street import House, columns, run, scenario
from tests.running import rows, summary

SOURCE_V = 230 * np.exp(-2j * np.pi / 3 * np.arange(3))
PHASE_OHM, NEUTRAL_OHM, CABLE_A, PHASE_KVA = 0.2, 0.1, 50, 15
LIMITS = {"network.max_voltage_pu": 1.03, "network.export_kw": 10, "network.min_voltage_pu": 0.8}
# The houses' kW, the chargers' kW in each of two ticks, and the flags of grid.csv.
SLOTS = [
    ((1, 1, 1), [(0, 0, 0)] * 2, ""),
    ((0, 0, 0), [(10.9, 10.9, 10.9)] * 2, ""),
    ((0, 0, 0), [(11.1, 11.1, 11.1)] * 2, "line_overload"),
    ((0, 0, 0), [(14.3, 13, 13)] * 2, "line_overload phase_overload"),
    ((0, 0, 0), [(0, 16, 0)] * 2, "line_overload phase_overload unbalance"),
    # A load on one phase lifts the others, through the neutral.
    ((0, -5, -5), [(8, 0, 0)] * 2, "overvoltage"),
    ((-9, -9, -9), [(0, 0, 0), (4, 4, 4)], ""),
    ((0, 0, 0), [(20, 0, 0), (0, 0, 0)], ""),
    # Ticks do not cancel: neither those on different phases, nor those that export and draw.
    ((0, 0, 0), [(0, 15, 0), (0, 0, 15)], "unbalance"),
    ((-11, -11, -11), [(0, 0, 0), (22, 22, 22)], ""),
]
FLAGS = ("line_overload", "phase_overload", "overvoltage", "unbalance", "over_export")


def flow(kw):
    """The cable's currents, and the voltages at its end."""
    end_v = SOURCE_V
    for _ in range(50):
        current_a = np.conj(1000 * np.array(kw) / end_v)
        end_v = SOURCE_V - PHASE_OHM * current_a - NEUTRAL_OHM * current_a.sum()
    return current_a, end_v


def figures(*ticks):
    turn = np.exp(2j * np.pi / 3 * np.arange(3))
    current_a, end_v = np.mean(np.abs(ticks), axis=0)
    return {
        "max_line_loading_pct": 100 * current_a.max() / CABLE_A,
        "max_phase_loading_pct": 100 * 0.230 * current_a.max() / PHASE_KVA,
        "max_voltage_pu": end_v.max() / 230,
        "max_unbalance_pct": 100 * np.mean([abs((v @ turn**2) / (v @ turn)) for _, v in ticks]),
        "max_export_kw": np.mean([max(0, -(SOURCE_V @ i.conj()).real / 1000) for i, _ in ticks]),
    }


TICKS = [[flow(np.add(base_kw, ev_kw)) for ev_kw in ticks] for base_kw, ticks, _ in SLOTS]
BY_SLOT = [figures(*ticks) for ticks in TICKS]
SUMMARY = {
    **{column: max(slot[column] for slot in BY_SLOT) for column in BY_SLOT[0]},
    **{f"tick_{c}": max(figures(tick)[c] for ticks in TICKS for tick in ticks) for c in BY_SLOT[0]},
    "max_line_current_a": max(slot["max_line_loading_pct"] for slot in BY_SLOT) * CABLE_A / 100,
    "line_overload_slots": 3,
    "phase_overload_slots": 2,
    "overvoltage_slots": 1,
    "unbalance_slots": 2,
    # Charging only ever lessens the export.
    "over_export_slots": 0,
    "limits_judged": "available_power transformer min_voltage line transformer_phase max_voltage unbalance "
    "export",
    "limits_unknown": "",
    "limits_exceeded": "line transformer_phase max_voltage unbalance export",
    "binding_element": "line.cable",
    "unrated_lines": 1,
    "unrated_transformers": 0,
}


def run_street(folder, overrides):
    houses = [House(name, 0, 0, tuple(slot[0][i] for slot in SLOTS)) for i, name in enumerate("abc")]
    sessions = [("a", 0, 10, 10), ("b", 0, 10, 10), ("c", 0, 10, 44.4)]
    settings = scenario(folder, [House(h.name, 1, 1, h.demand_kw) for h in houses], 6, 180, sessions)
    kv, ohms = 0.23 * 3**0.5, f"r1={PHASE_OHM} r0={PHASE_OHM + 3 * NEUTRAL_OHM} x1=0 x0=0 c1=0 c0=0"
    lines = [
        "New Circuit.street basekv=11 mvasc3=1e7 mvasc1=1e7",
        "New Line.unrated bus1=sourcebus bus2=mv r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0",
        f"New Transformer.t buses=[mv lv] conns=[delta wye] kvs=[11 {kv}] kvas=[45 45] %loadloss=0 xhl=1e-4",
        f"New Line.cable bus1=lv bus2=end {ohms} normamps={CABLE_A}",
    ]
    for node, house in enumerate(houses, 1):
        shape = " ".join(map(str, (*[0] * 10, *house.demand_kw)))
        lines += [
            f"New Loadshape.{house.name} npts=20 minterval=6 mult=[{shape}]",
            f"New Load.{house.name} phases=1 bus1=end.{node} kv=0.23 kw=1 pf=1 daily={house.name}",
        ]
    (folder / "street.dss").write_text("\n".join(lines))
    rates_kw = [[kw[index] for _, ticks, _ in SLOTS for kw in ticks] for index in range(3)]
    return run(folder, "script", settings | LIMITS | {"strategies.script.rates_kw": rates_kw} | overrides)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_street(tmp_path_factory.mktemp("further"), {})


@pytest.mark.parametrize("column", SUMMARY)
def test_summary(folder, column):
    expected = SUMMARY[column]
    assert summary(folder)["script"][column] == (
        expected if isinstance(expected, str) else pytest.approx(expected, rel=1e-3)
    )


@pytest.mark.parametrize("slot", range(len(SLOTS)))
def test_a_slot(folder, slot):
    grid = {name: values[slot] for name, values in columns(folder / "script/grid.csv").items()}
    assert [flag for flag in FLAGS if grid[flag]] == SLOTS[slot][2].split()
    assert {column: grid[column] for column in BY_SLOT[slot]} == pytest.approx(
        BY_SLOT[slot], rel=1e-3, abs=2e-3
    )


def test_the_worst_elements_are_named(folder):
    found = {(row["kind"], row["element"]): row for row in rows(folder / "script/elements.csv")}
    assert [found["transformer_phase", f"t.{phase}"]["slots_broken_by_evs"] for phase in "abc"] == [
        "1",
        "1",
        "0",
    ]
    assert (found["line", "cable"]["slot"], found["line", "cable"]["limit"]) == ("4", "100.0")


def test_every_line_has_its_highest_current_rated_or_not(folder):
    found = columns(folder / "script/line_currents.csv")
    # The delta winding shares a phase's current between two conductors.
    primary_a = max(np.mean([abs(i - np.roll(i, 1)) for i, _ in ticks], axis=0).max() for ticks in TICKS)
    assert found["line"] == ["unrated", "cable"]
    assert found["max_current_a"] == pytest.approx(
        [primary_a * 230 / 11_000, SUMMARY["max_line_current_a"]], rel=2e-3
    )


def said(folder):
    return [f"{lead}: {text}" for lead, text in scope(summary(folder).items())]


def test_the_verdict_names_what_no_violation_slot_shows(folder):
    assert "Not judged: 1 line with no rating (set network.line_rating_a)." in said(folder)
    export_kw = SUMMARY["max_export_kw"]
    assert f"Exceeded with no EVs too: export limit, under script ({export_kw:.1f} kW)." in said(folder)
    assert any(line.startswith("Short stays: 1 car left 22.4 kWh short") for line in said(folder))


@pytest.mark.parametrize(
    ("limits", "slots"), [("paper", 0), (["line"], 3), (["max_voltage", "transformer_phase"], 3), ("all", 5)]
)
def test_only_the_chosen_limits_count(tmp_path, limits, slots):
    found = run_street(tmp_path, {"network.limits": limits})
    row = summary(found)["script"]
    assert (row["violation_slots"], row["unbalance_slots"]) == (slots, 2)
    warning = (
        f"Exceeded, but not counted: voltage unbalance, under script ({row['max_unbalance_pct']:.2f} %)."
    )
    assert (warning in said(found)) == (limits != "all")


def test_available_power_follows_its_bands(tmp_path):
    """From 01:00, in slots of 6 minutes. Slots 1 to 3 draw about 34, 35 and 43 kW.

    The last draws 35 kW for half its length, and exports nearly as much in the other half.
    """
    bands = [{"start": "01:06", "end": "01:15", "kw": 30}, {"start": "01:54", "end": "02:00", "kw": 16}]
    found = run_street(tmp_path, {"network.available_kw": 44, "network.available.bands": bands})
    assert columns(found / "inputs/series.csv")["available_kw"] == [44, 30, 37, *[44] * 6, 16]
    assert columns(found / "script/grid.csv")["over_available"] == [0, 1, *[0] * 7, 1]
