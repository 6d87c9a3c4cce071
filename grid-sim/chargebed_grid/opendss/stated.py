"""The ratings and voltages that a model states, as opposed to those that OpenDSS holds.

OpenDSS gives every property a default, and copies a code's values when an element names the code. Its numbers
therefore cannot tell a rating from a default, and they miss a rating that is added to a code later. Here an
element keeps a link to its code and its wires. Only `like=` makes a copy.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, field

from chargebed_core.errors import InputError
from chargebed_grid.network import RATING_RANGE, Line
from chargebed_grid.opendss.language import CommandError, Pair, number, split, unquote

_CODES = {"linecode": "linecode", "geometry": "linegeometry", "xfmrcode": "xfmrcode"}
_WIRES = {"wire": "wiredata", "cncable": "cndata", "tscable": "tsdata"}
_WOUND = frozenset({"transformer", "autotrans", "xfmrcode"})
# Each has a value for every winding, and leaves the last winding the active one.
_WINDING_ARRAYS = frozenset({"buses", "conns", "kvs", "kvas", "taps", "%rs"})
_RATINGS = frozenset({"normamps", "emergamps", "seasons", "ratings", "kva", "kvas", "normhkva", "emerghkva"})
# With the ratings, these change no impedance and no voltage.
_IDLE = _RATINGS | {"wdg", "linetype", "faultrate", "pctperm", "repair"}
# OpenDSS derives a wire's normal rating from its emergency rating.
_EMERGENCY_RATIO = 1.5


@dataclass
class _Object:
    kind: str
    name: str
    # By property. Those of a winding end in its number, as in "kva2".
    numbers: dict[str, float] = field(default_factory=dict)
    # A line code, a geometry or a transformer code. A line's own list of wires is a geometry with no name.
    code: "_Object | None" = None
    # The code's `numbers` and `revision` when it was named.
    copied: dict[str, float] = field(default_factory=dict)
    copied_revision: int = 0
    # Counts the changes to impedances and voltages.
    revision: int = 0
    # By conductor, from 1.
    wires: dict[int, "_Object"] = field(default_factory=dict)
    windings: int = 2
    # Whether it states an emergency or a seasonal rating.
    has_other_rating: bool = False
    # The winding or conductor that a property is for.
    active: int = 1

    @property
    def is_outdated(self) -> bool:
        return self.code is not None and self.copied_revision != self.code.revision

    def value(self, key: str) -> float | None:
        if key in self.numbers or not self.code:
            return self.numbers.get(key)
        now = self.code.numbers.get(key)
        # A code that has been given other impedances since may stand for a larger cable.
        if now and self.copied.get(key) and self.is_outdated:
            return min(now, self.copied[key])
        return now

    def wire_a(self) -> float | None:
        return self.numbers.get("normamps") or self.numbers.get("emergamps", 0) / _EMERGENCY_RATIO or None


class Stated:
    def __init__(self, commands: Iterable[tuple[int, str]]) -> None:
        """From commands as `checked` gives them, in lower case, with no `batchedit` of what is kept here."""
        self._clear()
        for index, command in commands:
            try:
                (_, verb), *pairs = split(command)
                self._take(verb, pairs)
            except InputError as error:
                raise CommandError(str(error), index, command) from None

    def has_base(self, bus: str) -> bool:
        return self._has_bases or bus in self._buses_with_base

    def has_kv(self, element: str, key: str = "kv") -> bool:
        """A voltage is part of the circuit, which a later edit of a code does not reach."""
        found = self._objects[element]
        return key in found.numbers or key in found.copied

    def value(self, element: str, key: str) -> float | None:
        """Such as that of "transformer.t" and "kva1". None if it is not stated, or stated as 0."""
        return self._objects[element].value(key) or None

    def wires(self, line: str) -> list[tuple[str, float | None]]:
        """The name and rating of each conductor's wire, also of those that OpenDSS reduces away."""
        code = self._objects[f"line.{line}"].code
        return [(wire.name, wire.wire_a()) for _, wire in sorted(code.wires.items())] if code else []

    def rated(self, line: Line, conductors: int) -> Line:
        """With its code and ratings."""
        found, wires = self._objects[f"line.{line.name}"], self.wires(line.name)
        first_a = wires[0][1] if wires else None
        others_a = tuple(None if amps == first_a else amps for _, amps in wires[:conductors])
        code = (found.code.name or wires[0][0]) if found.code else ""
        line = Line(line.name, line.buses, first_a, line.is_switch, code, others_a if any(others_a) else ())
        amps = found.value("normamps")
        return line if amps is None else line.rated(amps)

    def wires_with_emergency_ratings(self) -> list[str]:
        """Those that state no other."""
        wires = (each for each in self._objects.values() if each.kind in _WIRES.values())
        return [wire.name for wire in wires if wire.wire_a() and not wire.numbers.get("normamps")]

    def with_other_rating(self, line: str) -> str | None:
        """The line or its code, if that states an emergency or a seasonal rating."""
        found = self._objects[f"line.{line}"]
        return next((each.name for each in (found, found.code) if each and each.has_other_rating), None)

    def outdated_codes(self) -> list[str]:
        """Those whose impedances or voltages were changed after an element had copied them."""
        codes = (each.code for each in self._objects.values() if each.is_outdated)
        return [f"{code.kind}.{code.name}" for code in codes if code and code.kind != "linegeometry"]

    def _clear(self) -> None:
        self._objects: dict[str, _Object] = {}
        self._lists_bases = self._has_bases = False
        self._buses_with_base: set[str] = set()

    def _take(self, verb: str, pairs: list[Pair]) -> None:
        if verb in ("new", "edit"):
            target = unquote(pairs[0][1])
            target = "vsource.source" if target.startswith("circuit.") else target
            if target not in self._objects:
                kind, _, name = target.partition(".")
                self._objects[target] = _Object(kind, name)
            self._edit(self._objects[target], pairs[1:])
        elif verb == "set":
            self._lists_bases |= any(name == "voltagebases" for name, _ in pairs)
        elif verb == "calcvoltagebases":
            self._has_bases, self._buses_with_base = self._lists_bases, set()
        elif verb == "setkvbase" and pairs:
            self._buses_with_base.add(unquote(dict(pairs).get("bus", pairs[0][1])))
        elif verb == "clear":
            self._clear()

    def _edit(self, edited: _Object, pairs: list[Pair]) -> None:
        # What this very command has stated.
        fresh: dict[str, float] = {}
        for key, value in pairs:
            edited.revision += key not in _IDLE
            edited.has_other_rating |= key in ("emergamps", "ratings")
            if key == "like":
                self._copy(edited, unquote(value), fresh)
            elif key in _CODES:
                _link(edited, self._objects.get(f"{_CODES[key]}.{unquote(value)}"), fresh)
            elif key.removesuffix("s") in _WIRES:
                self._wire(edited, key, value, fresh)
            elif key in ("cond", "wdg"):
                edited.active = int(number(value))
            elif key == "nconds":
                edited.wires, edited.active = {}, 1
            elif key == "windings":
                edited.windings = int(number(value))
                # OpenDSS sets every winding back to its defaults.
                edited.numbers, edited.copied = _without_kvs(edited.numbers), _without_kvs(edited.copied)
            else:
                stated = _of_windings(edited, key, value) if edited.kind in _WOUND else {}
                stated |= _of_whole(edited, key, value)
                if key in ("kva", "kvas") and stated and "normhkva" not in fresh:
                    stated["normhkva"] = 0
                edited.numbers |= stated
                fresh |= {name: each for name, each in stated.items() if each}

    def _copy(self, edited: _Object, name: str, fresh: dict[str, float]) -> None:
        if other := self._objects.get(f"{edited.kind}.{name}"):
            own = {"name": edited.name, "active": edited.active, "revision": edited.revision}
            copies = {key: copy.copy(each) for key, each in vars(other).items() if key != "code"}
            vars(edited).update(copies, code=other.code, **own)
            edited.numbers |= _lower(fresh, other)

    def _wire(self, edited: _Object, key: str, value: str, fresh: dict[str, float]) -> None:
        holder = edited
        if edited.kind == "line":
            before = edited.code.wires if edited.code and not edited.code.name else {}
            holder = _Object("linegeometry", "", wires=dict(before))
        names, first = [unquote(value)], holder.active
        if key.endswith("s"):
            names = [unquote(name) for _, name in split(unquote(value))]
            # Bare wires beside cables are their neutrals.
            first = 1 + sum(key == "wires" and wire.kind != "wiredata" for wire in holder.wires.values())
        for holder.active, name in enumerate(names, first):
            if wire := self._objects.get(f"{_WIRES[key.removesuffix('s')]}.{name}", self._objects.get(name)):
                holder.wires[holder.active] = wire
        if holder is not edited and holder.wires:
            _link(edited, holder, fresh)


def _link(edited: _Object, code: _Object | None, fresh: dict[str, float]) -> None:
    """A code replaces the ratings that came before it, unless it is the first and has none."""
    if code:
        rates_wires = 1 in code.wires and code.wires[1].wire_a()
        kept = {} if edited.code or rates_wires else _without_kvs(edited.numbers)
        edited.numbers = {key: each for key, each in kept.items() if each and key not in code.numbers}
        edited.numbers |= _lower(fresh, code)
        edited.code, edited.copied, edited.copied_revision = code, dict(code.numbers), code.revision
        edited.windings = code.windings


def _lower(fresh: dict[str, float], other: _Object) -> dict[str, float]:
    """Of two ratings in one command, OpenDSS takes the second, be it a default. Here the lower holds."""
    theirs = {"normamps": other.wires[1].wire_a()} if 1 in other.wires else {}
    return {
        key: each
        for key, each in _without_kvs(fresh).items()
        if each < (other.value(key) or theirs.get(key) or RATING_RANGE[1])
    }


def _without_kvs(numbers: dict[str, float]) -> dict[str, float]:
    return {key: each for key, each in numbers.items() if key.rstrip("0123456789") not in ("kv", "basekv")}


def _of_whole(edited: _Object, key: str, value: str) -> dict[str, float]:
    if key in ("kv", "basekv") and edited.kind in ("load", "vsource"):
        return {key: 1}
    if key in ("normamps", "normhkva") or (key == "emergamps" and edited.kind in _WIRES.values()):
        rating = _rating(key, value)
        # For a geometry, 0 leaves the rating to the wires.
        return {key: rating} if rating or edited.kind != "linegeometry" else {}
    return {}


def _of_windings(edited: _Object, key: str, value: str) -> dict[str, float]:
    every = range(1, edited.windings + 1)
    if key in _WINDING_ARRAYS:
        edited.active = edited.windings
    if key in ("kvs", "kvas"):
        values = dict(zip(every, (each for _, each in split(unquote(value))), strict=False))
    elif key == "kva" and (edited.active == 1 or edited.windings == 2):
        values = dict.fromkeys(every, value)
    else:
        values = {edited.active: value} if key in ("kv", "kva") else {}
    name = key.removesuffix("s")
    return {f"{name}{at}": _rating(name, each) if name == "kva" else 1 for at, each in values.items()}


def _rating(key: str, value: str) -> float:
    """0 for none, which models also write as -1."""
    lowest, highest = RATING_RANGE
    try:
        rating = max(number(value), 0)
    except InputError:
        rating = highest
    if rating and not lowest <= rating < highest:
        raise InputError(
            f"{key}={value[:40]} is no rating. Give one from {lowest:g} to below {highest:,.0f}."
        )
    return rating
