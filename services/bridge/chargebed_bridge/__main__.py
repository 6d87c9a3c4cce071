"""Runs one charge point of a testbed on a real charger."""

import argparse
import logging
import signal

from chargebed_bridge.flags import add_device_flags, add_flag, wallbox_from
from chargebed_core.errors import InputError, RunError
from chargebed_core.protocol.topics import checked_name
from chargebed_core.service import add_service_arguments, run_as_program, serve

RELEASE_WAIT_S = 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flag(parser, "--charger", "the charge point to run, one of fleet.external", metavar="NAME")
    add_flag(parser, "--release", "only undo what a killed bridge left, then exit", action="store_true")
    add_service_arguments(parser)
    add_device_flags(parser)


def execute(arguments: argparse.Namespace) -> int:
    from chargebed_bridge.real_device import RealDevice
    from chargebed_charger.charge_point import ChargePoint

    if not arguments.charger:
        raise InputError("Name the charge point that the real charger replaces, as in --charger cp003.")
    name = checked_name(arguments.charger, "The charge point")
    wallbox = wallbox_from(arguments, name)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    wallbox.start()
    try:
        if arguments.release:
            wallbox.driver.hand_back()
            if not wallbox.wait_until(lambda status: status.leftovers is not None, RELEASE_WAIT_S):
                raise RunError(f"The charger did not connect and clear its limits within {RELEASE_WAIT_S} s.")
            return 1 if wallbox.status.held else 0
        device = RealDevice(wallbox)
        return serve(arguments, lambda testbed, catalogue: [ChargePoint(testbed, name, device, catalogue)])
    finally:
        wallbox.close()


if __name__ == "__main__":
    run_as_program(add_arguments, execute)
