"""Imperfect links, in simulated time. The broker carries every packet; a link says if and when it counts."""

import math
import random
from collections import deque
from typing import NamedTuple

from chargebed_grid.messages import Quality
from chargebed_grid.network import Network

# At QoS 0, a sender discards what would wait longer than this for a slow link.
MAX_QUEUE_S = 600.0
# At QoS 1, it keeps this many packets for a link, as Mosquitto does by default.
MAX_QUEUED_PACKETS = 1000
# The bounds of TCP's retransmission timeout, from RFC 6298.
MIN_TIMEOUT_S, MAX_TIMEOUT_S = 1.0, 60.0


class Passage(NamedTuple):
    """What became of one copy of a packet."""

    # None: it was dropped. Infinity: its sender was still trying when the run ended.
    arrival_s: float | None
    # How often it was sent.
    tries: int = 1
    twice: bool = False


class Link:
    """One direction between the coordinator and one charger or meter. What it loses is gone, as at QoS 0."""

    def __init__(self, quality: Quality, draws: random.Random) -> None:
        self._quality = quality
        self._draw = draws.random
        self._free_s = 0.0
        self._lost_last = draws.random() < quality.loss
        self._loss_after_loss = self._loss_after_success = quality.loss
        if quality.burst > 1 and quality.loss < 1:
            # Gilbert's two states, with `loss` as the share of time in the bad one.
            recovery = min(1 / quality.burst, (1 - quality.loss) / max(quality.loss, 1e-12))
            self._loss_after_loss = 1 - recovery
            self._loss_after_success = recovery * quality.loss / (1 - quality.loss)

    def carry(self, sent_s: float, link_bytes: int) -> Passage:
        lost, delay_s, twice = self._draw_fate()
        through_s = sent_s
        if self._quality.bandwidth_bps:
            if self._free_s - sent_s > MAX_QUEUE_S:
                return Passage(None, 0)
            through_s = self._occupy(sent_s, link_bytes)
        if lost or self._is_out(sent_s, through_s + delay_s):
            return Passage(None)
        return Passage(through_s + delay_s, 1, twice)

    def _draw_fate(self) -> tuple[bool, float, bool]:
        """Whether a packet is lost, its delay, and whether it arrives twice."""
        quality = self._quality
        # Three draws a packet whatever its fate, so that one setting does not reshuffle the others.
        loss_draw, jitter_draw, copy_draw = self._draw(), self._draw(), self._draw()
        self._lost_last = loss_draw < (self._loss_after_loss if self._lost_last else self._loss_after_success)
        delay_s = max(0.0, quality.delay_s + quality.jitter_s * (2 * jitter_draw - 1))
        return self._lost_last, delay_s, copy_draw < quality.duplication

    def _occupy(self, ready_s: float, link_bytes: int) -> float:
        """Returns when the packet has left."""
        self._free_s = max(ready_s, self._free_s) + 8 * link_bytes / (self._quality.bandwidth_bps or math.inf)
        return self._free_s

    def _is_out(self, from_s: float, to_s: float) -> bool:
        return any(start <= to_s and from_s < end for start, end in self._quality.outages_s)


class ReliableLink(Link):
    """QoS 1 over TCP: a lost packet is sent again after a timeout, and later ones wait behind it."""

    def __init__(self, quality: Quality, draws: random.Random, end_s: float) -> None:
        super().__init__(quality, draws)
        self._end_s = end_s
        self._first_timeout_s = max(MIN_TIMEOUT_S, 2 * (quality.delay_s + quality.jitter_s))
        self._last_arrival_s = 0.0
        # When each queued packet leaves for the last time.
        self._queued_s: deque[float] = deque()

    def carry(self, sent_s: float, link_bytes: int) -> Passage:
        while self._queued_s and self._queued_s[0] <= sent_s:
            self._queued_s.popleft()
        if len(self._queued_s) >= MAX_QUEUED_PACKETS:
            return Passage(None, 0)
        passage = self._send_until_through(max(sent_s, self._free_s), link_bytes)
        self._queued_s.append(self._free_s)
        return passage

    def _send_until_through(self, start_s: float, link_bytes: int) -> Passage:
        tries, timeout_s = 0, self._first_timeout_s
        while start_s <= self._end_s:
            tries += 1
            lost, delay_s, twice = self._draw_fate()
            through_s = self._occupy(start_s, link_bytes)
            if not (lost or self._is_out(start_s, through_s + delay_s)):
                self._last_arrival_s = max(self._last_arrival_s, through_s + delay_s)
                return Passage(self._last_arrival_s, tries, twice)
            start_s = through_s + timeout_s
            timeout_s = max(timeout_s, min(2 * timeout_s, MAX_TIMEOUT_S))
        self._free_s = math.inf
        return Passage(math.inf, tries)


SUBSTATION_METER = "substation"
# Sends the forecasts and the sensitivities.
PLANNING_METER = "planning"


def transformer_meter(index: int) -> str:
    return f"t{index}"


def phase_meter(index: int) -> str:
    return f"p{index}"


def conductor_meter(index: int) -> str:
    return f"c{index}"


def meter_names(network: Network, conductors: int) -> list[str]:
    return [
        SUBSTATION_METER,
        PLANNING_METER,
        *map(transformer_meter, range(len(network.transformers))),
        *map(phase_meter, range(len(network.phases))),
        *map(conductor_meter, range(conductors)),
    ]
