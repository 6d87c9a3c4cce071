"""Sends steps and keeps track of who has not answered.

The chargers of a host get their steps in one packet. Whenever that way is in doubt, a charger is stepped on
its own connection, as is every repeat. So only that connection decides whether a charger is there.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Self

import msgspec

from chargebed_core.protocol import topics
from chargebed_core.protocol.sim import Step, Steps
from chargebed_core.transport.node import Port
from chargebed_grid.comms.delivery import Arrival
from chargebed_grid.comms.traffic import TrafficCounter


@dataclass(slots=True)
class ParticipantState:
    """The coordinator or a charger. It has at most one step outstanding."""

    index: int
    address: str
    step_topic: str
    # The address of the host that it can be stepped through, and whether that way is in doubt.
    host: str = ""
    alone: bool = False
    life: int = 0
    present: bool = True
    step: Step | None = None
    handed: list[Arrival] | None = None
    # Each repeat of a step may bring a repeat of its answer.
    repeats: int = 0
    # Checks since its step went out, or since its last sign of life.
    silent_checks: int = 0
    # Simulated time: when the last signal handed to it arrived.
    clock_s: float = 0.0

    @classmethod
    def of(cls, index: int, testbed: str, address: str, host: str = "") -> Self:
        return cls(index, address, topics.sim_to(testbed, address, Step.kind), host)

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]


class Barrier:
    def __init__(self, testbed: str, port: Port, traffic: TrafficCounter) -> None:
        self._testbed, self._port = testbed, port
        self._traffic = traffic
        self._for_hosts: dict[str, dict[str, Step]] = defaultdict(dict)
        self.outstanding: dict[int, ParticipantState] = {}
        # Those of them that the clock waits for. In real time, the late are not among them.
        self.waiting: set[int] = set()
        self.missed: Counter[str] = Counter()

    def ask(self, participant: ParticipantState, step: Step, handed: list[Arrival]) -> None:
        participant.step, participant.handed, participant.silent_checks = step, handed, 0
        self.outstanding[participant.index] = participant
        self.waiting.add(participant.index)
        if participant.host and not participant.alone:
            self._for_hosts[participant.host][participant.address] = step
        else:
            self._send(participant.step_topic, step)

    def send_to_hosts(self) -> None:
        """What their chargers have been asked since the last call."""
        for host, steps in self._for_hosts.items():
            self._send(topics.sim_to(self._testbed, host, Steps.kind), Steps(steps))
        self._for_hosts.clear()

    def release(self, participant: ParticipantState) -> list[Arrival]:
        """It has answered, or never will. Returns what its step handed to it."""
        handed, participant.step, participant.handed = participant.handed, None, None
        self.outstanding.pop(participant.index, None)
        self.waiting.discard(participant.index)
        return handed or []

    def repeat(self, participant: ParticipantState) -> None:
        """A broker restart can lose the step, the answer, or a signal that the step names."""
        if participant.step:
            participant.repeats += 1
            participant.alone = True
            step = msgspec.structs.replace(participant.step, give_up=participant.silent_checks > 2)
            self._send(participant.step_topic, step)

    def stop_waiting(self) -> None:
        self.missed.update(self.outstanding[index].name for index in self.waiting)
        self.waiting.clear()

    def _send(self, topic: str, message: Step | Steps) -> None:
        payload = self._port.pack(message)
        self._port.publish(topic, payload)
        self._traffic.count_barrier(message.kind, "down", topic, payload)
