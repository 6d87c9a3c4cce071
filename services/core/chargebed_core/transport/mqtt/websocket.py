"""Fits paho's WebSocket to a selector loop."""

import ssl
from typing import Any

# Hosted brokers limit the size of a frame too. An MQTT packet may span several.
_FRAME_BYTES = 32_000
_READ_BYTES = 1 << 20
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class WebSocket:
    def __init__(self, wrapper: Any) -> None:
        self._wrapper = wrapper
        # paho leaves its answer to a ping unmasked, for which a server must hang up (RFC 6455, 5.1).
        create_frame = wrapper._create_frame
        wrapper._create_frame = lambda opcode, data, *_: create_frame(opcode, data)

    def send(self, data: bytearray) -> int:
        """0 while a frame is only partly sent. The next call goes on with that frame."""
        return int(self._wrapper.send(data[:_FRAME_BYTES]))

    def receive(self) -> bytes:
        """All frames that have come: those left within a TLS record would not wake the selector."""
        pieces: list[bytes] = []
        while True:
            try:
                piece = self._wrapper.recv(_READ_BYTES)
            except WOULD_BLOCK:
                if self._wrapper.pending():
                    continue
                if not pieces:
                    raise
                piece = b""
            if not piece:
                return b"".join(pieces)
            pieces.append(piece)
