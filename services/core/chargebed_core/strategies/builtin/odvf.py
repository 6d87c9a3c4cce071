"""Optimal decentralised valley filling."""

from typing import Annotated

from msgspec import Meta

from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.parameters import NonNegative, Positive
from chargebed_core.strategies.builtin.planning import (
    Departure,
    Index,
    Recall,
    ReplanParameters,
)
from chargebed_core.strategies.strategy import Strategy

# For each iteration of the first pass: its mean square error against CLVM.
ERROR_RECORD = "mse_to_clvm_kw2"


class LoadSignal(Signal, frozen=True):
    """ODVF's γ(base + Σ profiles), less a constant.

    A charger updates its profile once for each iteration. If a signal is repeated, it repeats its answer.

    Attributes:
        iteration: Counted from 1 since the coordinator's start.
        unit_kw: The signal is this times `level`.
        level: A curve.
        first_slot: The first slot that it speaks for.
        end_slot: The first slot after those.
        epoch: The tick of the coordinator's start.
    """

    kind = "signal"
    iteration: int
    unit_kw: Annotated[float, Meta(ge=0, le=1e6)]
    level: Curve
    first_slot: Index
    end_slot: Index
    epoch: int = 0


class Profile(Signal, frozen=True):
    """The rates that a charger plans for one session.

    Attributes:
        session: The charger's number for the session.
        first_slot: The first slot in which the car can charge.
        end_slot: The first slot in which it cannot.
        rate_w: A curve of the planned rates.
        iteration: The iteration that it answers. With 0 it asks for a signal.
    """

    kind = "profile"
    session: int
    first_slot: Index
    end_slot: Index
    rate_w: Curve
    iteration: int = 0


class OdvfParameters(ReplanParameters, frozen=True, kw_only=True):
    step_share: Annotated[float, Meta(gt=0, lt=1, description="γ as a share of its bound, 1/(N(3d+1))")] = (
        0.99
    )
    max_age: Annotated[
        int, Meta(ge=0, description="The highest d: a profile that is older is taken as fixed")
    ] = 3
    tolerance_kw: Annotated[
        Positive, Meta(description="Stop once a full step moves no slot's load by more than this per charger")
    ] = 0.01
    max_iterations: Annotated[int, Meta(ge=1, le=2000, description="Stop a pass after this many")] = 200
    excess_price: Annotated[
        NonNegative, Meta(description="The extra weight on load above available power")
    ] = 1.0


ODVF = Strategy(
    "odvf",
    "Chargers fill the night's valley by answering a broadcast load, round after round",
    "chargebed_coordinator.controllers.odvf:OdvfController",
    "chargebed_charger.policies.odvf:OdvfPolicy",
    messages=(LoadSignal, Profile, Departure, Recall),
    meters=("forecast",),
    parameters=OdvfParameters(),
    plans_ahead=True,
    full_name="Optimal decentralised valley filling",
)
