"""A master file and all that it calls, as one sequence of statements."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Literal

from chargebed.readers.opendss.files import ModelFiles
from chargebed.text import decode_text
from chargebed_core.errors import InputError, did_you_mean
from chargebed_grid.opendss.language import Pair, executive_words, expand, quote, split, unquote

MAX_NESTED_FILES = 50
MAX_LINES = 2_000_000
MAX_LOADS = 100_000
MAX_SUBSTITUTED_LETTERS = 1_000_000

_LINE_END = re.compile(r"\r{0,9}\n|\r")
# Spaces that come with pasted text, the end-of-file mark of DOS, and marks left by joining files.
_BLANKS = re.compile("[\x00\x0b\x0c\x1a\xa0\u2007\u202f\u200b\u3000\ufeff]")
_DECIMAL_COMMA = re.compile(r"=\s*(-?\d+,\d+)(?![^\s!])")
_DECIMAL_COMMAS = re.compile(r"(?=.*,)\s*-?\d+(,\d+)?([\s|]+-?\d+(,\d+)?)+\s*")
# The first ) would end this, even one in the file's name: (file="a (copy).csv").
_QUOTED_FILE = re.compile(r'\((\s*\w*file\s*=\s*"[^"]*\)[^"]*"[^)]*)\)', re.IGNORECASE)
_NEW_LOAD = re.compile(r"new\s+(object\s*=\s*)?\W?load\.", re.IGNORECASE)
_VARIABLE = re.compile(r"@[^.^,\s]+")


class LocatedError(InputError):
    """Its message already says where."""


@dataclass(frozen=True, slots=True)
class Origin:
    """A line of a model. As a context, it puts its place in front of an error."""

    file: str
    # 0 for a command that was converted from another format.
    line: int
    # Where a relative path on this line starts.
    folder: Path

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.line else self.file

    def error(self, reason: str) -> LocatedError:
        return LocatedError(f"{self}: {reason}")

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError) and not isinstance(error, LocatedError):
            raise self.error(str(error)) from None


@dataclass(frozen=True, slots=True)
class Statement:
    # The command's full name; empty for an assignment such as `Load.a.kW=2`.
    verb: str
    pairs: list[Pair]
    origin: Origin


@cache
def full_word(word: str, what: Literal["Command", "Option"]) -> str:
    known = executive_words(what)
    if (found := expand(word.lower(), known)) is None:
        raise InputError(f"{word[:40]} is not an OpenDSS {what.lower()}. {did_you_mean(word[:40], known)}")
    return found


class Script:
    def __init__(self, master: Path, files: ModelFiles) -> None:
        self._master = master
        self._files = files
        self._folder = master.parent
        self._open: list[Path] = []
        self._variables: dict[str, str] = {}
        self._line_count = self._load_count = 0

    def __iter__(self) -> Iterator[Statement]:
        return self._statements(self._master, self._read(self._master))

    def _read(self, path: Path) -> list[tuple[int, str]]:
        if path in self._open:
            raise InputError(f"{self._files.label(path)} calls itself, so the model never ends.")
        if len(self._open) >= MAX_NESTED_FILES:
            raise InputError(f"Files call each other more than {MAX_NESTED_FILES} deep.")
        # Counting is quick; taking the lines apart is not.
        lines = list(islice(read_lines(self._files.script(path), self._files.label(path)), MAX_LINES + 1))
        self._line_count += len(lines)
        if self._line_count > MAX_LINES:
            raise InputError(f"The model passes the limit of {MAX_LINES:,} lines of commands.")
        self._load_count += sum(1 for _, line in lines if _NEW_LOAD.match(line))
        if self._load_count > MAX_LOADS:
            raise InputError(f"The model passes the limit of {MAX_LOADS:,} loads.")
        return lines

    def _statements(self, path: Path, lines: list[tuple[int, str]]) -> Iterator[Statement]:
        self._open.append(path)
        self._folder = path.parent
        label = self._files.label(path)
        for number, line in lines:
            origin = Origin(label, number, self._folder)
            self._files.budget.at(origin)
            with origin:
                statement = self._parse(line, origin)
                if statement is None:
                    continue
                if statement.verb in ("redirect", "compile"):
                    called = self._called(statement, line)
                    yield from self._statements(called, self._read(called))
                    # Compile, unlike Redirect, stays in the folder of the file that it read.
                    self._folder = called.parent if statement.verb == "compile" else origin.folder
                elif not self._follow(statement):
                    yield statement
        self._open.pop()

    def _parse(self, line: str, origin: Origin) -> Statement | None:
        line = _QUOTED_FILE.sub(r"{\1}", line)
        pairs = split("~ " + line[1:] if line.startswith("~") else line)
        if not pairs:
            return None
        if "," in line:
            _refuse_decimal_commas(line, pairs)
        if self._variables:
            pairs = [(name, self._substitute(value)) for name, value in pairs]
        if pairs[0][0]:
            return Statement("", pairs, origin)
        return Statement(full_word(unquote(pairs[0][1]), "Command"), pairs[1:], origin)

    def _substitute(self, value: str) -> str:
        text = unquote(value)
        if text.lower() in self._variables:
            return self._variables[text.lower()]
        filled = _VARIABLE.sub(lambda name: unquote(self._variables.get(name[0].lower(), name[0])), text)
        if len(filled) > len(text) + MAX_SUBSTITUTED_LETTERS:
            raise InputError(f"Its variables add more than {MAX_SUBSTITUTED_LETTERS:,} letters to one value.")
        return value if filled == text else quote(filled)

    def _called(self, statement: Statement, line: str) -> Path:
        if not statement.pairs:
            raise InputError(f"{statement.verb.title()} names no file.")
        try:
            return self._files.find(unquote(statement.pairs[0][1]), self._folder, ".dss")
        except InputError:
            if len(statement.pairs) == 1:
                raise
        # A name with spaces and no quotes.
        return self._files.find(line.split(maxsplit=1)[-1].partition("!")[0].strip(), self._folder, ".dss")

    def _follow(self, statement: Statement) -> bool:
        """Take in what concerns the reading alone. Whether that was all of the statement."""
        if statement.verb == "var":
            self._variables.update((name, value) for name, value in statement.pairs if name)
        elif statement.verb in ("cd", "set"):
            for name, value in statement.pairs:
                if statement.verb == "cd" or (name and full_word(name, "Option") == "datapath"):
                    self._folder = self._files.find_folder(unquote(value), self._folder)
        return statement.verb in ("var", "cd")


def converted(commands: list[tuple[str, str]], master: Path) -> Iterator[Statement]:
    """From pairs of a place in the master, and the command that stands for it."""
    if sum(1 for _, command in commands if _NEW_LOAD.match(command)) > MAX_LOADS:
        raise InputError(f"The model passes the limit of {MAX_LOADS:,} loads.")
    for place, command in commands:
        (_, verb), *pairs = split(command)
        yield Statement(verb, pairs, Origin(f"{master.name}: {place}", 0, master.parent))


def _refuse_decimal_commas(line: str, pairs: list[Pair]) -> None:
    found = [text for text in _DECIMAL_COMMA.findall(line) if ("", text.partition(",")[2]) in pairs]
    # The points of a curve do come in pairs.
    found += [v for name, v in pairs if not name.startswith("poi") and _DECIMAL_COMMAS.fullmatch(unquote(v))]
    if found:
        raise InputError(
            f"OpenDSS would take the comma in {found[0][:40]} to separate values. Write a point."
        )


def read_lines(data: bytes, label: str) -> Iterator[tuple[int, str]]:
    """As in OpenDSS, a block comment takes whole lines."""
    text = _BLANKS.sub(" ", decode_text(data, label))
    in_comment = False
    for number, raw in enumerate(_LINE_END.split(text), start=1):
        line = raw.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield number, line
