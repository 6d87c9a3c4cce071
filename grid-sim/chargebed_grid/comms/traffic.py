"""Counts packets, as their senders and receivers report them."""

from array import array
from collections import Counter, defaultdict

import numpy as np

from chargebed_core.protocol.sim import Answer
from chargebed_core.protocol.wire import packet_bytes, publish_bytes
from chargebed_grid.arrays import Packed
from chargebed_grid.comms.stack import COMPACT_TOPIC_BYTES, publish_size
from chargebed_grid.messages import Stack, Traffic

FLOWS = (("control", "down"), ("control", "up"), ("meter", "up"))
# The plane, the kind and the direction; whether it is a broadcast; the length of the topic.
Channel = tuple[str, str, str, bool, int]
# Of a packet's copies: how many set out, how often one was resent, how many arrived.
Uses = tuple[int, int, int]


class TrafficCounter:
    def __init__(self, ticks: int, stack: Stack) -> None:
        self._stack = stack
        # Packets by their channel, payload bytes, compact bytes and uses. Most are alike, so their bytes
        # are worked out for all at once, when the rows are read.
        self.tally: dict[tuple[Channel, int, int | None, Uses], int] = defaultdict(int)
        self._rows: dict[tuple[str, str, str], Traffic] = {}
        # For each tick, the packets of each flow, and then their bytes.
        self.tick_totals = [[0] * (2 * len(FLOWS)) for _ in range(ticks)]
        self.latencies_s = array("d")
        self.upkeep = (0, 0)
        self.standing_bytes = 0
        self.compute_s = 0.0
        self.rejected: Counter[str] = Counter()

    def row(self, plane: str, kind: str, direction: str) -> Traffic:
        key = (plane, direction, kind)
        if key not in self._rows:
            self._rows[key] = Traffic(plane, kind, direction)
        return self._rows[key]

    def rows(self) -> list[Traffic]:
        for (channel, payload_bytes, compact_bytes, uses), count in self.tally.items():
            self._count_signals(count, channel, payload_bytes, compact_bytes, uses)
        self.tally.clear()
        return [self._rows[key] for key in sorted(self._rows)]

    def count_barrier(self, kind: str, direction: str, topic: str, payload: bytes) -> None:
        """A packet of steps or answers, which has one receiver. In memory it has no bytes."""
        row = self.row("sim", kind, direction)
        wire_bytes = publish_bytes(topic, len(payload)) if payload else 0
        row.published += 1
        row.delivered += 1
        row.payload_bytes += len(payload)
        row.wire_bytes += wire_bytes
        row.delivered_bytes += wire_bytes

    def count_answer(self, answer: Answer) -> None:
        self.compute_s += answer.compute_s
        if answer.upkeep:
            self.upkeep = (self.upkeep[0] + answer.upkeep[0], self.upkeep[1] + answer.upkeep[1])
        if answer.rejected:
            self.rejected.update(answer.rejected)

    def by_tick(self) -> Packed:
        return Packed.of(self.tick_totals)

    def latency_s(self) -> tuple[float, float] | None:
        if not self.latencies_s:
            return None
        median_s, high_s = np.percentile(self.latencies_s, [50, 99])
        return float(median_s), float(high_s)

    def _count_signals(
        self, count: int, channel: Channel, payload_bytes: int, compact_bytes: int | None, uses: Uses
    ) -> None:
        plane, kind, direction, broadcast, topic_bytes = channel
        row, stack = self.row(plane, kind, direction), self._stack
        row.published += count
        row.payload_bytes += count * payload_bytes
        row.wire_bytes += count * packet_bytes(2 + topic_bytes + payload_bytes)
        copies, resent, arrivals = uses
        unicast = multicast = (copies + resent, arrivals)
        if broadcast:
            # Sent once, whoever listens. At QoS 1 each listener still acknowledges, and gets its own repeats.
            multicast = (1 + resent, arrivals if stack.qos else 1)
        chosen = multicast if stack.multicast else unicast

        def link_bytes(sendings: int, acks: int, size: int = topic_bytes + payload_bytes) -> int:
            sent_bytes, ack_bytes = publish_size(stack.tls, stack.qos, size)
            return count * (sendings * sent_bytes + acks * ack_bytes)

        counts = row.link
        assert counts
        counts.resent += count * resent
        counts.link_bytes += link_bytes(*chosen)
        counts.link_unicast_bytes += link_bytes(*unicast)
        counts.link_multicast_bytes += link_bytes(*multicast)
        if compact_bytes is None or counts.link_compact_bytes is None:
            counts.link_compact_bytes = None
        else:
            counts.link_compact_bytes += link_bytes(*chosen, COMPACT_TOPIC_BYTES + compact_bytes)
