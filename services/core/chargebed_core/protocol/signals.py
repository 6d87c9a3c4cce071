"""The base of all `control` and `meter` messages, and the meters' readings."""

from chargebed_core.protocol.wire import Message


class Signal(Message, frozen=True, kw_only=True):
    """A message that a real deployment would send. Subclasses set `kind` and add fields."""

    # Stamped on sending: the tick, and the sender's count of signals within it.
    tick: int = 0
    seq: int = 0


class Reading(Signal, frozen=True, kw_only=True):
    """What a meter sends."""

    # For how many ticks after this one the meter may stay quiet. Beyond that, silence is a fault.
    quiet_ticks: int = 0
    # The meter measures only in ticks that are a multiple of this, and its silence says nothing of others.
    period_ticks: int = 1

    def overdue_ticks(self, tick: int) -> int:
        """How many ticks of silence the meter has not announced. 0 for one that is only quiet."""
        return max(0, tick - self.tick - self.quiet_ticks)


class SubstationLoad(Reading, frozen=True):
    """The whole draw from the source in the tick before `tick`."""

    kind = "substation"
    load_kw: float


class TransformerLoad(Reading, frozen=True):
    kind = "transformer"
    transformer: int
    load_kw: float
    load_kvar: float


class EndVoltage(Reading, frozen=True):
    """The lowest voltage at the ends of one phase of one feeder."""

    kind = "voltage"
    phase: int
    voltage_pu: float


class PhaseLoad(Reading, frozen=True):
    """What one phase of a transformer, or of a feeder's head, carries away from the source."""

    kind = "phase"
    # Its place in `Site.phase_limits`.
    meter: int
    load_kw: float
    load_kvar: float
    voltage_v: float


def reference(sender: str, tick: int, seq: int) -> str:
    """How barriers name a signal."""
    return f"{sender}/{tick}/{seq}"
