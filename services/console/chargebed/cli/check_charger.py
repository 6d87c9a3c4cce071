"""Test a real charger, or a program that speaks our protocol."""

import argparse
import contextlib
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

from chargebed_bridge.flags import DEVICES, add_device_flags, add_flag, limits_from, wallbox_from
from chargebed_core.errors import InputError
from chargebed_core.protocol.topics import checked_name
from chargebed_core.service import add_broker_arguments, tls_files

if TYPE_CHECKING:
    from chargebed.conformance.findings import Finding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--charger", "the charge point's name, such as cp003", metavar="NAME")
    add_flag(parser, "--wait", "seconds to wait for it, and for a car", type=float, metavar="S", default=300)
    add_device_flags(parser, (*DEVICES, "mqtt"))
    program = parser.add_argument_group("a program that speaks our protocol (--device mqtt)")
    program.add_argument("--strategy", metavar="NAME", default="icic", help="one that it has (default: icic)")
    add_broker_arguments(program)


def execute(arguments: argparse.Namespace) -> int:
    from chargebed.cli.terminal import printable

    if not arguments.charger:
        raise InputError("Name the charge point to check, as in --charger cp003.")
    name = checked_name(arguments.charger, "The charge point")
    if not 0 < arguments.wait <= 86_400:
        raise InputError(f"--wait is {arguments.wait:g} s. It must be above 0 and at most a day.")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    failed = []
    with (_of_program if arguments.device == "mqtt" else _of_device)(arguments, name) as findings:
        for finding in findings:
            print(printable(finding), flush=True)
            if not finding.works:
                failed.append(finding.check)
    print(f"Failed: {', '.join(failed)}." if failed else "Everything works.")
    return 1 if failed else 0


@contextlib.contextmanager
def _of_device(arguments: argparse.Namespace, name: str) -> Iterator[Iterator["Finding"]]:
    from chargebed.conformance.device import check_device

    wallbox = wallbox_from(arguments, name)
    wallbox.start()
    try:
        yield check_device(wallbox, arguments.wait)
    finally:
        wallbox.hand_back()
        wallbox.close()


@contextlib.contextmanager
def _of_program(arguments: argparse.Namespace, name: str) -> Iterator[Iterator["Finding"]]:
    from chargebed.conformance.harness import Harness
    from chargebed.conformance.program import ProgramCheck
    from chargebed.conformance.rate_signals import RateSignals
    from chargebed_core.transport.broker_address import BrokerAddress
    from chargebed_core.transport.mqtt import MqttBus

    for flag, value in (
        ("--transcript", arguments.transcript),
        ("--meter-interval", arguments.meter_interval),
    ):
        if value is not None:
            raise InputError(f"{flag} is for a real charger, and does nothing with --device mqtt.")
    signals, testbed = RateSignals(arguments.strategy), checked_name(arguments.testbed, "The testbed")
    rules, supply, follow_s = limits_from(arguments)
    with contextlib.closing(MqttBus(BrokerAddress.parse(arguments.broker, *tls_files(arguments)))) as bus:
        harness = Harness(bus, testbed, name, follow_s)
        check = ProgramCheck(harness, signals, supply, rules.max_current_a, arguments.wait)
        logging.info("Waiting for %s on testbed %s at %s", name, testbed, bus.address)
        try:
            yield check.findings()
        finally:
            harness.stop()
