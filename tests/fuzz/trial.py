"""Runs one reading in a process of its own, and measures it."""

import math
import os
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import psutil

from chargebed_core.errors import InputError

MAX_CPU_S = 5
MAX_MB = 500
# Ends a reading that waits and uses no CPU.
_MAX_WALL_S = 120
_REFUSED, _RAISED = 2, 3
_OURS = r"/(console/chargebed|chargebed_[a-z]+)/"


class Outcome(NamedTuple):
    refused: bool
    cpu_s: float
    peak_mb: float
    """Of the whole process, with its libraries."""
    fault: str
    """Empty if there was none. Its first line is the same for inputs that fail in the same place."""


def trial(read, max_cpu_s=MAX_CPU_S, max_mb=MAX_MB) -> Outcome:
    with tempfile.TemporaryFile("w+", errors="backslashreplace") as log:
        sys.stdout.flush()
        if not (child := os.fork()):
            try:
                os._exit(_in_child(read, log, max_cpu_s, max_mb))
            finally:
                os._exit(_RAISED)
        _, status, usage = os.wait4(child, 0)
        log.seek(0)
        told = log.read()
    code, cpu_s = os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    fault = ""
    if cpu_s > max_cpu_s:
        fault = f"over {max_cpu_s} s {told}"
    elif peak_mb > max_mb:
        fault = f"over {max_mb} MB {told}"
    elif code not in (0, _REFUSED):
        fault = told or f"ended by signal {-code}"
    return Outcome(code == _REFUSED, cpu_s, peak_mb, fault.strip())


def _in_child(read, log, max_cpu_s, max_mb):
    def tell(what, frames, detail=""):
        ours = [frame for frame in frames if re.search(_OURS, frame.filename)] or frames
        place = f"{Path(ours[-1].filename).name}, {ours[-1].name}"
        print(f"{what} in {place}\n{''.join(traceback.format_list(ours[-4:]))}{detail}", file=log, flush=True)

    def out_of_time(_, frame):
        tell("stopped", traceback.extract_stack(frame))
        os._exit(_RAISED)

    # The hard limit ends what is stuck in a library, where Python handles no signal.
    signal.signal(signal.SIGXCPU, out_of_time)
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(max_cpu_s) + 1, math.ceil(max_cpu_s) + 3))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 3_000_000 * max_mb,) * 2)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_MAX_WALL_S)
    warnings.simplefilter("ignore")
    try:
        read()
    except InputError:
        return _REFUSED
    except Exception as error:
        tell(type(error).__name__, traceback.extract_tb(error.__traceback__), str(error)[:300])
        return _RAISED
    return 0
