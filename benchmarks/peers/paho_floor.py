"""Bare paho clients that move a recorded run's packets through the same broker, and do nothing else."""

import multiprocessing
import selectors
import socket
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.peers.recording import record, scripts
from benchmarks.workers import require
from chargebed.testbed.launch.private_broker import start_broker

_SILENCE_S = 120


def days(strategy, overrides, hosts, runs=1):
    """Wall seconds for the fastest of `runs` replays, with the `sim` plane's barriers and without."""
    recording = record(strategy, overrides, hosts)
    with tempfile.TemporaryDirectory() as folder:
        broker, address = start_broker(Path(folder))
        try:
            return {
                name: _fastest(scripts(recording, barriers=barriers), address.port, runs)
                for name, barriers in (("with_barriers", True), ("without_barriers", False))
            }
        finally:
            broker.terminate()
            broker.wait()


def _fastest(parts, port, runs):
    replays = []
    with multiprocessing.Manager() as manager, ProcessPoolExecutor(len(parts)) as pool:
        for _ in range(runs):
            ready = manager.Barrier(len(parts), timeout=_SILENCE_S)
            jobs = [pool.submit(_replay, part, port, ready) for part in parts]
            starts_s, ends_s, published, delivered = zip(*(job.result() for job in jobs), strict=True)
            wall_s = max(ends_s) - min(starts_s)
            replays.append({"wall_s": wall_s, "published": sum(published), "delivered": sum(delivered)})
    return min(replays, key=lambda replay: replay["wall_s"])


def _replay(script, port, ready):
    clients = _Clients(script.filters, port)
    ready.wait()
    started_s, published = time.monotonic(), 0
    for after, name, topic, payload in script.actions:
        clients.receive(after)
        if payload is None:
            clients.listen(name, topic)
        else:
            clients.publish(name, topic, payload)
            published += 1
    clients.receive(script.receives)
    ended_s = time.monotonic()
    ready.wait()
    clients.close()
    return started_s, ended_s, published, clients.received


class _Clients:
    """One selector loop for all, which is faster than paho's thread for each."""

    def __init__(self, filters, port):
        self.received = self._unconfirmed = 0
        self._selector = selectors.DefaultSelector()
        self._clients, self._filters = {}, dict.fromkeys(filters, frozenset())
        for name, wanted in filters.items():
            client = self._clients[name] = Client(CallbackAPIVersion.VERSION2)
            client.on_message = self._on_message
            client.on_subscribe = client.on_unsubscribe = self._on_confirmation
            client.connect("127.0.0.1", port, keepalive=0)
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(client.socket(), selectors.EVENT_READ, client)
            self.listen(name, wanted)

    def publish(self, name, topic, payload):
        client = self._clients[name]
        client.publish(topic, payload)
        while client.want_write():
            client.loop_write()

    def listen(self, name, wanted):
        if added := wanted - self._filters[name]:
            self._clients[name].subscribe([(topic_filter, 0) for topic_filter in added])
        if removed := self._filters[name] - wanted:
            self._clients[name].unsubscribe(list(removed))
        self._filters[name], self._unconfirmed = wanted, bool(added) + bool(removed)
        self.receive(0)

    def receive(self, total):
        while self.received < total or self._unconfirmed:
            readable = self._selector.select(_SILENCE_S)
            require(readable, f"The replay stalled after {self.received} of {total} packets.")
            for key, _ in readable:
                require(not key.data.loop_read(), "The replay lost its broker.")

    def close(self):
        self._selector.close()
        for client in self._clients.values():
            client.disconnect()

    def _on_message(self, *_):
        self.received += 1

    def _on_confirmation(self, *_):
        self._unconfirmed -= 1
