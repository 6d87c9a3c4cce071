"""A quick round of the fuzzer. Each test starts a process, since trials fork and count all of its memory."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the fuzzer forks")

FAULTY = """
import os
from chargebed_core.errors import InputError
from tests.fuzz.trial import trial

def refuse():
    raise InputError("No.")

for read in (int, refuse, lambda: 1 / 0, os.abort, lambda: b"x" * 80_000_000):
    outcome = trial(read, max_mb=60)
    print(outcome.refused, outcome.fault.partition("\\n")[0])
print(trial(lambda: sum(range(1_000_000)), max_cpu_s=0.001).fault)
"""


def python(*words):
    return subprocess.run(
        [sys.executable, *words], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )


def test_no_mutation_of_a_test_file_crashes_a_parser_or_costs_too_much(tmp_path):
    done = python("-m", "tests.fuzz", "--count=16", "--max-bytes=30000", f"--keep={tmp_path}")
    assert done.returncode == 0, done.stdout + done.stderr
    # Mutations that were all refused, or all read, would try little.
    counts = re.findall(r"(\d+) read, (\d+) refused", done.stdout)
    assert len(counts) == 10 and all(sum(map(int, column)) > 20 for column in zip(*counts, strict=True))


def test_a_trial_tells_each_kind_of_fault():
    assert [line.strip() for line in python("-c", FAULTY).stdout.splitlines()] == [
        "False",
        "True",
        "False ZeroDivisionError in <string>, <lambda>",
        "False ended by signal 6",
        "False over 60 MB",
        "over 0.001 s",
    ]
