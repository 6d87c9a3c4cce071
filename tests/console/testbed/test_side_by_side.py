"""Strategies that run side by side leave what they would one by one."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

import chargebed
from chargebed.inputs.prepare import prepare
from chargebed.scenario.loading import load_scenario
from chargebed.scenario.strategies import select_strategies
from chargebed.testbed import side_by_side
from chargebed.testbed.deployment import Deployment
from chargebed.testbed.launch.machine import free_memory_bytes, usable_cores
from chargebed.testbed.watcher import Watcher
from tests.console.testbed.sabotage import Unreported
from tests.needs import need
from tests.running import SMALL, assert_same_results, command, sets, summary

pytestmark = pytest.mark.reports

LABELS = ["icic", "uncoordinated", "en-aimd", "dsc"]
# Long enough to be caught in mid-run.
LONG = SMALL | {"time.tick_seconds": 5}
BROKEN = """
from chargebed_core.strategies import Policy, Strategy

class Broken(Policy):
    def __init__(self, *arguments, **keywords):
        raise ZeroDivisionError("mine")

STRATEGY = Strategy("broken", policy=Broken)
"""


class Diary(Unreported):
    def __init__(self):
        self.events = []

    def on_strategy(self, label):
        self.events.append(label)

    def on_row(self, row):
        self.events.append((row["strategy"], row["status"]))


def run(out, workers, strategies=LABELS, overrides=SMALL, watcher=None, transport="memory"):
    settings = {"strategies": strategies, "overrides": overrides, "transport": transport}
    return chargebed.run(out=out, workers=workers, _watcher=watcher or Unreported(), **settings)


def workers_of(process):
    commands = {child: child.as_dict(["cmdline"], ad_value=[])["cmdline"] for child in process.children()}
    return [child for child, words in commands.items() if "chargebed.testbed.worker" in words]


def test_a_script_without_a_main_guard_gets_the_same_folder_over_mqtt(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import chargebed\nprint('once')\n"
        f"chargebed.run(strategies={LABELS}, overrides={SMALL}, out='both', workers=2)"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "once\n", "")

    alone = run(tmp_path / "alone", 1)
    assert_same_results(alone.folder, tmp_path / "both")
    assert (alone.record["workers"], chargebed.load(tmp_path / "both").record["workers"]) == (1, 2)
    assert "can raise compute_s and latency" in chargebed.load(tmp_path / "both").record["notes"][-1]
    assert "side by side" not in " ".join(alone.record["notes"])
    assert "up to 2 strategies running side by side" in (tmp_path / "both/report.html").read_text()


def test_a_users_strategy_fails_in_its_turn_and_a_dead_workers_run_is_done_here(tmp_path, caplog):
    class Killer(Diary):
        has_killed = False

        def on_frame(self, frame):
            for worker in () if self.has_killed else workers_of(psutil.Process()):
                worker.kill()
            self.has_killed = True

    (tmp_path / "broken.py").write_text(BROKEN)
    diary = Killer()
    with pytest.raises(chargebed.RunError, match="mine") as caught:
        run(tmp_path / "out", 2, ["icic", tmp_path / "broken.py", "dsc", "uncoordinated"], LONG, diary)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert "icic was run again, because it failed in a worker" in caplog.text
    statuses = {"icic": "ok", "broken": "failed", "dsc": "ok", "uncoordinated": "ok"}
    assert diary.events == [event for ended in statuses.items() for event in (ended[0], ended)]
    assert {label: row["status"] for label, row in summary(tmp_path / "out").items()} == statuses
    assert not workers_of(psutil.Process())


@pytest.mark.parametrize("python", ["no-such-program", "false"])
def test_without_a_worker_all_runs_here_and_nothing_is_said(tmp_path, monkeypatch, caplog, python):
    monkeypatch.setattr(sys, "executable", python)
    assert list(run(tmp_path, 2, ["uncoordinated", "dsc"]).summary["status"]) == ["ok", "ok"]
    assert "worker" not in caplog.text


def test_ctrl_c_keeps_what_finished_and_leaves_nothing_behind(tmp_path):
    need(sys.platform != "win32", "signals")
    (scratch := tmp_path / "scratch").mkdir()
    words = ["run", "--strategy", "dsc,icic,icic-tou", "--workers", 2, "--out", tmp_path / "out"]
    process = psutil.Popen(
        command(*words, *sets(LONG)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(scratch)},
    )
    assert [process.stderr.readline() for _ in range(2)] == ["[1/3] dsc\n", "[2/3] icic\n"]
    family = process.children(recursive=True)
    assert len(workers_of(process)) == 2
    process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == ("chargebed: interrupted.\n", 130)
    assert not psutil.wait_procs(family, 5)[1]
    assert not list(scratch.glob("chargebed-*"))
    assert [row["status"] for row in summary(tmp_path / "out").values()] == ["ok", "interrupted"]
    assert json.loads((tmp_path / "out/run.json").read_text())["status"] == "interrupted"


def test_how_many_run_at_once(monkeypatch):
    def count(overrides, strategies=None, watcher=None, **where):
        scenario = load_scenario(None, overrides)
        entries, _ = select_strategies(scenario, strategies)
        return side_by_side.worker_count(
            Deployment(**where), prepare(scenario), entries, watcher or Watcher()
        )

    class Watching(Watcher):
        wants_views = True

    monkeypatch.setenv("PYTHON_CPU_COUNT", "4")
    monkeypatch.setattr(side_by_side, "free_memory_bytes", lambda: 64e9)
    assert count({}) == 4
    assert count(SMALL) == 1
    assert count(SMALL, ["aimd", "dpf"], workers=8) == 2
    assert count({"time.speed": 60}) == count({}, watcher=Watching()) == count({}, launch="docker") == 1
    with pytest.raises(chargebed.InputError, match="paced or in real time takes its strategies one by one"):
        count(SMALL | {"time.speed": 60}, workers=2)
    with pytest.raises(chargebed.InputError, match="--workers must be"):
        count(SMALL, workers=0)
    monkeypatch.setattr(side_by_side, "free_memory_bytes", lambda: 1e9)
    assert count({}) == 2


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/jobs/mine\n",
            "sys/fs/cgroup/jobs/cpu.max": "150000 100000\n",
            "sys/fs/cgroup/jobs/mine/cpu.max": "max 100000\n",
            "sys/fs/cgroup/jobs/memory.max": "max\n",
            "sys/fs/cgroup/jobs/mine/memory.max": "3000\n",
            "sys/fs/cgroup/jobs/mine/memory.stat": "anon 1000\nfile 1500\n",
        },
        {
            "proc/self/cgroup": "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "50000\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000\n",
            "sys/fs/cgroup/memory/memory.stat": "total_cache 1500\ntotal_rss 1000\n",
        },
    ],
    ids=["v2", "v1"],
)
def test_a_cgroup_limits_cores_and_memory(tmp_path, monkeypatch, files):
    need(sys.platform == "linux", "cgroups")
    monkeypatch.delenv("PYTHON_CPU_COUNT")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5})
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/meminfo").write_text("MemTotal: 16 kB\nMemAvailable: 8 kB\n")
    assert (usable_cores(tmp_path), free_memory_bytes(tmp_path)) == (3, 8192)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (usable_cores(tmp_path), free_memory_bytes(tmp_path)) == (1, 2000)
