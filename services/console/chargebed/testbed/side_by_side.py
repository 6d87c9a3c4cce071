"""Runs strategies ahead of their turn, in worker processes with a testbed each.

The caller still asks for one result after another, so the folder, the progress and Ctrl-C are as without
workers. A user's own strategy runs here, in its turn: it may share objects or files with the user's program.
So does whatever fails in a worker, which gives the error its real traceback.
"""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

from chargebed.inputs.prepare import Inputs
from chargebed.scenario.strategies import Entry
from chargebed.testbed.console_node import POLL_S
from chargebed.testbed.deployment import Deployment, open_testbed
from chargebed.testbed.launch.child import OWN_GROUP
from chargebed.testbed.launch.machine import ONE_THREAD, free_memory_bytes, usable_cores
from chargebed.testbed.watcher import Watcher
from chargebed.testbed.worker import STOP_S
from chargebed_core.errors import InputError
from chargebed_core.strategies.builtin import BUILT_IN
from chargebed_core.strategies.catalogue import Catalogue
from chargebed_grid.messages import Frame, Result

# Chargers times ticks. With less to do, a worker takes longer to start than it saves.
_WORK_PER_WORKER = 200_000
# What a worker and its services hold, and what a result holds while it waits for its turn.
_WORKER_BYTES, _WORKER_BYTES_PER_HOUSE_SLOT, _RESULT_BYTES_PER_HOUSE_SLOT = 400e6, 250, 30


def worker_count(deployment: Deployment, inputs: Inputs, entries: list[Entry], watcher: Watcher) -> int:
    """1 means that all runs in this process, one by one."""
    scenario, timeline, count = inputs.scenario, inputs.timeline, sum(map(_is_built_in, entries))
    obstacles = {
        "is paced or in real time": scenario.real_time or scenario.speed or watcher.pace(),
        "is watched": watcher.wants_views,
        "has a --broker": deployment.broker,
        "is in containers": deployment.launch == "docker",
    }
    for obstacle in filter(obstacles.get, obstacles):
        if (deployment.workers or 1) > 1:
            raise InputError(f"A run that {obstacle} takes its strategies one by one: drop --workers.")
        return 1
    if deployment.workers:
        return max(1, min(count, deployment.workers))
    work = count * len(inputs.chargers) * timeline.slots * timeline.ticks_per_slot
    house_slots = len(inputs.network.houses) * timeline.slots
    free_bytes = free_memory_bytes() - count * house_slots * _RESULT_BYTES_PER_HOUSE_SLOT
    room = int(free_bytes / (_WORKER_BYTES + house_slots * _WORKER_BYTES_PER_HOUSE_SLOT))
    return max(1, min(count, usable_cores(), work // _WORK_PER_WORKER, room))


@contextlib.contextmanager
def open_testbeds(
    workers: int,
    deployment: Deployment,
    inputs: Inputs,
    entries: list[Entry],
    catalogue: Catalogue,
    watcher: Watcher,
) -> Iterator[Callable[[Entry], Result]]:
    """Yields the function that gives each entry's result, once a testbed is open. Ask in their order."""
    with contextlib.ExitStack() as closing:
        here = cache(lambda: closing.enter_context(open_testbed(deployment, inputs, catalogue, watcher)))
        if workers == 1:
            yield here().run
            return
        pool = closing.enter_context(contextlib.closing(_Pool(list(filter(_is_built_in, entries)), watcher)))
        pool.start(workers, pickle.dumps((deployment, inputs)))
        if not pool.is_ready():
            here()

        def run(entry: Entry) -> Result:
            outcome = pool.outcome(entry.label) if _is_built_in(entry) else None
            if isinstance(outcome, Result):
                return outcome
            result = here().run(entry)
            if outcome:
                logging.getLogger("chargebed").warning(
                    "Warning: %s was run again, because it failed in a worker: %s", entry.label, outcome
                )
            return result

        yield run


def _is_built_in(entry: Entry) -> bool:
    return all(each.choice.name in BUILT_IN for each in (entry, entry.others) if each)


class _Pool:
    """A thread tends each worker. Only the caller's thread calls the watcher."""

    def __init__(self, entries: list[Entry], watcher: Watcher) -> None:
        self._waiting, self._watcher = deque(entries), watcher
        self._workers: dict[subprocess.Popen[bytes], threading.Thread] = {}
        # By label: the last frame, and the result or why there is none.
        self._frames: dict[str, Frame] = {}
        self._outcomes: dict[str, Result | str] = {}
        self._is_ready, self._news = False, threading.Event()

    def start(self, count: int, pickled_setup: bytes) -> None:
        # Each starts charger hosts only for its share of the cores.
        share = {"PYTHON_CPU_COUNT": str(max(1, usable_cores() // count))}
        # With fewer workers than planned, or none, the run only takes longer.
        with contextlib.suppress(OSError):
            for _ in range(count):
                process = subprocess.Popen(
                    # -P: a file in the user's folder must not stand in for one of our modules.
                    [sys.executable, "-P", "-m", "chargebed.testbed.worker"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=ONE_THREAD | dict(os.environ) | share,
                    **OWN_GROUP,
                )
                thread = threading.Thread(target=self._tend, args=(process, pickled_setup), daemon=True)
                thread.start()
                self._workers[process] = thread

    def is_ready(self) -> bool:
        """Waits until one worker has opened its testbed, or all have failed."""
        while not self._is_ready and self._wait():
            pass
        return self._is_ready

    def outcome(self, label: str) -> Result | str | None:
        """None if no worker is left to take it."""
        while label not in self._outcomes and self._wait():
            if frame := self._frames.pop(label, None):
                self._watcher.on_frame(frame)
        return self._outcomes.pop(label, None)

    def close(self) -> None:
        self._waiting.clear()
        for process in self._workers:
            _dismiss(process)
        for process, thread in self._workers.items():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(STOP_S)
            process.kill()
            process.wait()
            thread.join()

    def _wait(self) -> bool:
        """Whether a worker is left."""
        if self._watcher.wants_stop():
            raise KeyboardInterrupt
        self._news.wait(POLL_S)
        self._news.clear()
        return any(thread.is_alive() for thread in self._workers.values())

    def _tend(self, process: "subprocess.Popen[bytes]", pickled_setup: bytes) -> None:
        assert process.stdin and process.stdout
        entry = None
        try:
            process.stdin.write(pickled_setup)
            process.stdin.flush()
            pickle.load(process.stdout)
            self._is_ready = True
            self._news.set()
            while entry := self._next():
                pickle.dump(entry, process.stdin)
                process.stdin.flush()
                while isinstance(reply := pickle.load(process.stdout), Frame):
                    self._frames[entry.label] = reply
                self._outcomes[entry.label] = reply
                self._news.set()
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            if entry:
                self._outcomes[entry.label] = "It ended, or lost its grid service or its broker."
        finally:
            _dismiss(process)
            process.stdout.close()

    def _next(self) -> Entry | None:
        with contextlib.suppress(IndexError):
            return self._waiting.popleft()
        return None


def _dismiss(process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin
    with contextlib.suppress(OSError):
        process.stdin.close()
