"""Prints measured lines as Markdown, with the hardware."""

import os
import platform
import subprocess
from pathlib import Path
from typing import NamedTuple


class Line(NamedTuple):
    case: str
    ours: str
    beside: str
    measured: str
    target: str = ""
    # None for a line that only informs.
    met: bool | None = None


def faster(case, ours, beside, ratio, target):
    return Line(case, ours, beside, f"{ratio:.2f} times as fast", f"at least {target:g}", ratio >= target)


def costlier(case, ours, beside, ratio, target, what="time"):
    return Line(case, ours, beside, f"{ratio:.2f} times the {what}", f"at most {target:.2g}", ratio <= target)


HEAD = "| Case | chargebed | Set beside | Measured | Target | Met |\n|---|---|---|---|---|---|"


def markdown(line):
    verdict = {True: "yes", False: "**no**", None: ""}[line.met]
    return f"| {' | '.join([*line[:-1], verdict])} |"


def machine(broker):
    models = [
        line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")
    ]
    processor = models[0].partition(":")[2].strip() if models else platform.machine()
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    version = subprocess.run([broker, "-h"], capture_output=True, text=True).stdout.split()[2]
    return (
        f"{processor}, {os.cpu_count()} cores, {memory_gb:.0f} GB; Linux, "
        f"Python {platform.python_version()}, Mosquitto {version}. "
        f"Load average before the run: {os.getloadavg()[0]:.1f}."
    )
