"""Runs through the REST routes, held against the run folders that they leave."""

import json
import shutil
import time

import numpy as np
import pytest
import yaml

import chargebed
from chargebed.dashboard import history
from chargebed.testbed.deployment import Deployment
from tests.console.dashboard.serving import CRAWL, dashboard
from tests.running import SMALL, assert_same_results, rows, running_broker, series, summary, wait_for

pytestmark = pytest.mark.reports

CHOICES = {"penetration": 0.75, "seed": 4, "link_preset": "power-line"}
STRATEGIES = ("en-aimd", "icic")


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A run that was slowed, paused and resumed, beside the same run that nobody watched."""
    with dashboard(tmp_path_factory.mktemp("watched")) as client:
        client.start(*STRATEGIES, speed=CRAWL, **CHOICES)
        client.reaches("running")
        client.steer(paused=True)
        client.reaches("paused")
        client.steer(speed=None)
        client.ticks_while_paused = set()
        for _ in range(10):
            client.ticks_while_paused.add(client.ask("run/view")["ticks_done"])
            time.sleep(0.12)
        client.steer(paused=False)
        client.run = client.folder / "runs" / client.reaches("ok")["folder"]
        overrides = SMALL | {"fleet.penetration": 0.75, "seed": 4, "links.preset": "power-line"}
        client.alone = client.folder / "runs" / "alone"
        chargebed.run(strategies=STRATEGIES, overrides=overrides, transport="memory", out=client.alone)
        yield client


def test_watching_and_steering_change_no_result_and_no_count(watched):
    assert_same_results(watched.run, watched.alone)
    assert summary(watched.run)["icic"]["control_dropped"] > 0


def test_a_paused_clock_stands_still_at_any_speed(watched):
    assert watched.ticks_while_paused in ({0}, {1})


@pytest.mark.parametrize("label", STRATEGIES)
def test_the_counters_end_at_those_of_the_folder(watched, label):
    traffic, stored = (
        watched.ask("run/view", strategy=label)["traffic"],
        rows(watched.run / label / "messages.csv"),
    )
    assert list(traffic) == ["control", "meter", "sim"]
    for plane, counts in traffic.items():
        assert counts == {name: sum(int(r[name]) for r in stored if r["plane"] == plane) for name in counts}
        assert counts["published"] > 0


def test_the_charts_and_readings_are_those_of_the_folder(watched):
    view, figures = (watched.ask(f"run/{what}", strategy="en-aimd") for what in ("view", "figures"))
    lines = {
        name: {trace["name"]: trace["y"] for trace in figures[name]["data"]}
        for name in ("load", "loading", "voltage")
    }
    grid, loading = (series(watched.run / "en-aimd" / f"{name}.csv") for name in ("grid", "loading_pct"))
    assert lines["load"]["en-aimd"] == pytest.approx(grid["load_kw"], abs=0.006)
    assert lines["load"]["available"] == [38, 38]
    for name, percentages in loading.items():
        assert lines["loading"][name] == pytest.approx(percentages, abs=0.006)
    assert lines["voltage"].pop("minimum") == [0.95, 0.95] and "lowest of 3 others" in lines["voltage"]
    # A house that is not at an end can be a little lower.
    assert np.min(list(lines["voltage"].values()), axis=0) == pytest.approx(grid["min_voltage_pu"], abs=0.002)
    assert (view["time"], view["slots_done"]) == ("2015-01-15T00:00:00+00:00", 42)
    assert view["load_kw"] == pytest.approx(grid["load_kw"][-1], abs=0.006)
    assert view["worst"]["load_kw"] == pytest.approx(max(grid["load_kw"]), abs=0.006)
    assert view["worst"]["loading_pct"] == pytest.approx([max(each) for each in loading.values()], abs=0.006)
    assert watched.ask("run/view", strategy="dpf") is None


def test_the_worst_of_every_limit_is_that_of_the_folder(watched):
    row = summary(watched.run)["icic"]
    found = {each["kind"]: each for each in watched.ask("run/map", strategy="icic")["limits"]}
    assert found["Transformer phase loading"]["worst"] == f"{row['max_phase_loading_pct']:.1f} %"
    assert found["Transformer phase loading"]["limit"] == "100.0 %, not counted"
    assert found["Voltage unbalance"]["worst"] == f"{row['max_unbalance_pct']:.2f} %"
    assert found["Line loading"]["limit"] == "not known"


def test_each_charger_is_in_its_area_and_phase(watched):
    site = watched.ask("run/site")
    placed = [
        (site["chargers"][index]["name"], area["name"], site["phases"][group["phases"][0]]["name"])
        for area in site["areas"]
        for group in area["groups"]
        for index in group["chargers"]
    ]
    stored = rows(watched.run / "inputs" / "chargers.csv")
    assert sorted(placed) == [(row["charger"], row["area"], row["phases"]) for row in stored]
    assert len(placed) == 9


def test_a_long_run_is_thinned_to_its_worst_slots(client, monkeypatch):
    monkeypatch.setattr(history, "MAX_POINTS", 10)
    client.start("uncoordinated")
    folder = client.folder / "runs" / client.reaches("ok")["folder"]
    figures, load_kw = client.ask("run/figures"), series(folder / "uncoordinated" / "grid.csv")["load_kw"]
    (line,) = (trace for trace in figures["load"]["data"] if trace["name"] == "uncoordinated")
    assert figures["slots_per_point"] == 5 and line["dx"] == pytest.approx(50 / 60)
    assert line["y"] == pytest.approx([max(load_kw[at : at + 5]) for at in range(0, 42, 5)], abs=0.006)


def test_runs_are_compared_with_what_differs(watched):
    overrides = SMALL | {"seed": 4, "links.preset": "power-line", "links.loss": 0}
    other = chargebed.run(
        strategies="icic", overrides=overrides, transport="memory", out=watched.folder / "runs" / "other"
    )
    compared = watched.ask("comparison", run=["alone", "other"])
    differences = {each["key"]: each["values"] for each in compared["differences"]}
    assert differences == {"fleet.penetration": [0.75, 0.5], "links.loss": [None, 0]}
    assert [run["links"] for run in compared["runs"]] == ["power-line", "altered power-line"]
    peaks = [(each["run"], each["name"], each["summary"]["peak_kw"]) for each in compared["strategies"]]
    assert peaks == [
        (letter, label, pytest.approx(summary(folder)[label]["peak_kw"]))
        for letter, label, folder in [
            ("A", "en-aimd", watched.alone),
            ("A", "icic", watched.alone),
            ("B", "icic", other.folder),
        ]
    ]
    (line,) = (trace for trace in compared["figures"][0]["figure"]["data"] if trace["name"] == "run B")
    assert line["y"] == pytest.approx(series(other.folder / "icic" / "grid.csv")["load_kw"], abs=0.001)


def test_a_damaged_run_costs_only_itself(watched):
    runs = watched.folder / "runs"
    record = json.loads((watched.alone / "run.json").read_text())
    damages = {
        "cut": ("run.json", "{"),
        "odd": ("run.json", json.dumps(record | {"scenario": 3})),
        "empty": ("summary.csv", ""),
        "columns": ("icic/grid.csv", "slot,x\n0,1\n"),
    }
    for name, (file, text) in damages.items():
        (shutil.copytree(watched.alone, runs / name, ignore=lambda *_: ["report.html"]) / file).write_text(
            text
        )
        refusal = watched.get("/api/comparison", params={"run": name})
        assert refusal.status_code == 422 and name in refusal.json()["detail"]
    statuses = {run["name"]: run["status"] for run in watched.ask("runs")}
    assert [statuses[name] for name in ("alone", "cut", "odd")] == ["ok", "unreadable", "unreadable"]


def test_a_stopped_run_makes_way_for_the_next(client):
    assert client.post("/api/run/stop").status_code == client.patch("/api/run", json={}).status_code == 409
    client.start("aimd", speed=CRAWL)
    assert client.post("/api/run", json={}).status_code == 409
    client.reaches("running")
    client.post("/api/run/stop")
    stopped = client.reaches("interrupted")
    opened = client.ask("comparison", run=stopped["folder"])
    assert (opened["runs"][0]["status"], opened["figures"]) == ("interrupted", [])
    client.start("aimd", penetration=0)
    assert client.reaches("ok")["folder"] != stopped["folder"]
    assert client.ask("comparison", run=client.ask("run")["folder"])["figures"]


def test_missing_chargers_are_named_while_waiting_and_in_the_failure(tmp_path):
    (tmp_path / "brief.yaml").write_text(yaml.safe_dump(SMALL | {"time.deadline_s": 2}))
    with running_broker(tmp_path / "broker") as broker:
        deployment = Deployment("mqtt", broker, outside=("grid", "coordinator", "chargers"))
        with dashboard(tmp_path, deployment) as client:
            client.start("aimd")
            wait_for(lambda: "6 of 6 chargers are missing" in client.ask("run")["message"])
            assert client.ask("run")["state"] == "waiting"
            client.post("/api/run/stop")
            client.reaches("interrupted")
            client.start("aimd", scenario="brief.yaml")
            assert "6 of 6 chargers are missing" in client.reaches("failed")["message"]
            assert client.ask("runs") == []


def test_scenarios_are_offered_as_they_are_on_disk(client):
    (client.folder / "typo.yaml").write_text("fleet:\n  penetraton: 1\n")
    (client.folder / "own.yml").write_text("seed: 7\nstrategies:\n  bold: {use: aimd}\n")
    offered = {each["id"]: each for each in client.ask("offer")["scenarios"]}
    built_in = ["reference", "present-day", "crowded-night", "sunny-day", "spot-prices", "poor-link"]
    assert list(offered) == [*built_in, "own.yml", "small.yaml", "typo.yaml"]
    assert "Did you mean fleet.penetration?" in offered["typo.yaml"]["error"]
    assert (
        client.post("/api/run", json={"scenario": "typo.yaml"}).json()["detail"]
        == offered["typo.yaml"]["error"]
    )
    defaults = {each["name"]: each["default"] for each in offered["own.yml"]["strategies"]}
    assert (offered["own.yml"]["seed"], defaults["bold"], defaults["edf"]) == (7, True, False)
