"""Splits large `sim` messages, such as a grid's set-up or results: brokers limit the size of a packet."""

import zlib
from collections.abc import Iterator

import msgspec

from chargebed_core.protocol.wire import UNDECODABLE, encode

PART_BYTES = 180_000
SUFFIX = ".part"
# RabbitMQ delivers a dot in a topic as a slash.
SUFFIXES = (SUFFIX, "/part")
# For the packet's header, its topic, and the other fields of a part.
_OVERHEAD_BYTES = 300


class Part(msgspec.Struct, frozen=True):
    """One part of a `sim` payload that is too large for one packet.

    Attributes:
        parcel: The same in all parts of a payload, also when that is sent again.
        index: This part's position, from 0.
        count: The number of parts.
        data: This part's bytes, as base64.
    """

    parcel: str
    index: int
    count: int
    data: bytes


def part_bytes(max_packet_bytes: int) -> int:
    """The most data for one part, as base64 takes four bytes for three. A limit of 0 is none."""
    if not max_packet_bytes:
        return PART_BYTES
    return min(PART_BYTES, max(_OVERHEAD_BYTES, (max_packet_bytes - _OVERHEAD_BYTES) * 3 // 4))


def may_split(topic: str) -> bool:
    """Signals never are, since their counts must be those of the wire."""
    return topic.split("/", 4)[3:4] == ["sim"]


def split(topic: str, payload: bytes, size: int) -> Iterator[tuple[str, bytes]]:
    # A payload that is sent again is the same parcel, so its parts fill the gaps of the first try.
    parcel, starts = f"{zlib.crc32(payload, size):08x}", range(0, len(payload), size)
    for index, start in enumerate(starts):
        yield topic + SUFFIX, encode(Part(parcel, index, len(starts), payload[start : start + size]))


class Assembler:
    """Keeps one unfinished parcel per topic."""

    def __init__(self) -> None:
        self._open: dict[str, tuple[tuple[str, int], dict[int, bytes]]] = {}

    def add(self, topic: str, payload: bytes) -> tuple[str, bytes] | None:
        """Takes a packet whose topic ends in one of `SUFFIXES`. Returns the message, once it is whole."""
        try:
            part = msgspec.json.decode(payload, type=Part) if may_split(topic) else None
        except UNDECODABLE:
            part = None
        if part is None or not 0 <= part.index < part.count:
            # A signal of the kind "part", or something for the node to count as malformed.
            return topic, payload
        if topic not in self._open or self._open[topic][0] != (part.parcel, part.count):
            self._open[topic] = ((part.parcel, part.count), {})
        pieces = self._open[topic][1]
        pieces[part.index] = part.data
        if len(pieces) < part.count:
            return None
        del self._open[topic]
        return topic[: -len(SUFFIX)], b"".join(pieces[index] for index in range(part.count))
