"""Seeded changes to a file: damage, odd values, and repeats that multiply a parser's work."""

import io
import json
import re
import zipfile
from dataclasses import dataclass
from random import Random

NUMBERS = (
    *("0", "-1", "1", "2", "0.5", "-0", "24", "60", "1000", "65536", "1048576", "99999999", "2147483648"),
    *("1e9", "1e30", "1e308", "1e999", "1e-9", "1e-310", "inf", "-inf", "nan", "9" * 25, "9" * 5000, "", "²"),
)
MARKS = (*"\"'\\,;:=.-/*?|#!&%@~ \t\r\n\0()[]{}<>", "\x1b[2J", "\ufeff", "\u2028", "é", "٣", "ﷺ")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_TOKEN = re.compile(r"[\w.:-]+")
_ELEMENT = re.compile(r"<([\w:.]+)[^<>]*?(?:/>|>.{0,2000}?</\1>)|\{[^{}]*\},", re.DOTALL)


@dataclass(frozen=True)
class Dialect:
    """What means something to one kind of parser."""

    words: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()
    chains: tuple[tuple[str, str, str], ...] = ()
    """A first line, a line in which NEXT is defined by LAST, and a line that uses LAST."""


class Mutator:
    def __init__(self, draw: Random, dialect: Dialect, others: list[str], max_bytes: int):
        self.draw, self.dialect, self.others, self.max_bytes = draw, dialect, others, max_bytes
        self.steps = []

    def mutated(self, data: bytes) -> bytes:
        if data.startswith(b"PK"):
            return self._in_archive(data)
        encoding = self.draw.choices(["utf-8", "utf-16", "cp1252"], [30, 1, 1])[0]
        data = self._text(data.decode(errors="replace"), self.max_bytes).encode(encoding, "replace")
        return (self._damaged(data) if self.draw.random() < 0.05 else data)[: self.max_bytes]

    def _in_archive(self, data):
        """Repeats pack well, so a part may grow far past the size of the file."""
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        name = self.draw.choices(list(parts), [8 if "sheets/" in name else 1 for name in parts])[0]
        self.steps.append(name)
        parts[name] = self._text(parts[name].decode(), 30 * self.max_bytes).encode()
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, part in parts.items():
                archive.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
        data = packed.getvalue()
        return (self._damaged(data) if self.draw.random() < 0.05 else data)[: self.max_bytes]

    def _damaged(self, data):
        self.steps.append("damage bytes")
        damaged = bytearray(data)
        for _ in range(self.draw.randint(1, 8) if data else 0):
            damaged[self.draw.randrange(len(data))] = self.draw.randrange(256)
        return bytes(damaged)

    def _text(self, text, limit):
        small = [self.number, self.number, self.token, self.everywhere, self.insert, self.cut, self.line]
        small += [self.value] * 5 * text.lstrip().startswith(("{", "["))
        large = [self.repeat_piece, self.repeat_lines, self.repeat_in_every_line, self.nest]
        large += [self.chain] * bool(self.dialect.chains) + [self.repeat_element] * 3 * (text[:1] in "<{[")
        changes = self.draw.choices(small, k=self.draw.choice([0, 1, 1, 1, 2, 3, 6]))
        changes += self.draw.choices(large, k=self.draw.choice([0, 0, 0, 1, 1, 2]) if changes else 1)
        for change in changes:
            self.steps.append(change.__name__.replace("_", " "))
            self.room = max(0, limit - len(text))
            text = change(text or "\n")[:limit]
        return text

    def _span(self, pattern, text):
        found = pattern.search(text, self.draw.randrange(len(text))) or pattern.search(text)
        return found.span() if found else (0, 0)

    def _word(self, text):
        own = text[slice(*self._span(_TOKEN, text))]
        return self.draw.choice(
            self.draw.choice([NUMBERS, MARKS, (own,), *[self.dialect.words or MARKS] * 2])
        )

    def _count(self, length):
        """Of repeats. Half of the time they fill most of the room."""
        most = max(1, self.room // max(1, length))
        return round(
            most * self.draw.uniform(0.3, 1) if self.draw.random() < 0.5 else most ** self.draw.random()
        )

    def _copies(self, piece, places=1):
        """All alike, or with one of their numbers or names counting up."""
        if not piece or self.draw.random() < 0.4:
            return piece * self._count(len(piece) * places)
        start, end = self._span(self.draw.choice([_NUMBER, _TOKEN]), piece)
        before, after = piece[: self.draw.choice([start, end])], piece[end:]
        return "".join(f"{before}{n + 1}{after}" for n in range(self._count((len(piece) + 5) * places)))

    def number(self, text):
        start, end = self._span(_NUMBER, text)
        return text[:start] + self.draw.choice(NUMBERS) + text[end:]

    def token(self, text):
        start, end = self._span(_TOKEN, text)
        return text[:start] + self._word(text) + text[end:]

    def everywhere(self, text):
        old = text[slice(*self._span(self.draw.choice([_NUMBER, _TOKEN]), text))]
        new = self._word(text)
        return text.replace(old, new, self.room // max(1, len(new))) if old else text

    def insert(self, text):
        at = self.draw.randrange(len(text))
        return text[:at] + self._word(text) + text[at:]

    def cut(self, text):
        at = self.draw.randrange(len(text))
        return text[:at] + text[at + self.draw.choice([1, 3, 20, 400, len(text)]) :]

    def line(self, text):
        """Drops one, or puts in one of this file, of another, or of the dialect."""
        lines = text.split("\n")
        at = self.draw.choice([0, len(lines), *self.draw.choices(range(len(lines)), k=3)])
        other = self.draw.choice(self.others).split("\n")
        source = self.draw.choice([lines, other, *[self.dialect.lines or other] * 2])
        new = self.draw.choices(source, k=self.draw.choice([0, 1, 1, 1, 3]))
        lines[at : at + (not new or self.draw.random() < 0.2)] = new
        return "\n".join(lines)

    def value(self, text):
        """Changes one value of a JSON document, which may hold others as text."""
        try:
            return json.dumps(self._changed(json.loads(text)))
        except (ValueError, RecursionError):
            return text

    def _changed(self, value):
        if isinstance(value, str) and value.startswith("{"):
            return self.value(value)
        if not isinstance(value, dict | list) or not value or self.draw.random() < 0.05:
            odd = [None, True, "", "x", [], {}, [value], {"x": value}, 0, -1, 1.5, 10**9, 10**400]
            return self.draw.choice([*odd, 1e308, 1e-310, float("inf"), float("nan")])
        keys = list(value) if isinstance(value, dict) else range(len(value))
        (key,) = self.draw.choices(keys, [len(str(value[key])) ** 0.7 + 1 for key in keys])
        if self.draw.random() < 0.05:
            del value[key]
        else:
            value[key] = self._changed(value[key])
        return value

    def repeat_piece(self, text):
        at = self.draw.randrange(min(len(text), self.draw.choice([100, len(text)])))
        own = text[at : at + self.draw.choice([1, 2, 5, 20])]
        piece = self.draw.choice([own, own, self._word(text), self._word(text) + self.draw.choice(MARKS)])
        return text[:at] + self._copies(piece) + text[at:]

    def repeat_lines(self, text):
        lines = text.splitlines(keepends=True)
        at = self.draw.randrange(len(lines))
        own = "".join(lines[at : at + self.draw.choice([1, 1, 2, 4, len(lines)])])
        piece = self.draw.choice([own, own, self.draw.choice(self.dialect.lines or [own]) + "\n"])
        return "".join([*lines[:at], self._copies(piece), *lines[at:]])

    def repeat_element(self, text):
        start, end = self._span(_ELEMENT, text)
        return text[:end] + self._copies(text[start:end]) + text[end:]

    def repeat_in_every_line(self, text):
        """Widens a table, in all of its first rows or in its header alone."""
        lines = text.splitlines()[: self.draw.choice([3, 10, 50, len(text)])]
        ends = [re.search(r"[,;\t ]?[^,;\t ]*$", line[-40:])[0] for line in lines]
        if self.draw.random() < 0.3:
            return "\n".join([lines[0] + self._copies(ends[0]), *lines[1:]])
        count = self._count(sum(map(len, ends)) + 6)
        header = lines[0] + "".join(f"{ends[0]} {n}" for n in range(count))
        return "\n".join(
            [header, *(line + end * count for line, end in zip(lines[1:], ends[1:], strict=True))]
        )

    def nest(self, text):
        start, end = self._span(_TOKEN, text)
        left, right = self.draw.choice(["[]", "()", ('{"a": ', "}"), ("<a>", "</a>"), ("a.", ""), ("- ", "")])
        depth = self._count(len(left + right))
        return text[:start] + left * depth + text[start:end] + right * depth + text[end:]

    def chain(self, text):
        first, link, use = self.draw.choice(self.dialect.chains)
        count = self.draw.choice([3, 7, 12, 20, 40, 500])
        links = [link.replace("NEXT", f"v{n + 1}").replace("LAST", f"v{n}") for n in range(count)]
        lines = text.split("\n")
        at = self.draw.choice([0, len(lines), self.draw.randrange(len(lines))])
        lines[at:at] = [first.replace("NEXT", "v0"), *links, use.replace("LAST", f"v{count}")]
        return "\n".join(lines)
