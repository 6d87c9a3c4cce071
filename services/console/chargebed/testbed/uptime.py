"""The time that the console's deadlines count."""

from typing import NamedTuple

# The console looks at the clock ten times a second. In a longer gap it was stopped, asleep or busy.
_LONGEST_GAP_S = 0.5


class Uptime(NamedTuple):
    """Seconds in which we were running: with a connection to the broker, and without one."""

    online_s: float = 0.0
    offline_s: float = 0.0

    def after(self, gap_s: float, *, online: bool) -> "Uptime":
        gap_s = min(gap_s, _LONGEST_GAP_S)
        return Uptime(self.online_s + gap_s * online, self.offline_s + gap_s * (not online))
