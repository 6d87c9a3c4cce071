"""The standing cost of being connected: handshakes, subscriptions and keep-alives, in IP bytes."""

import math
from collections.abc import Iterable

from chargebed_grid.comms.stack import connect_bytes, ping_bytes, subscription_bytes
from chargebed_grid.messages import Stack


class Connections:
    """A device connects once, as the run begins, and pings when it has sent nothing for the keep-alive."""

    def __init__(self, stack: Stack, tick_s: int, counted_ticks: range) -> None:
        self._stack, self._tick_s, self._counted_ticks = stack, tick_s, counted_ticks
        self._last_sent_ticks: dict[str, int] = {}
        self._pings = self._subscription_bytes = 0

    def on_sent(self, device: str, tick: int) -> None:
        """Of any MQTT packet. The first one makes the device one of those that are connected."""
        last_tick = self._last_sent_ticks.get(device, 0)
        if tick < last_tick:
            return
        self._last_sent_ticks[device] = tick
        tick_s, keepalive_s, counted = self._tick_s, self._stack.keepalive_s, self._counted_ticks
        if 0 < keepalive_s < (tick - last_tick) * tick_s:
            # The pings are 1, 2, 3, … keep-alives after the last packet.
            start, stop = counted.start, counted.stop
            first = math.ceil((start - last_tick) * tick_s / keepalive_s) if last_tick < start else 1
            end = math.ceil(((tick if tick < stop else stop) - last_tick) * tick_s / keepalive_s)
            if end > first:
                self._pings += end - first

    def on_subscription(self, device: str, tick: int, filters: Iterable[str], *, subscribing: bool) -> None:
        self.on_sent(device, tick)
        if tick in self._counted_ticks:
            self._subscription_bytes += subscription_bytes(self._stack, filters, subscribing=subscribing)

    def close(self) -> int:
        """Returns the cost of all of them."""
        for device in self._last_sent_ticks:
            self.on_sent(device, self._counted_ticks.stop)
        handshake_bytes = len(self._last_sent_ticks) * connect_bytes(self._stack)
        return handshake_bytes + self._subscription_bytes + self._pings * ping_bytes(self._stack)
