"""What a run has to say besides its numbers: real faults, the strategy's records, and warnings."""

import contextlib
import math
from collections import Counter
from typing import NamedTuple

from chargebed_core.errors import RunError
from chargebed_core.protocol.sim import MAX_SIM_PACKET_BYTES, Answer, Done, Step
from chargebed_grid.comms.delivery import Dispatcher
from chargebed_grid.comms.inboxes import Packet
from chargebed_grid.comms.routing import Endpoint
from chargebed_grid.messages import Fault, GridSetup

MAX_WARNINGS = 20


class _Record(NamedTuple):
    # These two give one order, whichever answer came first.
    step_number: int
    sender_index: int
    tick: int
    name: str
    value: float
    # Empty for the controller's.
    charger: str


class Remarks:
    def __init__(self, setup: GridSetup) -> None:
        self._setup = setup
        self._faults: list[Fault] = []
        self._records: list[_Record] = []
        self.figure_data: dict[str, object] = {}
        self._warnings: set[str] = set()
        # By receiver, kind and sender.
        self._missing: Counter[tuple[str, str, str]] = Counter()
        self._large_and_lost = ""

    def note(self, tick: int, who: str, what: str) -> None:
        self._faults.append(Fault(tick, who, what))

    def take(self, sender: Endpoint, answer: Answer, step: Step) -> None:
        records, charger = (answer.records, "") if isinstance(answer, Done) else ((), sender.name)
        for name, value in answer.all_records or records:
            with contextlib.suppress(ValueError):
                record = _Record(step.number, sender.index, step.tick, name, float(value), charger)
                self._records.append(record)
        if isinstance(answer, Done) and answer.figure_data:
            self.figure_data |= answer.figure_data
        self._warnings.update(answer.warnings[:MAX_WARNINGS])

    def on_missing(self, receiver: Endpoint, missing: list[Packet], tick: int) -> None:
        """A signal cannot travel in parts. To lose one that is large may be chance; two are a limit."""
        passes_bytes = self._setup.max_packet_bytes or MAX_SIM_PACKET_BYTES
        for packet in missing:
            self._missing[receiver.name, packet.row.kind, packet.sender] += 1
            if packet.wire_bytes > passes_bytes and packet.reference != self._large_and_lost:
                what = f"a {packet.row.kind} message of {packet.wire_bytes:,} bytes"
                if self._large_and_lost:
                    raise RunError(
                        f"The broker does not pass {what}. It does pass about {passes_bytes:,}: "
                        "raise its limit on the size of a packet."
                    )
                self._large_and_lost = packet.reference
                self.note(tick, "broker", f"lost {what}, which may be over its limit")

    def faults(self, last_tick: int) -> list[Fault]:
        lost: Counter[str] = Counter()
        for (who, _, _), count in sorted(self._missing.items()):
            lost[who] += count
        return self._faults + [Fault(last_tick, who, f"never got {n} signals") for who, n in lost.items()]

    def plain_records(self) -> list[tuple[int, str, float]]:
        """The controller's finite ones."""
        return [(r.tick, r.name, r.value) for r in self._records if not r.charger and math.isfinite(r.value)]

    def all_records(self) -> list[tuple[int, str, str, str]]:
        """Empty if the plain ones are all."""
        if len(self.plain_records()) == len(self._records):
            return []
        ordered = sorted(self._records, key=lambda record: (record.step_number, record.sender_index))
        return [(record.tick, record.name, repr(record.value), record.charger) for record in ordered]

    def warnings(self, delivery: Dispatcher) -> list[str]:
        sentences = sorted(
            f"{sender.name} published {count} messages on {topic.replace(self._setup.run, '<run>'):.200}, "
            f"where nobody receives them. Its topic is {delivery.routing.own_topic(sender)}."
            for (sender, topic), count in delivery.misdirected.items()
        )
        sentences += sorted(each[:500] for each in self._warnings)
        sentences += (
            f"{who} never got {count} {kind} messages that {sender} reported as sent. Unless a connection "
            "broke, compare the topics that they use, and the tick and seq in the payload, with the receipt."
            for (who, kind, sender), count in sorted(self._missing.items())
        )
        return sentences[:MAX_WARNINGS]
