"""The ways to word a charging profile, and the search for one that a charger accepts and follows."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from chargebed_bridge.lenient import number
from chargebed_core.errors import InputError

TRANSACTION, DEFAULT = "TxProfile", "TxDefaultProfile"
Fixed = dict[str, Any]
"""Parts of a form that are not to be searched for, by the name of their field."""

WORDS: dict[str, tuple[str, Any]] = {
    "absolute": ("kind", "Absolute"),
    "relative": ("kind", "Relative"),
    "transaction": ("purpose", TRANSACTION),
    "default": ("purpose", DEFAULT),
    "amps": ("unit", "A"),
    "watts": ("unit", "W"),
    "whole-amps": ("whole_amps", True),
}
# Each form that is accepted and ignored costs a follow time.
MAX_IGNORED = 8
# A low draw may just be a full car.
MAX_GUESSES = 3


@dataclass(frozen=True)
class Form:
    purpose: str
    kind: str
    stack_level: int
    unit: str
    whole_amps: bool = False

    def __str__(self) -> str:
        """In the words of --ocpp-profile."""
        words = [word for word, (part, value) in WORDS.items() if getattr(self, part) == value]
        return ",".join([*words, f"level-{self.stack_level}"])

    @property
    def family(self) -> tuple[str, str, str, bool]:
        """A charger that ignores one form is taken to ignore its whole family."""
        return self.purpose, self.kind, self.unit, self.stack_level > 0


def parse_fixed(text: str) -> Fixed:
    """The parts of a form that --ocpp-profile names."""
    fixed: Fixed = {}
    for word in text.lower().replace(",", " ").split():
        level = word.removeprefix("level-")
        if word.startswith("level-") and level.isdecimal() and len(level) < 5:
            part, value = "stack_level", int(level)
        elif word in WORDS:
            part, value = WORDS[word]
        else:
            raise InputError(f"--ocpp-profile has {word!r}. Its words are {', '.join(WORDS)} and level-N.")
        if fixed.setdefault(part, value) != value:
            raise InputError(f"--ocpp-profile names more than one {part.replace('_', ' ')}.")
    return fixed


class Forms:
    """Tries forms in the order of their likeness to the first that the charger accepted."""

    def __init__(self, fixed: Fixed) -> None:
        self.whole_amps = bool(fixed.get("whole_amps"))
        self.distrusted: set[object] = set()
        """Families of default profile under which the charger drew more than the safe current."""
        self._fixed = fixed
        self._units = ["A", "W"]
        self._levels = [1, 0]
        self._first: Form | None = None
        self._last: dict[bool, Form] = {}
        self._ignored: dict[object, bool] = {}
        """Families, and whether it is certain that they were ignored."""
        self._changes: Counter[bool] = Counter()

    def learn(self, units: str | None, stack_level: str | None) -> None:
        """What the charger says of itself decides only the order of trial, since it is not always true."""
        allowed = {unit.strip().lower() for unit in (units or "").split(",")}
        watts_only = allowed & {"power", "w"} and not allowed & {"current", "a"}
        self._units = ["W", "A"] if watts_only else ["A", "W"]
        top = int(min(max(number(stack_level) or 0, 0), 1000)) if stack_level is not None else 1
        self._levels = sorted({top, max(top - 1, 0), min(top, 1), 0}, reverse=True)

    def choose(self, in_transaction: bool, has_tenths: bool, failures: Counter[Form]) -> Form | None:
        """The next form to try, or None if all have failed."""
        # One failure may be bad luck, and is no reason to give up the best form.
        allowed = 3 if in_transaction in self._last else 2
        for form in self._candidates(in_transaction):
            wordings = [replace(form, whole_amps=self.whole_amps)]
            if has_tenths and not self.whole_amps:
                wordings.append(replace(form, whole_amps=True))
            for wording in wordings:
                if failures[wording] < allowed:
                    return wording
                allowed = 1
        return None

    def accepted(self, form: Form, in_transaction: bool) -> None:
        self.whole_amps = form.whole_amps
        self._last[in_transaction] = replace(form, whole_amps=False)
        self._first = self._first or form

    def new_transaction(self) -> None:
        """Transaction profiles may have been refused only because the last id was out of date."""
        if True in self._last and self._last[True].purpose == DEFAULT:
            del self._last[True]

    def new_car(self) -> None:
        self._changes.clear()

    def ignored(self, form: Form, is_certain: bool, default: Form | None) -> bool:
        """Returns whether another form is to be tried. `default` was ignored too.

        Guesses have a budget of their own, so that running out of them never ends at a form known to fail.
        """
        if default is not None:
            self.distrusted.add(default.family)
        most = MAX_IGNORED if is_certain else MAX_GUESSES
        if self._changes[is_certain] > most:
            return False
        self._changes[is_certain] += 1
        self._ignored |= {each.family: is_certain for each in (form, default) if each is not None}
        if default is not None:
            self._first = None  # The default that replaces it is the better model.
        if self._changes[is_certain] > most:
            self._ignored = {family: sure for family, sure in self._ignored.items() if sure > is_certain}
            self._last.clear()
        if not self._candidates(True):
            self.start_again()
        return True

    def start_again(self) -> bool:
        """Goes back to the best form, ignored or not. Returns whether that is a change."""
        had_ignored = bool(self._ignored)
        if had_ignored:
            self._ignored.clear()
            self._last.clear()
        return had_ignored

    def _candidates(self, in_transaction: bool) -> list[Form]:
        def options(part: str, usual: list[Any]) -> list[Any]:
            return [self._fixed[part]] if part in self._fixed else usual

        purposes = options("purpose", [TRANSACTION, DEFAULT]) if in_transaction else [DEFAULT]
        levels, units = options("stack_level", self._levels), options("unit", self._units)
        kinds = options("kind", ["Absolute", "Relative"])
        forms = [
            Form(purpose, kind, level, unit)
            for level, unit, purpose, kind in itertools.product(levels, units, purposes, kinds)
        ]
        best = replace(self._first or forms[0], purpose=purposes[0])

        def rank(form: Form) -> tuple[bool, int]:
            parts = ("purpose", "kind", "stack_level", "unit")
            differences = sum(getattr(form, part) != getattr(best, part) for part in parts)
            return form != self._last.get(in_transaction), differences

        return sorted((form for form in forms if form.family not in self._ignored), key=rank)
