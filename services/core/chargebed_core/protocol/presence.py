"""Who is alive, busy, late or cut off. The grid and the console both judge by this table.

Each decides for itself how long a state may last, and then reports that its time is over.
"""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

Standing = Enum("Standing", "ALIVE BUSY LATE DOUBTED UNHEARD ABSENT")
ALIVE, BUSY, LATE, DOUBTED, UNHEARD, ABSENT = Standing
_IN_TOUCH = (ALIVE, BUSY, LATE)


class Event(Enum):
    HELLO = "it has said hello"
    ANSWER = "it has answered a step, or sent anything else"
    COMPUTING = "it has said that it is busy"
    NEW_LIFE = "it has taken a later set-up of this run"
    WILL = "its last will has come, which may only mean that it reconnects"
    ROLL_CALL = "we have asked for its hello, since a will can be lost"
    OWN_RECONNECT = "we were cut off, so its will may have been missed, or come from a broker that shut down"
    GRACE_OVER = "it has not been heard since its will"
    DEADLINE_OVER = "it has been silent for as long as we wait"


class Change(NamedTuple):
    to: Standing
    # A fault to record with the result.
    note: str = ""


# An event changes nothing in a standing that its row leaves out.
_TABLE: dict[Event, dict[Standing, Change]] = {
    Event.HELLO: dict.fromkeys((*_IN_TOUCH, UNHEARD), Change(ALIVE))
    | {DOUBTED: Change(ALIVE, "reconnected"), ABSENT: Change(ALIVE, "came back")},
    Event.ANSWER: dict.fromkeys((*_IN_TOUCH, UNHEARD), Change(ALIVE))
    | {DOUBTED: Change(ALIVE, "reconnected")},
    Event.COMPUTING: dict.fromkeys((*_IN_TOUCH, UNHEARD), Change(BUSY))
    | {DOUBTED: Change(BUSY, "reconnected")},
    Event.NEW_LIFE: dict.fromkeys(Standing, Change(ALIVE, "restarted")),
    Event.WILL: dict.fromkeys((*_IN_TOUCH, UNHEARD), Change(DOUBTED)),
    Event.ROLL_CALL: dict.fromkeys(_IN_TOUCH, Change(UNHEARD)),
    Event.OWN_RECONNECT: dict.fromkeys((*_IN_TOUCH, DOUBTED, UNHEARD), Change(UNHEARD)),
    Event.GRACE_OVER: {DOUBTED: Change(ABSENT, "died")},
    Event.DEADLINE_OVER: dict.fromkeys((ALIVE, BUSY), Change(LATE))
    | {DOUBTED: Change(ABSENT, "died"), UNHEARD: Change(ABSENT, "did not come back after the broker did")},
}


@dataclass(slots=True)
class Presence:
    standing: Standing = ALIVE
    # Of the last change, in the waiting time of whoever keeps it.
    since_s: float = 0.0

    def on(self, event: Event, now_s: float) -> str:
        """Returns the change's note."""
        if (change := _TABLE[event].get(self.standing)) is None:
            return ""
        self.standing, self.since_s = change.to, now_s
        return change.note

    def has_been(self, standing: Standing, span_s: float, now_s: float) -> bool:
        return self.standing is standing and now_s - self.since_s >= span_s

    @property
    def is_in_doubt(self) -> bool:
        return self.standing in (DOUBTED, UNHEARD)
