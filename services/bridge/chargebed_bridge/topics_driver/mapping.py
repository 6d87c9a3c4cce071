"""What a device publishes, and what it is to be sent."""

import json
import re
from dataclasses import dataclass

PLACEHOLDER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Source:
    """Where one value is published."""

    topic: str
    path: tuple[str, ...] = ()
    factor: float = 1.0
    """Turns a number into kW or A."""
    true_for: frozenset[str] = frozenset()
    false_for: frozenset[str] = frozenset()

    def value(self, payload: bytes) -> object:
        """Raises `LookupError` if the payload has nothing at the path."""
        text = payload.decode(errors="replace").strip()
        try:
            value = json.loads(text)
        except (ValueError, RecursionError):
            value = text
        for step in self.path:
            if isinstance(value, list) and step.isdecimal():
                value = value[int(step)]
            elif isinstance(value, dict):
                value = value[step]
            else:
                raise KeyError(step)
        return value

    def state(self, value: object) -> bool | None:
        """None for a value that is in neither list, such as an error code."""
        word = state_word(value if isinstance(value, str) else json.dumps(value))
        return True if word in self.true_for else False if word in self.false_for else None


def state_word(text: str) -> str:
    return text.strip().lower().removesuffix(".0")


@dataclass(frozen=True)
class Command:
    topic: str
    payload: str

    def filled(self, **numbers: float) -> tuple[str, str]:
        """Topic and payload."""
        return self.topic, PLACEHOLDER.sub(lambda name: f"{numbers[name[1]]:.10g}", self.payload)


@dataclass(frozen=True)
class Mapping:
    name: str
    sources: dict[str, tuple[Source, ...]]
    """By what they tell: `power`, `current`, `plugged_in`, `switched_on` or `online`."""
    commands: dict[str, Command]
    """By what they do: `switch_on`, `switch_on_for`, `switch_off` or `set_current`."""
    polls: tuple[Command, ...] = ()
    poll_s: float = 5.0
    step_a: float = 1.0
    signs_of_life: str = ""
    """For a device that publishes only changes: a filter whose messages show that its readings still hold."""
    unplugging_switches_on: bool = False
