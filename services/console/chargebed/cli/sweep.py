"""Repeat a comparison over scenarios, settings and seeds."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

from chargebed.cli.flags import add_strategy_and_set_arguments, comma_separated
from chargebed.cli.study_flags import add_study_arguments, study_options
from chargebed_core.errors import InputError, did_you_mean
from chargebed_core.service import add_strategy_file_argument

_SHOWN = ("violation_slots", "unmet_kwh", "cost", "link_bytes")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenarios",
        nargs="*",
        metavar="SCENARIO",
        help="files or built-in names; with several, the strategies are ranked; default: reference",
    )
    add_strategy_and_set_arguments(parser)
    add_strategy_file_argument(parser)
    parser.add_argument(
        "--vary",
        metavar="KEY=V1,V2",
        action="append",
        default=[],
        help="a scenario key and its values, with lists in brackets; several give every combination",
    )
    add_study_arguments(parser)
    parser.add_argument(
        "--show",
        metavar="COLUMNS",
        type=comma_separated,
        action="extend",
        help=f"the columns of sweep.csv to print; default: {','.join(_SHOWN)}, or the ranking alone",
    )


def execute(arguments: argparse.Namespace) -> int:
    vary = parse_vary(arguments.vary)

    from chargebed.cli.progress import TerminalWatcher
    from chargebed.cli.study_tables import sweep_tables
    from chargebed.results.summary import COLUMNS, TEXT_COLUMNS
    from chargebed.studies.api import sweep

    numeric = [column for column in COLUMNS if column not in TEXT_COLUMNS]
    for column in (shown := arguments.show or (_SHOWN if len(arguments.scenarios) < 2 else ())):
        if column not in numeric:
            raise InputError(f"--show: there is no numeric column {column}. {did_you_mean(column, numeric)}")
    with TerminalWatcher(partial(sweep_tables, shown)) as watcher:
        sweep(arguments.scenarios or None, vary=vary, **study_options(arguments), _watcher=watcher)
    return 0


def parse_vary(flags: list[str]) -> dict[str, list[Any]]:
    from chargebed.scenario.loading import parse_value

    vary = {}
    for flag in flags:
        name, _, text = flag.partition("=")
        key, words = name.strip(), [word.strip() for word in _split(text)]
        if not key or not all(words):
            raise InputError(f"--vary {flag} must be KEY=V1,V2, such as fleet.penetration=0.2,0.5.")
        if key in vary:
            raise InputError(f"--vary names {key} twice. Give all its values at once.")
        vary[key] = [parse_value(key, word) for word in words]
    return vary


def _split(text: str) -> Iterator[str]:
    """At the commas that are outside brackets and braces."""
    depth = start = 0
    for index, character in enumerate(text):
        depth += (character in "[{") - (character in "]}")
        if character == "," and depth <= 0:
            yield text[start:index]
            start = index + 1
    yield text[start:]
