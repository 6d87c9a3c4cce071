"""What every service's command line shares: flags, signals and health."""

import argparse
import contextlib
import gc
import io
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path

from chargebed_core.errors import ChargebedError, InputError
from chargebed_core.protocol.topics import checked_name
from chargebed_core.strategies.catalogue import Catalogue
from chargebed_core.transport.broker_address import BrokerAddress
from chargebed_core.transport.memory import GC_THRESHOLD
from chargebed_core.transport.mqtt import MqttBus
from chargebed_core.transport.node import Node

DEFAULT_TESTBED = "default"
BROKER_URL = "mqtt[s]://[USER:PASSWORD@]HOST:PORT, or ws[s]://...:PORT/PATH"
_HEALTH_S = 2.0


def add_service_arguments(parser: argparse.ArgumentParser) -> None:
    add_broker_arguments(parser)
    add_strategy_file_argument(parser)


def add_broker_arguments(parser: "argparse._ActionsContainer") -> None:
    setting = os.environ.get
    parser.add_argument(
        "--broker",
        metavar="URL",
        default=setting("CHARGEBED_BROKER") or "mqtt://127.0.0.1:1883",
        help=f"{BROKER_URL} (CHARGEBED_BROKER, _USER, _PASSWORD, _PASSWORD_FILE)",
    )
    add_tls_arguments(parser)
    parser.add_argument(
        "--testbed",
        metavar="NAME",
        default=setting("CHARGEBED_TESTBED") or DEFAULT_TESTBED,
        help="the testbed to join on that broker (CHARGEBED_TESTBED)",
    )


def add_tls_arguments(parser: "argparse._ActionsContainer") -> None:
    for name, what in (("ca", "CA certificate"), ("cert", "client certificate"), ("key", "client key")):
        variable = f"CHARGEBED_BROKER_{name.upper()}"
        parser.add_argument(f"--broker-{name}", metavar="FILE", help=f"{what} for TLS ({variable})")


def tls_files(arguments: argparse.Namespace) -> tuple[str | None, str | None, str | None]:
    """In the order that `BrokerAddress` takes them."""
    return arguments.broker_ca, arguments.broker_cert, arguments.broker_key


def add_strategy_file_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strategy-file",
        metavar="PATH",
        action="append",
        default=[path for path in os.environ.get("CHARGEBED_STRATEGY_FILE", "").split(os.pathsep) if path],
        help="a Python file with your own strategies, or a folder of them (CHARGEBED_STRATEGY_FILE)",
    )


def serve(arguments: argparse.Namespace, make_nodes: Callable[[str, Catalogue], Iterable[Node]]) -> int:
    """Runs nodes, given the testbed's name and its strategies, until SIGTERM or Ctrl-C."""
    _direct_output()
    allow_many_sockets()
    bus = MqttBus(BrokerAddress.parse(arguments.broker, *tls_files(arguments)), patient=True)
    health = _Health(bus)
    # Raising, rather than setting a flag, also ends a computation that is under way.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if os.environ.get("CHARGEBED_EXIT_WITH_STDIN"):
        threading.Thread(target=_exit_with_parent, args=(take_stdin(),), daemon=True).start()
    try:
        for node in make_nodes(
            checked_name(arguments.testbed, "The testbed"), Catalogue(arguments.strategy_file)
        ):
            bus.join(node)
        _favour_throughput()
        bus.run_until(health.check)
    except KeyboardInterrupt:
        pass
    finally:
        sys.stderr = sys.__stderr__ if os.environ.get("CHARGEBED_SPLIT_OUTPUT") else sys.stderr
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        bus.close()
    return 0


def exit_status(action: Callable[[], int], *, with_traceback: bool = False) -> int:
    """Shows our own errors as one message."""
    try:
        return action()
    except ChargebedError as error:
        if with_traceback:
            traceback.print_exception(error.__cause__ or error)
        print(f"chargebed: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def run_as_program(
    add_arguments: Callable[[argparse.ArgumentParser], None], execute: Callable[[argparse.Namespace], int]
) -> None:
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    sys.exit(exit_status(lambda: execute(parser.parse_args())))


def allow_many_sockets() -> None:
    """The usual soft limit of 1,024 descriptors is too low for a district. Children inherit the new one."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS calls its hard limit infinite, and refuses what is above a limit that it does not tell.
    for wanted in (65_536, 24_576, 10_240):
        with contextlib.suppress(ValueError, OSError):
            allowed = wanted if hard == resource.RLIM_INFINITY else min(hard, wanted)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
            return


def take_stdin() -> int:
    """Moves standard input to a descriptor of its own, for a thread to wait on.

    On Windows, loading a library such as numpy's touches standard input, and hangs while that is being read.
    """
    descriptor, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return descriptor


def _direct_output() -> None:
    """A launcher shows the user our standard output, so all that a strategy says goes there, and no more."""
    if not os.environ.get("CHARGEBED_SPLIT_OUTPUT"):
        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
        return
    ours = logging.getLogger("chargebed_core")
    ours.addHandler(logging.StreamHandler())
    ours.setLevel(logging.INFO)
    ours.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    sys.stderr = sys.stdout


def _favour_throughput() -> None:
    """A service makes many short-lived messages, and is woken by each packet of a burst."""
    gc.freeze()
    gc.set_threshold(GC_THRESHOLD)
    if sys.platform == "linux":
        # A batch process does not preempt its sender, so it finds the whole burst when it wakes.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _exit_with_parent(stdin: int) -> None:
    """The launcher holds our standard input open, so even its `kill -9` leaves nothing behind."""
    os.read(stdin, 1)
    os._exit(0)


class _Health:
    """Touches CHARGEBED_HEALTH_FILE while the loop turns and is connected."""

    def __init__(self, bus: MqttBus) -> None:
        self._bus = bus
        self._file = os.environ.get("CHARGEBED_HEALTH_FILE")
        self._next_s = 0.0

    def check(self) -> bool:
        if self._file and time.monotonic() >= self._next_s and self._bus.connected:
            self._next_s = time.monotonic() + _HEALTH_S
            Path(self._file).touch()
        return False
