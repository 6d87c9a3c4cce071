"""Opens connections on other threads: a name lookup and the handshakes would hold up the loop."""

import contextlib
import errno
import queue
import socket
import ssl
import threading
from collections import deque
from collections.abc import Callable, Iterator

from paho.mqtt.client import WebsocketConnectionError

# Fewer than the 100 that Mosquitto lets wait to be accepted.
MAX_THREADS = 64
Then = Callable[[Exception | None], None]


class Dialler:
    def __init__(self) -> None:
        # The loop selects on this, to be woken. It also keeps the selector from ever being empty,
        # which Windows does not allow.
        self.bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], Then] | None] = queue.SimpleQueue()
        self._ended: deque[tuple[Then, Exception | None]] = deque()
        self._threads = self._under_way = 0

    def dial(self, connect: Callable[[], None], then: Then) -> None:
        """`then` comes back from `ended`, with what `connect` raised."""
        self._under_way += 1
        self._jobs.put((connect, then))
        if self._threads < min(self._under_way, MAX_THREADS):
            self._threads += 1
            # Not a pool of the standard library's: those hold up the exit until each attempt has timed out.
            threading.Thread(target=self._work, daemon=True).start()

    def ended(self) -> Iterator[tuple[Then, Exception | None]]:
        """Call it when `bell` is readable."""
        self.bell.recv(65_536)
        while self._ended:
            self._under_way -= 1
            yield self._ended.popleft()
        if not self._under_way:
            self._end_threads()

    def close(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                self._jobs.get_nowait()
        # Some of the stops that were just taken out may have been on their way to a thread.
        self._threads = 2 * MAX_THREADS
        self._end_threads()
        self.bell.close()
        self._ringer.close()

    def _end_threads(self) -> None:
        for _ in range(self._threads):
            self._jobs.put(None)
        self._threads = 0

    def _work(self) -> None:
        while job := self._jobs.get():
            connect, then = job
            try:
                connect()
            except Exception as error:
                self._ended.append((then, error))
            else:
                self._ended.append((then, None))
            with contextlib.suppress(OSError):
                self._ringer.send(b"!")


def describe(error: Exception) -> str:
    """Why a connection failed, and what the user can do about it."""
    text = (getattr(error, "strerror", None) or str(error)).partition(" (_ssl.c")[0].rstrip(".")
    if isinstance(error, ssl.SSLError):
        if "ALERT" in text and ("CERTIFICATE" in text or "UNKNOWN_CA" in text):
            return f"it wants a client certificate that it trusts (--broker-cert): {text}"
    elif isinstance(error, WebsocketConnectionError):
        return "it does not accept a WebSocket at that port and path"
    elif getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE):
        return "too many open files (raise `ulimit -n`, or share the chargers among more --hosts)"
    return text


def may_pass(error: Exception) -> bool:
    """Whether trying again could help."""
    return not isinstance(error, ssl.SSLCertVerificationError | UnicodeError) and "ALERT" not in str(error)
