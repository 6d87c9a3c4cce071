"""docs/spread.md against the code."""

import re

import msgspec

from chargebed_core.strategies.builtin.spread import SPREAD
from tests.running import ROOT

PAGE = (ROOT / "docs" / "spread.md").read_text(encoding="utf-8")


def test_every_parameter_is_listed_with_its_default():
    listed = {name: float(default) for name, default in re.findall(r"(?m)^\| `(\w+)` \| ([\d.]+) \|", PAGE)}
    assert listed == msgspec.structs.asdict(SPREAD.parameters)


def test_every_message_is_listed_with_its_fields():
    rows = re.findall(r"(?m)^\| `([\w-]+)` \| (?:up|down) \|(.*)\|$", PAGE)
    assert {kind: set(re.findall(r"`(\w+)`", fields)) for kind, fields in rows} == {
        message.kind: set(message.__struct_fields__) - {"tick", "seq"} for message in SPREAD.messages
    }
