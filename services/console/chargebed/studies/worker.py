"""A local worker: reads jobs from its standard input, and writes rows to its standard output."""

import contextlib
import os
import pickle
import queue
import sys
import threading
from typing import BinaryIO

from chargebed.studies.job import run_job
from chargebed_core.service import take_stdin


def main() -> None:
    source, replies = os.fdopen(take_stdin(), "rb"), os.fdopen(os.dup(1), "wb")
    # What a strategy prints must not get between the rows.
    os.dup2(sys.stderr.fileno(), 1)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(source, jobs), daemon=True).start()
    while True:
        row = run_job(jobs.get())
        sys.stdout.flush()
        pickle.dump(row, replies)
        replies.flush()


def _listen(source: BinaryIO, jobs: queue.SimpleQueue[bytes]) -> None:
    """Ends the process, also in mid-run, once the study is gone."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(source))
    os._exit(0)


if __name__ == "__main__":
    main()
