"""What a run has to say besides its numbers: the strategy's records, and warnings for the user."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator

from chargebed_core.protocol import topics
from chargebed_core.protocol.sim import Answer, Done, Step
from chargebed_grid.comms.delivery import COORDINATOR, Arrival
from chargebed_grid.messages import GridSetup

MAX_WARNINGS = 20


class Remarks:
    def __init__(self, setup: GridSetup) -> None:
        self._run = setup.run
        self._names = {COORDINATOR: ""} | {index: plug.name for index, plug in enumerate(setup.plugs)}
        # The step's number and the sender come first: they give one order, whichever answer came first.
        self._records: list[tuple[int, int, int, str, float]] = []
        self.figure_data: dict[str, object] = {}
        self._warnings: set[str] = set()
        self._missing: Counter[tuple[str, str, str]] = Counter()

    def take(self, sender: int, answer: Answer, step: Step) -> None:
        for name, value in answer.all_records or (answer.records if isinstance(answer, Done) else ()):
            with contextlib.suppress(ValueError):
                self._records.append((step.number, sender, step.tick, name, float(value)))
        if isinstance(answer, Done) and answer.figure_data:
            self.figure_data |= answer.figure_data
        self._warnings.update(answer.warnings[:MAX_WARNINGS])

    def on_missing(self, receiver: int, handed: list[Arrival], received: tuple[str, ...]) -> None:
        who = self._names[receiver] or topics.COORDINATOR
        lost = ((sender, packet) for _, sender, _, _, packet in handed if packet.reference not in received)
        self._missing.update((who, packet.row.kind, sender) for sender, packet in lost)

    def plain_records(self) -> list[tuple[int, str, float]]:
        """The controller's finite ones, which is all that a console of the first release reads."""
        return [each[2:] for each in self._records if each[1] == COORDINATOR and math.isfinite(each[4])]

    def all_records(self) -> list[tuple[int, str, str, str]]:
        """Empty if the plain ones are all."""
        if len(self.plain_records()) == len(self._records):
            return []
        ordered = sorted(self._records, key=lambda record: record[:2])
        return [(tick, name, repr(value), self._names[sender]) for _, sender, tick, name, value in ordered]

    def warnings(self, misdirected: Counter[tuple[int, str]]) -> list[str]:
        sentences = [*self._of_topics(misdirected), *sorted(each[:500] for each in self._warnings)]
        sentences += (
            f"{who} never got {count} {kind} messages that {sender} reported as sent. Unless a connection "
            "broke, compare the topics that they use, and the tick and seq in the payload, with the receipt."
            for (who, kind, sender), count in sorted(self._missing.items())
        )
        return sentences[:MAX_WARNINGS]

    def _of_topics(self, misdirected: Counter[tuple[int, str]]) -> Iterator[str]:
        for (sender, topic), count in sorted(misdirected.items()):
            name = self._names[sender]
            own = (
                topics.uplink("<run>", name, "<kind>") if name else topics.downlink("<run>", "<to>", "<kind>")
            )
            yield (
                f"{name or topics.COORDINATOR} published {count} messages on "
                f"{topic.replace(self._run, '<run>'):.200}, where nobody receives them. Its topic is {own}."
            )
