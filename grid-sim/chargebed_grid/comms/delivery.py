"""Follows each signal from its sender's receipt to the step that hands it over.

The signals themselves go through the broker. This decides which step names them, and keeps the counts.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

import msgspec

from chargebed_core.protocol import topics
from chargebed_core.protocol.signals import reference
from chargebed_core.protocol.sim import Answer, Receipt
from chargebed_core.protocol.wire import publish_bytes
from chargebed_core.random_streams import stream
from chargebed_grid.comms.links import PLANNING_METER, Link, ReliableLink
from chargebed_grid.comms.stack import publish_size
from chargebed_grid.comms.standing import Connections
from chargebed_grid.comms.traffic import FLOWS, Channel, TrafficCounter, Uses
from chargebed_grid.messages import GridSetup, LinkCounts, Traffic

# The coordinator's place among the chargers' indices.
COORDINATOR = -1
_DOWN, _UP, _METER = range(len(FLOWS))


class Packet(msgspec.Struct, gc=False):
    """One published signal."""

    reference: str
    row: Traffic
    wire_bytes: int
    sent_s: float
    sent_unix_s: float
    # For a packet with one receiver: it will never be handed over.
    lost: bool = False


# Arrival, sender, tick, seq: the order of delivery, whatever order the answers came in.
Arrival = tuple[float, str, int, int, Packet]


class Route(msgspec.Struct, gc=False):
    """The way of the packets that one sender publishes on one topic."""

    sender: str
    channel: Channel
    # Its place in `FLOWS`.
    flow: int
    receivers: Collection[int]
    # By receiver. None is a perfect link.
    links: Mapping[int, Link | None]
    # The charger or meter that sends.
    device: str | None = None
    # Made by its first counted packet, so that no row is empty.
    row: Traffic | None = None


class DeliveryQueue:
    def __init__(self, setup: GridSetup, traffic: TrafficCounter) -> None:
        self._traffic, self._run, self._stack = traffic, setup.run, setup.links.stack
        self._tick_s = setup.timing.tick_s
        self._end_s = setup.timing.ticks * self._tick_s
        self._counted_ticks = range(*setup.counted_ticks or (0, setup.timing.ticks))
        # Start-up serves the counted ticks too, so its signals count although they come before.
        self._start_up_ticks = self._counted_ticks.start if setup.knows_sessions else 1
        self._names = [plug.name for plug in setup.plugs]
        self._links: dict[str, Link] = {}
        for name, index in setup.links.quality_of.items():
            quality, draws = setup.links.qualities[index], stream(setup.seed, "link", name)
            self._links[name] = (
                ReliableLink(quality, draws, self._end_s) if self._stack.qos else Link(quality, draws)
            )
        self._downlinks = {index: self._links.get(f"down/{name}") for index, name in enumerate(self._names)}
        self._audiences_of = [
            (
                topics.EVERYONE,
                topics.charger(plug.name),
                topics.area(setup.network.houses[plug.outlet.house].area),
                *map(topics.phase, plug.outlet.phases),
            )
            if plug.takes_part
            else ()
            for plug in setup.plugs
        ]
        self._listeners: dict[str, set[int]] = defaultdict(set)
        self._listening = self._listeners[topics.EVERYONE]
        self._routes: dict[tuple[int | str, str], Route] = {}
        self._inboxes: dict[int, list[Arrival]] = defaultdict(list)
        self._connections = Connections(self._stack, self._tick_s, self._counted_ticks)
        self._connected = [setup.chargers_connected and plug.takes_part for plug in setup.plugs]
        for name in itertools.compress(self._names, self._connected):
            self._connections.on_sent(name, 0)
        # By topic of the coordinator's, the signals that had no listener. None once one had.
        self._unheard: dict[str, int | None] = {}
        # By sender and topic, the signals on a topic that is not the sender's.
        self.misdirected: Counter[tuple[int, str]] = Counter()
        # Of the latest step.
        self._tick, self._tick_cutoff_s = 0, self._cutoff_s(0)

    def set_listening(self, charger: int, listening: bool) -> None:
        if listening == (charger in self._listening):
            return
        for audience in self._audiences_of[charger]:
            (self._listeners[audience].add if listening else self._listeners[audience].discard)(charger)
        if self._connected[charger]:
            filters = (topics.downlink(self._run, audience, "#") for audience in self._audiences_of[charger])
            self._connections.on_subscription(
                self._names[charger], self._tick, filters, subscribing=listening
            )
        if not listening:
            self.discard(charger)

    def send_reading(self, meter: str, receipt: Receipt, tick: int, sent_unix_s: float) -> Packet:
        route = self._routes.get((meter, receipt.topic))
        if route is None:
            channel = ("meter", receipt.topic.rpartition("/")[2], "up", False, len(receipt.topic))
            links = {COORDINATOR: self._links.get(device := f"meter/{meter}")}
            route = Route(topics.GRID, channel, _METER, (COORDINATOR,), links, device)
            self._routes[meter, receipt.topic] = route
        is_start_up = meter == PLANNING_METER and tick < self._counted_ticks.start
        return self._send(route, receipt, tick, tick * self._tick_s, sent_unix_s, is_start_up)

    def send_all(self, sender: int, answer: Answer, tick: int, sent_s: float) -> None:
        """What a participant published in its step of `tick`."""
        for receipt in answer.sent:
            if route := self._routes.get((sender, receipt.topic)) or self._route(sender, receipt.topic):
                self._send(route, receipt, tick, sent_s, answer.sent_s, tick < self._start_up_ticks)
                if sender == COORDINATOR and (count := self._unheard.get(receipt.topic, 0)) is not None:
                    self._unheard[receipt.topic] = None if route.receivers else count + 1
            else:
                self._traffic.rejected["malformed"] += 1
                self.misdirected[sender, receipt.topic] += 1

    def unheard(self) -> dict[str, dict[str, int]]:
        by_kind: dict[str, dict[str, int]] = defaultdict(dict)
        for topic, count in self._unheard.items():
            if count:
                audience, kind = topics.split(topic)
                by_kind[kind][audience] = count
        return dict(by_kind)

    def chargers_with_messages(self, tick: int) -> set[int]:
        cutoff_s = self._cutoff_s(tick)
        return {
            receiver
            for receiver, inbox in self._inboxes.items()
            if receiver != COORDINATOR and (not self._links or min(inbox)[0] < cutoff_s)
        }

    def collect(self, receiver: int, tick: int) -> list[Arrival]:
        """What has arrived in time to be acted on in this tick."""
        if tick != self._tick:
            self._tick, self._tick_cutoff_s = tick, self._cutoff_s(tick)
        inbox = self._inboxes.pop(receiver, None)
        if not inbox:
            return []
        inbox.sort()
        cutoff_s = self._tick_cutoff_s
        if self._stack.qos and receiver != COORDINATOR and inbox[0][0] < cutoff_s:
            # Its PUBACK saves the charger a ping.
            self._connections.on_sent(self._names[receiver], tick)
        if inbox[-1][0] < cutoff_s:
            return inbox
        self._inboxes[receiver] = [arrival for arrival in inbox if arrival[0] >= cutoff_s]
        return [arrival for arrival in inbox if arrival[0] < cutoff_s]

    def confirm(self, handed: list[Arrival], named: tuple[str, ...], answer: Answer, tick: int) -> int:
        """Counts what the receiver says it got. Returns how many it did not get."""
        got = handed
        if answer.received != named:
            received = set(answer.received)
            got = [arrival for arrival in handed if arrival[-1].reference in received]
            self.write_off(arrival for arrival in handed if arrival[-1].reference not in received)
        # Late: on a perfect link it would have been acted on in an earlier tick.
        late_before_s = (tick - 0.5) * self._tick_s
        for arrival_s, _, _, _, packet in got:
            row = packet.row
            row.delivered += 1
            row.delivered_bytes += packet.wire_bytes
            if packet.sent_s < late_before_s:
                row.late += 1
            if arrival_s > packet.sent_s and row.link:
                row.link.delay_ms += round(1000 * (arrival_s - packet.sent_s))
        if answer.arrived_s and got is handed:
            for arrival, arrived_unix_s in zip(got, answer.arrived_s, strict=False):
                if sent_unix_s := arrival[-1].sent_unix_s:
                    self._traffic.latencies_s.append(arrived_unix_s - sent_unix_s)
        return len(handed) - len(got)

    def discard(self, receiver: int) -> None:
        self.write_off(self._inboxes.pop(receiver, ()))

    def write_off(self, undelivered: Iterable[Arrival]) -> None:
        for *_, packet in undelivered:
            packet.row.undelivered += 1
            packet.lost = True

    def close(self) -> None:
        for receiver in list(self._inboxes):
            self.discard(receiver)
        self._traffic.standing_bytes = self._connections.close()

    def oldest_tick(self, tick: int) -> int:
        """Of the signals still under way."""
        return min([arrival[2] for inbox in self._inboxes.values() for arrival in inbox], default=tick)

    def _cutoff_s(self, tick: int) -> float:
        # A rate holds for a whole tick, so a signal acts in the tick whose start is nearest its arrival.
        # None arrives after the run's end, which is when the chargers' last ones leave.
        cutoff_s = (tick + 0.5) * self._tick_s
        return cutoff_s if cutoff_s < self._end_s else math.nextafter(self._end_s, math.inf)

    def _send(
        self, route: Route, receipt: Receipt, tick: int, sent_s: float, sent_unix_s: float, is_start_up: bool
    ) -> Packet:
        counted = is_start_up or tick in self._counted_ticks
        row = (route.row or self._open_row(route)) if counted else Traffic(*route.channel[:3])
        wire_bytes = publish_bytes(receipt.topic, receipt.payload_bytes)
        packet = Packet(reference(route.sender, tick, receipt.seq), row, wire_bytes, sent_s, sent_unix_s)
        arrival = (sent_s, route.sender, tick, receipt.seq, packet)
        if self._links:
            uses = self._carry(route, receipt, arrival)
        else:
            for receiver in route.receivers:
                self._inboxes[receiver].append(arrival)
            uses = (copies := len(route.receivers), 0, copies)
        if counted:
            self._traffic.tally[route.channel, receipt.payload_bytes, receipt.compact_bytes, uses] += 1
        totals = self._traffic.tick_totals[tick]
        totals[route.flow] += 1
        totals[len(FLOWS) + route.flow] += wire_bytes
        if route.device:
            self._connections.on_sent(route.device, tick)
        return packet

    def _open_row(self, route: Route) -> Traffic:
        row = route.row = self._traffic.row(*route.channel[:3])
        row.link = row.link or LinkCounts()
        return row

    def _carry(self, route: Route, receipt: Receipt, sent: Arrival) -> Uses:
        """Puts a copy on each receiver's link."""
        packet, stack = sent[-1], self._stack
        copies = arrivals = len(route.receivers)
        resent = 0
        for receiver in route.receivers:
            arrival = sent
            if link := route.links[receiver]:
                size = publish_size(stack.tls, stack.qos, len(receipt.topic) + receipt.payload_bytes)
                arrival_s, tries, twice = link.carry(packet.sent_s, sum(size))
                copies += twice - (not tries)
                resent += max(0, tries - 1)
                if arrival_s is None or arrival_s == math.inf:
                    arrivals -= 1
                    packet.lost = arrival_s is None
                    packet.row.dropped += packet.lost
                    packet.row.undelivered += not packet.lost
                    continue
                arrivals += twice
                packet.row.duplicated += twice
                arrival = (arrival_s, *sent[1:])
            self._inboxes[receiver].append(arrival)
        return copies, resent, arrivals

    def _route(self, sender: int, topic: str) -> Route | None:
        """None for a topic that is not the sender's to publish on."""
        audience, kind = topics.split(topic)
        if not topics.is_name(kind):
            return None
        if sender == COORDINATOR and topic == topics.downlink(self._run, audience, kind):
            channel = ("control", kind, "down", not audience.startswith(topics.charger("")), len(topic))
            route = Route(topics.COORDINATOR, channel, _DOWN, self._listeners[audience], self._downlinks)
        elif sender != COORDINATOR and topic == topics.uplink(self._run, name := self._names[sender], kind):
            links = {COORDINATOR: self._links.get(f"up/{name}")}
            route = Route(name, ("control", kind, "up", False, len(topic)), _UP, (COORDINATOR,), links, name)
        else:
            return None
        self._routes[sender, topic] = route
        return route
