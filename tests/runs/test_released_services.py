"""A grid or a coordinator of the first release, in a run of today's on a network whose cable counts."""

import subprocess
import sys
import tarfile

import pytest

import chargebed
from tests.console.results.street import run
from tests.running import ROOT, running_broker, summary
from tests.runs.test_solved_again import CABLE

RELEASE = "83d3dcf"
STREET = {"network.file": CABLE, "fleet.penetration": 0.1, "time.start": "20:00", "time.hours": 1}
STREET |= {"time.slot_minutes": 30, "time.tick_seconds": 900, "time.max_extension_hours": 1}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = [
        "git",
        "archive",
        "--output",
        folder / "source.tar",
        RELEASE,
        "services/core",
        "grid-sim",
        "coordinator",
    ]
    if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"this copy of the repository lacks commit {RELEASE}")
    with tarfile.open(folder / "source.tar") as source:
        source.extractall(folder)
    return folder


@pytest.mark.parametrize(("service", "source"), [("grid", "grid-sim"), ("coordinator", "coordinator")])
def test_it_runs_without_the_meters_that_it_does_not_know(released, tmp_path, service, source):
    with running_broker(tmp_path / "broker") as address:
        url = f"mqtt://{address.host}:{address.port}"
        paths = [str(released / "services/core"), str(released / source)]
        start = f"import runpy, sys; sys.path[:0] = {paths}; "
        start += f"runpy.run_module('chargebed_{service}', run_name='__main__')"
        process = subprocess.Popen([sys.executable, "-c", start, "--broker", url])
        options = {"transport": "mqtt", "broker": url, "outside": [service], "overwrite": True}
        try:
            rows = summary(run(tmp_path, "icic,cccm", STREET, **options))
            with pytest.raises(
                chargebed.RunError, match=f"{service} is of an earlier release, which ignores the"
            ):
                run(
                    tmp_path,
                    "icic",
                    STREET | {"meters.report": "on-change", "meters.heartbeat_s": 3600},
                    **options,
                )
            with pytest.raises(
                chargebed.RunError, match=f"{service} is of an earlier release.* meter losses"
            ):
                run(tmp_path, "min-losses", STREET, **options)
            if service == "grid":
                with pytest.raises(chargebed.RunError, match="earlier release, whose slopes name no phase"):
                    run(tmp_path, "soc-priority", STREET, **options)
        finally:
            process.terminate()
            process.wait()
    # The substation and the transformer, in 4 ticks of the span. An earlier grid counts all 12.
    assert rows["icic"]["meter_published"] == 2 * (12 if service == "grid" else 4)
    for row in rows.values():
        assert (row["rejected_messages"], row["faults"], row["unmet_kwh"]) == (
            0,
            0,
            pytest.approx(0, abs=0.01),
        )
        assert ("line" in row["limits_judged"].split()) == (service != "grid")
