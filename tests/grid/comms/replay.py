"""Sends a run's packets through a real broker, a connection for each device, and reads the kernel's counters.

The MQTT packets are framed here by the standard, with none of our code.
"""

import itertools
import socket
import struct
import time
from collections import Counter
from unittest import mock

import chargebed
from chargebed_core.transport.memory import MemoryBus, MemoryPort
from tests.console.results.street import NoReport

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, UNSUBSCRIBE, PINGREQ = 0x10, 0x30, 0x40, 0x82, 0xA2, 0xC0
# Longer than Linux delays an acknowledgement. In a deployment, ticks are further apart still.
QUIET_S = 0.25
PACKET_ID = b"\0\1"


def record(strategy, overrides, out):
    """In order: (sender, topic, payload) of each signal, and (charger, filters) of each subscription."""
    events, publish, listen = [], MemoryBus.publish, MemoryPort.listen

    def on_publish(bus, topic, payload):
        plane, *rest = topic.split("/")[3:]
        if plane != "sim":
            sender = rest[0] if plane == "meter" else rest[1] if rest[0] == "up" else "coordinator"
            events.append((sender, topic, payload))
        elif topic.endswith("/result"):
            events.append(None)
        publish(bus, topic, payload)

    def on_listen(port, filters):
        if port.node.address.startswith("charger/"):
            events.append(
                (port.node.address.split("/")[1], [each for each in filters if "/control/" in each])
            )
        listen(port, filters)

    with (
        mock.patch.object(MemoryBus, "publish", on_publish),
        mock.patch.object(MemoryPort, "listen", on_listen),
    ):
        chargebed.run(
            strategies=strategy, overrides=overrides, transport="memory", out=out, _watcher=NoReport()
        )
    return events[: events.index(None)]


class Client:
    def __init__(self, name, port, tls_context):
        self.socket, self.filters, self.ip_bytes = socket.socket(), [], Counter()
        self._purpose, self._used_s = "standing", time.monotonic()
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Ethernet's, in place of loopback's 65 kB.
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
        self.socket.settimeout(60)
        self.socket.connect(("127.0.0.1", port))
        if tls_context:
            self.socket = tls_context.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._stream = self.socket.makefile("rb")
        self.send(CONNECT, text("MQTT") + b"\4\2\0\0" + text(name.ljust(23, "x")))
        assert self.receive() == b"\0\0"

    def send(self, first_byte, body):
        header, length = bytes([first_byte]), len(body)
        while length > 127:
            header, length = header + bytes([length & 127 | 128]), length >> 7
        self.socket.sendall(header + bytes([length]) + body)
        self._used_s = time.monotonic()

    def receive(self):
        self._stream.read(1)
        length = shift = 0
        while (byte := self._stream.read(1)[0]) > 127:
            length, shift = length | (byte & 127) << shift, shift + 7
        body = self._stream.read(length | byte << shift)
        self._used_s = time.monotonic()
        return body

    def turn_to(self, purpose):
        """Waits for the last acknowledgement, and books what the kernel has counted since the last turn."""
        time.sleep(max(0, self._used_s + QUIET_S - time.monotonic()))
        # Linux's struct tcp_info: bytes_received, segs_out and segs_in, and later bytes_sent.
        info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 208)
        received, segments_out, segments_in, sent = struct.unpack("=128xQII56xQ", info)
        total = received + sent + 52 * (segments_out + segments_in)
        self.ip_bytes[self._purpose] += total - self.ip_bytes.total()
        self._purpose = purpose

    def listen(self, filters, qos):
        if filters != self.filters:
            self.turn_to("standing")
            if filters:
                self.send(SUBSCRIBE, PACKET_ID + b"".join(text(each) + bytes([qos]) for each in filters))
            else:
                self.send(UNSUBSCRIBE, PACKET_ID + b"".join(map(text, self.filters)))
            self.receive()
            self.filters = filters

    def close(self):
        self._stream.close()
        self.socket.close()


def text(words):
    return len(words).to_bytes(2) + words.encode()


def replay(events, port, tls_context, qos):
    """The IP bytes of chargers and meters, by plane and as `standing`; and of a ping from each."""
    root = next(event[1] for event in events if len(event) == 3).rsplit("/")[:3]
    devices = {name: None for name, *_ in events if name != "coordinator"}
    devices = {name: Client(f"{root[2]}{qos}{name}", port, tls_context) for name in devices}
    coordinator = Client(f"{root[2]}{qos}", port, tls_context)
    clients = devices | {"coordinator": coordinator}
    coordinator.listen(["/".join([*root, end]) for end in ("control/up/#", "meter/#")], qos)
    for name, *what in events:
        if len(what) == 1:
            clients[name].listen(*what, qos)
        else:
            _publish(clients[name], *what, qos, devices.values(), coordinator)
    # Only after an exchange or two does Linux hold an acknowledgement back for the answer.
    for purpose, device in itertools.product((None, None, "ping"), devices.values()):
        device.turn_to(purpose)
        device.send(PINGREQ, b"")
        assert device.receive() == b""
    for client in clients.values():
        client.turn_to(None)
        client.close()
    return sum((device.ip_bytes for device in devices.values()), Counter()), len(devices)


def _publish(sender, topic, payload, qos, devices, coordinator):
    receivers = [coordinator]
    if sender is coordinator:
        receivers = [each for each in devices if any(topic.startswith(f[:-1]) for f in each.filters)]
    for client in {sender, *receivers} - {coordinator}:
        client.turn_to(topic.split("/")[3])
    sender.send(PUBLISH | qos << 1, text(topic) + PACKET_ID * qos + payload)
    for receiver in receivers:
        body = receiver.receive()
        assert (body[2 : 2 + len(topic)], body[-len(payload) :]) == (topic.encode(), payload)
        if qos:
            receiver.send(PUBACK, body[2 + len(topic) :][:2])
    if qos:
        assert sender.receive() == PACKET_ID
