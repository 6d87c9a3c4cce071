"""YAML as people mean it: 18:00 is not 1080, NO is not false, and a key given twice is a mistake."""

import re
from collections.abc import Iterable
from typing import Any

import yaml
from yaml.constructor import SafeConstructor
from yaml.resolver import BaseResolver

from chargebed_core.errors import InputError

MAX_DEPTH = 50
_MAX_VALUES = 200_000
_MAX_LETTERS = 10_000_000
_MAX_DIGITS = 100
_LONG_TEXT = 30_000
_HINTS = {
    "\\t": "Indent with spaces, not tabs.",
    "half a letter": "Write the letter itself.",
    "escape": "Write a Windows path without quotes, or in single quotes.",
    "mapping values": "Check the indentation, and that each key has a space after its colon.",
}


class _Values(SafeConstructor, BaseResolver):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if not isinstance(key, yaml.ScalarNode):
                raise _fault("a key must be a name, not a list or a mapping", key)
            if key.value in seen:
                raise _fault(f"{key.value[:60]} is given twice", key)
            seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        kind = node.tag.rpartition(":")[2]
        if isinstance(node, yaml.ScalarNode) and re.search("[\ud800-\udfff]", node.value):
            raise _fault("an escape stands for half a letter", node)
        try:
            if kind == "int" and len(self.construct_scalar(node)) > _MAX_DIGITS:  # type: ignore[arg-type]
                raise OverflowError
            return super().construct_object(node, deep)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            # PyYAML trusts a tag such as !!bool to fit its value.
            shown = repr(node.value[:60]) if isinstance(node, yaml.ScalarNode) else "this"
            raise _fault(f"{shown} cannot be read as !!{kind}", node) from None


_Values.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d{0,30})",
    "float": r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?",
    "merge": r"<<",
}.items():
    _Values.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)

# libyaml is ten times as fast, but PyYAML's own parser says better what is wrong.
_SHORT_LOADER, _LONG_LOADER = (
    type("Loader", (_Values, parser), {"__init__": parser.__init__})
    for parser in (yaml.SafeLoader, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
)


def parse_yaml(text: str, source: str) -> Any:
    # Word processors and web pages leave no-break spaces behind.
    text = text.replace("\u00a0", " ")
    loader = _LONG_LOADER if len(text) > _LONG_TEXT else _SHORT_LOADER
    try:
        _check_size(yaml.parse(text, loader), source)
        return yaml.load(text, loader)
    except yaml.MarkedYAMLError as error:
        problem, mark = error.problem or "", error.problem_mark
        hint = next((hint for sign, hint in _HINTS.items() if sign in problem), "")
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{source}{line} is not valid YAML: {problem[:200]}. {hint}".strip()) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{source} is not valid YAML: {str(error).splitlines()[0]}.") from None


def _check_size(events: Iterable[yaml.Event], source: str) -> None:
    """Before anything is built. An alias counts as all that it stands for, so a small file may be huge."""
    values = letters = 0
    # Of each anchor: its values, its letters, and the levels below it.
    sizes: dict[str | None, tuple[int, int, int]] = {}
    # Of each list or mapping that is open: its anchor, and the values and letters before it.
    opened: list[tuple[str | None, int, int]] = []
    deepest = [0]
    for event in events:
        own = (0, 0, 0)
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values, letters))
            deepest.append(0)
            # An alias within it would stand for a tree with no end.
            sizes[event.anchor], own = (1, 0, MAX_DEPTH), (1, 0, 0)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, letters_before = opened.pop()
            own = (0, 0, deepest.pop() + 1)
            sizes[anchor] = (values - values_before, letters - letters_before, own[2])
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = own = (1, len(event.value), 0)
        elif isinstance(event, yaml.AliasEvent):
            own = sizes.get(event.anchor, own)
        values, letters, deepest[-1] = values + own[0], letters + own[1], max(deepest[-1], own[2])
        if len(opened) + own[2] > MAX_DEPTH:
            raise InputError(f"{source} is nested too deeply: over {MAX_DEPTH} levels.")
        if values > _MAX_VALUES or letters > _MAX_LETTERS:
            raise InputError(
                f"{source} is too large: with its aliases spelt out, it has over {_MAX_VALUES:,} values or "
                f"{_MAX_LETTERS:,} letters."
            )


def _fault(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(None, None, problem, node.start_mark)
