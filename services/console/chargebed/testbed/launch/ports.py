"""A port for a program that cannot choose its own, or that must get the same one after a restart."""

import socket
import sys

HOST = "127.0.0.1"


class ReservedPort:
    """Until `release`, the system gives `number` to nobody who asks for just any port.

    Our socket is bound but never listens. So a server that names the port can still listen on it, and while
    none does, connections fail.
    """

    def __init__(self) -> None:
        self._socket = socket.socket()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Other systems let two sockets share a port only if their addresses differ.
        self._socket.bind((HOST if sys.platform == "linux" else "", 0))
        self.number: int = self._socket.getsockname()[1]

    def release(self) -> None:
        self._socket.close()
