"""Starts a process that hosts simulated charge points."""

import argparse
import os

from chargebed_charger.host import Host
from chargebed_core.errors import InputError
from chargebed_core.service import add_service_arguments, run_as_program, serve
from chargebed_core.transport.mqtt import MAX_CONNECTIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_arguments(parser)
    parser.add_argument(
        "--charge-points",
        metavar="N",
        type=int,
        default=os.environ.get("CHARGEBED_CHARGE_POINTS") or "0",
        help="host at most this many; by default, an even share of the fleet (CHARGEBED_CHARGE_POINTS)",
    )


def execute(arguments: argparse.Namespace) -> int:
    if arguments.charge_points < 0:
        raise InputError("--charge-points cannot be negative.")
    capacity = min(filter(None, (arguments.charge_points, MAX_CONNECTIONS)), default=0)
    return serve(arguments, lambda testbed, catalogue: [Host(testbed, catalogue, capacity)])


if __name__ == "__main__":
    run_as_program(add_arguments, execute)
