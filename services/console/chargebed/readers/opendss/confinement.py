"""Reads a model in a process of its own, with time and memory in proportion to the size of its files.

A script can multiply its own work in more ways than can be listed, and OpenDSS answers some faults by ending
the process or by never returning. So the work itself is watched. That needs Linux: on other systems a model
is read in the caller's process.
"""

import contextlib
import ctypes
import faulthandler
import gc
import mmap
import os
import pickle
import select
import signal
import sys
import time
import timeit
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NoReturn, TypeVar

from chargebed.wording import size
from chargebed_core.errors import InputError
from chargebed_grid.opendss.capi import LOCK

T = TypeVar("T")

# What any model gets. One of a megabyte needs about 1.5 s and 100 MB.
BASE_S, BASE_BYTES = 2.5, 250e6
_FIRST_MB_S = 1.8
# Further megabytes get far more than they need, since only small files must be quick to refuse.
_FURTHER_MB_S, _FURTHER_MB_BYTES = 30, 1e9
# `_slowness` takes a little less on the machines that these times are meant for.
_USUAL_SORT_S = 0.0015
_POLL_S, _STUCK_S, _IMPORT_S = 0.01, 10, 100
_PR_SET_PDEATHSIG = 1


class _Shared(ctypes.Structure):
    _fields_ = (
        ("file_bytes", ctypes.c_double),
        ("extra_s", ctypes.c_double),
        ("extra_bytes", ctypes.c_double),
        ("place", ctypes.c_char * 1000),
    )


class Budget:
    """The reading says here what it has earned and where it is, in memory that both processes see."""

    def __init__(self) -> None:
        self._shared = _Shared.from_buffer(mmap.mmap(-1, ctypes.sizeof(_Shared)))

    def add_file(self, size_bytes: int) -> None:
        """Once for each file, however often it is read."""
        self._shared.file_bytes += size_bytes

    def allow(self, cpu_s: float, size_bytes: float) -> None:
        """For work that does not follow from the files' size."""
        self._shared.extra_s += cpu_s
        self._shared.extra_bytes += size_bytes

    @contextlib.contextmanager
    def uncounted(self) -> Iterator[None]:
        """For the time of an import, which depends on the installation."""
        start_s = time.process_time()
        self.allow(_IMPORT_S, 0)
        yield
        self.allow(time.process_time() - start_s - _IMPORT_S, 0)

    def at(self, place: object) -> None:
        self._shared.place = str(place).encode(errors="replace")[-999:]

    def error(self, reason: str) -> InputError:
        return InputError(f"{self._shared.place.decode(errors='replace')}: {reason}")

    def check(self, cpu_s: float, used_bytes: float) -> None:
        shared = self._shared
        first_mb, further_mb = min(shared.file_bytes / 1e6, 1), max(shared.file_bytes / 1e6 - 1, 0)
        most_s = BASE_S + first_mb * _FIRST_MB_S + further_mb * _FURTHER_MB_S + shared.extra_s
        most_bytes = BASE_BYTES + further_mb * _FURTHER_MB_BYTES + shared.extra_bytes
        if used_bytes > most_bytes:
            raise self.excess(f"over {size(most_bytes)} of memory")
        if cpu_s > most_s and cpu_s > most_s * _slowness():
            raise self.excess(f"over {cpu_s:.1f} s")

    def excess(self, what: str) -> InputError:
        return self.error(
            f"Reading stops here: it takes {what}, far more than {size(self._shared.file_bytes)} of model "
            "should. Look for a variable, Redirect or BatchEdit that multiplies the work, a pattern with a "
            "repeat inside a repeat, or a huge count."
        )


def confined(read: Callable[[], T], budget: Budget) -> T:
    """What `read` returns or raises must be fit to pickle."""
    if sys.platform != "linux":
        return read()
    parent, start_bytes = os.getpid(), _usage(os.getpid())[1]
    source, sink = os.pipe()
    with warnings.catch_warnings(), LOCK:
        # It is about the locks of other threads, which `_answer` watches for.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            child = os.fork()
        except OSError:
            child = -1
    if not child:
        _serve(read, budget, sink, parent)
    os.close(sink)
    try:
        answer = _answer(source, child, budget, start_bytes) if child > 0 else None
    finally:
        os.close(source)
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            if child > 0:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if answer is None:
        return read()
    try:
        result: T | Exception = pickle.loads(answer)
    except (EOFError, pickle.UnpicklingError):
        raise budget.error(
            "OpenDSS crashes on this. Look for a count of phases, conductors, windings or points that does "
            "not fit the values, or that is changed after them."
        ) from None
    if isinstance(result, Exception):
        raise result
    return result


def _serve(read: Callable[[], object], budget: Budget, sink: int, parent: int) -> NoReturn:
    try:
        import resource

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        # A crash is an answer here, and leaves neither words nor a file.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.disable()
        # A collection would copy the pages of every object of the parent.
        gc.disable()
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try:
            answer = pickle.dumps(read() if os.getppid() == parent else None)
        except InputError as error:
            answer = pickle.dumps(InputError(str(error)))
        except MemoryError:
            answer = pickle.dumps(budget.excess("more memory than there is"))
        except Exception:
            answer = pickle.dumps(RuntimeError(f"Reading the model failed.\n{traceback.format_exc()}"))
        with os.fdopen(sink, "wb") as pipe:
            pipe.write(answer)
    finally:
        os._exit(0)


def _answer(source: int, child: int, budget: Budget, start_bytes: float) -> bytes | None:
    """None if the child stands still, as it does on a lock that another thread held when it was made."""
    parts: list[bytes] = []
    waiting, last_cpu_s, moved_s = select.poll(), 0.0, time.monotonic()
    waiting.register(source, select.POLLIN)
    while True:
        if waiting.poll(1000 * _POLL_S):
            parts.append(os.read(source, 1 << 20))
            if not parts[-1]:
                return b"".join(parts)
            continue
        cpu_s, used_bytes = _usage(child)
        budget.check(cpu_s, used_bytes - start_bytes)
        if cpu_s > last_cpu_s:
            last_cpu_s, moved_s = cpu_s, time.monotonic()
        elif time.monotonic() > moved_s + _STUCK_S:
            return None


def _usage(process: int) -> tuple[float, float]:
    """Its processor time and its resident bytes. Nothing, where the system does not tell."""
    try:
        fields = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return 0, 0
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(fields[21]) * mmap.PAGESIZE


@cache
def _slowness() -> float:
    """A slower machine gets more time."""
    return max(1, min(timeit.repeat(lambda: sorted(map(str, range(10_000))), number=1)) / _USUAL_SORT_S)
