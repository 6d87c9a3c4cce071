"""The `meters` section."""

import math
from typing import Literal

from pydantic import Field

from chargebed.scenario.section import Section
from chargebed.timeline import DAY_S


class MeterSettings(Section):
    report: Literal["every-tick", "on-change"] = "every-tick"
    """Whether a meter sends every reading that it takes, or only those that leave its deadband."""
    period_s: float | None = Field(None, gt=0, le=DAY_S)
    """The time from one reading to the next, rounded up to whole ticks. Default: one tick."""
    deadband_pct: float = Field(2, ge=0, le=100)
    """With on-change: the deadband of a load far from its limit, in % of that limit."""
    deadband_pu: float = Field(0.005, ge=0, le=1)
    """With on-change: the deadband of a voltage far from the minimum."""
    margin_share: float = Field(0.25, ge=0, le=1)
    """With on-change: a deadband is at most this share of what is left to the limit."""
    heartbeat_s: float = Field(900, gt=0, le=DAY_S)
    """With on-change: a meter reports at least this often, or once a period if that is longer."""

    def ticks(self, tick_s: int) -> tuple[int, int]:
        """The period, and the longest gap between reports, which is a whole number of periods."""
        period = math.ceil((self.period_s or tick_s) / tick_s)
        periods = int(self.heartbeat_s // (period * tick_s)) if self.report == "on-change" else 1
        return period, period * max(1, periods)
