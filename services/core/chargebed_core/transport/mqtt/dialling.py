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

# Connections that the broker has not yet answered. Mosquitto lets 100 wait to be accepted, and serves nobody
# while more keep coming.
MAX_OPENING = 64
Then = Callable[[Exception | None], None]
Job = tuple[Callable[[], None], Then]


class Dialler:
    def __init__(self) -> None:
        # The loop selects on this, to be woken. It also keeps the selector from ever being empty,
        # which Windows does not allow.
        self.bell, self._ringer = socket.socketpair()
        self._ringer.setblocking(False)
        self._waiting: deque[Job] = deque()
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._ended: deque[tuple[Then, Exception | None]] = deque()
        self._threads = self._opening = 0

    def dial(self, connect: Callable[[], None], then: Then) -> None:
        """`then` comes back from `ended`, with what `connect` raised. Call `release` once for each."""
        self._waiting.append((connect, then))
        self._start_next()

    def release(self) -> None:
        """The broker has answered a connection, or never will."""
        self._opening -= 1
        self._start_next()
        if not self._opening:
            self._end_threads()

    def ended(self) -> Iterator[tuple[Then, Exception | None]]:
        """Call it when `bell` is readable."""
        self.bell.recv(65_536)
        while self._ended:
            yield self._ended.popleft()

    def close(self) -> None:
        self._waiting.clear()
        self._end_threads()
        self.bell.close()
        self._ringer.close()

    def _start_next(self) -> None:
        if not self._waiting or self._opening == MAX_OPENING:
            return
        self._opening += 1
        self._jobs.put(self._waiting.popleft())
        if self._threads < self._opening:
            self._threads += 1
            # Not a pool of the standard library's: those hold up the exit until each attempt has timed out.
            threading.Thread(target=self._work, daemon=True).start()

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
