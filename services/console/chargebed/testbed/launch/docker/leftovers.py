"""Finds a launcher's containers and networks by their labels, and removes them."""

import contextlib
import os
import socket

import docker
from docker.errors import NotFound

LAUNCH = "chargebed.launch"
_MACHINE = "chargebed.machine"
_PROCESS = "chargebed.process"


def labels(launch: str) -> dict[str, str]:
    return {LAUNCH: launch, _MACHINE: _machine(), _PROCESS: str(os.getpid())}


def remove(engine: docker.APIClient, launch: str) -> None:
    ours = {"label": f"{LAUNCH}={launch}"}
    # One by one, as they were started: see `ContainerLauncher.start`.
    for container in engine.containers(all=True, filters=ours):
        with contextlib.suppress(NotFound):
            engine.remove_container(container["Id"], force=True, v=True)
    for network in engine.networks(filters=ours):
        with contextlib.suppress(NotFound):
            engine.remove_network(network["Id"])


def remove_orphans(engine: docker.APIClient) -> None:
    """Those of a process that was killed before it could remove them."""
    local = {"label": f"{_MACHINE}={_machine()}"}
    found = [*engine.containers(all=True, filters=local), *engine.networks(filters=local)]
    for launch in {item["Labels"][LAUNCH] for item in found if _has_ended(int(item["Labels"][_PROCESS]))}:
        # Another run may be removing them too.
        with contextlib.suppress(OSError):
            remove(engine, launch)


def _machine() -> str:
    """Where our process id means something."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()}-{os.stat('/proc/self/ns/pid').st_ino}"  # noqa: PTH116
    return socket.gethostname()


def _has_ended(pid: int) -> bool:
    # On Windows, signal 0 is no mere question.
    if os.name == "posix":
        try:
            os.kill(pid, 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False
