"""The paper's further objectives on a small feeder, against SciPy on plain OpenDSS power flows."""

import re

import numpy as np
import opendssdirect
import pytest
from scipy.optimize import LinearConstraint, minimize

import chargebed
from chargebed.report import odvf_limit
from chargebed.report.run_view import RunView
from tests.console.results.street import run
from tests.core.strategies.test_slips import Unreported
from tests.running import SMALL, rows, series, summary

pytestmark = pytest.mark.reports

# Two branches of unequal length. Each house has its bus and phase, and its kW in each of four hours.
HOUSES = {
    "near": ("fork.1", (1, 6, 1, 2)),
    "far": ("long.1", (5, 1, 3, 1)),
    "side": ("short.1", (2, 1, 4, 6)),
    "other": ("long.2", (1, 4, 1, 3)),
}
CABLE = "phases=3 r1=0.6 x1=0.08 r0=1.8 x0=0.3 c1=0 c0=0 units=km"
FEEDER = f"""
Set DefaultBaseFrequency=50
New Circuit.c basekv=11
New Transformer.t buses=[sourcebus lv] conns=[delta wye] kvs=[11 0.3984] kvas=[200 200] xhl=4 %loadloss=1
New Line.main bus1=lv bus2=fork length=0.04 {CABLE}
New Line.long bus1=fork bus2=long length=0.2 {CABLE}
New Line.short bus1=fork bus2=short length=0.12 {CABLE}
"""
MESH = f"New Line.tie bus1=long bus2=short length=0.3 {CABLE}\n"
MAX_KW = 11


class Feeder:
    """Plain OpenDSS."""

    def __init__(self, folder, extra=""):
        self.folder, self.text = folder, FEEDER + extra
        for name, (bus, kw) in HOUSES.items():
            self.text += f"New Loadshape.{name} npts=4 interval=1 mult=[{' '.join(map(str, kw))}]\n"
            self.text += f"New Load.{name} bus1={bus} phases=1 kv=0.23 kw=1 pf=0.95 daily={name}\n"
        self.dss = opendssdirect.NewContext()
        self.dss(
            self.text + "batchedit load..* vminpu=0.5 status=fixed\nset tolerance=1e-11 maxiterations=99"
        )

    def solve(self, slot, charging_kw):
        for (name, (_, kw)), ev_kw in zip(HOUSES.items(), charging_kw, strict=True):
            self.dss(f"edit load.{name} kw={kw[slot] + ev_kw} kvar={kw[slot] * np.tan(np.arccos(0.95))}")
        self.dss("solve")
        return self.dss.Circuit

    def source_kw(self, plan_kw):
        return np.array([-self.solve(slot, kw).TotalPower()[0] for slot, kw in enumerate(plan_kw.T)])

    def losses_kwh(self, plan_kw):
        return sum(self.solve(slot, kw).Losses()[0] / 1000 for slot, kw in enumerate(plan_kw.T))

    def voltages_pu(self, slot, charging_kw):
        circuit = self.solve(slot, charging_kw)
        volts = dict(zip(circuit.AllNodeNames(), circuit.AllBusVMag(), strict=True))
        return np.array([volts[bus] / 230 for bus, _ in HOUSES.values()])

    def run(self, strategies, needs_kwh, settings, **options):
        """Every car stays for the four hours."""
        (self.folder / "feeder.dss").write_text(self.text)
        stays = (
            f"{n},2024-01-10 00:00,2024-01-10 04:00,{kwh}" for n, kwh in zip(HOUSES, needs_kwh, strict=True)
        )
        (self.folder / "log.csv").write_text("\n".join(["charger,plug in,plug out,energy (kWh)", *stays]))
        scenario = {"time.start": "2024-01-10 00:00", "time.hours": 4, "time.max_extension_hours": 0}
        scenario |= {"time.slot_minutes": 60, "time.tick_seconds": 3600, "fleet.penetration": 1}
        scenario |= {"network.file": str(self.folder / "feeder.dss"), "fleet.charger_kw": MAX_KW}
        scenario |= {"fleet.sessions_file": str(self.folder / "log.csv"), "fleet.sessions.mode": "replay"}
        self.found = run(self.folder, strategies, scenario | settings, **options)
        by_house = {row["house"]: row for row in rows(self.found / "inputs/sessions.csv")}
        self.chargers = [by_house[name]["charger"] for name in HOUSES]
        self.needs_kwh = np.array([float(by_house[name]["energy_kwh"]) for name in HOUSES])
        return summary(self.found)

    def series(self, label, name="charging_kw"):
        """A row per house."""
        found = series(self.found / label / f"{name}.csv")
        return np.array([found[charger] for charger in self.chargers])

    def best_plan_kw(self, cost, *constraints):
        filled = LinearConstraint(np.kron(np.eye(4), np.ones(4)), self.needs_kwh, self.needs_kwh)
        start_kw = np.repeat(self.needs_kwh / 4, 4)
        return least(lambda kw: cost(kw.reshape(4, 4)), start_kw, filled, *constraints).reshape(4, 4)


def least(cost, start_kw, *constraints):
    bounds, options = [(0, MAX_KW)] * len(start_kw), {"eps": 1e-4, "ftol": 1e-8}
    found = minimize(cost, start_kw, method="SLSQP", bounds=bounds, constraints=constraints, options=options)
    assert found.success
    return found.x


@pytest.mark.parametrize("extra", ["", MESH], ids=["radial", "meshed"])
def test_min_losses_finds_the_least_losses_of_the_real_power_flow(tmp_path, extra):
    feeder = Feeder(tmp_path, extra)
    found = feeder.run("min-losses,clvm", (8, 10, 6, 12), {})
    best_kw = feeder.best_plan_kw(lambda kw: 100 * feeder.losses_kwh(kw))
    least_kwh, planned_kw = feeder.losses_kwh(best_kw), feeder.series("min-losses")
    assert planned_kw.sum(axis=1) == pytest.approx(feeder.needs_kwh, abs=1e-3)
    assert planned_kw == pytest.approx(best_kw, abs=0.15)
    assert found["min-losses"]["losses_kwh"] == pytest.approx(least_kwh, rel=5e-4)
    assert found["clvm"]["losses_kwh"] > 1.05 * least_kwh

    meters = {
        label: {
            r["kind"]: int(r["published"])
            for r in rows(feeder.found / label / "messages.csv")
            if r["plane"] == "meter"
        }
        for label in found
    }
    assert meters == {"min-losses": {"loss-forecast": 4, "loss-sensitivity": 4}, "clvm": {"forecast": 1}}


def test_min_losses_refuses_more_chargers_than_its_model_covers(tmp_path, monkeypatch):
    monkeypatch.setattr("chargebed_grid.power.losses.MAX_CHARGERS", 3)
    with pytest.raises(chargebed.RunError, match="at most 3 chargers, and there are 4"):
        Feeder(tmp_path).run("min-losses", (8, 10, 6, 12), {})


@pytest.mark.parametrize(
    ("needs_kwh", "available_kw"),
    [((20, 43, 30, 36), 100), ((43, 20, 36, 30), 35), ((30, 20, 43, 36), 25)],
    ids=["voltage", "voltage and power", "power"],
)
def test_soc_priority_settles_on_the_weighted_most_power(tmp_path, needs_kwh, available_kw):
    feeder = Feeder(tmp_path)
    settings = {"time.slot_minutes": 4, "time.tick_seconds": 120, "fleet.battery_kwh": 50}
    settings |= {"network.min_voltage_pu": 0.95, "network.available_kw": available_kw}
    feeder.run("soc-priority", needs_kwh, settings)
    weights = 1 - feeder.series("soc-priority", "state_of_charge")[:, 1]

    def margins(kw):
        power_kw = 0.96 * available_kw + feeder.solve(0, kw).TotalPower()[0]
        return [power_kw, *1000 * (feeder.voltages_pu(0, kw) - 0.954)]

    best_kw = least(lambda kw: -weights @ kw, np.zeros(4), {"type": "ineq", "fun": margins})
    assert min(margins(best_kw)) == pytest.approx(0, abs=1e-4)
    assert feeder.series("soc-priority")[:, 2] == pytest.approx(best_kw, abs=0.2)


def limited(kw):
    """For the second and third hours, when the households draw 12 and 9 kW. 30 kW in the others."""
    return {
        "network.available_kw": 30,
        "network.available.bands": [{"start": "01:00", "end": "03:00", "kw": kw}],
    }


def test_odvf_plans_the_flattest_load_within_a_limit_that_varies(tmp_path):
    feeder = Feeder(tmp_path)
    found = feeder.run("odvf,clvm", (8, 10, 6, 12), limited(16))
    base_kw = feeder.source_kw(np.zeros((4, 4)))
    within = LinearConstraint(np.tile(np.eye(4), 4), ub=((30, 16, 16, 30) - base_kw) / 1.15)
    best_kw = feeder.best_plan_kw(lambda kw: np.var(base_kw + kw.sum(axis=0)), within)
    assert feeder.series("odvf").sum(axis=0) == pytest.approx(best_kw.sum(axis=0), abs=0.1)
    assert (found["odvf"]["over_available_slots"], found["clvm"]["over_available_slots"]) == (0, 2)


@pytest.mark.parametrize(("more_kw", "holds"), [(0.3, True), (-0.3, False)])
def test_odvf_keeps_a_limit_that_the_power_flow_only_just_allows(tmp_path, more_kw, holds):
    feeder, needs_kwh = Feeder(tmp_path), (10, 12, 8, 14)
    feeder.needs_kwh = np.array(needs_kwh)
    others = {"type": "ineq", "fun": lambda kw: 30 - feeder.source_kw(kw.reshape(4, 4))}
    lowest_kw = feeder.source_kw(
        feeder.best_plan_kw(lambda kw: np.square(feeder.source_kw(kw)[1:3]).sum(), others)
    )
    found = feeder.run("odvf", needs_kwh, limited(float(lowest_kw[1:3].max() + more_kw)))["odvf"]
    assert found["unmet_kwh"] == pytest.approx(0, abs=1e-3)
    assert (found["over_available_slots"] == 0) == holds
    said = dict(odvf_limit.warnings(RunView(chargebed.load(feeder.found))))
    assert list(said) == ([] if holds else ["odvf"])
    assert holds or "for the losses" in said["odvf"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        # 60 kWh and the households' 42 make a level of 25.5 kW. Their losses add a little.
        ({}, "No plan fills every car within that limit.* up to 5\\.[5-9] kW too much"),
        ({"strategies.odvf.max_iterations": 1}, "cut off at max_iterations"),
        ({"strategies.odvf.excess_price": 0}, "does not try"),
    ],
)
def test_the_report_says_why_odvf_passed_its_limit(tmp_path, settings, words):
    feeder = Feeder(tmp_path)
    found = feeder.run("odvf", (15,) * 4, settings | {"network.available_kw": 20}, _watcher=None)
    assert found["odvf"]["unmet_kwh"] == pytest.approx(0, abs=1e-3)
    page = (feeder.found / "report.html").read_text(encoding="utf-8")
    assert re.search(f"It exceeds available power in 4 slots[^<]*{words}", page)


def test_where_no_plan_keeps_a_constant_limit_odvf_spares_the_households_peak(tmp_path):
    feeder = Feeder(tmp_path)
    feeder.run("odvf", (1,) * 4, {"network.available_kw": 10})
    # 4 kWh raise (9, 12, 9, 12) to (11, 12, 11, 12).
    assert feeder.series("odvf").sum(axis=0) == pytest.approx([2, 0, 2, 0], abs=0.05)


def errors_kw2(folder):
    return [
        float(row["value"]) for row in rows(folder / "odvf/records.csv") if row["name"] == "mse_to_clvm_kw2"
    ]


def test_odvfs_error_is_that_of_each_iteration_against_the_flattest_load(tmp_path):
    feeder, loads_kw = Feeder(tmp_path), []
    for iterations in (1, 2):
        settings = {"strategies.odvf.max_iterations": iterations, "strategies.odvf.step_share": 0.3}
        feeder.run("odvf", (8, 10, 6, 12), settings, overwrite=True)
        loads_kw.append(feeder.series("odvf").sum(axis=0))
    base_kw = feeder.source_kw(np.zeros((4, 4)))
    best_kw = feeder.best_plan_kw(lambda kw: np.var(base_kw + kw.sum(axis=0))).sum(axis=0)
    assert errors_kw2(feeder.found) == pytest.approx(np.square(loads_kw - best_kw).mean(axis=1), rel=0.01)
    names = {row["name"] for row in rows(feeder.found / "odvf/records.csv")}
    assert names == {"planned_variance_kw2", "rounds_to_converge", "mse_to_clvm_kw2"}


RECORDING = """
from chargebed_core.strategies import Policy, Strategy

class Recording(Policy):
    def on_plug_in(self, car):
        self.record("first", car.session == 0)

RECORDING = Strategy("recording", policy=Recording)
"""


def test_odvf_keeps_its_error_when_the_chargers_of_another_strategy_record(tmp_path):
    (file := tmp_path / "recording.py").write_text(RECORDING)
    found = {}
    for others in ("uncoordinated", "recording"):
        overrides = SMALL | {"fleet.participation": 0.5, "fleet.non_participants": others}
        options = {"strategy_files": [file], "transport": "memory", "out": tmp_path / others}
        chargebed.run(strategies="odvf", overrides=overrides, _watcher=Unreported(), **options)
        found[others] = rows(tmp_path / others / "odvf/records.csv")
    assert errors_kw2(tmp_path / "recording") != []
    assert {row["name"] for row in found["recording"] if row["charger"]} == {"first"}
    assert [row for row in found["recording"] if not row.pop("charger")] == found["uncoordinated"]


def test_with_several_passes_over_a_slow_link_the_error_is_that_of_the_first(tmp_path):
    settings = SMALL | {"foresight.mode": "plug-in", "foresight.load_error": 0.3, "links.delay_s": 200}
    folder = run(tmp_path, "odvf", settings | {"fleet.taper_from_soc": 0.8, "fleet.penetration": 1})
    rounds = [float(row["value"]) for row in rows(folder / "odvf/records.csv") if "rounds" in row["name"]]
    assert len(rounds) > 1
    assert len(errors_kw2(folder)) == rounds[0]
    assert errors_kw2(folder)[-1] < 0.01
