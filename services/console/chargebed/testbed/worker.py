"""A process of `pool.LocalPool`.

It reads the function that it is to call, then one job at a time. It writes None once it is ready, and for
each job any frames, then the reply. All of these are pickles.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

from chargebed.testbed.watcher import Watcher
from chargebed_core.service import take_stdin

if TYPE_CHECKING:
    from chargebed_grid.messages import Frame


class Parent(Watcher):
    """The process that started this one. It ends the work by closing our standard input, or by dying."""

    def __init__(self, stop_s: float) -> None:
        source, self._replies = os.fdopen(take_stdin(), "rb"), os.fdopen(os.dup(1), "wb")
        # What a strategy or a solver prints must not get between the replies.
        os.dup2(sys.stderr.fileno(), 1)
        self._received: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._is_gone = False
        threading.Thread(target=self._listen, args=(source, stop_s), daemon=True).start()

    def receive(self) -> Any:
        """None once the work has ended."""
        pickled = self._received.get()
        return pickled and pickle.loads(pickled)

    def jobs(self) -> Iterator[Any]:
        """Each must get one `reply`."""
        self.reply(None)
        return iter(self.receive, None)

    def reply(self, answer: object) -> None:
        sys.stdout.flush()
        pickle.dump(answer, self._replies)
        self._replies.flush()

    def on_frame(self, frame: Frame) -> None:
        self.reply(frame)

    def wants_stop(self) -> bool:
        return self._is_gone

    def _listen(self, source: BinaryIO, stop_s: float) -> None:
        """Ends the process, also in mid-run, once the parent is gone."""
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._received.put(pickle.load(source))
        self._is_gone = True
        self._received.put(None)
        time.sleep(stop_s)
        os._exit(0)


if __name__ == "__main__":
    parent = Parent(stop_s=float(sys.argv[1]))
    if serve := parent.receive():
        serve(parent)
    os._exit(0)
