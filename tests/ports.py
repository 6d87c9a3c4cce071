"""Ports for servers that cannot choose their own, and for addresses at which nobody answers."""

from chargebed.testbed.launch.ports import ReservedPort

_HELD = []


def reserved_port():
    """It stays ours until the tests end, also while its server is down."""
    _HELD.append(ReservedPort())
    return _HELD[-1].number
