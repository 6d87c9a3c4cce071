"""Workers on this machine.

Python's process pool would not do: one death breaks all of it, and its workers run the user's script again.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from chargebed.studies.pool import Outcome, Row, WorkerDiedError
from chargebed.testbed.launch.child import OWN_GROUP
from chargebed.testbed.launch.machine import ONE_THREAD
from chargebed_core.errors import RunError

_ATTEMPTS = 2
Process = subprocess.Popen[bytes]


class LocalPool:
    """Each thread tends one process, which it starts with its first job."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._threads = ThreadPoolExecutor(workers)
        self._processes: dict[int, Process] = {}
        self._lock, self._closed = threading.Lock(), False

    def room(self) -> int:
        # Some wait in line, so that no worker idles while the next inputs are drawn.
        return 2 * self._workers

    def submit(self, pickled_job: bytes, on_end: Callable[[Outcome], None]) -> None:
        self._threads.submit(self._run, pickled_job).add_done_callback(lambda done: on_end(done.result))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes.values():
            _bury(process)

    def _run(self, pickled_job: bytes) -> Row:
        for _ in range(_ATTEMPTS):
            process = self._own_process()
            assert process.stdin and process.stdout
            try:
                pickle.dump(pickled_job, process.stdin)
                process.stdin.flush()
                row: Row = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _bury(process)
            else:
                return row
        code = process.returncode
        raise WorkerDiedError(f"signal {-code}" if code < 0 else f"exit status {code}")

    def _own_process(self) -> Process:
        with self._lock:
            if self._closed:
                raise RunError("The study has ended.")
            process = self._processes.get(threading.get_ident())
            if process is None or process.returncode is not None:
                try:
                    process = self._processes[threading.get_ident()] = subprocess.Popen(
                        # -P: a file in the user's folder must not stand in for one of our modules.
                        [sys.executable, "-P", "-m", "chargebed.studies.worker"],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        env=ONE_THREAD | dict(os.environ),
                        **OWN_GROUP,
                    )
                except OSError as error:
                    raise RunError(f"Cannot start a worker: {error.strerror}. Lower --workers.") from None
            return process


def _bury(process: Process) -> None:
    process.kill()
    process.wait()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with contextlib.suppress(OSError):
            pipe.close()
