"""The description of a strategy. Built-in strategies and users' own are described alike."""

import importlib
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

import msgspec

from chargebed_core.errors import InputError, did_you_mean
from chargebed_core.protocol.signals import Signal
from chargebed_core.protocol.topics import checked_name
from chargebed_core.strategies.controller import Controller
from chargebed_core.strategies.policy import Policy

Meter = Literal[
    "substation", "transformers", "voltages", "phases", "forecast", "sensitivities", "limits", "losses"
]


class Parameters(msgspec.Struct, frozen=True, kw_only=True):
    """Subclass it with fields that have defaults. A scenario can set each of them."""


@dataclass(frozen=True)
class Strategy:
    """A controller and a policy that share nothing but `messages` and `parameters`.

    Either half may be given as "module:Class", so that a service imports only its own.
    """

    name: str
    summary: str = ""
    controller: type[Controller[Any]] | str = Controller
    policy: type[Policy[Any]] | str = Policy
    messages: tuple[type[Signal], ...] = ()
    meters: tuple[Meter, ...] = ()
    parameters: Parameters = field(default_factory=Parameters)
    # Whether it uses foresight where the scenario grants it.
    plans_ahead: bool = False
    # What the name stands for, if it is an abbreviation.
    full_name: str = ""

    def __post_init__(self) -> None:
        checked_name(self.name, "The strategy name")
        for message in self.messages:
            if not (isinstance(message, type) and issubclass(message, Signal) and hasattr(message, "kind")):
                raise InputError(
                    f"Strategy {self.name}: {message!r} must be a Signal subclass with a `kind`."
                )
        kinds = [checked_name(message.kind, "The message kind") for message in self.messages]
        if len(set(kinds)) < len(kinds):
            raise InputError(f"Strategy {self.name}: two of its messages have the same `kind`.")
        for meter in set(self.meters) - set(get_args(Meter)):
            raise InputError(
                f"Strategy {self.name}: no meter {meter}. {did_you_mean(meter, get_args(Meter))}"
            )

    def controller_class(self) -> type[Controller[Any]]:
        return _imported(self.controller)  # type: ignore[no-any-return]

    def policy_class(self) -> type[Policy[Any]]:
        return _imported(self.policy)  # type: ignore[no-any-return]

    def tuned(self, settings: Mapping[str, Any]) -> Parameters:
        """The strategy's parameters with some of them set."""
        defaults = msgspec.structs.asdict(self.parameters)
        for key in sorted(settings.keys() - defaults.keys()):
            raise InputError(f"Strategy {self.name} has no parameter {key}. {did_you_mean(key, defaults)}")
        try:
            # Through JSON, as the services will get them: that also refuses NaN and infinity.
            return msgspec.json.decode(
                msgspec.json.encode(defaults | dict(settings)), type=type(self.parameters)
            )
        except msgspec.ValidationError as error:
            reason = str(error).replace("`$.", "`")
            raise InputError(f"A parameter of strategy {self.name} is wrong: {reason}.") from None


def _imported(half: type | str) -> Any:
    if isinstance(half, type):
        return half
    module, _, name = half.partition(":")
    return getattr(importlib.import_module(module), name)


def describe_crash(error: BaseException) -> str:
    """An exception in a strategy's code, with the line that its author should look at."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if not any(p in f.filename for p in ("chargebed_", "site-packages", "<"))]
    place = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in (theirs or frames)[-1:])
    return f"{type(error).__name__}: {error}{place}"
