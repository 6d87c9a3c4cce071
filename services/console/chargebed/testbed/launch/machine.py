"""How much of this machine we may use. A container or a batch job is often given less than it can see."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# For a process that has one core to itself.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ASSUMED_FREE_BYTES = 4e9


def usable_cores(root: Path = Path("/")) -> int:
    # Python's own variable, which it heeds only from 3.13 on.
    if (stated := os.environ.get("PYTHON_CPU_COUNT", "")).isdecimal() and int(stated):
        return int(stated)
    cores: list[float] = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for group in _control_groups(root, "cpu"):
        match _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota_us, period_us]:
                cores.append(quota_us / period_us)
    return max(1, math.floor(min(cores)))


def free_memory_bytes(root: Path = Path("/")) -> float:
    free = [_free_on_machine_bytes(root)]
    for group in _control_groups(root, "memory"):
        for limit_bytes in _numbers(group / "memory.max", group / "memory.limit_in_bytes"):
            # The group's total would count its cache of files, which gives way.
            used_bytes = _field(group / "memory.stat", "anon") or _field(group / "memory.stat", "total_rss")
            free.append(limit_bytes - used_bytes)
    return min(free)


def _free_on_machine_bytes(root: Path) -> float:
    if available_kb := _field(root / "proc/meminfo", "MemAvailable:"):
        return 1024 * available_kb
    if sys.platform == "darwin":
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2
    return _ASSUMED_FREE_BYTES


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in either version."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """No limit is written as "max" or -1, and is left out."""
    return [int(word) for file in files for word in _text(file).split() if word.isdecimal()]


def _field(file: Path, name: str) -> int:
    words = _text(file).split()
    return int(words[words.index(name) + 1]) if name in words else 0


def _text(file: Path) -> str:
    with contextlib.suppress(OSError):
        return file.read_text(errors="replace")
    return ""
