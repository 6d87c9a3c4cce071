"""The OpenDSS command language, and the part of it that only describes a circuit.

A command is never passed on as it came. It is taken apart, checked and written out again with full names,
so that OpenDSS cannot read it in another way than the check did.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Literal

from chargebed_core.errors import InputError, did_you_mean
from chargebed_grid.opendss.capi import LOCK, Context, text

# A name (empty if the value is positional) and a value, with its quotes or brackets.
Pair = tuple[str, str]

_LIBRARY = "linecode xycurve tcc_curve wiredata cndata tsdata linespacing linegeometry xfmrcode"
_ELEMENTS = "vsource line transformer autotrans capacitor reactor load generator pvsystem"
CONTROLS = ("regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "fuse", "relay", "recloser")
CLASSES = frozenset([*f"{_LIBRARY} {_ELEMENTS}".split(), *CONTROLS])
_SOLVER_OPTIONS = "tolerance maxiterations controlmode maxcontroliter"
_MODEL_OPTIONS = "voltagebases defaultbasefrequency basefrequency frequency earthmodel longlinecorrection"
OPTIONS = frozenset(f"{_SOLVER_OPTIONS} {_MODEL_OPTIONS}".split())
# These read a file, write one or load a library.
FILE_PROPERTIES = frozenset(
    {"csvfile", "sngfile", "dblfile", "pqcsvfile", "usermodel", "shaftmodel", "dynadll", "debugtrace"}
)
# In any other property, OpenDSS may take `file=...` for a file to read.
_BUS_PROPERTIES = frozenset({"bus", "bus1", "bus2"})
# OpenDSS sets memory aside for these unchecked, and does not survive a count that is wrong.
_MAX_COUNTS = {
    **dict.fromkeys(("phases", "nphases", "nconds", "windings", "numsteps"), 100),
    **dict.fromkeys(("npts", "seasons"), 100_000),
}
_MANY_CONDUCTORS = frozenset({"line", "reactor", "capacitor"})

# No possessive `*+`: Python 3.11.2, which the images have, then reads past a `//`.
_TOKEN = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^ \t,=!/]+|/(?!/))*)"""
_PAIR = re.compile(rf"[ \t]*({_TOKEN})[ \t]*(?:(=)[ \t]*({_TOKEN})[ \t]*)?[,=]?")
_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
# OpenDSS puts other text in their place, even between quotes.
_BUILT_IN_VARIABLE = re.compile(r"@(result|last[a-z]*file)\b", re.IGNORECASE)
_NEEDS_QUOTES = re.compile(r"""^["'(\[{]|[ \t,=!]|//""")


class CommandError(InputError):
    """A command that is refused or that OpenDSS rejects."""

    def __init__(self, reason: str, index: int, command: str) -> None:
        super().__init__(f"OpenDSS command {index + 1} ({command[:120]}): {reason}")
        self.reason = reason
        self.index = index


@cache
def _schema() -> dict[str, tuple[str, ...]]:
    context = Context()
    classes = json.loads(text(context.dss.dss_lib.DSS_ExtractSchema(context.pointer, False)))["classes"]
    properties = {c["name"].lower(): tuple(p["name"].lower() for p in c["properties"]) for c in classes}
    return properties | {"circuit": properties["vsource"]}


def properties_of(kind: str) -> tuple[str, ...]:
    """A class's properties, in OpenDSS's order. Empty if there is no such class."""
    return _schema().get(kind, ())


def class_names() -> tuple[str, ...]:
    return tuple(_schema())


@cache
def executive_words(what: Literal["Command", "Option"]) -> tuple[str, ...]:
    """Every command, or every option of `Set`, in OpenDSS's order."""
    context = Context()
    count, word = getattr(context.dss.Executive, f"Num{what}s")(), getattr(context.dss.Executive, what)
    return tuple(word(index + 1).lower() for index in range(count))


def number(value: str) -> float:
    """A value as OpenDSS reads it, which in brackets may be arithmetic: (1 60 /)."""
    try:
        result = float(unquote(value))
    except ValueError:
        result = _evaluate(value) if value[:1] in _CLOSERS else math.nan
    if not math.isfinite(result):
        raise InputError(f"{value[:40]} is not a number.")
    return result


@cache
def _calculator() -> Context:
    context = Context()
    context.dss.Text.Command("new circuit.sum")
    return context


def _evaluate(arithmetic: str) -> float:
    # Through a command, since the library's parser functions end the process on a bad number.
    with LOCK:
        dss, command = _calculator().dss, join("set", "", split(f"loadmult={arithmetic}")[:1])
        try:
            # OpenDSS keeps its stack from one sum to the next.
            dss.Text.Command(f"set loadmult=({'0 ' * 10})")
            dss.Text.Command(command.encode(errors="replace"))
        except dss.DSSException:
            return math.nan
        return float(dss.Solution.LoadMult())


def is_yes(value: str) -> bool:
    return unquote(value).lower().startswith(("y", "t"))


def split(line: str) -> list[Pair]:
    """As in OpenDSS, a comment or an empty value ends the command."""
    pairs = []
    for first, equals, second in _PAIR.findall(line):
        value = second if equals else first
        if closer := _CLOSERS.get(value[:1]):
            value = value[0] + unquote(value) + closer
        if len(value) == (2 if closer else 0):
            break
        pairs.append((unquote(first).lower() if equals else "", value))
    return pairs


def unquote(value: str) -> str:
    closer = _CLOSERS.get(value[:1])
    return value[1:].removesuffix(closer) if closer else value


def quote(name: str) -> str:
    """Text as one value."""
    if not _NEEDS_QUOTES.search(name):
        return name
    for opener, closer in _CLOSERS.items():
        if closer not in name:
            return opener + name + closer
    raise InputError(f"The name {name} holds every kind of quote and bracket. Rename it.")


def expand(word: str, names: Sequence[str]) -> str | None:
    """OpenDSS takes any beginning of a name for the first name that begins so."""
    return word if word in names else next((name for name in names if name.startswith(word)), None)


@cache
def _position(kind: str, word: str) -> int:
    names = properties_of(kind)
    name = expand(word, names)
    if name is None:
        raise InputError(f"A {kind} has no property {word}. {did_you_mean(word, names)}")
    return names.index(name)


def named(kind: str, pairs: Iterable[Pair]) -> list[Pair]:
    """Give each value its property's full name. One with no name is for the property after the last."""
    names = properties_of(kind)
    position, result = -1, []
    for word, value in pairs:
        position = _position(kind, word) if word else position + 1
        if position >= len(names):
            raise InputError(f"The value {value} belongs to no property of a {kind}.")
        result.append((names[position], value))
    return result


def join(verb: str, target: str, pairs: Iterable[Pair]) -> str:
    words = [verb, quote(target)] if target else [verb]
    return " ".join(words + [f"{name}={value}" if name else value for name, value in pairs])


def checked(commands: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each command's index and its safe spelling. Raises `CommandError` for any outside the allowlist."""
    active = ""
    for index, command in enumerate(commands):
        try:
            if _CONTROL_CHARACTER.search(command):
                raise InputError("It holds a line break or another control character.")
            if variable := _BUILT_IN_VARIABLE.search(command):
                raise InputError(f"{variable[0]} is a variable of OpenDSS, which is not allowed here.")
            if pairs := split(command):
                safe, active = _rewrite(pairs, active)
                yield index, safe
        except InputError as error:
            raise CommandError(str(error), index, command) from None


def _check_values(pairs: list[Pair]) -> None:
    for name, value in pairs:
        if name in FILE_PROPERTIES:
            raise InputError(f"The property {name} uses a file, which is not allowed here.")
        if "=" in value and name not in _BUS_PROPERTIES:
            raise InputError(f"The value {value[:80]} may name a file, which is not allowed here.")
        if name in _MAX_COUNTS and not 1 <= number(value) <= _MAX_COUNTS[name]:
            raise InputError(f"{name}={value} is not between 1 and {_MAX_COUNTS[name]:,}.")


def _rewrite(pairs: list[Pair], active: str) -> tuple[str, str]:
    (assigned, verb), rest = pairs[0], pairs[1:]
    verb = "" if assigned else verb.lower()
    if verb in ("~", "more", "m"):
        verb, rest = "edit", [("", quote(active)), *rest]
    if verb in ("new", "edit", "batchedit", "open", "close", "enable", "disable") and rest:
        target = unquote(rest[0][1])
        kind, _, name = target.lower().partition(".")
        if not name or (kind not in CLASSES and (verb, kind) != ("new", "circuit")):
            raise InputError(f"{target} is not a kind of object that chargebed can simulate.")
        if verb in ("open", "close", "enable", "disable"):
            _check_values(rest[1:])
            return join(verb, target, [("", value) for _, value in rest[1:]]), target
        properties = named(kind, rest[1:])
        _check_values(properties)
        if kind not in _MANY_CONDUCTORS and any(n == "phases" and number(v) > 3 for n, v in properties):
            raise InputError(f"A {kind} has at most three phases. A neutral is a node, as in bus1=a.1.2.3.4.")
        return join(verb, target, properties), "vsource.source" if kind == "circuit" else target
    _check_values(rest)
    if verb == "set" and all(name in OPTIONS for name, _ in rest):
        return join(verb, "", rest), active
    if verb == "setkvbase" and all(name in ("", "bus", "kvll", "kvln") for name, _ in rest):
        return join(verb, "", rest), active
    if verb == "setbusxy" and [name for name, _ in rest] == ["bus", "x", "y"]:
        return join(verb, "", rest), active
    if len(verb) >= len("calcv") and "calcvoltagebases".startswith(verb):
        return "calcvoltagebases", active
    if verb in ("clear", "solve", "makebuslist") and not rest:
        return verb, active
    raise InputError("Only commands that describe a circuit are allowed.")
