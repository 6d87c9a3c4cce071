"""The base of all `control` and `meter` messages, and the meters' readings."""

from chargebed_core.protocol.wire import Message


class Signal(Message, frozen=True, kw_only=True):
    """A message that a real deployment would send. Subclass it with `frozen=True`, a `kind`, and JSON fields.

    Fields are numbers, text, booleans, tuples, lists, dicts or a `Curve`. Call none of yours `tick` or `seq`.

    Attributes:
        kind: The last level of its topic. Set it with no annotation: `kind = "cap"`.
        tick: The tick in which it was sent. Sending overwrites it.
        seq: Counts the sender's signals within that tick from 0, over all its steps and topics. Sending
            overwrites it.
    """

    tick: int = 0
    seq: int = 0


class Reading(Signal, frozen=True, kw_only=True):
    """What a meter sends. By default it sends one in every tick.

    Attributes:
        quiet_ticks: For how many ticks after this one the meter may stay quiet. The reading stands until
            then, and silence beyond that is a fault of the meter or its link.
        period_ticks: The meter measures only in ticks that are a multiple of this, and when a coordinator
            starts. Silence in such a tick means that the value is still within its deadband.
    """

    quiet_ticks: int = 0
    period_ticks: int = 1

    def overdue_ticks(self, tick: int) -> int:
        """How many ticks of silence the meter has not announced. 0 for one that is only quiet."""
        return max(0, tick - self.tick - self.quiet_ticks)


class SubstationLoad(Reading, frozen=True):
    """The reading of the meter "substation", of the tick before `tick`.

    Attributes:
        load_kw: The whole draw from the source: houses, chargers and losses.
    """

    kind = "substation"
    load_kw: float


class TransformerLoad(Reading, frozen=True):
    """A reading of the meter "transformers", of the tick before `tick`.

    Attributes:
        transformer: Its index in `Site.transformer_kva`.
        load_kw: Its real power.
        load_kvar: Its reactive power.
    """

    kind = "transformer"
    transformer: int
    load_kw: float
    load_kvar: float


class EndVoltage(Reading, frozen=True):
    """A reading of the meter "voltages", of the tick before `tick`.

    Attributes:
        phase: Its index in `Site.phase_areas`.
        voltage_pu: The lowest voltage at the ends of that phase.
    """

    kind = "voltage"
    phase: int
    voltage_pu: float


class PhaseLoad(Reading, frozen=True):
    """A reading of the meter "phases": one phase of a transformer, or of a feeder's head.

    Attributes:
        meter: Its index in `Site.phase_limits`.
        load_kw: The real power that it carries away from the source.
        load_kvar: The reactive power.
        voltage_v: Its voltage, which turns a rating in amperes into one in kVA.
    """

    kind = "phase"
    meter: int
    load_kw: float
    load_kvar: float
    voltage_v: float


def reference(sender: str, tick: int, seq: int) -> str:
    """How barriers name a signal."""
    return f"{sender}/{tick}/{seq}"
