"""A scenario file with every key, its meaning and its default."""

import textwrap
from functools import reduce
from typing import Any

import yaml

from chargebed.scenario.keys import Key, all_keys
from chargebed.scenario.model import FORMAT_VERSION, Scenario

_HEAD = f"""\
# A chargebed scenario. As it stands it is the reference scenario: to change a key, remove the # before it.
# Paths are relative to this file.
format_version: {FORMAT_VERSION}
"""


def commented_scenario() -> str:
    keys, lines = list(all_keys()), [_HEAD.rstrip()]
    for key in keys:
        if "*" in key.name or key.name == "format_version":
            continue
        indent, name = "  " * key.name.count("."), key.name.rpartition(".")[2]
        entry_keys = [k.name.rpartition(".")[2] for k in keys if k.name.startswith(f"{key.name}.*.")]
        meaning = (key.field.description or "") + (
            f" Each has: {', '.join(entry_keys)}." if entry_keys else ""
        )
        lines += [""] if not indent else []
        lines += textwrap.wrap(meaning, 110, initial_indent=f"{indent}## ", subsequent_indent=f"{indent}## ")
        lines.append(
            f"{indent}{name}:" if key.is_section else f"{indent}#{name}: {default_text(key)}".rstrip()
        )
    return "\n".join(lines) + "\n"


def default_text(key: Key) -> str:
    """As YAML on one line; empty where there is none."""
    defaults = Scenario().model_dump(mode="json", warnings=False)
    value: Any = reduce(lambda section, name: section[name], key.name.split("."), defaults)
    if key.name == "tariff.bands":
        value = [{name: entry for name, entry in band.items() if name != "days"} for band in value]
    return (
        "" if value is None else yaml.safe_dump([value], default_flow_style=True, width=10_000).strip()[1:-1]
    )
