"""The time that the console's deadlines count."""

import math
from dataclasses import dataclass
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


@dataclass
class BrokerWatch:
    uptime: Uptime = Uptime()  # noqa: RUF009
    connections: int = 0
    last_outage: str = ""
    # Of the first roll call since which nothing has come, not even that roll call.
    unechoed_s: float = math.inf
    _looked_s: float = math.inf

    def look(self, now_s: float, outage: str) -> None:
        self.uptime = self.uptime.after(max(0.0, now_s - self._looked_s), online=not outage)
        self._looked_s, self.last_outage = now_s, outage or self.last_outage
