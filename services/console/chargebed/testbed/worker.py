"""A process with a testbed of its own, which runs the strategies that `side_by_side` hands it.

It reads the deployment and the inputs, then one entry at a time. It writes None once it is ready, and for
each entry the frames, then the result or the text of the error.
"""

import contextlib
import os
import pickle
import queue
import sys
import threading
import time
from typing import BinaryIO

from chargebed.scenario.strategies import Entry
from chargebed.testbed.deployment import open_testbed
from chargebed.testbed.runner import StrategyError
from chargebed.testbed.watcher import Watcher
from chargebed_core.service import take_stdin
from chargebed_core.strategies.catalogue import Catalogue
from chargebed_grid.messages import Frame, Result

# Time to stop the services and the broker, and to delete their files.
STOP_S = 10.0


class _Console(Watcher):
    """The process that started this one. It ends the work by closing our standard input, or by dying."""

    def __init__(self) -> None:
        source, self._replies = os.fdopen(take_stdin(), "rb"), os.fdopen(os.dup(1), "wb")
        # What a solver prints must not get between the replies.
        os.dup2(sys.stderr.fileno(), 1)
        self.deployment, self.inputs = pickle.load(source)
        self.entries: queue.SimpleQueue[Entry | None] = queue.SimpleQueue()
        self._is_gone = False
        threading.Thread(target=self._listen, args=(source,), daemon=True).start()

    def tell(self, reply: Frame | Result | str | None) -> None:
        pickle.dump(reply, self._replies)
        self._replies.flush()

    def on_frame(self, frame: Frame) -> None:
        self.tell(frame)

    def wants_stop(self) -> bool:
        return self._is_gone

    def _listen(self, source: BinaryIO) -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self.entries.put(pickle.load(source))
        self._is_gone = True
        self.entries.put(None)
        if self.deployment.transport == "mqtt":
            time.sleep(STOP_S)
        os._exit(0)


def main() -> None:
    console = _Console()
    with open_testbed(console.deployment, console.inputs, Catalogue(), console) as runner:
        console.tell(None)
        while entry := console.entries.get():
            try:
                console.tell(runner.run(entry))
            except StrategyError as error:
                console.tell(str(error))


if __name__ == "__main__":
    # The console repeats what failed here, and so meets the error itself.
    with contextlib.suppress(BaseException):
        main()
    os._exit(0)
