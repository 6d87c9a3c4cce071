"""Messages of the `sim` plane, which no deployment would have. The grid's own are in `chargebed_grid`."""

from typing import Annotated, Any, ClassVar, Literal

import msgspec

from chargebed_core.protocol.wire import Message
from chargebed_core.site import Connection, Site, Timing

Status = Literal["away", "waiting", "charging", "full"]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**40)]
Kilowatts = Annotated[float, msgspec.Meta(ge=0, le=10_000)]
# A larger message travels in parts, none of which makes a larger packet than this.
MAX_SIM_PACKET_BYTES = 241_000
# Grows when a grid or a coordinator has to understand something new.
REVISION = 1


class RollCall(Message, frozen=True):
    """Asks everyone for a `Hello`."""

    kind = "roll-call"


class Hello(Message, frozen=True):
    """Sent on connecting, on a roll call, and as the answer to a set-up or an assignment."""

    kind = "hello"
    # Tells two programs with one address apart.
    instance: str = ""
    # From the set-up in force, if any.
    run: str = ""
    life: int = 0
    # Hosts only: what they run now, and the most they will run (0: any number).
    chargers: tuple[str, ...] = ()
    capacity: int = 0
    # Hosts only: why some of its charge points are not connected.
    trouble: str = ""
    revision: int = 0
    # Hosts only: it answers `Steps`.
    takes_steps: bool = False


class Gone(Message, frozen=True):
    """The last will. Only a hint: a broker that shuts down publishes everyone's."""

    kind = "gone"
    instance: str = ""


class Busy(Message, frozen=True):
    """A sign of life during a long computation."""

    kind = "busy"


class Missing(Message, frozen=True):
    """The grid has lost touch with someone, and asks the console for a roll call."""

    kind = "missing"


class Probe(Message, frozen=True):
    """The console sends it to itself, to learn how large a packet the broker passes."""

    kind = "probe"
    number: int
    padding: str = ""


class Failed(Message, frozen=True):
    kind = "failed"
    run: str
    error: str
    # The testbed is at fault, so the next strategy would fare no better.
    lasting: bool = False
    # Of the exception in the strategy's code.
    traceback: str = ""


class Assign(Message, frozen=True):
    """The simulated charge points that a host is to run, and no others."""

    kind = "assign"
    chargers: tuple[str, ...]


class Stop(Message, frozen=True):
    """The strategy's run is over."""

    kind = "stop"
    run: str


class StrategyChoice(msgspec.Struct, frozen=True, omit_defaults=True):
    """Names a strategy that the receiver already has. Code never travels."""

    name: str
    parameters: dict[str, Any]
    # Of a user's strategy file: every service must have the same one.
    checksum: str = ""
    # Those that a built-in strategy gained later: an older service would refuse them in `parameters`.
    later_parameters: dict[str, Any] = {}


class Setup(Message, frozen=True, kw_only=True):
    kind = "setup"
    run: str
    # Above 0 for one who rejoins a run under way.
    life: int = 0
    # The largest packet that the broker passed, if it refused a larger one.
    max_packet_bytes: int = 0


class CoordinatorSetup(Setup, frozen=True):
    strategy: StrategyChoice
    site: Site


class SessionSetup(msgspec.Struct, frozen=True):
    """One charging session of a simulated car."""

    plug_in_tick: int
    plug_out_tick: int
    stated_plug_out_tick: int
    energy_kwh: float
    willingness_to_pay: float
    # Grid-side energy for a charge from empty.
    capacity_kwh: float
    taper_kwh: float


class RealCars(msgspec.Struct, frozen=True):
    """What to assume of each car that plugs into a real device."""

    energy_kwh: float
    willingness_to_pay: float
    # A car is expected to leave at the first of these after it plugs in.
    departure_ticks: tuple[int, ...]
    # Wall-clock seconds from tick to tick.
    tick_wall_s: float


class ChargerSetup(Setup, frozen=True):
    strategy: StrategyChoice
    timing: Timing
    seed: int
    connection: Connection
    # Power at one amp on every phase that the charger uses.
    kw_per_amp: float
    min_voltage_pu: float
    # From 0 to 1: spreads the on-times of chargers that average less than their minimum.
    stagger: float
    # Whether the policy may know of `sessions` before they start.
    foresight: bool
    unannounced_cars: bool
    # The topic filters of its downlink, and its uplink topic but for the kind.
    listen: tuple[str, ...]
    uplink: str
    sessions: tuple[SessionSetup, ...] = ()
    real_cars: RealCars | None = None


class Step(Message, frozen=True, gc=False):
    """The clock gives the coordinator or a charger its turn."""

    kind = "step"
    run: str
    # Grows with every step. A repeated step is answered again, not taken again.
    number: int
    tick: int
    # References of the signals to wait for and act on, in this order. Others were lost or are delayed.
    deliver: tuple[str, ...] = ()
    # Signals stamped before this tick will never be named.
    keep_from_tick: int = 0
    # To a charger: set your rate for this tick. To the coordinator: only confirm, the run is over.
    final: bool = False
    # Stop waiting for signals that have not come.
    give_up: bool = False
    # Chargers only: the voltage at the house in the tick before.
    voltage_pu: float = 1.0
    # Chargers only, after a restart: what the plugged-in car has had so far.
    resume_kwh: float | None = None


class Steps(Message, frozen=True):
    """To a host: the steps that its chargers are due at one moment. A repeat goes to the charger itself."""

    kind = "steps"
    by_address: dict[str, Step]


class Receipt(msgspec.Struct, frozen=True, gc=False):
    """Written by the sender for each signal that it publishes."""

    topic: str
    seq: Count
    payload_bytes: Count
    # The payload's size in the compact form, from a sender that works it out.
    compact_bytes: Count | None = None


class Answer(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """Not frozen: it is filled in by two layers, and there are very many."""

    kind: ClassVar[str]
    run: str
    number: int
    # Of the set-up in force, in case the hello after a restart was lost.
    life: int = 0
    sent: tuple[Receipt, ...] = ()
    # Those of the step's `deliver` that did arrive.
    received: tuple[str, ...] = ()
    # Unix times, for latency: when `sent` left, and when each of `received` came.
    sent_s: float = 0.0
    arrived_s: tuple[float, ...] = ()
    # The rest are since the last answer.
    compute_s: float = 0.0
    rejected: dict[str, Count] | None = None
    # MQTT packets other than PUBLISH, and their bytes.
    upkeep: tuple[Count, Count] | None = None
    # Values as text, since JSON has no NaN. From a coordinator, these stand in place of `records`.
    all_records: tuple[tuple[str, str], ...] = ()
    # Sentences for the user, each sent once.
    warnings: tuple[str, ...] = ()


class Done(Answer):
    """The coordinator's answer to a step."""

    kind = "done"
    # Asks for another round within this tick, once the chargers have replied.
    more: bool = False
    records: tuple[tuple[str, float], ...] = ()


class DeviceTraffic(msgspec.Struct, frozen=True):
    """Messages between a bridge and its real device since the last answer."""

    down_messages: Count = 0
    down_bytes: Count = 0
    up_messages: Count = 0
    up_bytes: Count = 0


class State(Answer):
    """A charger's answer to a step. It holds until the next one."""

    kind = "state"
    status: Status
    power_kw: Kilowatts
    listening: bool
    # When it next wants a step; left out, at the next tick.
    wake_tick: Count = 0
    # Asks for a step before the coordinator's at `wake_tick`, to subscribe or to speak first.
    early: bool = False
    setpoint_kw: Kilowatts | None = None
    state_of_charge: float | None = None
    device: DeviceTraffic | None = None


class States(Message, frozen=True):
    """A host's answer to `Steps`."""

    kind = "states"
    by_address: dict[str, State]
