"""A broker, a network and an operating system in simulated time, on which the real services run."""

import heapq
import itertools
import math

from chargebed_core.protocol.topics import matches
from chargebed_core.protocol.wire import encode, publish_bytes
from chargebed_core.transport.mqtt import chunking

# A broker hangs up after one and a half times the keep-alive.
KEEPALIVE_LIMIT_S = 90
HANG_S = 1500


class Process:
    def __init__(self, name):
        self.name, self.ports = name, []
        self.alive = True
        self.stopped_until_s = 0.0


class SimulatedBus:
    def __init__(self, random, max_packet_bytes=math.inf, hangs_up=False):
        self.random, self.now_s = random, 0.0
        self.max_packet_bytes, self.hangs_up = max_packet_bytes, hangs_up
        self.processes = {"console": Process("console")}
        self.ports = []
        self.broker_back_s = 0.0
        # Each is given the topic of a `sim` packet, and says whether one receiver loses it.
        self.losses = []
        # Given a topic, how much longer than others its packets take.
        self.delay_s = lambda topic: 0.0
        self._events, self._order = [], itertools.count()

    def at(self, time_s, action, process=None):
        """With a process, only once that runs."""
        heapq.heappush(self._events, (time_s, next(self._order), action, process))

    def start(self, name, node):
        self.processes[name] = Process(name)
        SimulatedPort(self, self.processes[name], node)

    def join(self, node):
        SimulatedPort(self, self.processes["console"], node)

    def run_until(self, finished):
        console = self.processes["console"]
        while self.now_s < console.stopped_until_s or not finished():
            self.now_s, _, action, process = heapq.heappop(self._events)
            assert self.now_s < HANG_S, "the run hangs"
            if process and self.now_s < process.stopped_until_s:
                self.at(process.stopped_until_s, action, process)
            elif not process or process.alive:
                action()

    def route(self, topic, payload):
        if self.now_s < self.broker_back_s:
            return
        for port in self.ports:
            if port.hears(topic) and not ("/sim/" in topic and any(lose(topic) for lose in self.losses)):
                port.deliver(topic, payload)

    def restart_broker(self, down_s, *, graceful):
        """Mosquitto, when it is asked to stop, publishes each client's will to those that are still there."""
        for port in self.random.sample(self.ports, len(self.ports)):
            port.cut(will_after_s=0 if graceful else None)
        self.broker_back_s = max(self.broker_back_s, self.now_s + down_s)

    def kill(self, name):
        self.processes[name].alive = False
        for port in self.processes[name].ports:
            port.cut(will_after_s=0)

    def pause(self, name, span_s, *, computing=False):
        process = self.processes[name]
        if self.now_s < process.stopped_until_s:
            return
        process.stopped_until_s = self.now_s + span_s
        if computing:
            for second in range(1, math.ceil(span_s)):
                self.at(self.now_s + second, lambda: [port.show_life() for port in process.ports])
        elif span_s > KEEPALIVE_LIMIT_S:
            self.at(self.now_s + KEEPALIVE_LIMIT_S, lambda: [port.cut(0) for port in process.ports])


class SimulatedPort:
    def __init__(self, bus, process, node):
        self._bus, self._process, self._node = bus, process, node
        node.port = self
        # What the node knows, and what is so.
        self.outage, self._connected = "it has not answered yet", False
        self._filters, self._hears = (), {}
        self._assembler, self._part_bytes = chunking.Assembler(), chunking.PART_BYTES
        self._latency_s = bus.random.uniform(0.01, 0.06)
        self._alarm, self._cut_until_s, self._left = None, 0.0, False
        process.ports.append(self)
        bus.ports.append(self)
        self._soon(self._connect)

    pack = staticmethod(encode)

    @property
    def subscribed(self):
        return not self.outage

    def publish(self, topic, payload):
        large = len(payload) > self._part_bytes and chunking.may_split(topic)
        for packet in chunking.split(topic, payload, self._part_bytes) if large else [(topic, payload)]:
            if publish_bytes(packet[0], len(packet[1])) > self._bus.max_packet_bytes:
                if self._bus.hangs_up:
                    self.cut(will_after_s=0)
            elif self._connected and not self.outage:
                self._bus.route(*packet)

    def listen(self, filters):
        self._filters, self._hears = tuple(filters), {}

    def limit_packets(self, max_packet_bytes):
        self._part_bytes = chunking.part_bytes(max_packet_bytes)

    def now_s(self):
        return self._bus.now_s

    def unix_s(self):
        return 1e9 + self._bus.now_s

    def set_alarm(self, at_s):
        if self._alarm == at_s:
            return

        def ring():
            if self._alarm == at_s:
                self._alarm = None
                self._node.on_alarm()

        self._alarm = at_s
        self._bus.at(max(at_s, self._bus.now_s), ring, self._process)

    def take_upkeep(self):
        return None

    def join(self, node):
        SimulatedPort(self._bus, self._process, node)

    def leave(self):
        self._connected, self._left = False, True

    def hears(self, topic):
        if topic not in self._hears:
            self._hears[topic] = any(matches(each, topic) for each in self._filters)
        return self._connected and self._hears[topic]

    def deliver(self, topic, payload):
        def arrive():
            part = topic.endswith(chunking.SUFFIXES)
            whole = self._assembler.add(topic, payload) if part else (topic, payload)
            if whole and not self._left:
                self._node.on_packet(*whole)

        self._soon(arrive, self._bus.delay_s(topic))

    def show_life(self):
        """As the MQTT bus does: through a connection of its own, if the node's is broken."""
        if (
            self._process.alive
            and not self._left
            and self._bus.now_s >= self._cut_until_s
            and self._node.will
        ):
            self._bus.route(*self._node.sign_of_life)

    def publish_will(self):
        if self._node.will:
            self._bus.route(*self._node.will)

    def cut(self, will_after_s, span_s=0.0):
        """The broker ends the connection. The node finds out after it has read what came before."""
        self._cut_until_s = max(self._cut_until_s, self._bus.now_s + span_s)
        if not self._connected:
            return
        self._connected = False
        if will_after_s:
            self._bus.at(self._bus.now_s + will_after_s, self.publish_will)
        elif will_after_s is not None:
            self.publish_will()
        self._soon(self._notice)

    def _soon(self, action, delay_s=0.0):
        self._bus.at(self._bus.now_s + self._latency_s + delay_s, action, self._process)

    def _notice(self):
        self.outage = "it closed the connection"
        self._bus.at(self._bus.now_s + self._bus.random.uniform(0.25, 1.0), self._connect, self._process)

    def _connect(self):
        if self._left:
            return
        if self._bus.now_s < max(self._cut_until_s, self._bus.broker_back_s):
            self._notice()
        else:
            self.outage, self._connected = "", True
            self.listen(())
            self._node.on_connect()
