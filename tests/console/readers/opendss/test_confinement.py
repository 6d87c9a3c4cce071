"""Small models that would take minutes or gigabytes, or end the process."""

import os
import sys
import threading

import pytest
from msgspec.structs import replace

from chargebed.readers.opendss import confinement, read_feeder, reader
from chargebed.scenario.network import NetworkSettings
from chargebed_core.errors import InputError, RunError
from chargebed_grid.opendss.language import number
from chargebed_grid.opendss.powerflow import PowerFlow
from chargebed_grid.power.recorder import Recorder
from tests.opendss_models import HOME, STREET, timeline, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux reads in a process of its own")
QUADRUPLING = "var @v0=1\n" + "".join(f"var @v{n + 1}=({f'@v{n} ' * 4})\n" for n in range(20))
FORKING = {f"{depth}.dss": f"Redirect {depth + 1}\n" * 9 for depth in range(9)} | {"9.dss": "~ kw=1"}
LOADS = "".join(f"New Load.h{index} bus1=far kv=0.4 kw=0\n" for index in range(1000))
STOPS = r"Reading stops here: it takes over"


def read(master):
    return read_feeder(NetworkSettings(file=master), timeline())


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (QUADRUPLING, "Master.dss, line 18: Its variables add more than 1,000,000 letters"),
        (f"New Load.{'a' * 40} bus1=far\nBatchEdit Load.(a*)*b kw=1", f"Master.dss, line 9: {STOPS} .* s,"),
        ("Redirect 0", rf"\d.dss, line \d: {STOPS} .* s,"),
        (LOADS + "BatchEdit Load..* kw=1\n" * 1000, rf"Master.dss, line \d+: {STOPS}"),
        ("New LineGeometry.g h=2", "Master.dss, line 8: OpenDSS crashes on this"),
        ("New Reactor.r bus1=far xmatrix=1", "Master.dss: OpenDSS crashes on this"),
    ],
    ids=["var", "pattern", "redirect", "batchedit", "crash in a command", "crash in a solve"],
)
def test_it_is_refused_with_its_place(tmp_path, monkeypatch, capfd, text, fault):
    monkeypatch.setattr(confinement, "BASE_S", 0.2 if STOPS in fault else 30)
    with pytest.raises(InputError, match=f"^{fault}"):
        read(write(tmp_path, f"{STREET}{HOME}\n{text}", FORKING))
    assert capfd.readouterr() == ("", "")


def test_memory_is_bounded_too(tmp_path, monkeypatch):
    monkeypatch.setattr(confinement, "BASE_S", 30)
    monkeypatch.setattr(confinement, "BASE_BYTES", 30e6)
    copies = f"var @long={'x' * 100_000}\n" + "".join(f"var @v{n}=@long.{n}\n" for n in range(3000))
    with pytest.raises(InputError, match=rf"^Master.dss, line \d+: {STOPS} 30 MB of memory"):
        read(write(tmp_path, f"{STREET}{HOME}\n{copies}"))


def test_a_large_model_earns_more(tmp_path, monkeypatch):
    monkeypatch.setattr(confinement, "BASE_S", 0.05)
    master = write(tmp_path, f"{STREET}{LOADS}!{' ' * 1_900_000}")
    monkeypatch.setattr(confinement, "_FIRST_MB_S", 0)
    assert len(read(master).network.houses) == 1000


def test_a_terse_model_earns_by_its_elements(tmp_path, monkeypatch):
    checks = []
    monkeypatch.setattr(reader, "confined", lambda read, budget: (read(), checks.append(budget.check)))
    monkeypatch.setattr(confinement, "_slowness", lambda: 1)
    read(write(tmp_path, f"{STREET}{LOADS}"))
    (check,) = checks
    check(confinement.BASE_S + 0.25, confinement.BASE_BYTES + 9e6)
    with pytest.raises(InputError, match=STOPS):
        check(confinement.BASE_S + 1, 0)


def test_a_lock_of_another_thread_only_costs_the_confinement(monkeypatch):
    monkeypatch.setattr(confinement, "_STUCK_S", 0.1)
    parent, never = os.getpid(), threading.Event()
    assert confinement.confined(lambda: os.getpid() == parent or never.wait(), confinement.Budget())


def test_a_fault_of_ours_keeps_its_traceback():
    with pytest.raises(RuntimeError, match=r"(?s)test_confinement.py.*ZeroDivisionError"):
        confinement.confined(lambda: 1 / 0, confinement.Budget())


def test_one_sum_leaves_nothing_for_the_next():
    assert [number("(7 8 9)"), number("(2 +)")] == [9, 2]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_figure_that_is_not_finite_fails_the_run_at_once(tmp_path):
    feeder = read(write(tmp_path, STREET + HOME))
    network = replace(feeder.network, lines=tuple(line.rated(1e-310) for line in feeder.network.lines))
    power_flow = PowerFlow(network, feeder.demand(), [])
    recorder = Recorder(network, power_flow.measurements, 1)
    recorder.add(0, power_flow.solve(0, []), 1)
    with pytest.raises(RunError, match="not a finite number"):
        recorder.extremes()
