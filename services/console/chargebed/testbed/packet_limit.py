"""Finds out how large a packet the broker passes, which MQTT 3.1.1 has no way to ask.

A broker hangs up on a packet that is too large, or drops it without a word. So the console sends itself a
large probe and then a small one, and sees which come back.
"""

from collections.abc import Callable

from chargebed.testbed.console_node import ConsoleNode
from chargebed_core.protocol.sim import MAX_SIM_PACKET_BYTES, Probe

# Just under the limits that brokers are given, whether their kilobyte is 1,000 bytes or 1,024.
_SIZES = (MAX_SIM_PACKET_BYTES, 127_000, 63_000, 31_000, 15_000, 7_000)
# One loss may be chance.
_REFUSALS = 2
_SILENCES = 4
_ECHO_S = 2.0
Wait = Callable[[Callable[[], bool]], None]


def find_packet_limit(node: ConsoleNode, wait_until: Wait) -> int | None:
    """The size that passed after a larger one did not. 0 if the largest passed; None if none did."""
    number = silences = 0
    for size in _SIZES:
        refusals = 0
        while refusals < _REFUSALS:
            number += 1
            passed = _passes(node, wait_until, number, size)
            if passed:
                return 0 if size == MAX_SIM_PACKET_BYTES else size
            refusals += passed is not None
            silences += passed is None
            if silences == _SILENCES:
                return None
    return None


def _passes(node: ConsoleNode, wait_until: Wait, number: int, size: int) -> bool | None:
    """None if not even the small probe came back."""
    wait_until(lambda: not node.port.outage)
    connections, until_s = node.broker.connections, node.now_s + _ECHO_S
    node.port.limit_packets(size)
    # Just enough to fill a whole part.
    node.say(Probe(number, "x" * (size * 3 // 4)))
    node.say(Probe(number))

    def ended() -> bool:
        return node.broker.connections != connections or any(echo[0] == number for echo in node.echoes)

    wait_until(lambda: ended() or node.now_s > until_s)
    return (number, True) in node.echoes if ended() else None
