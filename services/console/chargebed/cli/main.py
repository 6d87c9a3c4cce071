"""The `chargebed` command."""

import argparse
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from chargebed_core.service import exit_status

# A command's module is imported only when it is used.
COMMANDS = {
    "run": ("chargebed.cli.run", "compare strategies on a scenario"),
    "strategies": ("chargebed.cli.strategies", "list the strategies, or show one's parameters"),
    "init": ("chargebed.cli.init", "write a commented scenario file"),
    "inspect": ("chargebed.cli.inspect", "say what is understood of a network or a data file"),
    "report": ("chargebed.cli.report", "rebuild the report of a run or a sweep"),
    "sweep": ("chargebed.cli.sweep", "repeat a comparison over settings and seeds"),
    "capacity": ("chargebed.cli.capacity", "find how many EVs a feeder takes under each strategy"),
    "serve": ("chargebed.cli.serve", "serve the dashboard"),
    "bridge": ("chargebed_bridge.__main__", "run a charge point on a real charger"),
    "check-charger": (
        "chargebed.cli.check_charger",
        "test a real charger, or a program that speaks our protocol",
    ),
    "grid-sim": ("chargebed_grid.__main__", "start the grid service alone"),
    "coordinator": ("chargebed_coordinator.__main__", "start the coordinator alone"),
    "charger-sim": ("chargebed_charger.__main__", "start a host of simulated charge points alone"),
}
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Not every terminal's encoding has δ, or the letters of a user's names.
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="chargebed", description="Runs EV charging strategies over MQTT, and measures their traffic."
    )
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if words[:1] == [name]:
            module = importlib.import_module(module_name)
            module.add_arguments(command)
            command.add_argument(
                "--traceback", action="store_true", help="on an error, show the Python traceback behind it"
            )
            command.set_defaults(execute=module.execute)
    arguments = parser.parse_args(words)
    if arguments.version:
        from importlib.metadata import version

        print(f"chargebed {version('chargebed')}")
        return 0
    if not hasattr(arguments, "execute"):
        parser.print_help(sys.stderr)
        return 2
    # Both end a run as Ctrl-C does, also where the shell started us with it ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    # So does closing the terminal, but not under `nohup`.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        return exit_status(lambda: arguments.execute(arguments), with_traceback=arguments.traceback)
    except KeyboardInterrupt:
        print("chargebed: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # As after `| head`. Python would complain again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
