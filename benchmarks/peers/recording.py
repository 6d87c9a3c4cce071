"""Records a run's packets in memory, as scripts for bare clients to replay."""

from collections import Counter, defaultdict
from typing import NamedTuple

from benchmarks.ours import prepared
from chargebed.testbed.runner import TestbedRunner
from chargebed.testbed.watcher import Watcher
from chargebed_charger.host import Host
from chargebed_coordinator.coordinator import Coordinator
from chargebed_core.protocol import topics
from chargebed_core.protocol.wire import encode
from chargebed_core.service import DEFAULT_TESTBED
from chargebed_core.transport.memory import MemoryBus
from chargebed_grid.grid import Grid

_BARRIER_KINDS = ("step", "steps", "state", "states", "done")


class Action(NamedTuple):
    """What a client does once its process has received `after` packets."""

    after: int
    client: str
    # A packet to publish, or with no payload the filters to listen to from now on.
    topic: str | frozenset[str]
    payload: bytes | None


class Script(NamedTuple):
    """One process's part."""

    # What each client listens to at the start.
    filters: dict[str, frozenset[str]]
    actions: list[Action]
    receives: int


class RecordingBus(MemoryBus):
    def __init__(self):
        super().__init__()
        # In order: (address, "receive" | "publish" | "listen", topic or filters, payload).
        self.events = []
        # By address, that of the node which started it, or its own.
        self.processes = {}

    def join(self, node, process=None):
        self.processes[node.address] = process or node.address
        connect, receive = node.on_connect, node.on_packet

        def on_connect():
            node.port.publish = self._noted(node, "publish", node.port.publish)
            node.port.listen = self._noted(node, "listen", node.port.listen)
            node.port.pack = encode
            node.port.join = lambda other: self.join(other, node.address)
            connect()

        node.on_connect, node.on_packet = on_connect, self._noted(node, "receive", receive)
        super().join(node)

    def _noted(self, node, what, method):
        def noting(subject, *payload):
            self.events.append((node.address, what, subject, *(payload or [None])))
            method(subject, *payload)

        return noting


def record(strategy, overrides, hosts):
    inputs, entry, catalogue = prepared(strategy, overrides)
    bus, testbed = RecordingBus(), DEFAULT_TESTBED
    for node in (
        Grid(testbed),
        Coordinator(testbed, catalogue),
        *(Host(testbed, catalogue) for _ in range(hosts)),
    ):
        bus.join(node)
    runner = TestbedRunner(bus, testbed, inputs, Watcher())
    runner.gather(hosts=hosts)
    runner.run(entry)
    return bus


def scripts(recording, *, barriers):
    """With `barriers`, the processes are a run's: grid, coordinator and hosts of chargers.

    Without, only `control` and `meter` remain. Nothing then tells anyone that a round is over, so all the
    clients share one process, which knows by counting.
    """
    process_of = {
        address: process for address, process in recording.processes.items() if address != topics.CONSOLE
    }
    if not barriers:
        process_of = {address: "all" for address in process_of if not address.startswith(topics.host(""))}

    def replayed(topic):
        return "/sim/" not in topic or (barriers and topic.rpartition("/")[2] in _BARRIER_KINDS)

    filters, actions, received, begun = defaultdict(dict), defaultdict(list), Counter(), False
    for address, what, subject, payload in recording.events:
        process = process_of.get(address)
        if process is None:
            continue
        if what == "listen" and not begun:
            filters[process][address] = frozenset(subject)
        elif what == "listen":
            actions[process].append(Action(received[process], address, frozenset(subject), None))
        elif what == "publish" and replayed(subject):
            begun = True
            actions[process].append(Action(received[process], address, subject, payload))
        elif replayed(subject):
            received[process] += 1
    return [Script(filters[process], actions[process], received[process]) for process in filters]
