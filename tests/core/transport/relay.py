"""A TCP relay that counts PUBLISH packets. It parses them by the standard, with none of our code."""

import contextlib
import socket
import threading
from collections import Counter, defaultdict


class Relay:
    def __init__(self, broker_port):
        self._broker_port = broker_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        # By run id, in order of appearance; then by (plane, kind, direction, column).
        self.counts = defaultdict(Counter)
        self.runs = {}
        # The socket of each.
        self.client_ids = {}
        # Whether to lose a packet on its way to the broker.
        self.loses = lambda body: False
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._server.accept()
                try:
                    broker = socket.create_connection(("127.0.0.1", self._broker_port))
                except ConnectionError:
                    client.close()
                    continue
                for source, sink in ((client, broker), (broker, client)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(
                        target=self._pump, args=(source, sink, source is client), daemon=True
                    ).start()

    def _pump(self, source, sink, to_broker):
        with contextlib.suppress(OSError), source.makefile("rb") as stream:
            while header := stream.read(1):
                length = 0
                for shift in (0, 7, 14, 21):
                    header += stream.read(1)
                    length += (header[-1] & 127) << shift
                    if header[-1] < 128:
                        break
                body = stream.read(length)
                with self._lock:
                    self._count(source, header, body, to_broker)
                if not (to_broker and self.loses(body)):
                    sink.sendall(header + body)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def _count(self, source, header, body, to_broker):
        if header[0] >> 4 == 1:
            self.client_ids[body[12 : 12 + int.from_bytes(body[10:12])].decode()] = source
        if header[0] >> 4 != 3:
            return
        topic_end = 2 + int.from_bytes(body[:2])
        _, _, run, plane, *rest = body[2:topic_end].decode().split("/")
        if plane == "sim":
            if to_broker and rest == ["to", "all", "stop"]:
                self.runs[body[topic_end:].decode().split('"')[3]] = None
            return
        key, counts = (plane, rest[-1], rest[0] if plane == "control" else "up"), self.counts[run]
        if to_broker:
            counts[*key, "published"] += 1
            counts[*key, "payload_bytes"] += len(body) - topic_end
            counts[*key, "wire_bytes"] += len(header) + len(body)
        else:
            counts[*key, "delivered"] += 1
            counts[*key, "delivered_bytes"] += len(header) + len(body)
