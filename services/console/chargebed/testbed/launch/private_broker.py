"""A broker on loopback for one run: Mosquitto if it is installed and starts, else the nats-server wheel's."""

import os
import shutil
import socket
import sys
import sysconfig
import time
from pathlib import Path

from chargebed.testbed.launch.child import Child
from chargebed.testbed.launch.ports import HOST, ReservedPort
from chargebed.testbed.uptime import Uptime
from chargebed_core.errors import InputError, RunError
from chargebed_core.transport.broker_address import BrokerAddress

BROKERS = ("mosquitto", "nats-server")
_START_S = 30.0


def start_broker(folder: Path, program: str | None = None) -> tuple[Child, BrokerAddress]:
    """`program`, or CHARGEBED_PRIVATE_BROKER, picks one of `BROKERS`. Its files go in `folder`."""
    program = program or os.environ.get("CHARGEBED_PRIVATE_BROKER")
    if program and program not in BROKERS:
        raise InputError(f"CHARGEBED_PRIVATE_BROKER is {program}, not {' or '.join(BROKERS)}.")
    candidates = [program] if program else list(BROKERS)
    failures = []
    # A confined Mosquitto (snap, AppArmor) is installed, but may not read our configuration.
    for path in filter(None, map(find_program, candidates)):
        try:
            return _start(path, folder)
        except RunError as error:
            failures.append(str(error))
    if failures:
        raise RunError(" ".join([*failures, "Name another broker with --broker, or use --transport memory."]))
    raise InputError(f"Cannot find {' or '.join(candidates)}. Install one, or name a broker with --broker.")


class _Broker(Child):
    """Keeps its port from before its first start until it is ended for good, so also between restarts."""

    def __init__(self, path: str, folder: Path) -> None:
        self.port, config = ReservedPort(), folder / "broker.conf"
        number = self.port.number
        settings = _mosquitto(number) if "mosquitto" in Path(path).name else _nats(number, folder)
        config.write_text(settings, encoding="utf-8")
        super().__init__("broker", [path, "-c", str(config)], folder / "broker.log", {})

    def terminate(self) -> None:
        super().terminate()
        self.port.release()


def _start(path: str, folder: Path) -> tuple[Child, BrokerAddress]:
    broker = _Broker(path, folder)
    try:
        if _listens(broker, broker.port.number):
            return broker, BrokerAddress(HOST, broker.port.number)
        if broker.alive:
            raise RunError(f"{path} did not listen within {_START_S:g} s.")
        raise RunError(f"{path} did not start: {broker.exit_reason()}.")
    except BaseException:
        broker.terminate()
        broker.wait()
        raise


def find_program(name: str) -> str | None:
    # Packages put Mosquitto in sbin, and a virtual environment need not be activated.
    beside = {sysconfig.get_path("scripts"), str(Path(sys.executable).parent)}
    system = ["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    return shutil.which(name, path=os.pathsep.join([*beside, os.environ.get("PATH", ""), *system]))


def _mosquitto(port: int) -> str:
    # Changing user would also undo the request to die with us.
    stay_root = "user root\n" if sys.platform != "win32" and os.getuid() == 0 else ""
    return (
        f"listener {port} {HOST}\nallow_anonymous true\nset_tcp_nodelay true\npersistence false\n"
        f"max_queued_messages 1000000\nsys_interval 0\nconnection_messages false\n{stay_root}"
    )


def _nats(port: int, folder: Path) -> str:
    store = (folder / "store").as_posix()
    return (
        f'server_name: chargebed\nlisten: "{HOST}:-1"\nmax_payload: 8MB\nmax_pending: 1GB\n'
        f'jetstream {{ store_dir: "{store}" }}\nmqtt {{ listen: "{HOST}:{port}" }}\n'
    )


def _listens(broker: Child, port: int) -> bool:
    waited = Uptime()
    while broker.alive and waited.offline_s < _START_S:
        looked_s = time.monotonic()
        with socket.socket() as probe:
            # Windows takes two seconds to give up on a closed port.
            probe.settimeout(0.25)
            if probe.connect_ex((HOST, port)) == 0:
                return True
        time.sleep(0.02)
        waited = waited.after(time.monotonic() - looked_s, online=False)
    return False
