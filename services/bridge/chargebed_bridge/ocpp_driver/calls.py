"""A call to the charger, and how often one that is optional may fail."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from chargebed_bridge.lenient import Json

Request = tuple[str, Json]


@dataclass(frozen=True)
class Call:
    request: Request
    on_reply: Callable[[Json | None], None]
    """Gets only an `errorCode` for an error, and None if the call timed out or the connection ended."""
    optional: str = ""
    """What it is for, if limits can be sent without it."""
    tries: int = 3
    on_send: Callable[[], None] = lambda: None


def is_accepted(reply: Json | None) -> bool:
    return reply is not None and reply.get("status") == "Accepted"


class Attempts:
    """Gives up an optional call that goes unanswered, or that the connection does not survive.

    A charger may answer a call and restart moments later. So a call counts as harmless only once the charger
    has been heard from `settle_s` after it. Calls that twice came just before a lost connection are suspects,
    and are then sent one at a time, so that the blame ends up with the right one.
    """

    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s
        self._failures: Counter[str] = Counter()
        self._suspects: set[str] = set()
        self._unsettled: dict[str, float] = {}
        self._unanswered: Counter[str] = Counter()
        self._retry_s: dict[str, float] = {}
        self._last = ("", -math.inf)
        self._heard_s = -math.inf

    def has_given_up(self, call: Call) -> bool:
        return self._failures[call.optional] + self._unanswered[call.optional] >= call.tries

    def is_due(self, call: Call, now_s: float) -> bool:
        if now_s < self._retry_s.get(call.optional, now_s):
            return False
        last, sent_s = self._last
        needs_quiet = last != call.optional and self._suspects & {last, call.optional}
        return not needs_quiet or now_s >= sent_s + self._settle_s

    def sent(self, call: Call, now_s: float) -> None:
        self._unsettled[call.optional] = now_s
        self._unanswered[call.optional] += 1
        self._last = (call.optional, now_s)

    def answered(self, call: Call) -> None:
        self._unanswered -= Counter([call.optional])

    def timed_out(self, call: Call, now_s: float) -> None:
        self._retry_s[call.optional] = now_s + self._settle_s

    def heard(self, now_s: float) -> None:
        self._heard_s = now_s
        for name in [name for name, sent_s in self._unsettled.items() if now_s - sent_s >= self._settle_s]:
            del self._unsettled[name]
            self._suspects.discard(name)
            unanswered = self._unanswered.pop(name, 0)
            self._failures[name] = self._failures[name] + unanswered if unanswered else 0

    def connection_lost(self, is_our_doing: bool) -> None:
        # Only the first call into the silence can have caused it.
        later = [name for name, sent_s in self._unsettled.items() if sent_s > self._heard_s]
        blamed = [] if is_our_doing else list(self._unsettled.keys() - set(later[1:]))
        self._failures.update(blamed)
        self._suspects.update(name for name in blamed if self._failures[name] > 1)
        self._unsettled.clear()
        self._unanswered.clear()
        self._last = ("", -math.inf)
