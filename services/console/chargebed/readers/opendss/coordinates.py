"""Where a model puts its buses. They change no result, so no fault in them stops a run."""

import re
from collections.abc import Iterator

from chargebed.readers.opendss.files import ModelFiles
from chargebed.readers.opendss.script import Statement, read_lines
from chargebed_core.errors import InputError, some_of
from chargebed_grid.opendss.engine import Engine
from chargebed_grid.opendss.language import Pair, expand, join, number, quote, split, unquote

_FIELDS = ("bus", "x", "y")
# OpenDSS would take the two halves of the first number for x and y.
_DECIMAL_COMMAS = re.compile(r"\s-?\d+,\d+\s+-?\d+(,\d+)?\s*$")


class Coordinates:
    def __init__(self) -> None:
        self.notes: list[str] = []
        # For each bus, the last x and y that were stated, as written.
        self._written: dict[str, list[str]] = {}

    def take(self, statement: Statement, files: ModelFiles) -> None:
        if statement.verb == "setbusxy":
            self._keep(_in_order(statement.pairs))
            return
        try:
            for bus, *numbers in _rows(statement, files):
                self._keep([bus, *(numbers[1::-1] if statement.verb == "latlongcoords" else numbers[:2])])
        except InputError as error:
            self.notes.append(f"These bus coordinates are not used: {statement.origin}: {error}")

    def _keep(self, values: list[str]) -> None:
        self._written[unquote(values[0]).lower().partition(".")[0]] = values[1:]

    def place(self, engine: Engine) -> list[str]:
        """Gives the engine's buses their coordinates, and returns the commands that did so."""
        if not self._written:
            return []
        # SetBusXY fails for a bus that is not in the list, such as one with only disabled lines.
        engine.run(["makebuslist"])
        commands, damaged = [], []
        for bus in filter(self._written.__contains__, engine.bases_v()):
            try:
                x, y = map(number, self._written[bus])
            except (InputError, ValueError):
                damaged.append(bus)
            else:
                commands.append(join("setbusxy", "", [("bus", quote(bus)), ("x", repr(x)), ("y", repr(y))]))
        if damaged:
            self.notes.append(f"The coordinates of these buses are not two numbers: {some_of(damaged)}.")
        elif not commands:
            self.notes.append("The model's coordinates name none of its buses.")
        engine.run(commands)
        return ["makebuslist", *commands]


def _rows(statement: Statement, files: ModelFiles) -> Iterator[list[str]]:
    if not statement.pairs:
        raise InputError("It names no file.")
    # Several values are a name with spaces and no quotes.
    path = files.find(" ".join(unquote(value) for _, value in statement.pairs), statement.origin.folder)
    for _, line in read_lines(files.data(path), files.label(path)):
        if values := [value for _, value in split(line)]:
            yield values[:1] if _DECIMAL_COMMAS.search(line) else values


def _in_order(pairs: list[Pair]) -> list[str]:
    """A value with no name is for the field after the last."""
    values, position = dict.fromkeys(range(len(_FIELDS)), ""), -1
    for word, value in pairs:
        name = expand(word, _FIELDS) if word else None
        position = _FIELDS.index(name) if name else position + 1
        values[position] = value
    return list(values.values())
