"""The comparison with the first release is only fair if each side runs its own code."""

import subprocess
import sys

import pytest

from benchmarks import command
from benchmarks.release import COMMIT, released_environment
from benchmarks.workers import ROOT, BenchmarkError
from tests.needs import need
from tests.running import sets


def test_each_side_runs_its_own_code_on_the_same_work():
    need(sys.platform == "linux", "the benchmarks need Linux")
    if subprocess.run(["git", "cat-file", "-e", COMMIT], cwd=ROOT, capture_output=True).returncode:
        pytest.skip("this copy lacks the first release's commit")
    words = (
        "--strategy",
        "aimd",
        "--transport",
        "memory",
        *sets({"network.areas": [6], "time.tick_seconds": 300}),
    )
    with released_environment() as environment:
        theirs = command.run(*words, environment=environment)
    ours = command.run(*words)

    command.require_same_work(ours, theirs)
    assert "link_bytes" in ours["rows"]["aimd"].keys() - theirs["rows"]["aimd"].keys()
    ours["rows"]["aimd"]["energy_kwh"] = 1
    with pytest.raises(BenchmarkError, match="Under aimd we delivered 1 kWh"):
        command.require_same_work(ours, theirs)
