"""A grid or a coordinator of a release, in a run of today's on a network whose cable counts."""

import contextlib
import subprocess
import sys
import tarfile

import pytest

import chargebed
from tests.console.results.street import run
from tests.running import ROOT, running_broker, summary
from tests.runs.test_solved_again import CABLE

STREET = {"network.file": CABLE, "fleet.penetration": 0.1, "time.start": "20:00", "time.hours": 1}
STREET |= {"time.slot_minutes": 30, "time.tick_seconds": 900, "time.max_extension_hours": 1}


@contextlib.contextmanager
def released(commit, service, folder):
    """Starts that service as it was, and gives the options of a run in which it takes part."""
    sources = ["services/core", {"grid": "grid-sim"}.get(service, service)]
    archive = ["git", "archive", "--output", folder / "source.tar", commit, *sources]
    if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this copy of the repository lacks commit {commit}")
    with tarfile.open(folder / "source.tar") as source:
        source.extractall(folder)
    with running_broker(folder / "broker") as address:
        url = f"mqtt://{address.host}:{address.port}"
        start = f"import runpy, sys; sys.path[:0] = {[str(folder / source) for source in sources]}; "
        start += f"runpy.run_module('chargebed_{service}', run_name='__main__')"
        process = subprocess.Popen([sys.executable, "-c", start, "--broker", url])
        try:
            yield {"transport": "mqtt", "broker": url, "outside": [service], "overwrite": True}
        finally:
            process.terminate()
            process.wait()


def test_the_data_that_a_released_coordinator_records_for_odvfs_error_is_left_out(tmp_path):
    with released("c5aa301", "coordinator", tmp_path) as options:
        records = chargebed.load(run(tmp_path, "odvf", STREET, **options))["odvf"].records
    assert set(records["name"]) == {"planned_variance_kw2", "rounds_to_converge"}


@pytest.mark.parametrize("service", ["grid", "coordinator"])
def test_it_runs_without_the_meters_that_it_does_not_know(tmp_path, service):
    with released("83d3dcf", service, tmp_path) as options:
        rows = summary(run(tmp_path, "icic,cccm", STREET, **options))
        on_change = STREET | {"meters.report": "on-change", "meters.heartbeat_s": 3600}
        with pytest.raises(
            chargebed.RunError, match=f"{service} is of an earlier release, which ignores the"
        ):
            run(tmp_path, "icic", on_change, **options)
        with pytest.raises(chargebed.RunError, match=f"{service} is of an earlier release.* meter losses"):
            run(tmp_path, "min-losses", STREET, **options)
        if service == "grid":
            with pytest.raises(chargebed.RunError, match="earlier release, whose slopes name no phase"):
                run(tmp_path, "soc-priority", STREET, **options)
    # The substation and the transformer, in 4 ticks of the span. An earlier grid counts all 12.
    assert rows["icic"]["meter_published"] == 2 * (12 if service == "grid" else 4)
    for row in rows.values():
        assert (row["rejected_messages"], row["faults"], row["unmet_kwh"]) == (
            0,
            0,
            pytest.approx(0, abs=0.01),
        )
        assert ("line" in row["limits_judged"].split()) == (service != "grid")
