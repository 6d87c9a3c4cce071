"""Sends steps and keeps track of who has not answered.

The chargers of a host get their steps in one packet. Whenever that way is in doubt, a charger is stepped on
its own connection, as is every repeat. So only that connection decides whether a charger is there.
"""

from collections import Counter, defaultdict

import msgspec

from chargebed_core.protocol import topics
from chargebed_core.protocol.sim import Step, Steps
from chargebed_core.transport.node import Port
from chargebed_grid.comms.inboxes import Arrival
from chargebed_grid.comms.traffic import TrafficCounter
from chargebed_grid.cosim.participants import ParticipantState

# Mailboxes keep signals a little longer than needed, so that none depends on the broker's order.
_SPARE_TICKS = 2
_LONGEST_LATENESS_TICKS = 1000


class Turn(msgspec.Struct, gc=False):
    """A step that has no answer yet."""

    step: Step
    handed: list[Arrival]
    # Checks since it went out, or since the last sign of life.
    silent_checks: int = 0


class Barrier:
    def __init__(self, testbed: str, port: Port, traffic: TrafficCounter) -> None:
        self._testbed, self._port, self._traffic = testbed, port, traffic
        self._for_hosts: dict[str, dict[str, Step]] = defaultdict(dict)
        self.outstanding: dict[ParticipantState, Turn] = {}
        # Those of them that the clock waits for. In real time, the late are not among them.
        self.waiting: dict[ParticipantState, bool] = {}
        self.missed: Counter[str] = Counter()
        # For the steps of the present barrier.
        self.number = self.keep_from_tick = 0

    def begin_tick(self, tick: int, oldest_signal_tick: int) -> None:
        late = (turn.step.tick for turn in self.outstanding.values())
        recent = (each for each in late if each > tick - _LONGEST_LATENESS_TICKS)
        self.keep_from_tick = max(0, min([oldest_signal_tick, *recent]) - _SPARE_TICKS)

    def ask(self, participant: ParticipantState, turn: Turn) -> None:
        self.outstanding[participant], self.waiting[participant] = turn, True
        if participant.host and not participant.alone:
            self._for_hosts[participant.host][participant.endpoint.member.address] = turn.step
        else:
            self._send(participant.step_topic, turn.step)

    def send_to_hosts(self) -> None:
        """What their chargers have been asked since the last call."""
        for host, steps in self._for_hosts.items():
            self._send(topics.sim_to(self._testbed, host, Steps.kind), Steps(steps))
        self._for_hosts.clear()

    def release(self, participant: ParticipantState) -> bool:
        """It has answered, or never will. Returns whether the clock was still waiting for it."""
        del self.outstanding[participant]
        return self.waiting.pop(participant, False)

    def repeat(self, participant: ParticipantState, turn: Turn) -> None:
        """A broker restart can lose the step, the answer, or a signal that the step names."""
        participant.repeats += 1
        participant.alone = True
        self._send(participant.step_topic, msgspec.structs.replace(turn.step, give_up=turn.silent_checks > 2))

    def stop_waiting(self) -> None:
        self.missed.update(each.endpoint.name for each in self.waiting)
        self.waiting.clear()

    def _send(self, topic: str, message: Step | Steps) -> None:
        payload = self._port.pack(message)
        self._port.publish(topic, payload)
        self._traffic.count_barrier(message.kind, "down", topic, payload)
