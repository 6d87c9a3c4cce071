"""Users' strategies, starting from the text of the guide."""

import json
import os
import re

import pytest

import chargebed
from tests.running import ROOT, SMALL, assert_same_results, cli, sets, summary

GUIDE = (ROOT / "docs" / "own-strategy.md").read_text()
TUTORIAL = re.search(r"```python\n(.*?)```", GUIDE, re.S)[1]


@pytest.fixture
def tutorial(tmp_path):
    (tmp_path / "shared_cap.py").write_text(TUTORIAL)
    return tmp_path / "shared_cap.py"


def test_the_tutorial_works_over_mqtt_as_in_memory(tutorial, tmp_path):
    words = re.search(r"```sh\nchargebed (.*)\n", GUIDE)[1].split()
    done = cli(*words, *sets(SMALL), "--out", "mqtt", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    strategies = [tutorial, "en-aimd"]
    chargebed.run(strategies=strategies, overrides=SMALL, transport="memory", out=tmp_path / "memory")

    assert len(TUTORIAL.splitlines()) < 40
    assert_same_results(tmp_path / "mqtt", tmp_path / "memory")
    row = summary(tmp_path / "mqtt")["shared-cap"]
    assert 0 < row["control_published"] < row["meter_published"] == 7 * 12
    assert row["energy_kwh"] > 0.5 * row["requested_kwh"]


def test_one_strategy_twice_with_other_parameters(tutorial, tmp_path):
    (tmp_path / "labels.yaml").write_text(re.search(r"```yaml\n(.*?)```", GUIDE, re.S)[1])
    options = {
        "strategy_files": [tutorial],
        "overrides": SMALL,
        "transport": "memory",
        "out": tmp_path / "run",
    }
    run = chargebed.run(tmp_path / "labels.yaml", strategies="shared-cap,cautious", **options)
    assert run.summary["mean_charge_hours"]["cautious"] > run.summary["mean_charge_hours"]["shared-cap"]
    assert json.loads((run.folder / "run.json").read_text())["strategies"]["cautious"]["parameters"] == {
        "target": 0.8
    }


def test_an_entry_point_is_found(tutorial, tmp_path):
    installed = tmp_path / "caps-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: caps\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text(
        "[chargebed.strategies]\nshared-cap = shared_cap:SHARED_CAP\n"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = cli("run", "--strategy", "shared-cap", *sets(SMALL), "--out", tmp_path / "run", env=environment)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "run")["shared-cap"]["control_delivered"] > 0


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("min(self.cap_kw, self.max_kw)", "99", ["charger cp0", "99 kW", "0 to 3.7 kW"]),
        ("min(self.cap_kw, self.max_kw)", "float('nan')", ["nan kW"]),
        ("min(self.cap_kw, self.max_kw)", "None", ["Charger.rate_kw returned None"]),
        ("self.cap_kw = cap_kw", "1 / 0", ["coordinator", "ZeroDivisionError", "shared_cap.py, line 22"]),
        ("self.cap_kw = cap_kw", "raise SystemExit(3)", ["SystemExit"]),
        ("Cap(cap_kw)", "Cap(float('inf'))", ["rate_kw"]),
        ("self.broadcast(", "self.send('nobody', ", ["no charger nobody"]),
    ],
)
def test_a_broken_strategy_is_named_and_costs_only_itself(right, wrong, words, tutorial, tmp_path):
    tutorial.write_text(TUTORIAL.replace(right, wrong))
    with pytest.raises(chargebed.RunError) as failure:
        chargebed.run(
            strategies=[tutorial, "aimd"], overrides=SMALL, transport="memory", out=tmp_path / "run"
        )
    for word in ["shared-cap", *words]:
        assert word in str(failure.value)
    assert [row["status"] for row in summary(tmp_path / "run").values()] == ["failed", "ok"]


def test_a_broken_strategy_over_mqtt_ends_with_status_1(tutorial, tmp_path):
    tutorial.write_text(TUTORIAL.replace("min(self.cap_kw, self.max_kw)", "-1"))
    done = cli("run", "--strategy", f"{tutorial},aimd", *sets(SMALL), "--out", tmp_path / "run")
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "Strategy shared-cap failed in charger" in done.stderr
    assert summary(tmp_path / "run")["aimd"]["rejected_messages"] == 0


def test_the_baselines_respect_the_transformers_and_differ_in_whom_they_serve(tmp_path):
    short = SMALL | {"network.available_kw": 100, "fleet.penetration": 1, "fleet.energy_kwh": 8}
    short |= {"time.tick_seconds": 120}
    run = chargebed.run(
        strategies="uncoordinated,edf,llf,round-robin", overrides=short, transport="memory", out=tmp_path
    )
    assert run.summary["max_loading_pct"]["uncoordinated"] > 150
    assert (run.summary["max_loading_pct"][1:] < 101).all()
    assert run.summary["fairness"]["round-robin"] > run.summary["fairness"]["edf"]
    sessions = run.inputs.sessions.set_index("charger")
    unmet_kwh = run["edf"].sessions.set_index("charger")["unmet_kwh"]
    assert (
        sessions["plug_out_slot"][unmet_kwh > 0.1].mean() > sessions["plug_out_slot"][unmet_kwh <= 0.1].mean()
    )
