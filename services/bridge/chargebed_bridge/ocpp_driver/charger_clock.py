"""Tells when a charger's events happened. They may come late or out of order, and its clock may be wrong."""

import math
from dataclasses import dataclass

from chargebed_bridge.driver import Clock

# Stamps are often whole seconds, and spend some time on the way.
TOLERANCE_S = 2.0
# The start of 2020. An earlier stamp is from a clock that has not been set.
EARLIEST_STAMP_S = 1_577_836_800


@dataclass(frozen=True)
class Moment:
    at_s: float
    """By the bridge's clock. Never later than the event's arrival."""
    stamp_s: float | None = None
    era: int = 0
    """Counts the times that the charger's clock was set back. Only stamps of one era can be compared."""

    def is_before(self, other: "Moment | None") -> bool:
        """False where the order is in doubt, so that the order of arrival decides."""
        if other is None:
            return False
        if self.stamp_s is not None and other.stamp_s is not None and self.era == other.era:
            return math.floor(self.stamp_s) < math.floor(other.stamp_s)
        return self.at_s < other.at_s - TOLERANCE_S


class ChargerClock:
    """No event is from the future, so the stamp that is furthest ahead shows the charger's time."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._ahead_s = -math.inf
        self._era = 0
        self._late: list[tuple[float, float]] = []

    def moment(self, stamp_s: float | None) -> Moment:
        now_s = self._clock.now_s()
        if stamp_s is None or stamp_s < EARLIEST_STAMP_S:
            return Moment(now_s)
        ahead_s = stamp_s - now_s
        if ahead_s >= self._ahead_s - 2 * TOLERANCE_S:
            self._ahead_s, self._late = max(ahead_s, self._ahead_s), []
        elif self.agrees(stamp_s) or self._runs_behind(stamp_s, now_s):
            self._ahead_s, self._late, self._era = ahead_s, [], self._era + 1
        return Moment(stamp_s - self._ahead_s, stamp_s, self._era)

    def agrees(self, stamp_s: float | None) -> bool:
        """Whether a stamp shows the bridge's own time."""
        return stamp_s is not None and abs(stamp_s - self._clock.epoch_s()) <= TOLERANCE_S

    def earliest_s(self, moment: Moment) -> float:
        """An event's time once later stamps have shown how late it came. Both clocks must agree on that."""
        if moment.stamp_s is None or moment.era != self._era:
            return moment.at_s
        by_ours_s = moment.stamp_s - self._clock.epoch_s() + self._clock.now_s()
        return min(moment.at_s, max(moment.stamp_s - self._ahead_s, by_ours_s))

    def _runs_behind(self, stamp_s: float, now_s: float) -> bool:
        """A backlog comes in a burst. Old stamps that keep pace, or stand still, are the clock's fault."""
        if self._late:
            first_s, first_stamp_s = self._late[0]
            keeps_pace = abs((stamp_s - first_stamp_s) - (now_s - first_s)) <= TOLERANCE_S
            if not keeps_pace and stamp_s != first_stamp_s:
                self._late = []
        self._late = [*self._late[:2], (now_s, stamp_s)]
        return len(self._late) == 3 and now_s - self._late[0][0] >= 5 * TOLERANCE_S
