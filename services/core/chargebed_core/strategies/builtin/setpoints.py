"""Strategies in which chargers ask each tick and the coordinator answers each with a rate."""

from dataclasses import replace

from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.parameters import FallbackParameters, NonNegative
from chargebed_core.strategies.strategy import Strategy


class Request(Signal, frozen=True):
    """What a charger with `FOLLOW_SETPOINTS` sends when its car plugs in, and at the end of each tick.

    Attributes:
        wanted_kw: What it could use in the next tick. 0 once the car is full or gone.
        drawn_kw: What it drew in this one.
    """

    kind = "request"
    wanted_kw: NonNegative
    drawn_kw: NonNegative


class Need(Request, frozen=True):
    """A request that also says how urgent it is.

    Attributes:
        needed_kwh: What the car will still need after this tick.
        plug_out_tick: When it is to leave.
    """

    kind = "need"
    needed_kwh: NonNegative
    plug_out_tick: int


class Setpoint(Signal, frozen=True):
    """The rate that a charger with `FOLLOW_SETPOINTS` keeps until the next one, or for `expiry_ticks`.

    Attributes:
        rate_kw: From 0 to the charger's rating.
    """

    kind = "setpoint"
    rate_kw: NonNegative


FOLLOW_SETPOINTS = "chargebed_charger.policies.setpoints:FollowSetpoints"
"""A ready policy: the charger sends a `Request` in each tick, and follows the `Setpoint` that it gets.

A setpoint holds for `expiry_ticks` (6), and with none the charger draws `fallback_kw` (0.2). To change those
two, give your `Parameters` fields of the same names.
"""


_BASELINES = "chargebed_coordinator.controllers.setpoints.baselines"
ICIC = Strategy(
    "icic",
    "Each tick, areas share out their headroom and the substation scales them",
    "chargebed_coordinator.controllers.setpoints.icic:Icic",
    FOLLOW_SETPOINTS,
    messages=(Request, Setpoint),
    meters=("substation", "transformers", "phases"),
    parameters=FallbackParameters(),
    full_name="Ideal centralised instantaneous charging",
)
EDF = replace(
    ICIC,
    name="edf",
    summary="Headroom goes to the earliest departure first",
    controller=f"{_BASELINES}:EarliestDeadline",
    policy="chargebed_charger.policies.setpoints:FollowSetpointsWithNeed",
    messages=(Need, Setpoint),
    full_name="Earliest deadline first",
)
LLF = replace(
    EDF,
    name="llf",
    summary="Headroom goes to the least laxity first",
    controller=f"{_BASELINES}:LeastLaxity",
    full_name="Least laxity first",
)
ROUND_ROBIN = replace(
    ICIC,
    name="round-robin",
    summary="Headroom is dealt out a step at a time, in turn",
    controller=f"{_BASELINES}:RoundRobin",
    full_name="",
)
