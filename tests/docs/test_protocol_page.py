"""docs/protocol.md against the message classes."""

import json
import re
import subprocess
import sys

import msgspec
import pytest
from msgspec import inspect

from chargebed_core.protocol import signals, sim
from chargebed_core.protocol.wire import MAX_PAYLOAD_BYTES, Message
from chargebed_core.strategies.builtin import BUILT_IN, OBJECTIVES, PLANNING
from chargebed_core.transport.mqtt import chunking
from tests.running import ROOT

PAGE = (ROOT / "docs" / "protocol.md").read_text()
SECTIONS = dict(re.findall(r"^### (.+)\n((?:(?!#).*\n)*)", PAGE, re.MULTILINE))
ON_OTHER_PAGES = (*PLANNING, *OBJECTIVES, BUILT_IN["spread"], BUILT_IN["cccm-mpc"])
STRATEGIES = [s for s in BUILT_IN.values() if s not in ON_OTHER_PAGES and not s.name.endswith("-tou")]
KINDS = {
    f"`{message.kind}`": message
    for message in (
        *vars(sim).values(),
        *vars(signals).values(),
        *(m for s in STRATEGIES for m in s.messages),
    )
    if isinstance(message, type)
    and issubclass(message, Message)
    and getattr(message, "kind", "setup") != "setup"
}
DESCRIBED = KINDS | {
    "`setup` to a charger": sim.ChargerSetup,
    "`setup` to the coordinator": sim.CoordinatorSetup,
    "Every answer": sim.Answer,
    "Every signal": signals.Signal,
    "Every reading": signals.Reading,
    "`.part`": chunking.Part,
}
# Their fields are in the charger's set-up.
NOT_REPEATED = {sim.CoordinatorSetup: {"strategy", "site.timing", "site.chargers"}}
WORDS = {
    "Str": "text",
    "Literal": "text",
    "Bytes": "text",
    "Int": "integer",
    "Float": "number",
    "Bool": "boolean",
    "VarTuple": "list",
    "Tuple": "list",
    "Dict": "object",
    "Struct": "object",
}


def bare(kind):
    if isinstance(kind, inspect.UnionType):
        return bare(kind.types[0])
    return bare(kind.type) if isinstance(kind, inspect.Metadata) else kind


def fields(struct, closed, prefix=""):
    for field in struct.fields:
        name, kind = prefix + field.name, bare(field.type)
        inner = bare(kind.item_type) if isinstance(kind, inspect.VarTupleType) else kind
        opened = isinstance(inner, inspect.StructType) and name not in closed
        if not (opened and field.required):
            value = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
            default = "required" if field.required else json.loads(msgspec.json.encode(value))
            yield name, (WORDS[type(kind).__name__.removesuffix("Type")], default)
        if opened:
            yield from fields(inner, closed, name + ".")


@pytest.mark.parametrize("heading", DESCRIBED)
def test_fields_types_and_defaults(heading):
    message = DESCRIBED[heading]
    shared = [base for base in (sim.Answer, signals.Signal, signals.Reading) if base in message.__mro__[1:]]
    expected = {
        name: row
        for name, row in fields(inspect.type_info(message), NOT_REPEATED.get(message, ()))
        if not any(name.partition(".")[0] in base.__struct_fields__ for base in shared)
    }
    rows = re.findall(r"^\| `(\S+)` \| (\w+) \| (\S+) \|", SECTIONS[heading], re.MULTILINE)
    assert {
        name: (kind, default if default == "required" else json.loads(default.strip("`")))
        for name, kind, default in rows
    } == expected


@pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda strategy: strategy.name)
def test_each_strategy_is_listed_with_its_signals(strategy):
    (row,) = re.findall(rf"^\| [^|]*`{strategy.name}`[^|]*\|(.*)", SECTIONS["Every signal"], re.MULTILINE)
    kinds = {message.kind for message in strategy.messages} | {m.removesuffix("s") for m in strategy.meters}
    assert set(re.findall(r"`(\w+)`", row)) == kinds


def test_limits():
    assert f"over {MAX_PAYLOAD_BYTES:,} bytes" in PAGE
    assert f"over {chunking.PART_BYTES:,} bytes" in PAGE


def test_the_command_for_the_grids_schemas():
    (code,) = re.findall(r'^python -c "(.*)"$', PAGE, re.MULTILINE)
    schemas = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert {"GridSetup", "Frame", "Result", "Pace", "Network"} <= schemas.keys()
