"""Worker processes on this machine, for studies and for strategies that run side by side.

Python's process pool would not do: one death breaks all of it, and its workers run the user's script again.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from chargebed.testbed.launch.child import OWN_GROUP
from chargebed.testbed.launch.machine import ONE_THREAD
from chargebed.testbed.worker import Parent
from chargebed_core.errors import RunError
from chargebed_grid.messages import Frame

_Process = subprocess.Popen[bytes]


class WorkerDiedError(Exception):
    """A job's worker died at every attempt."""


class LocalPool:
    """Each thread tends one worker, which it starts with its first job, and again after a death."""

    def __init__(
        self, workers: int, serve: Callable[[Parent], None], *, attempts: int = 1, stop_s: float = 0.0
    ) -> None:
        """Each worker calls `serve`, which must pickle. It has `stop_s` to tidy up before it is killed."""
        self._workers, self._attempts, self._stop_s = workers, attempts, stop_s
        self._pickled_serve = pickle.dumps(serve)
        self._threads = ThreadPoolExecutor(workers)
        self._processes: dict[int, _Process] = {}
        self._lock, self._is_closed, self._last_has_begun = threading.Lock(), False, False
        # Set once any worker has asked for a job.
        self.ready = threading.Event()

    def room(self) -> int:
        # Some wait in line, so that no worker idles while the next inputs are drawn.
        return 2 * self._workers

    def submit(
        self, job: object, on_frame: Callable[[Frame], None] = lambda _: None, *, is_last: bool = False
    ) -> Future[Any]:
        """`on_frame` is called from another thread. After the last job, workers end instead of idling."""
        return self._threads.submit(self._run, pickle.dumps(job), on_frame, is_last)

    def result(self, future: Future[Any]) -> Any:
        """Raises `WorkerDiedError`, or `RunError` if no worker could be started."""
        return future.result()

    def close(self) -> None:
        """Gives up the jobs that are under way."""
        with self._lock:
            self._is_closed = True
        # All are told before we wait for any.
        for step in (self._dismiss, self._end):
            for process in self._processes.values():
                step(process)
        self._threads.shutdown(cancel_futures=True)

    def _run(self, pickled_job: bytes, on_frame: Callable[[Frame], None], is_last: bool) -> Any:
        if is_last:
            self._last_has_begun = True
        for _ in range(self._attempts):
            process, is_new = self._own_process()
            assert process.stdin and process.stdout
            try:
                if is_new:
                    pickle.dump(self._pickled_serve, process.stdin)
                pickle.dump(pickled_job, process.stdin)
                process.stdin.flush()
                if is_new:
                    pickle.load(process.stdout)
                    self.ready.set()
                while isinstance(reply := pickle.load(process.stdout), Frame):
                    on_frame(reply)
            # ValueError is that of a pipe which `close` has closed.
            except (OSError, ValueError, EOFError, pickle.UnpicklingError):
                self._end(process)
            else:
                if self._last_has_begun:
                    self._dismiss(process)
                return reply
        code = process.returncode
        raise WorkerDiedError(f"signal {-code}" if code < 0 else f"exit status {code}")

    def _own_process(self) -> tuple[_Process, bool]:
        """This thread's worker, and whether it is new."""
        with self._lock:
            if self._is_closed:
                raise RunError("The workers have been stopped.")
            if (process := self._processes.get(threading.get_ident())) and process.returncode is None:
                return process, False
            try:
                process = self._processes[threading.get_ident()] = subprocess.Popen(
                    # -P: a file in the user's folder must not stand in for one of our modules.
                    [sys.executable, "-P", "-m", "chargebed.testbed.worker", str(self._stop_s)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=ONE_THREAD | dict(os.environ),
                    **OWN_GROUP,
                )
            except OSError as error:
                raise RunError(f"Cannot start a worker: {error.strerror}. Lower --workers.") from None
            return process, True

    def _dismiss(self, process: _Process) -> None:
        assert process.stdin
        if not self._stop_s:
            process.kill()
        with contextlib.suppress(OSError):
            process.stdin.close()

    def _end(self, process: _Process) -> None:
        assert process.stdout
        self._dismiss(process)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(self._stop_s)
        process.kill()
        process.wait()
        process.stdout.close()
