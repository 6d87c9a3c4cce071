"""Counts packets, as their senders and receivers report them."""

from array import array
from collections import Counter

import numpy as np

from chargebed_core.protocol.sim import Answer, Receipt
from chargebed_core.protocol.wire import publish_bytes
from chargebed_grid.arrays import Packed
from chargebed_grid.comms.stack import COMPACT_TOPIC_BYTES, publish_size
from chargebed_grid.messages import LinkCounts, Stack, Traffic

FLOWS = (("control", "down"), ("control", "up"), ("meter", "up"))
_FLOW_INDEX = {flow: index for index, flow in enumerate(FLOWS)}


class TrafficCounter:
    def __init__(self, ticks: int) -> None:
        self._rows: dict[tuple[str, str, str], Traffic] = {}
        self._by_tick = [[0] * (2 * len(FLOWS)) for _ in range(ticks)]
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
        return [self._rows[key] for key in sorted(self._rows)]

    def count_signal(self, row: Traffic, tick: int, topic: str, payload_bytes: int) -> int:
        """Counts a published `control` or `meter` packet, and returns its size."""
        wire_bytes = publish_bytes(topic, payload_bytes)
        row.published += 1
        row.payload_bytes += payload_bytes
        row.wire_bytes += wire_bytes
        totals, flow = self._by_tick[tick], _FLOW_INDEX[row.plane, row.direction]
        totals[flow] += 1
        totals[len(FLOWS) + flow] += wire_bytes
        return wire_bytes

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
        return Packed.of(self._by_tick)

    def latency_s(self) -> tuple[float, float] | None:
        if not self.latencies_s:
            return None
        median_s, high_s = np.percentile(self.latencies_s, [50, 99])
        return float(median_s), float(high_s)


def count_link_bytes(
    counts: LinkCounts, stack: Stack, receipt: Receipt, uses: tuple[int, int, int], *, broadcast: bool
) -> None:
    """`uses` are of the packet's copies: how many set out, how often one was resent, how many arrived."""
    copies, resent, arrivals = uses
    unicast = multicast = (copies + resent, arrivals)
    if broadcast:
        # Sent once, whoever listens. At QoS 1 each listener still acknowledges, and gets its own repeats.
        multicast = (1 + resent, arrivals if stack.qos else 1)
    sent_bytes, ack_bytes = publish_size(stack.tls, stack.qos, len(receipt.topic) + receipt.payload_bytes)
    sendings, acks = multicast if stack.multicast else unicast
    counts.resent += resent
    counts.link_bytes += sendings * sent_bytes + acks * ack_bytes
    counts.link_unicast_bytes += unicast[0] * sent_bytes + unicast[1] * ack_bytes
    counts.link_multicast_bytes += multicast[0] * sent_bytes + multicast[1] * ack_bytes
    if receipt.compact_bytes is None or counts.link_compact_bytes is None:
        counts.link_compact_bytes = None
    else:
        sent_bytes, ack_bytes = publish_size(
            stack.tls, stack.qos, COMPACT_TOPIC_BYTES + receipt.compact_bytes
        )
        counts.link_compact_bytes += sendings * sent_bytes + acks * ack_bytes
