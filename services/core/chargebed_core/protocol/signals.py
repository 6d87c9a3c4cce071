"""The base of all `control` and `meter` messages, and the meters' readings."""

from chargebed_core.protocol.wire import Message


class Signal(Message, frozen=True, kw_only=True):
    """A message that a real deployment would send. Subclasses set `kind` and add fields."""

    # Stamped on sending: the tick, and the sender's count of signals within it.
    tick: int = 0
    seq: int = 0


class SubstationLoad(Signal, frozen=True):
    """The whole draw from the source in the tick before `tick`."""

    kind = "substation"
    load_kw: float


class TransformerLoad(Signal, frozen=True):
    kind = "transformer"
    transformer: int
    load_kw: float
    load_kvar: float


class EndVoltage(Signal, frozen=True):
    """The lowest voltage at the ends of one phase of one feeder."""

    kind = "voltage"
    phase: int
    voltage_pu: float


class PhaseLoad(Signal, frozen=True):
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
