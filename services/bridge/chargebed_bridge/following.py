"""Holds what a charger accepted against what its meter shows. No I/O and no clock."""

import math
from collections import deque
from typing import Literal

from chargebed_bridge.driver import Status
from chargebed_bridge.safety import is_above


class FollowingMonitor:
    """Finds a charger that draws more than its limit, or stays at the safe current in spite of it."""

    def __init__(self, follow_s: float, kw_per_a: float, safe_a: float) -> None:
        self.limit_a = 0.0
        """The limit that the last verdict was about."""
        self._follow_s = follow_s
        self._kw_per_a = kw_per_a
        self._safe_kw = safe_a * kw_per_a
        self._limits: deque[tuple[float, float]] = deque()
        self._epoch: object = None
        self._has_risen_under: object = None
        self._judged_s = -math.inf
        self._suspicion: str | None = None

    def verdict(self, status: Status, limit_a: float, now_s: float) -> Literal["above", "below"] | None:
        """Needs two readings in a row, each taken a whole follow time after the limits that it is held to."""
        method = (status.connections, status.method)
        if self._epoch != (status.sessions, method):
            self._epoch, self._suspicion = (status.sessions, method), None
            self._limits.clear()
        if not self._limits or self._limits[-1][1] != limit_a:
            self._limits.append((now_s, limit_a))
        from_s, at_s = (now_s, now_s) if status.suspended_by else (status.measured_from_s, status.measured_s)
        if at_s is None or at_s <= self._judged_s or from_s - self._follow_s < self._limits[0][0]:
            return None
        self._judged_s = at_s
        while len(self._limits) > 1 and self._limits[1][0] <= from_s - self._follow_s:
            self._limits.popleft()
        limits_a = [current_a for _, current_a in self._limits]
        finding: Literal["above", "below"] | None = None
        least_kw = status.power_kw - status.power_error_kw
        if is_above(least_kw, max(limits_a) * self._kw_per_a):
            finding, self.limit_a = "above", max(limits_a)
        elif is_above(least_kw, self._safe_kw):
            # Limits evidently reach the car, so from now on a low draw is the car's own choice.
            self._has_risen_under = method
        elif self._has_risen_under != method and status.suspended_by != "car":
            is_low = not is_above(status.power_kw + status.power_error_kw / 2, self._safe_kw)
            if is_low and is_above(0.8 * min(limits_a) * self._kw_per_a, self._safe_kw):
                finding, self.limit_a = "below", min(limits_a)
        is_repeated, self._suspicion = finding == self._suspicion, finding
        if finding is None or not is_repeated:
            return None
        self._epoch = None
        return finding


def is_seen_safe(status: Status, safe_a: float, kw_per_a: float, since_s: float) -> bool:
    """Whether it has accepted the safe current for good, and has shown since that it keeps to it."""
    if not status.online or status.leftovers is None or not _has_accepted(status, safe_a):
        return False
    return not status.plugged_in or status.shows_at_most(safe_a * kw_per_a, max(status.accepted_s, since_s))


def what_was_seen(status: Status, safe_a: float, now_s: float) -> str:
    """Of a charger that was told to go to the safe current: only what it accepted and what it reported."""
    if not status.online:
        accepted = "It is not connected"
    elif _has_accepted(status, safe_a):
        accepted = f"It accepted {status.accepted_a:g} A"
    else:
        accepted = "It did not accept that limit"
    return f"{accepted}, and {last_report(status, now_s)}."


def last_report(status: Status, now_s: float) -> str:
    if status.online and status.stopped and not status.plugged_in:
        return "it last reported that the charge was stopped"
    if status.online and not status.plugged_in:
        return "with no car there, its meter can confirm nothing"
    if status.suspended_by:
        return "it last reported that no current flows"
    if status.measured_s is None:
        return "it has reported no power"
    return f"its meter showed {status.power_kw:.2f} kW {now_s - status.measured_s:.0f} s ago"


def _has_accepted(status: Status, safe_a: float) -> bool:
    return (
        status.accepted_a is not None and status.accepted_a <= safe_a and status.accepted_until_s == math.inf
    )
