"""Decides which of the meters' readings are sent."""

from msgspec.structs import replace

from chargebed_core.protocol.signals import EndVoltage, Reading
from chargebed_core.strategies.limits import measure
from chargebed_grid.messages import Reporting


class Reporter:
    def __init__(self, reporting: Reporting) -> None:
        self._reporting = reporting
        self._last_sent: dict[str, Reading] = {}

    def report(self, meter: str, reading: Reading, tick: int) -> Reading | None:
        """The reading as it is to be sent, or None if the meter stays quiet."""
        reporting, last = self._reporting, self._last_sent.get(meter)
        if last is not None:
            if tick % reporting.period_ticks:
                return None
            can_wait = tick + reporting.period_ticks <= last.tick + reporting.heartbeat_ticks
            if can_wait and not self._has_changed(last, reading, tick):
                return None
        sent = self._last_sent[meter] = replace(
            reading, tick=tick, quiet_ticks=reporting.heartbeat_ticks - 1, period_ticks=reporting.period_ticks
        )
        return sent

    def start_again(self) -> None:
        """Every meter reports at once."""
        self._last_sent.clear()

    def _has_changed(self, last: Reading, reading: Reading, tick: int) -> bool:
        reporting, site = self._reporting, self._reporting.site
        # Both against the present limit, as the controller sees them: available power may have changed.
        before, now = (measure(each, site, tick // site.timing.ticks_per_slot)[0] for each in (last, reading))
        widest = reporting.deadband_pu if isinstance(reading, EndVoltage) else reporting.deadband_pct / 100
        return abs(now - before) > min(widest, reporting.margin_share * max(0.0, min(before, now)))
