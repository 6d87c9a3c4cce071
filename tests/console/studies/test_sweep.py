"""A sweep gives the same rows wherever it runs, and whatever happens to it."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

import chargebed
from chargebed.cli.main import main
from chargebed.studies import dask_pool
from tests.console.testbed.sabotage import Unreported
from tests.running import SMALL, command, rows, wait_for

pytestmark = pytest.mark.reports

# When the test arms the gate, the next run of this strategy says where it is, and stays there.
GATED = """
import os, pathlib, time
from chargebed_core.strategies import Controller, Strategy

class Gated(Controller):
    def on_start(self):
        print("what a strategy prints is no row")
        gate = pathlib.Path(os.environ.get("GATE", "nowhere"))
        try:
            (gate / "armed").rename(gate / f"held-{os.getpid()}")
        except OSError:
            return
        time.sleep(250)

GATED = Strategy("gated", controller=Gated)
"""
FRAGILE = """
import os
from chargebed_core.strategies import Controller, Strategy

class Raises(Controller):
    def on_tick(self):
        if len(self.site.chargers) > 3 and not os.environ.get("MENDED"):
            raise ValueError("too many cars")

class Dies(Controller):
    def on_tick(self):
        if len(self.site.chargers) > 3 and not os.environ.get("MENDED"):
            os._exit(7)

RAISES, DIES = Strategy("raises", controller=Raises), Strategy("dies", controller=Dies)
"""
VARY = ["--vary", "fleet.penetration=0.25,1", "--vary", "links.loss=0,0.2"]
SWEEP = ["sweep", "street.yaml", *VARY, "--seeds", "1", "--strategy", "aimd,icic,gated.py", "--out", "out"]


def write_project(folder):
    prices = "".join(f"2015-01-14 {hour}:00,{0.1 + hour / 100:.2f}\n" for hour in range(16, 24))
    (folder / "prices.csv").write_text(f"time,price_per_kwh\n{prices}")
    (folder / "street.yaml").write_text(json.dumps(SMALL | {"tariff.file": "prices.csv"}))
    (folder / "gated.py").write_text(GATED)


def stored(folder):
    return [row | {"compute_s": ""} for row in rows(folder / "out" / "sweep.csv")]


def status(folder):
    return json.loads((folder / "out" / "sweep.json").read_text())["status"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    write_project(folder)
    with contextlib.chdir(folder):
        assert main([*SWEEP, "--workers", "1"]) == 0
    return folder


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts programs in a project of their own, with the gate armed, and ends them afterwards."""
    write_project(tmp_path)
    (tmp_path / "armed").touch()
    monkeypatch.setenv("GATE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    started = []

    def start(name, words):
        with (tmp_path / f"{name}.log").open("w") as log:
            started.append(subprocess.Popen(words, stdout=log, stderr=log, start_new_session=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def held_pid(folder):
    mark = wait_for(lambda: next(folder.glob("held-*"), None))
    mark.unlink()
    return int(mark.name.removeprefix("held-"))


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_row_is_that_of_a_single_run(undisturbed, tmp_path):
    table = stored(undisturbed)
    assert [(r["fleet.penetration"], r["links.loss"], r["seed"], r["strategy"]) for r in table] == [
        (penetration, loss, "1", strategy)
        for penetration in ("0.25", "1")
        for loss in ("0", "0.2")
        for strategy in ("aimd", "icic", "gated")
    ]
    settings = {"fleet.penetration": 1, "links.loss": 0.2}
    scenario = undisturbed / "street.yaml"
    where = {"transport": "memory", "out": tmp_path, "_watcher": Unreported()}
    chargebed.run(scenario, strategies="aimd,icic", overrides=settings, **where)
    place = {"setting": "3", "fleet.penetration": "1", "links.loss": "0.2", "seed": "1", "compute_s": ""}
    assert table[9:11] == [row | place for row in rows(tmp_path / "summary.csv")]
    assert int(table[10]["control_dropped"]) > 0 == int(table[7]["control_dropped"])
    # One seed has no interval.
    assert {(row["low"], row["high"]) for row in rows(undisturbed / "out" / "intervals.csv")} == {("", "")}


def test_dask_gives_the_same_rows_without_the_files_and_with_a_worker_killed(undisturbed, tmp_path, start):
    def dask(name, program, *words):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return start(name, [sys.executable, "-m", f"distributed.cli.{program}", *loopback, *words])

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((tmp_path / "scheduler.json").read_text())["address"]

    scheduler = dask("scheduler", "dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
    sweep = start("sweep", command(*SWEEP, "--scheduler", wait_for(address)))
    wait_for(lambda: "has no worker" in (tmp_path / "sweep.log").read_text())
    for name in ("street.yaml", "prices.csv", "gated.py"):
        (tmp_path / name).unlink()
    workers = [dask(name, "dask_worker", address(), "--no-nanny", "--nthreads", "1") for name in "ab"]
    victim = held_pid(tmp_path)
    assert victim in [worker.pid for worker in workers]
    os.kill(victim, signal.SIGKILL)
    assert sweep.wait(250) == 0, (tmp_path / "sweep.log").read_text()
    assert stored(tmp_path) == stored(undisturbed)

    # A scheduler that dies ends the sweep, with a message and the rows so far.
    write_project(tmp_path)
    (tmp_path / "armed").touch()
    sweep = start("sweep", command(*SWEEP, "--overwrite", "--scheduler", address()))
    held_pid(tmp_path)
    scheduler.kill()
    assert sweep.wait(250) == 1
    said = (tmp_path / "sweep.log").read_text()
    assert "is gone" in said and "Traceback" not in said, said
    assert (status(tmp_path), stored(tmp_path)) == ("failed", stored(undisturbed)[:2])


def test_a_killed_worker_an_interruption_and_a_crash_change_no_row(undisturbed, tmp_path, start, capsys):
    sweep = start("sweep", command(*SWEEP, "--workers", "1"))
    first = held_pid(tmp_path)
    (tmp_path / "armed").touch()
    os.kill(first, signal.SIGKILL)
    second = psutil.Process(held_pid(tmp_path))
    assert main(SWEEP) == 2
    assert "Another study is running" in capsys.readouterr().err

    os.killpg(sweep.pid, signal.SIGINT)
    assert sweep.wait(250) == 130
    assert gone(second)
    said = (tmp_path / "sweep.log").read_text()
    assert "--out out" in said and "Traceback" not in said
    assert (status(tmp_path), stored(tmp_path)) == ("interrupted", stored(undisturbed)[:2])
    assert "It was interrupted" in (tmp_path / "out" / "report.html").read_text()
    kept = rows(tmp_path / "out" / "sweep.csv")

    (tmp_path / "armed").touch()
    sweep = start("sweep", command(*SWEEP, "--workers", "1"))
    third = psutil.Process(held_pid(tmp_path))
    sweep.kill()
    sweep.wait()
    wait_for(lambda: gone(third))
    assert status(tmp_path) == "running"

    assert main([*SWEEP, "--workers", "2"]) == 0
    assert "12 runs, of which 2 are done" in capsys.readouterr().out
    assert (status(tmp_path), stored(tmp_path)) == ("ok", stored(undisturbed))
    # Down to compute_s, so they were not run again.
    assert rows(tmp_path / "out" / "sweep.csv")[:2] == kept


def test_a_failed_run_costs_its_row_and_is_tried_again(tmp_path, monkeypatch):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    study = {"vary": {"fleet.penetration": [1, 0.25]}, "overrides": SMALL | {"seed": 7}, "workers": 1}
    study |= {"strategies": [tmp_path / "fragile.py"], "out": tmp_path / "out"}
    with pytest.raises(chargebed.RunError, match=r"2 of 4 runs failed.*dies.*seed=7.*exit status 7"):
        chargebed.sweep(seeds=1, **study)
    table = chargebed.Study(tmp_path / "out").rows
    assert list(table["status"]) == ["failed", "failed", "ok", "ok"]
    assert "too many cars" in table["error"][0]
    assert list(table["peak_kw"].isna()) == [True, True, False, False]
    assert "2 of 4 runs failed" in (tmp_path / "out" / "report.html").read_text()

    monkeypatch.setenv("MENDED", "1")
    mended = chargebed.sweep(seeds=3, **study)
    assert (mended.status, len(mended.rows), set(mended.rows["seed"])) == ("ok", 12, {7, 8, 9})
    # Both charge at full rate, so the same draws give the same peak, and other draws another.
    peaks = mended.rows.query("setting == 0").pivot(index="seed", columns="strategy", values="peak_kw")
    assert list(peaks["raises"]) == list(peaks["dies"]) and peaks["dies"].nunique() == 3
    (found,) = mended.intervals.query("setting == 0 & strategy == 'dies' & metric == 'peak_kw'").itertuples()
    # Student's t for two degrees of freedom, from a table.
    mean, half_width = peaks["dies"].mean(), 4.302653 * peaks["dies"].std() / 3**0.5
    assert (found.seeds, found.low, found.high) == pytest.approx((3, mean - half_width, mean + half_width))
    with pytest.raises(chargebed.InputError, match="3 seeds"):
        chargebed.sweep(seeds=2, **study)


@pytest.mark.parametrize(
    ("words", "edit", "said"),
    [
        (["--set", "fleet.charger_kw=7"], None, "fleet.charger_kw was 3.7, and is 7"),
        (["--vary", "pv.share=0"], None, "--vary"),
        (["--strategy", "dpf"], None, "its strategies are aimd,icic,gated"),
        (["--set", "strategies.aimd.alpha_kw=0.77"], None, "alpha_kw"),
        ([], ("prices.csv", "0.30", "0.31"), "prices.csv is not the file"),
        ([], ("gated.py", "250", "251"), "gated.py is not the file"),
        ([], ("out/sweep.json", '"format_version": 1', '"format_version": 2'), "later chargebed"),
        ([], ("out/sweep.json", '"numpy": "', '"numpy": "0.'), "the version of numpy"),
        ([], ("out/sweep.csv", ",ok,", ",ok,x"), "sweep.csv is damaged"),
    ],
)
def test_only_the_same_study_is_resumed(undisturbed, monkeypatch, capsys, words, edit, said):
    monkeypatch.chdir(undisturbed)
    name, old, new = edit or ("gated.py", "", "")
    original = (undisturbed / name).read_text()
    (undisturbed / name).write_text(original.replace(old, new, 1))
    try:
        before = {path: path.read_bytes() for path in (undisturbed / "out").iterdir()}
        assert main([*SWEEP, *words]) == 2
        assert before == {path: path.read_bytes() for path in (undisturbed / "out").iterdir()}
    finally:
        (undisturbed / name).write_text(original)
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--vary fleet.penetration=0.5,50", "fleet.penetration cannot be 50"),
        ("--vary fleet.penetraton=0.5", "Did you mean fleet.penetration"),
        ("--vary fleet.penetration", "KEY=V1,V2"),
        ("--vary fleet.penetration=0.2,,0.4", "KEY=V1,V2"),
        ("--vary fleet.penetration=0.5,0.50", "same setting twice"),
        ("--vary links.loss=0 --vary links.loss=0.1", "twice"),
        ("--vary links.loss=0,0.1 --set links.loss=0.2", "both set and varied"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary strategies.dpf.kappa=1,2", "dpf is not in --strategy"),
        ("--vary strategies.aimd.kappa=1,2", "no parameter kappa"),
        ("--vary fleet.min_current_a=6,60", "With fleet.min_current_a=60"),
        ("--vary tariff.file=prices.csv,missing.csv", "missing.csv"),
        ("--set fleet.external.cp001={}", "real devices"),
        ("--seeds 0", "--seeds"),
        ("--seeds 1000000", "at most"),
        ("--workers 0", "--workers"),
        ("--show peak", "Did you mean peak_kw"),
        ("--out .", "other files"),
        ("--scheduler nonsense://", "--scheduler"),
    ],
)
def test_bad_settings_are_refused_before_any_run(tmp_path, monkeypatch, capsys, words, said):
    write_project(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", "street.yaml", "--strategy", "aimd", "--out", "out", *words.split()]) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_scheduler_that_is_not_there_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_pool, "_CONNECT_S", 0.3)
    with socket.socket() as closed, pytest.raises(chargebed.InputError, match="Cannot reach"):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        chargebed.sweep(overrides=SMALL, strategies="aimd", scheduler=address, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
