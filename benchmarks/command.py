"""`chargebed run` as a user starts it: with its imports, its services, its folder and its report."""

import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.workers import require


def run(*words, environment=None):
    """Wall seconds, CPU seconds of all processes, peak megabytes of the largest, and the summary's rows."""
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile("w+") as errors:
        folder = Path(name) / "run"
        command = [sys.executable, "-P", "-m", "chargebed", "run", *map(str, words), "--out", folder]
        started_s = time.perf_counter()
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=errors) as process:
            _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - started_s
        errors.seek(0)
        last_words = errors.read().strip().rpartition("\n")[2]
        require(status == 0 and (folder / "report.html").exists(), f"chargebed run failed: {last_words}")
        with (folder / "summary.csv").open(newline="") as file:
            rows = {row["strategy"]: row for row in csv.DictReader(file)}
        return {
            "wall_s": wall_s,
            "cpu_s": usage.ru_utime + usage.ru_stime,
            "peak_mb": usage.ru_maxrss * 1024 / 1e6,
            "workers": json.loads((folder / "run.json").read_bytes()).get("workers", 1),
            "rows": rows,
        }


def require_same_work(ours, theirs):
    require(list(ours["rows"]) == list(theirs["rows"]), "The two sides ran different strategies.")
    for label, row in ours["rows"].items():
        ours_kwh, theirs_kwh = float(row["energy_kwh"]), float(theirs["rows"][label]["energy_kwh"])
        require(
            math.isclose(ours_kwh, theirs_kwh, rel_tol=0.01),
            f"Under {label} we delivered {ours_kwh:.0f} kWh and the release {theirs_kwh:.0f}.",
        )
