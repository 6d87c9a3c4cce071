"""Say what chargebed understands of a feeder, meter data, a charging log or a price file."""

import argparse
import json
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Any

from chargebed_core.errors import InputError

_KINDS = ("network", "households", "sessions", "prices")
# Facts with a value for each element of a network, the worst first.
_RANKINGS = ("house_voltages_pu", "bus_voltages_pu", "line_loadings_pct", "line_currents_a")
_WORST = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=_KINDS, help="what the file holds")
    parser.add_argument("file", type=Path, metavar="FILE", help="a network model or a data file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--all", action="store_true", help="list every house, bus and line, not the worst")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a scenario key that says how to read the file, such as households.unit=kW",
    )


def execute(arguments: argparse.Namespace) -> int:
    facts = _describe(arguments.kind, arguments.file, arguments.set)
    text = (
        json.dumps(facts, indent=2) if arguments.json else _as_text(facts, None if arguments.all else _WORST)
    )
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _describe(kind: str, file: Path, overrides: list[str]) -> dict[str, Any]:
    from zoneinfo import ZoneInfo

    from chargebed.scenario.loading import load_scenario, parse_overrides

    scenario = load_scenario(None, parse_overrides(overrides))
    if not file.is_file():
        raise InputError(f"{file} is a folder, not a file." if file.is_dir() else f"There is no file {file}.")
    zone = ZoneInfo(scenario.time.zone)
    if kind == "network":
        from chargebed.readers.opendss import describe_network

        settings = scenario.network.model_copy(update={"file": file.resolve()})
        return describe_network(settings, metered=scenario.households.file is not None)
    if kind == "households":
        from chargebed.readers.meter_file import read_meter_file

        return read_meter_file(file, scenario.households, zone).describe(zone)
    if kind == "sessions":
        from chargebed.readers.session_log import read_session_log

        return read_session_log(file, scenario.fleet.sessions, zone).describe(zone)
    from chargebed.readers.price_file import read_price_file

    return read_price_file(file, scenario.tariff, zone).describe(zone)


def _as_text(facts: dict[str, Any], most: int | None) -> str:
    width = max(map(len, facts))
    plain = {key: value for key, value in facts.items() if key not in ("notes", *_RANKINGS)}
    lines = [f"{key:{width}}  {_shown(value)}" for key, value in plain.items()]
    for key in filter(facts.get, _RANKINGS):
        rows = list(facts[key].items())[:most]
        lines += ["", key, *(f"  {value:9.4f}  {_shown(name)}" for name, value in rows)]
        if more := len(facts[key]) - len(rows):
            lines.append(f"  and {more} more, which --all lists")
    if notes := facts.get("notes"):
        columns = min(shutil.get_terminal_size().columns, 110)
        wrapper = textwrap.TextWrapper(columns, "- ", "  ", break_long_words=False, break_on_hyphens=False)
        lines += ["", *(wrapper.fill(_shown(note)) for note in notes)]
    return "\n".join(lines)


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_shown(key)}: {_shown(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value)) or "none"
    if isinstance(value, float):
        return f"{value:.{3 if abs(value) >= 1 else 6}f}".rstrip("0").rstrip(".")
    text = "none" if value in (None, "") else str(value)
    # A name from a file must not reach the terminal as a control sequence.
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
