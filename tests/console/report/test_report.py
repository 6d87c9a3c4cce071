"""The report says what the folder's files say, and opens offline."""

import csv
import json
import shutil

import numpy as np
import pytest

import chargebed
from chargebed.cli.main import main
from chargebed.testbed.watcher import Watcher
from tests.browser import chromium, tab  # noqa: F401
from tests.console.report.pages import assert_opens_offline, charts, saved_svg, trace, words
from tests.running import SMALL, rows, series, summary

pytestmark = pytest.mark.reports

MARKUP = "</script><b>bold</b><img src=x> %{y} $x$ &amp;"
LABELS = ["uncoordinated", "dpf", "icic", "odvf", "clvm"]


def run(folder, strategies, more=None, **options):
    settings = SMALL | (more or {})
    chargebed.run(strategies=strategies, overrides=settings, transport="memory", out=folder, **options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run(folder, LABELS)
    return folder


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run", ignore=shutil.ignore_patterns("report.html"))


def edit_rows(path, change):
    table = [row | change(row) for row in rows(path)]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, table[0])
        writer.writeheader()
        writer.writerows(table)


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def rebuilt(folder):
    assert main(["report", str(folder)]) == 0
    return words(folder)


def test_the_verdict_follows_the_numbers(copy):
    clean = {"violation_slots": 0, "over_available_slots": 0, "overload_slots": 0, "undervoltage_slots": 0}
    clean |= {
        "requested_kwh": 100,
        "unmet_kwh": 0,
        "cost": 9,
        "mean_charge_hours": 5,
        "tick_min_voltage_pu": 1,
    }
    numbers = {
        "uncoordinated": {"violation_slots": 7, "overload_slots": 7, "cost": 1, "mean_charge_hours": 1},
        "dpf": {"unmet_kwh": 1.001, "cost": 2},
        "icic": {"unmet_kwh": 1, "mean_charge_hours": 2, "min_voltage_pu": 0.96, "tick_min_voltage_pu": 0.93},
        "odvf": {"cost": 3.001},
        "clvm": {"cost": 3, "unserved_kwh": 4.5},
    }
    edit_rows(copy / "summary.csv", lambda row: clean | numbers[row["strategy"]])
    edit_rows(copy / "inputs" / "series.csv", lambda row: {"base_violation": 0})
    text = rebuilt(copy)
    assert text.startswith("3 of 5 strategies held every judged limit and charged the cars.")
    for expected in (
        "Held icic, odvf and clvm:",
        "Left cars short dpf (98.9 %)",
        "Transformer rating Broken by uncoordinated (7 slots).",
        "Lowest cost odvf* and clvm* 3.00 icic, with no foresight: 9.00 uncoordinated: 1.00",
        "Shortest wait icic 2.00 h",
        "odvf and clvm may know of every session in advance",
        "0.9300 p.u.)",
        "too good for clvm (by 4.50 kWh)",
        "Household demand is synthetic.",
    ):
        assert expected in text


def test_the_figures_show_the_stored_series(stored):
    found = charts(stored)
    drawn_kw = series(stored / "dpf" / "charging_kw.csv")
    voltages_v = series(stored / "dpf" / "voltage_v.csv")
    loading_pct = series(stored / "dpf" / "loading_pct.csv")
    for title, view, expected in (
        ("Substation load", "overlaid", series(stored / "dpf" / "grid.csv")["load_kw"]),
        ("Lowest voltage", "side by side", np.min([*voltages_v.values()], axis=0) / 230),
        ("Transformer loading", "area2, overlaid", loading_pct["area2"]),
        ("Tariff and EV load", "overlaid", sum(drawn_kw.values())),
    ):
        assert trace(found[title][view], "dpf")["y"] == pytest.approx(expected, rel=1e-4)
    assert trace(found["Substation load"]["overlaid"], "available power")["y"] == [38, 38]

    # The first panel is uncoordinated, where every car that wants energy gets its charger's rating.
    rates = found["Charge rates by willingness to pay"]["side by side"]["data"]
    assert {rate for each in rates if each["xaxis"] == "x" for rate in each["y"]} == {None, 3.7}

    row = summary(stored)["icic"]
    point = trace(found["Grid benefit against bytes"]["violation slots, against bytes published"], "icic")
    assert (point["x"], point["y"]) == ([row["control_bytes"]], [row["violation_slots"]])
    view, figure = next(iter(found["Grid benefit against bytes"].items()))
    assert view == "violation slots, against link traffic without multicast"
    assert trace(figure, "icic")["x"] == [row["link_bytes"]]
    bars = trace(found["Traffic by kind and direction"]["control, packets"], "published")
    assert bars["x"][bars["y"].index("icic: request ↑")] == row["uplink_published"]

    errors = [float(r["value"]) for r in rows(stored / "odvf/records.csv") if r["name"] == "mse_to_clvm_kw2"]
    assert trace(found["ODVF's error against CLVM"]["rounds"], "odvf")["y"] == errors != []
    rounds = found["ODVF converging on CLVM"]["rounds"]
    assert len(trace(rounds, "odvf")["y"]) == summary(stored)["odvf"]["rounds_to_converge"]
    assert trace(rounds, "clvm")["y"][0] == pytest.approx(
        float(rows(stored / "clvm" / "records.csv")[0]["value"])
    )


def test_the_folder_alone_gives_the_same_report(stored, copy):
    rebuilt(copy)
    assert (copy / "report.html").read_bytes() == (stored / "report.html").read_bytes()


def test_faults_devices_and_users_text_are_shown_as_they_are(copy, tab):  # noqa: F811
    edit_json(copy / "run.json", notes=[MARKUP])
    edit_json(copy / "icic" / "transport.json", faults=[{"tick": 4, "who": "cp001", "what": MARKUP}])
    edit_rows(copy / "summary.csv", lambda row: {"real_devices": 1, "faults": int(row["strategy"] == "icic")})
    edit_rows(copy / "inputs" / "chargers.csv", lambda row: {"real": int(row["charger"] == "cp001")})
    (copy / "icic" / "commanded_kw.csv").write_text("slot,cp001\n" + "".join(f"{n},2.5\n" for n in range(42)))
    for path in copy.glob("*/loading_pct.csv"):
        path.write_text(path.read_text().replace("area1", MARKUP))
    text = rebuilt(copy)
    assert (
        "Real faults icic met" in text and f"cp001 {MARKUP} (tick 4)" in text and "Real devices cp001" in text
    )
    device = charts(copy)["Real devices: commanded and measured"]["cp001"]
    assert trace(device, "commanded")["y"] == [2.5] * 42
    measured_kw = series(copy / "icic" / "charging_kw.csv")["cp001"]
    assert trace(device, "measured")["y"] == pytest.approx(measured_kw, rel=1e-4)

    assert_opens_offline(tab, copy)
    assert tab.page.get_by_text(MARKUP, exact=True).first.is_visible()
    assert MARKUP in saved_svg(tab, "Each transformer's peak")
    tab.page.get_by_label("View of Substation load").select_option("side by side")
    assert {*LABELS, "Load (kW)", "available power"} <= set(saved_svg(tab, "Substation load"))
    assert tab.errors == []


def test_the_reports_of_studies_open_offline(tmp_path, tab):  # noqa: F811
    study = {"strategies": "uncoordinated,aimd", "overrides": SMALL, "seeds": 2, "workers": 1}
    found = chargebed.sweep(vary={"fleet.penetration": np.array([1, 0.5])}, out=tmp_path / "sweep", **study)
    curve = trace(charts(found.folder)["Peak load"]["against fleet.penetration"], "aimd")
    peaks_kw = found.rows.query("strategy == 'aimd'").groupby("fleet.penetration")["peak_kw"]
    assert curve["y"] == pytest.approx(list(peaks_kw.mean()), rel=1e-4)
    assert curve["error_y"]["array"] == pytest.approx(list(12.7062 * peaks_kw.sem()), rel=1e-4)
    assert_opens_offline(tab, found.folder)
    assert "Peak load (kW)" in saved_svg(tab, "Peak load")

    found = chargebed.capacity(step=0.5, out=tmp_path / "capacity", **study)
    bars = charts(found.folder)["Hosting capacity"]["mean"]["data"][0]
    shares = found.capacity.groupby("strategy")["penetration"].mean()
    assert dict(zip(bars["y"], bars["x"], strict=True)) == pytest.approx(dict(100 * shares))
    assert_opens_offline(tab, found.folder)


def test_no_chargers_and_no_transformer(tmp_path):
    (tmp_path / "line.dss").write_text(
        "new circuit.c basekv=0.4 bus1=a\nnew line.l bus1=a bus2=b length=0.01 units=km\n"
        "new load.h phases=1 bus1=b.1 kv=0.23 kw=1\n"
    )
    bare = {"network.file": tmp_path / "line.dss", "network.areas": None, "fleet.penetration": 0}
    run(tmp_path / "run", "aimd", bare | {"time.hours": 1, "time.slot_minutes": 60})
    assert words(tmp_path / "run").startswith("No EV asks for energy")
    assert list(charts(tmp_path / "run"))[:3] == ["Map of the network", "Substation load", "Lowest voltage"]
    assert not any("ransformer" in title for title in charts(tmp_path / "run"))


def test_many_transformers_and_days_on_a_feeder_that_is_already_short(tmp_path, monkeypatch):
    monkeypatch.setattr("chargebed.report.run_view.MAX_POINTS", 20)
    days = {"time.hours": 71, "time.slot_minutes": 60, "time.tick_seconds": 3600}
    run(tmp_path, "uncoordinated", days | {"network.areas": [1] * 120, "links.preset": "cellular"})
    text, found = words(tmp_path), charts(tmp_path)
    broken = sum(int(row["base_violation"]) for row in rows(tmp_path / "inputs" / "series.csv"))
    assert text.startswith("uncoordinated broke a limit in")
    assert f"breaks a limit in {broken} slots of 71 with no EVs" in text
    assert "The 30 most loaded of 121" in text and "links.preset = cellular" in text
    row = summary(tmp_path)["uncoordinated"]
    assert max(found["Each transformer's peak"]["map"]["data"][0]["z"][0]) == pytest.approx(
        row["max_loading_pct"]
    )
    # Fewer points, but the same peak.
    load_kw = trace(found["Substation load"]["overlaid"], "uncoordinated")["y"]
    assert (len(load_kw), max(load_kw)) == (18, pytest.approx(row["peak_kw"], rel=1e-4))


def test_a_failure_and_an_interruption_still_leave_a_report(tmp_path):
    class Impatient(Watcher):
        stop = False

        def on_strategy(self, label):
            self.stop = label == "dpf"

        def wants_stop(self):
            return self.stop

    (tmp_path / "bad.py").write_text(
        "from chargebed_core.strategies import Controller, Strategy\n"
        "class Bad(Controller):\n    def on_tick(self):\n        raise ValueError('out of ideas')\n"
        "BAD = Strategy('bad', controller=Bad)\n"
    )
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "run", [tmp_path / "bad.py", "aimd", "dpf", "icic"], _watcher=Impatient())
    text = words(tmp_path / "run")
    for expected in ("was interrupted", "bad Failed.", "out of ideas", "dpf Interrupted.", "Not run icic."):
        assert expected in text


@pytest.mark.parametrize("name", ["run.json", "summary.csv", "inputs/series.csv", "icic/grid.csv"])
@pytest.mark.parametrize("content", [None, "", "slot,x\n0,1\n"])
def test_a_damaged_folder_gets_one_message(copy, capsys, name, content):
    (copy / name).unlink()
    if content is not None:
        (copy / name).write_text(content)
    assert main(["report", str(copy)]) == 2
    assert str(copy) in capsys.readouterr().err
