"""Reads a mapping file. Every value is taken as text, so that ON stays ON and 010 stays 010."""

import codecs
import difflib
import re
from collections.abc import Collection
from pathlib import Path

import yaml

from chargebed_bridge.lenient import number
from chargebed_bridge.topics_driver.mapping import PLACEHOLDER, Command, Mapping, Source, state_word
from chargebed_core.errors import InputError

SHIPPED = Path(__file__).with_name("mappings")
MAX_BYTES = 64 * 1024
UNITS = {"power": {"W": 0.001, "kW": 1.0}, "current": {"A": 1.0, "mA": 0.001}}
STATES = ("plugged_in", "switched_on", "online")
PLACEHOLDERS = {
    "set_current": ("amps", "milliamps", "watts"),
    "switch_on": (),
    "switch_on_for": ("seconds",),
    "switch_off": (),
}
USUAL_TRUE, USUAL_FALSE = ("true", "on", "1", "online"), ("false", "off", "0", "offline")


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def load_mapping(name_or_path: str, device_topic: str | None) -> Mapping:
    """`device_topic` takes the place of {topic}."""
    is_shipped = name_or_path.lower() in shipped_names()
    path = SHIPPED / f"{name_or_path.lower()}.yaml" if is_shipped else Path(name_or_path).expanduser()
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the mapping {name_or_path}: {error.strerror}. --mapping is a YAML file, or one of "
            f"{', '.join(shipped_names())}."
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name_or_path} is over {MAX_BYTES // 1024} KiB, so it is not a mapping.")
    return _Reader(name_or_path, device_topic).mapping(_parse(_decode(data), name_or_path))


def _decode(data: bytes) -> str:
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeError:
        text = data.decode("cp1252", "replace")
    # Word processors and web pages leave no-break spaces behind.
    return text.replace("\u00a0", " ").rstrip("\x1a")


def _parse(text: str, name: str) -> yaml.Node:
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        content = "".join(text.splitlines()[line : line + 1])
        hint = "Put a value that holds { or : in single quotes, and check the indentation."
        hint = "Indent with spaces, not tabs." if "\t" in content else hint
        hint = "Remove the ``` lines that came with a copy from a page." if "```" in content else hint
        raise InputError(f"{name}, line {line + 1} is not valid YAML: {error.problem}. {hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
        raise InputError(f"{name} is not YAML text. Save it as UTF-8.") from None
    if root is None:
        raise InputError(f"{name} is empty. A mapping has the sections read and write.")
    _check_size(root, name)
    return root


def _check_size(root: yaml.Node, name: str) -> None:
    """An alias counts as all that it stands for, so a small file may be huge or endless."""
    size, waiting = 0, [root]
    while waiting:
        node = waiting.pop()
        size += 1 + len(node.value)
        if size > 4 * MAX_BYTES:
            raise InputError(f"{name} is too large for a mapping, once its aliases are spelt out.")
        if isinstance(node, yaml.MappingNode):
            waiting += (part for pair in node.value for part in pair)
        elif isinstance(node, yaml.SequenceNode):
            waiting += node.value


class _Reader:
    def __init__(self, name: str, device_topic: str | None) -> None:
        self._name = name
        self._device_topic = device_topic

    def mapping(self, root: yaml.Node) -> Mapping:
        options = ("poll", "poll_seconds", "step_amps", "signs_of_life", "unplugging_switches_on")
        top = self._fields(root, "the file", ("read", "write"), options)
        read = self._fields(top["read"], "read", ("power",), ("current", *STATES))
        write = self._fields(top["write"], "write", (), PLACEHOLDERS)
        if ("switch_on" in write) != ("switch_off" in write) or not write.keys() - {"switch_on_for"}:
            raise self._error(
                top["write"], "write needs switch_on and switch_off, or set_current, or all three"
            )
        if "switch_on_for" in write and "switch_on" not in write:
            raise self._error(write["switch_on_for"], "switch_on_for needs switch_on and switch_off")
        for reading, command in (("current", "set_current"), ("switched_on", "switch_on")):
            if reading in read and command not in write:
                raise self._error(read[reading], f"read has {reading}, so write needs {command}")
        sources = {key: tuple(self._source(each, key) for each in _items(node)) for key, node in read.items()}
        for key in (key for key, found in sources.items() if not found):
            raise self._error(read[key], f"{key} is empty")
        commands = {key: self._command(node, key, PLACEHOLDERS[key]) for key, node in write.items()}
        polls = (
            tuple(self._command(each, "poll", ()) for each in _items(top["poll"])) if "poll" in top else ()
        )
        written = {command.topic for command in (*commands.values(), *polls)}
        for key in (key for key, found in sources.items() if written & {source.topic for source in found}):
            raise self._error(read[key], f"{key} is read from a topic that the bridge itself writes to")
        poll_s = self._number(top, "poll_seconds", 5, 0.1, 60)
        step_a = self._number(top, "step_amps", 1, 0.1, 1)
        if step_a not in (0.1, 0.5, 1):
            raise self._error(top["step_amps"], "step_amps must be 0.1, 0.5 or 1")
        signs_of_life = self._topic(top["signs_of_life"], is_filter=True) if "signs_of_life" in top else ""
        switches_on = self._truth(top, "unplugging_switches_on")
        return Mapping(
            name=Path(self._name).stem,
            sources=sources,
            commands=commands,
            polls=polls,
            poll_s=poll_s,
            step_a=step_a,
            signs_of_life=signs_of_life,
            unplugging_switches_on=switches_on,
        )

    def _source(self, node: yaml.Node, what: str) -> Source:
        if what in UNITS:
            fields = self._fields(node, what, ("topic", "unit"), ("path", "scale"))
        else:
            fields = self._fields(node, what, ("topic",), ("path", "true_for", "false_for"))
        topic, path = (
            self._topic(fields["topic"]),
            self._text(fields["path"], "path") if "path" in fields else "",
        )
        steps = tuple(step for step in re.split(r"[.\[\]]", path.removeprefix("$")) if step)
        if what in UNITS:
            unit = self._text(fields["unit"], "unit")
            factor = {name.lower(): factor for name, factor in UNITS[what].items()}.get(unit.lower())
            if factor is None:
                raise self._error(
                    fields["unit"], f"the unit of {what} is {unit!r}: write {' or '.join(UNITS[what])}"
                )
            return Source(topic, steps, factor * self._number(fields, "scale", 1, 1e-6, 1e6))
        if ("true_for" in fields) != ("false_for" in fields):
            raise self._error(node, f"{what} needs both true_for and false_for, or neither")
        true_for = self._words(fields, "true_for", USUAL_TRUE)
        false_for = self._words(fields, "false_for", USUAL_FALSE)
        if both := true_for & false_for:
            raise self._error(node, f"{min(both)} is in both true_for and false_for")
        return Source(topic, steps, true_for=true_for, false_for=false_for)

    def _command(self, node: yaml.Node, what: str, names: tuple[str, ...]) -> Command:
        fields = self._fields(node, what, ("topic", "payload"), ())
        payload = self._text(fields["payload"], "payload")
        used = set(PLACEHOLDER.findall(payload))
        allowed = " or ".join(f"{{{name}}}" for name in names)
        if unknown := used - set(names):
            cure = f"it can hold {allowed}" if names else "nothing is filled in here"
            raise self._error(fields["payload"], f"the payload of {what} has {{{min(unknown)}}}, but {cure}")
        if names and not used:
            raise self._error(fields["payload"], f"the payload of {what} needs {allowed}")
        return Command(self._topic(fields["topic"]), payload)

    def _topic(self, node: yaml.Node, is_filter: bool = False) -> str:
        topic = self._text(node, "topic").strip()
        if unknown := set(PLACEHOLDER.findall(topic)) - {"topic"}:
            raise self._error(node, f"a topic can hold {{topic}}, but not {{{min(unknown)}}}")
        if "{topic}" in topic and not self._device_topic:
            raise InputError(f"The mapping {self._name} needs --device-topic, to put into {topic}.")
        topic = topic.replace("{topic}", self._device_topic or "")
        fixed = re.sub(r"/[+#]$", "", topic) if is_filter else topic
        if not fixed or set(fixed) & set("+#") or not topic.isprintable() or len(topic) > 1000:
            form = "which may end in /+ or /#" if is_filter else "without + or #"
            raise self._error(node, f"{topic[:80]!r} must be one whole MQTT topic, {form}")
        return topic

    def _truth(self, fields: dict[str, yaml.Node], key: str) -> bool:
        word = self._text(fields[key], key).strip().lower() if key in fields else "false"
        if word not in ("true", "yes", "false", "no"):
            raise self._error(fields[key], f"{key} is {word!r}: write true or false")
        return word in ("true", "yes")

    def _words(self, fields: dict[str, yaml.Node], key: str, usual: tuple[str, ...]) -> frozenset[str]:
        if key not in fields:
            return frozenset(usual)
        texts = [self._text(each, key) for each in _items(fields[key])]
        words = {state_word(word) for text in texts for word in text.split(",")} - {""}
        if not words:
            raise self._error(fields[key], f"{key} is empty")
        return frozenset(words)

    def _number(
        self, fields: dict[str, yaml.Node], key: str, usual: float, least: float, most: float
    ) -> float:
        if key not in fields:
            return usual
        text = self._text(fields[key], key)
        value = number(text)
        if value is None or not least <= value <= most:
            raise self._error(fields[key], f"{key} is {text!r}: write a number from {least:g} to {most:g}")
        return value

    def _text(self, node: yaml.Node, key: str) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self._error(
                node, f"{key} must be text: put a value that starts with {{ or [ in single quotes"
            )
        text = str(node.value)
        if text[:1] in tuple("“”„‘’") or any("\ud800" <= letter <= "\udfff" for letter in text):
            raise self._error(node, f"{key} has typographic quotes or a broken letter: use plain ' or \"")
        return text

    def _fields(
        self, node: yaml.Node, what: str, required: tuple[str, ...], optional: Collection[str]
    ) -> dict[str, yaml.Node]:
        known = [*required, *optional]
        if not isinstance(node, yaml.MappingNode):
            raise self._error(
                node, f"{what} must have keys such as {known[0]}:, each with a space after its colon"
            )
        fields: dict[str, yaml.Node] = {}
        for key_node, value in node.value:
            written = self._text(key_node, "a key")
            key = re.sub(r"[- ]", "_", written.strip().lower())
            if key not in known:
                near = difflib.get_close_matches(key, known, 1)
                cure = f"Did you mean {near[0]}?" if near else f"Its keys are {', '.join(known)}."
                raise InputError(f"{self._error(key_node, f'{what} has no key {written!r}')} {cure}")
            if key in fields:
                raise self._error(key_node, f"{key} is given twice")
            fields[key] = value
        for key in (key for key in required if key not in fields):
            raise self._error(node, f"{what} needs {key}")
        return fields

    def _error(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self._name}, line {node.start_mark.line + 1}: {problem}.")


def _items(node: yaml.Node) -> list[yaml.Node]:
    """One item counts as a list of one."""
    return list(node.value) if isinstance(node, yaml.SequenceNode) else [node]
