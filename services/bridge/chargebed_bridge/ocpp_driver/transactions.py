"""Starts a car that waits when there is a limit to give, and stops again what the bridge started."""

import math
from typing import Literal

from chargebed_bridge.driver import HOW_TO_GO_ON
from chargebed_bridge.lenient import Json
from chargebed_bridge.ocpp_driver.calls import Call, is_accepted
from chargebed_bridge.ocpp_driver.connector import Connector, TransactionId
from chargebed_bridge.ocpp_driver.dialect import Dialect

MAX_PAUSE_S = 300.0
# A transaction that begins this long after the bridge asked for one is somebody else's.
START_MEMORY_S = 120.0
# A transaction that has lasted this long was not ended by the limit that it began with.
LASTING_S = 60.0
TRIES_TO_UNDO = 3


class Transactions:
    def __init__(self, connector: Connector, answer_s: float) -> None:
        self.authorised_by: Literal["", "bridge", "driver"] = ""
        """Who first let this car charge. A transaction that replaces the driver's counts as the driver's."""
        self.was_interrupted = False
        self._connector = connector
        self._board = connector.board
        self._clock = connector.board.clock
        self._wait_s = answer_s / 2
        self._session = 0
        self._own: TransactionId | None = None
        self._asked_s = -math.inf
        self._running_since_s: float | None = None
        self._restart: TransactionId | None = None
        self._has_restarted = False
        self.try_afresh()

    @property
    def is_ours(self) -> bool:
        return self.authorised_by == "bridge" and self._connector.running

    @property
    def may_yet_start(self) -> bool:
        return not self._connector.running and self._clock.now_s() < self._asked_s + 2 * self._wait_s

    def try_afresh(self) -> None:
        self._starts = self._stops = 0
        self._start_s = self._stop_s = -math.inf

    def observe(self, in_control: bool) -> None:
        connector, now_s = self._connector, self._clock.now_s()
        if self._session != self._board.status.sessions:
            self._session = self._board.status.sessions
            self.authorised_by, self.was_interrupted, self._has_restarted = "", False, False
            self.try_afresh()
        if connector.stops.is_final:
            self._own, self._asked_s = None, -math.inf
        if not connector.running:
            if self._running_since_s is not None:
                if connector.is_presumed and self.authorised_by == "driver":
                    self.authorised_by = ""  # It may have begun with the cable, and never been authorised.
                self.was_interrupted = in_control and self.authorised_by == "driver"
                if self.authorised_by == "bridge" and self._stops:
                    self.authorised_by, self._own = "", None
            if connector.stops.reason == "EVDisconnected":
                self.authorised_by, self.was_interrupted = "", False  # The car there now may be another.
            self._running_since_s = None
            return
        if self._running_since_s is None:
            self._running_since_s, self._stops, self.was_interrupted = now_s, 0, False
        # Some chargers put a tag of their own on a remote start, but those start at once.
        memory_s = 2 * self._wait_s if connector.has_our_tag is False else START_MEMORY_S
        is_ours = now_s < self._asked_s + memory_s or bool(connector.has_our_tag)
        is_ours |= self._own is not None and connector.transaction == self._own
        if not is_ours and connector.has_our_tag is False and self._own is not None:
            self.authorised_by, self._own = "driver", None  # A person has started the next one.
        self.authorised_by = self.authorised_by or ("bridge" if is_ours else "driver")
        if self.authorised_by == "bridge":
            self._own = connector.transaction
        if connector.transaction is not None or self._board.status.power_kw:
            self._asked_s = -math.inf
        if now_s - self._running_since_s > LASTING_S:
            self._starts = 0

    def restart(self) -> bool:
        """Has the transaction replaced by one whose start is known. Once a car."""
        connector = self._connector
        if self._has_restarted or connector.knows_start or connector.transaction is None:
            return False
        self._restart, self._has_restarted = connector.transaction, True
        self._board.warn(
            "restart",
            "The charger counts limits from the start of a transaction that the bridge did not see begin. "
            "The bridge stops it and starts another.",
        )
        return True

    def start_call(self, dialect: Dialect, most_tries: float = math.inf) -> Call | None:
        connector, now_s = self._connector, self._clock.now_s()
        # A late report of charging may have hidden the end of a transaction.
        is_doubtful = connector.transaction is None and not self._board.status.power_kw
        status = self._board.status
        if not status.plugged_in or connector.is_out_of_order or (connector.running and not is_doubtful):
            return None
        # The charger may be about to start by itself.
        since_s = self._running_since_s + LASTING_S if self._running_since_s else connector.waiting_since_s
        if self._starts >= most_tries or now_s < max(self._start_s, since_s + self._wait_s):
            return None
        if status.why_no_start:
            if status.stopped and not connector.running:
                self._board.warn("stopped", f"The bridge starts no charge: {status.stopped}. {HOW_TO_GO_ON}")
            return None

        def on_reply(reply: Json | None) -> None:
            self._starts += 1
            self._start_s = self._clock.now_s() + min(self._wait_s * 2 ** min(self._starts, 9), MAX_PAUSE_S)
            if reply is not None and not is_accepted(reply):
                self._asked_s = asked_before_s
            if not connector.running and (not is_accepted(reply) or self._starts > 1):
                self._board.warn(
                    "start", "The charger did not start the car when asked. The bridge asks again."
                )

        def on_send() -> None:
            self._asked_s = now_s

        asked_before_s = self._asked_s
        return Call(dialect.start_transaction(), on_reply, on_send=on_send)

    def stop_call(self, dialect: Dialect, stop_ours: bool) -> Call | None:
        connector = self._connector
        if connector.transaction is None or not connector.running:
            return None
        if not (stop_ours and self.is_ours) and connector.transaction != self._restart:
            return None
        if self._stops >= TRIES_TO_UNDO or self._clock.now_s() < self._stop_s:
            return None

        def on_send() -> None:
            self._stops += 1
            connector.asked_to_stop = connector.transaction

        def on_reply(reply: Json | None) -> None:
            self._stop_s = self._clock.now_s() + (self._wait_s if is_accepted(reply) else self._wait_s / 5)

        return Call(dialect.stop_transaction(), on_reply, on_send=on_send)

    def is_undoing(self, since_s: float) -> bool:
        """Whether a transaction of ours may yet begin or end."""
        now_s = self._clock.now_s()
        if self._connector.transaction is None:
            return self.may_yet_start or (self.is_ours and now_s < since_s + 4 * self._wait_s)
        return self.may_yet_start or (self.is_ours and (self._stops < TRIES_TO_UNDO or now_s < self._stop_s))

    @property
    def is_resuming(self) -> bool:
        """Whether the driver's transaction, which ended under a limit, may yet be started again."""
        status = self._board.status
        is_waiting = self.was_interrupted and status.plugged_in and not status.why_no_start
        return is_waiting and (self._starts < TRIES_TO_UNDO or self.may_yet_start)
