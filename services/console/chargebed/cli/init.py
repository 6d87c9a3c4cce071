"""Write a scenario file to start from, or list the built-in scenarios."""

import argparse
from pathlib import Path

from chargebed.scenario import builtin
from chargebed.scenario.template import commented_scenario
from chargebed_core.errors import InputError, did_you_mean


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default="scenario.yaml",
        type=Path,
        help="the file to write; default: scenario.yaml",
    )
    parser.add_argument(
        "--from",
        dest="start",
        metavar="NAME",
        default="reference",
        help="the built-in scenario to start from; default: reference, with every key as a comment",
    )
    parser.add_argument("--list", action="store_true", help="list the built-in scenarios, and write nothing")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.list:
        width = max(map(len, builtin.NAMES))
        for name in builtin.NAMES:
            print(f"{name:{width}}  {builtin.summary_of(name)}")
        return 0
    text = _text(arguments.start)
    if str(arguments.file) in builtin.NAMES:
        raise InputError(
            f"A file named {arguments.file} would hide the built-in scenario. To start from that scenario: "
            f"chargebed init --from {arguments.file}"
        )
    try:
        with arguments.file.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{arguments.file} already exists. Name another file.") from None
    except OSError as error:
        raise InputError(f"Cannot write {arguments.file}: {error.strerror}.") from None
    print(f"Wrote {arguments.file}. Edit it, then: chargebed run {arguments.file}")
    return 0


def _text(name: str) -> str:
    if name not in builtin.NAMES:
        raise InputError(f"--from: no built-in scenario is named {name}. {did_you_mean(name, builtin.NAMES)}")
    return commented_scenario() if name == "reference" else builtin.file_of(name).read_text(encoding="utf-8")
