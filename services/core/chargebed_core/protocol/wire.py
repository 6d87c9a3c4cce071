"""Payloads as bytes, and the size of the MQTT 3.1.1 packets that carry them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import msgspec

# Far above any honest message; the largest are forecasts for runs of weeks.
MAX_PAYLOAD_BYTES = 4_000_000

M = TypeVar("M", bound=msgspec.Struct)


class Message(msgspec.Struct, frozen=True, omit_defaults=True):
    """A JSON object. Unknown fields are ignored, so that later releases can add some."""

    # The last level of its topic.
    kind: ClassVar[str]


def _plain(value: Any) -> Any:
    """Lets strategies put numpy numbers and arrays in their messages."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


encode: Callable[[object], bytes] = msgspec.json.Encoder(enc_hook=_plain).encode

# What decoding raises on bad input. JSON has no NaN or infinity, so those are refused too.
UNDECODABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


@functools.cache
def _decoder(message_type: type) -> Any:
    return msgspec.json.Decoder(message_type).decode


def decoder(message_type: type[M]) -> Callable[[bytes], M]:
    return _decoder(message_type)  # type: ignore[no-any-return]


class Unencoded(bytes):
    """An empty payload that brings the message itself to a receiver in the same process."""

    message: Any


def unencoded(message: msgspec.Struct) -> bytes:
    payload = Unencoded()
    payload.message = message
    return payload


def unpack(message_type: type[M], payload: bytes) -> M:
    """Reads what `Port.pack` made."""
    return payload.message if isinstance(payload, Unencoded) else _decoder(message_type)(payload)  # type: ignore[no-any-return]


# It gives a float 64 bits, which are 4 bytes too many.
_pack = msgspec.msgpack.Encoder(enc_hook=_plain).encode
_are_scalars = frozenset((float, int, bool, str)).issuperset


def compact_bytes(value: object) -> int:
    """A decoded payload's size as MessagePack, with fields by position and 32-bit floats."""
    entries: Sequence[object]
    if isinstance(value, msgspec.Struct):
        entries = value = msgspec.structs.astuple(value)
    elif isinstance(value, (tuple, list)):
        entries = value
    elif isinstance(value, dict):
        entries = [*value, *value.values()]
    else:
        return 5 if isinstance(value, float) else len(_pack(value))
    # As in most signals, and in curves, which are long.
    if _are_scalars(types := [*map(type, entries)]):
        return len(_pack(value)) - 4 * types.count(float)
    return (1 if len(value) < 16 else 3 if len(value) < 2**16 else 5) + sum(map(compact_bytes, entries))


def packet_bytes(body_bytes: int) -> int:
    """A whole packet: one byte of type, the length in 7-bit groups, the body."""
    return 1 + (max(body_bytes.bit_length(), 1) + 6) // 7 + body_bytes


def publish_bytes(topic: str, payload_bytes: int) -> int:
    """A PUBLISH at QoS 0, which has no packet id. Topics are ASCII."""
    body_bytes = 2 + len(topic) + payload_bytes
    return body_bytes + 2 + (body_bytes > 0x7F) if body_bytes <= 0x3FFF else packet_bytes(body_bytes)
