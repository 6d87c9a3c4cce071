"""The command line and the run folder, as a user meets them."""

import hashlib
import json
import socket
import subprocess
import sys

import pytest

import chargebed
from chargebed.cli.main import COMMANDS
from tests.running import EVERY, SMALL, cli, rows, series, sets, summary

pytestmark = pytest.mark.reports

QUICK = [*sets(SMALL), "--transport", "memory"]
# The contract's columns: scripts depend on these names and their order.
CONTRACT = {
    "summary.csv": "strategy status peak_kw max_loading_pct min_voltage_pu violation_slots energy_kwh "
    "unmet_kwh cost "
    "mean_charge_hours load_variance_kw2 losses_kwh fairness control_published control_delivered "
    "control_bytes "
    "uplink_published meter_published compute_s",
    "inputs/sessions.csv": "charger house plug_in_slot plug_out_slot energy_kwh max_kw willingness_to_pay",
    "inputs/series.csv": "slot time price_per_kwh base_kw available_kw",
    "aimd/charging_kw.csv": "slot cp001 cp002",
    "aimd/loading_pct.csv": "slot substation area1 area2",
    "aimd/voltage_v.csv": "slot house001 house002",
    "aimd/messages.csv": "plane kind direction published delivered payload_bytes wire_bytes",
}


def test_a_run_prints_its_table_and_writes_the_contract(tmp_path):
    done = cli("run", "--strategy", "uncoordinated,aimd", "--strategy", "en-aimd-tou", *QUICK, cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    assert done.returncode == 0
    assert max(map(len, done.stdout.splitlines())) <= 100
    line = next(line for line in done.stdout.splitlines() if line.startswith("uncoordinated")).split()
    row = summary(folder)["uncoordinated"]
    assert line[1:3] == [f"{row['violation_slots']:.0f}", f"!{row['peak_kw']:.1f}"]
    assert done.stdout.splitlines()[-1] == f"Report: {folder.relative_to(tmp_path)}/report.html"
    for name, columns in CONTRACT.items():
        assert list(rows(folder / name)[0])[: len(columns.split())] == columns.split()
    record = json.loads((folder / "run.json").read_text())
    assert (record["format_version"], record["status"], record["scenario"]["network"]["areas"]) == (
        1,
        "ok",
        [6, 6],
    )
    assert rows(folder / "inputs/series.csv")[1]["time"] == "2015-01-14T17:10:00+00:00"
    assert (folder / "report.html").exists()

    (tmp_path / "again.yaml").write_text(json.dumps(record["scenario"]))
    again = chargebed.run(
        tmp_path / "again.yaml", strategies="aimd", transport="memory", out=tmp_path / "again"
    )
    assert rows(again.folder / "aimd/charging_kw.csv") == rows(folder / "aimd/charging_kw.csv")


def test_a_folder_is_overwritten_only_when_asked_and_only_if_it_is_a_run(tmp_path):
    def run(strategy, out=tmp_path / "run", **more):
        return chargebed.run(strategies=strategy, overrides=SMALL, out=out, **{"transport": "memory"} | more)

    run("aimd")
    (tmp_path / "run/notes.txt").write_text("mine")
    with pytest.raises(chargebed.InputError, match="--overwrite"):
        run("dpf")
    with pytest.raises(chargebed.InputError, match="other files"):
        run("dpf", tmp_path, overwrite=True)
    with socket.socket() as closed, pytest.raises(chargebed.InputError, match="Cannot reach the broker"):
        closed.bind(("127.0.0.1", 0))
        run("dpf", overwrite=True, transport="mqtt", broker=f"mqtt://127.0.0.1:{closed.getsockname()[1]}")
    assert chargebed.load(tmp_path / "run").strategies == ["aimd"]
    assert run("dpf", overwrite=True).strategies == ["dpf"]
    assert not (tmp_path / "run/aimd").exists()
    assert (tmp_path / "run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "fleet.penetraton=0.3"], "Did you mean fleet.penetration?"),
        (["--strategy", "en-aimb"], "Did you mean en-aimd?"),
        (["missing.yaml"], "missing.yaml: No such file"),
        (["--broker", "http://127.0.0.1"], "address is not valid"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(words, message, tmp_path):
    done = cli("run", *words, cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("words", [["--help"], ["run", "--set", "seed=x"], ["strategies"]])
def test_help_and_scenario_errors_load_no_solver(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "chargebed", *words], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "chargebed_core" in loaded
    assert not loaded & {
        "cvxpy",
        "opendssdirect",
        "dss",
        "dss_python_backend",
        "scipy",
        "pandas",
        "numpy",
        "highspy",
    }


def test_every_command_has_help(capsys):
    from chargebed.cli.main import main

    for name in COMMANDS:
        with pytest.raises(SystemExit) as leaving:
            main([name, "--help"])
        assert (leaving.value.code, f"chargebed {name}" in capsys.readouterr().out) == (0, True)


def test_strategies_are_listed_with_their_parameters():
    listed = [
        line.split()[0] for line in cli("strategies").stdout.splitlines()[2:] if not line.startswith(" ")
    ]
    assert listed == EVERY
    assert ["alpha_kw", "0.1"] in [line.split()[:2] for line in cli("strategies", "aimd").stdout.splitlines()]


def test_names_from_a_model_stay_text(tmp_path):
    names = ["-2+3", "@sum", "slot", "a#+b", "<b>"]
    (tmp_path / "names.dss").write_text(
        "new circuit.names basekv=0.4 bus1=a\nnew line.l bus1=a bus2=b length=0.01 units=km\n"
        + "".join(f"new load.{name} phases=1 bus1=b.1 kv=0.23 kw=1\n" for name in names)
    )
    overrides = {"network.file": tmp_path / "names.dss", "fleet.penetration": 1}
    overrides |= {"time.slot_minutes": 60, "time.tick_seconds": 3600}
    run = chargebed.run(strategies="en-aimd", overrides=overrides, out=tmp_path / "run")
    assert list(series(run.folder / "en-aimd/voltage_v.csv")) == ["'-2+3", "'@sum", "slot_", "a#+b", "<b>"]
    assert {row["house"][0] for row in rows(run.folder / "inputs/sessions.csv")} == set("'sa<")
    checksum = hashlib.sha256((tmp_path / "names.dss").read_bytes()).hexdigest()
    assert run.record["input_checksums"] == {str(tmp_path / "names.dss"): checksum}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "not a run folder"),
        ("{", "damaged"),
        ('{"format_version": 2, "status": 0, "strategies": 0, "scenario": 0}', "later"),
    ],
)
def test_load_says_what_is_wrong_with_a_folder(text, message, tmp_path):
    if text:
        (tmp_path / "run.json").write_text(text)
    with pytest.raises(chargebed.InputError, match=message):
        chargebed.load(tmp_path)
