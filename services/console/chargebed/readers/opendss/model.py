"""Sorts a model's statements into commands that build its circuit, its shapes, and what is left out."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from chargebed.readers.opendss import vocabulary
from chargebed.readers.opendss.arrays import ArrayReader, names_a_file
from chargebed.readers.opendss.coordinates import Coordinates
from chargebed.readers.opendss.files import ModelFiles
from chargebed.readers.opendss.script import Origin, Statement, full_word
from chargebed.readers.opendss.shapes import Setting, default_shape, is_actual
from chargebed_core.errors import InputError, did_you_mean, some_of
from chargebed_grid.opendss import language
from chargebed_grid.opendss.language import Pair, is_yes, join, named, number, unquote

MAX_COMMANDS = 2_000_000


@dataclass(frozen=True)
class Usage:
    """What the script says of a load, a PV system or a generator that the compiled circuit does not."""

    daily: str = ""
    yearly: str = ""
    # "pf" or "kvar", whichever was stated last.
    reactive: str = ""
    # OpenDSS replaces the kW of a load that is given a shape of actual values by the peak of that shape.
    peak_of: str = ""

    @property
    def shape(self) -> str:
        return self.yearly or self.daily


@dataclass
class Model:
    files: ModelFiles
    arrays: ArrayReader
    commands: list[str] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    # Where each object is defined, by class and name.
    objects: dict[str, dict[str, Origin]] = field(default_factory=lambda: defaultdict(dict))
    shapes: dict[str, list[Setting]] = field(default_factory=dict)
    usages: dict[tuple[str, str], Usage] = field(default_factory=lambda: defaultdict(Usage))
    multipliers: dict[str, float] = field(default_factory=lambda: {"loadmult": 1.0, "genmult": 1.0})
    coordinates: Coordinates = field(default_factory=Coordinates)
    # For each remark, what it applies to.
    remarks: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def remark(self, remark: str, item: str) -> None:
        self.remarks[remark][item] = None

    def notes(self) -> list[str]:
        remarks = [f"{remark}: {some_of(items)}." for remark, items in self.remarks.items()]
        return remarks + self.coordinates.notes


def build_model(statements: Iterable[Statement], files: ModelFiles, master: Path) -> Model:
    builder = _Builder(Model(files, ArrayReader(files)))
    for statement in statements:
        with statement.origin:
            builder.take(statement)
    return builder.finish(master)


class _Builder:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._active = ("", "")
        # Elements that cannot be simulated and are switched on.
        self._unsupported: dict[tuple[str, str], Origin] = {}
        self._keeps_duplicates = False
        self._origin: Origin

    def take(self, statement: Statement) -> None:
        verb, pairs, self._origin = statement.verb, statement.pairs, statement.origin
        if verb in ("new", "edit", "batchedit", "select", "open", "close", "enable", "disable"):
            if not pairs:
                raise InputError(f"{verb.title()} names no object.")
            if not "object".startswith(pairs[0][0]):
                raise InputError(
                    f"{verb.title()} must be followed by an object such as Line.a, not {pairs[0][0]}=."
                )
            self._act(verb, *self._target(unquote(pairs[0][1])), pairs[1:])
        elif verb in ("more", "m", "~"):
            self._act("edit", *self._target(".".join(self._active)), pairs)
        elif not verb:
            target, _, name = pairs[0][0].rpartition(".")
            kind, written = self._target(target or ".".join(self._active))
            self._act("edit", kind, written, [(name, pairs[0][1]), *pairs[1:]])
        elif verb in ("set", "solve"):
            for name, value in pairs:
                if name:
                    self._set(full_word(name, "Option"), value)
            if verb == "solve":
                self._solve()
        elif verb in ("clear", "clearall"):
            self._clear()
        elif verb in ("buscoords", "latlongcoords", "setbusxy"):
            self._model.coordinates.take(statement, self._model.files)
        elif verb in vocabulary.PASSED_COMMANDS:
            self._emit(join(verb, "", pairs))
        elif verb in vocabulary.REFUSED_COMMANDS:
            raise InputError(f"chargebed cannot follow {verb.title()}. {vocabulary.REFUSED_COMMANDS[verb]}")
        elif verb in vocabulary.NOTED_COMMANDS:
            self._model.remark(vocabulary.NOTED_COMMANDS[verb], str(self._origin))

    def finish(self, master: Path) -> Model:
        model = self._model
        if not model.objects["circuit"]:
            raise InputError(
                f"{master.name} defines no circuit. Name the master file: it holds `New Circuit`."
            )
        for (kind, name), origin in self._unsupported.items():
            raise origin.error(f"chargebed cannot simulate {kind}.{name}. Remove it, or set enabled=no.")
        return model

    def _clear(self) -> None:
        old = self._model
        self._model, self._active, self._unsupported = Model(old.files, old.arrays), ("", ""), {}
        for command, origin in zip(old.commands, old.origins, strict=True):
            if command.startswith("set defaultbasefrequency"):
                self._model.commands.append(command)
                self._model.origins.append(origin)

    def _solve(self) -> None:
        """A solve moves taps and capacitors, which the script may go on to freeze."""
        model = self._model
        if (model.objects["regcontrol"] or model.objects["capcontrol"]) and model.commands[-1] != "solve":
            self._emit("solve")

    def _emit(self, command: str) -> None:
        if len(self._model.commands) >= MAX_COMMANDS:
            raise InputError(f"The model passes the limit of {MAX_COMMANDS:,} commands.")
        self._model.commands.append(command)
        self._model.origins.append(self._origin)

    def _set(self, option: str, value: str) -> None:
        if option in self._model.multipliers:
            self._model.multipliers[option] = number(value)
        elif option == "controlmode":
            # Each tick is a snapshot, in which controls that wait for a time would never act.
            self._emit(f"set controlmode={'off' if unquote(value).lower().startswith('o') else 'static'}")
        elif option in language.OPTIONS:
            self._emit(join("set", "", [(option, self._inline(value))]))
        elif option in vocabulary.LOAD_OPTIONS:
            self._emit(join("batchedit", "load..*", [(vocabulary.LOAD_OPTIONS[option], value)]))
        elif option in ("object", "element"):
            self._active = self._target(unquote(value))
        elif option in ("class", "type"):
            self._active = (unquote(value).lower(), "")
        elif option == "allowduplicates":
            self._keeps_duplicates = is_yes(value)
        elif option == "year" and number(value) > 1:
            self._model.remark("Load growth is not applied", str(self._origin))

    def _target(self, written: str) -> tuple[str, str]:
        kind, dot, name = written.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._active[0], written)
        if not kind or not name:
            raise InputError("The line names no object, such as Line.a, and continues none.")
        if not language.properties_of(kind) and kind not in vocabulary.OBSERVERS:
            raise InputError(f"{kind} is not an OpenDSS class. {did_you_mean(kind, language.class_names())}")
        return kind, name

    def _act(self, verb: str, kind: str, written: str, pairs: list[Pair]) -> None:
        objects, name = self._model.objects, written.lower()
        is_element = "enabled" in language.properties_of(kind)
        if is_element and not objects["circuit"] and (verb, kind) != ("new", "circuit"):
            raise InputError(
                f"{kind}.{name} comes before any circuit. Name the master file: it holds `New Circuit`."
            )
        if kind == "circuit":
            if verb == "new":
                self._new_circuit(name, pairs)
                return
            kind, name = "vsource", "source"
        if verb == "batchedit" or (name == "*" and verb in ("enable", "disable")):
            names = _matching(".*" if name == "*" else written, objects[kind])
        else:
            if verb == "new" and is_element and self._keeps_duplicates and name in objects[kind]:
                name = next(new for copy in count(2) if (new := f"{name}#{copy}") not in objects[kind])
                self._model.remark("These share a name with another, and are numbered", f"{kind}.{name}")
            self._active = (kind, name)
            verb = self._define(kind, name) if verb == "new" else verb
            names = [name] if name in objects[kind] else []
            if not names and kind in language.CLASSES | {"loadshape"} and verb not in ("open", "close"):
                self._model.remark("These are changed but never defined", f"{kind}.{name}")
        if kind in vocabulary.OBSERVERS or verb == "select":
            return
        if verb in ("open", "close"):
            if kind in language.CLASSES:
                self._emit(join(verb, f"{kind}.{name}", pairs))
            return
        if verb in ("enable", "disable"):
            pairs = [("enabled", "yes" if verb == "enable" else "no")]
        for each in names:
            self._edit("new" if verb == "new" else "edit", kind, each, pairs)

    def _new_circuit(self, name: str, pairs: list[Pair]) -> None:
        model = self._model
        for first in model.objects["circuit"].values():
            raise InputError(f"A circuit is already defined ({first}). Put `Clear` before the second.")
        for kind, each in (("circuit", name), ("vsource", "source"), ("loadshape", "default")):
            model.objects[kind][each] = self._origin
        model.shapes.setdefault("default", [("mult", default_shape(), self._origin)])
        self._active = ("vsource", "source")
        self._edit("new", "circuit", name, pairs)

    def _define(self, kind: str, name: str) -> str:
        """As in OpenDSS, a second definition changes the first."""
        defined = self._model.objects[kind]
        if name in defined:
            if "bus1" in language.properties_of(kind) or kind == "transformer":
                self._model.remark("These are defined twice, and the later values hold", f"{kind}.{name}")
            return "edit"
        defined[name] = self._origin
        return "new"

    def _edit(self, verb: str, kind: str, name: str, pairs: list[Pair]) -> None:
        if kind in vocabulary.LEFT_OUT:
            self._model.remark(vocabulary.LEFT_OUT[kind], f"{kind}.{name}")
            return
        properties = named(kind, pairs)
        if kind == "loadshape":
            self._edit_shape(name, properties)
        elif kind in language.CLASSES or kind == "circuit":
            kept = [new for pair in properties for new in self._translate(kind, name, *pair)]
            if kept or verb == "new":
                self._emit(join(verb, f"{kind}.{name}", kept))
        else:
            switches = [is_yes(value) for key, value in properties if key == "enabled"]
            if switches and not switches[-1]:
                self._unsupported.pop((kind, name), None)
            elif switches or verb == "new":
                self._unsupported[kind, name] = self._origin

    def _edit_shape(self, name: str, properties: list[Pair]) -> None:
        settings = self._model.shapes.setdefault(name, [])
        for key, value in properties:
            if key == "like":
                settings[:] = self._model.shapes[self._shape_name(value)]
            else:
                settings.append((key, value, self._origin))

    def _shape_name(self, value: str) -> str:
        name = unquote(value).lower()
        if name not in self._model.shapes:
            raise InputError(f"There is no load shape {name}. Define it before this line.")
        return name

    def _translate(self, kind: str, name: str, key: str, value: str) -> list[Pair]:
        """What stands for a property in a command that touches no file."""
        if kind in vocabulary.SHAPED:
            self._use(kind, name, key, value)
            if key in ("daily", "yearly"):
                return []
        if key in vocabulary.UNUSED_PROPERTIES:
            if remark := vocabulary.UNUSED_PROPERTIES[key]:
                self._model.remark(remark, f"{kind}.{name}")
            return []
        if key in vocabulary.LIBRARY_PROPERTIES:
            raise InputError(
                f"{key}={value} would load a program library, which a model may not do. Remove it."
            )
        if key == "derlist":
            ders = re.findall(r"[^\s,]+", unquote(value).lower())
            kept = [der for der in ders if not der.startswith("storage.")]
            return [(key, f"[{' '.join(kept)}]")] if kept else [("enabled", "no")]
        if (kind, key) == ("capcontrol", "type") and unquote(value).lower().startswith("t"):
            self._model.remark("Capacitors that switch by the time of day stay as they are at midnight", name)
        if kind == "xycurve" and key in language.FILE_PROPERTIES:
            x, y = self._model.arrays.table(key, value, self._origin.folder, 2)
            return [("npts", str(len(x))), ("xarray", str(x.tolist())), ("yarray", str(y.tolist()))]
        return [(key, self._inline(value))]

    def _inline(self, value: str) -> str:
        if not names_a_file(value):
            return value
        return str(self._model.arrays.array(value, self._origin.folder).tolist())

    def _use(self, kind: str, name: str, key: str, value: str) -> None:
        if key not in ("like", "daily", "yearly", "pf", "kvar", "kw"):
            return
        usages = self._model.usages
        usage = usages[kind, name]
        if key == "like":
            usage = usages[kind, unquote(value).lower()]
        elif key in ("pf", "kvar"):
            usage = replace(usage, reactive=key)
        elif key == "kw":
            usage = replace(usage, peak_of="")
        else:
            shape = "" if unquote(value).lower() == "none" else self._shape_name(value)
            usage = replace(usage, daily=shape) if key == "daily" else replace(usage, yearly=shape)
            if shape and is_actual(self._model.shapes[shape]):
                usage = replace(usage, peak_of=shape)
        usages[kind, name] = usage


def _matching(pattern: str, names: dict[str, Origin]) -> list[str]:
    try:
        return list(filter(re.compile(pattern, re.IGNORECASE).search, names))
    except re.error as error:
        raise InputError(f"{pattern} is not a regular expression: {error}.") from None
