"""The car and its transaction on the one connector that the bridge steers. It outlives connections."""

import math
from collections import deque
from typing import Literal

from chargebed_bridge.driver import REACTION_S, StatusBoard, Supply, SuspendedBy
from chargebed_bridge.lenient import instant_s
from chargebed_bridge.ocpp_driver.charger_clock import TOLERANCE_S, ChargerClock, Moment
from chargebed_bridge.ocpp_driver.meter import Meter, Power, samples
from chargebed_bridge.ocpp_driver.stops import BY_BRIDGE, Stops

State = Literal["empty", "occupied", "preparing", "finishing", "charging", "car", "charger", "fault"]
"""`car` and `charger` say who has suspended a transaction."""
TransactionId = int | str

# Less than a car draws, and more than a charger's own electronics do.
FLOWING_KW = 0.5


class Connector:
    """The newest event decides, by the time at which it happened and not the time at which it came."""

    def __init__(self, number: int, supply: Supply, board: StatusBoard) -> None:
        self.number = number
        self.supply = supply
        self.board = board
        self.charger_clock = ChargerClock(board.clock)
        self.transaction: TransactionId | None = None
        self.running = False
        """The car is authorised: it gets current unless a limit or the car itself says otherwise."""
        self.is_presumed = False
        """Only a transaction's being under way has suggested that it is running."""
        self.waiting_since_s = -math.inf
        self.has_our_tag: bool | None = None
        """None until the charger has named the tag that authorised the transaction."""
        self.asked_to_stop: TransactionId | None = None
        self.is_out_of_order = False
        self.stops = Stops(board)
        self.knows_start = False
        self.in_doubt = False
        """An event did not fit, so the charger should be asked for its state."""
        self._meter = Meter(supply)
        self._stopped: deque[TransactionId] = deque(maxlen=64)
        self._no_car: tuple[State, ...] = ()
        self._is_empty = False
        self._start: Moment | None = None
        self._closed: Moment | None = None
        self._last_closed: TransactionId | None = None
        self._unnamed_stop: tuple[Moment, str] | None = None
        self._reported: Moment | None = None
        self._ended: Moment | None = None
        self._sampled: Moment | None = None
        self._changed_s = -math.inf

    @property
    def closed_s(self) -> float | None:
        """When the transaction's power path closed, from which a relative profile counts.

        If in doubt it is too late, which makes a limit expire early.
        """
        if self._closed is None:
            return None
        return self._closed.at_s if self.knows_start else self.charger_clock.earliest_s(self._closed)

    def moment(self, stamp: object) -> Moment:
        return self.charger_clock.moment(instant_s(stamp))

    def has_stopped(self, transaction: TransactionId) -> bool:
        return transaction in self._stopped

    def report(self, state: State, moment: Moment) -> None:
        is_active = state in ("charging", "car", "charger")
        if moment.is_before(self._reported) or (is_active and moment.is_before(self._ended)):
            self.in_doubt = True
            return
        self._reported, self.is_out_of_order = moment, state == "fault"
        if state == "finishing":
            self.stops.ended(moment)
        if state == "empty":
            self._no_car, self._is_empty = (), True
            self._end(moment)
            self.stops.clear(moment)
            self.board.plug(False)
            self._meter.state_of_charge = None
        elif is_active:
            self._run(moment)
            self.close_power_path(moment)
            self._suspend("" if state == "charging" else "car" if state == "car" else "charger", moment)
        elif state == "fault":
            self._suspend("charger", moment)
        elif state not in self._no_car:
            self._plug()
            if state == "occupied":
                return
            if state == "preparing" and self._start and moment.at_s - self._start.at_s < TOLERANCE_S:
                self.in_doubt = True  # It may have been queued just before the start.
                return
            # A stop with no id is this connector's if a status showed an end at about its time.
            stop, ends = self._unnamed_stop, filter(None, [moment, self._ended])
            self._end(moment)
            if stop and any(abs(end.at_s - stop[0].at_s) <= REACTION_S for end in ends):
                self._explain(None, *stop)

    def begin(self, transaction: TransactionId, moment: Moment) -> None:
        """A transaction started at that moment."""
        if self.has_stopped(transaction):
            return
        if moment.is_before(self._ended):
            if not self._is_empty:
                self.stops.ended(moment)
            return
        if self.transaction not in (None, transaction) and self.knows_start and moment.is_before(self._start):
            return
        self._take(transaction, moment)
        self.knows_start = moment.stamp_s is None or self.charger_clock.agrees(moment.stamp_s)
        if not moment.is_before(self._reported):
            self._reported = moment

    def continues(self, transaction: TransactionId, moment: Moment) -> None:
        """A transaction was under way at that moment. Its start may have been missed."""
        if transaction == self.transaction or self.has_stopped(transaction) or moment.is_before(self._start):
            return
        if self._ended is None or self.running or self._ended.is_before(moment):
            self._take(transaction, moment)
            self.knows_start = False

    def authorise(self, is_authorised: bool, moment: Moment) -> None:
        """Of the present transaction, which may start before the car is authorised and outlast that."""
        if is_authorised:
            self._run(moment)
        elif not moment.is_before(self._reported):
            self._reported = moment
            self._wait(moment)

    def authorise_anew(self, moment: Moment) -> None:
        """A tag or a remote start was accepted at that moment, within the present transaction."""
        if self.stops.has_ended:
            self._closed = self.asked_to_stop = None
        self.stops.clear(moment)

    def close_power_path(self, moment: Moment) -> None:
        """The car is both connected and authorised. In a new transaction, that outdates any earlier stop."""
        if self.transaction is not None and self._closed is None:
            self._closed = moment
            if self._last_closed != self.transaction:
                self._last_closed = self.transaction
                self.stops.clear(moment)

    def deauthorise(self, moment: Moment, reason: str) -> None:
        """The charge is stopped, though its transaction may last until the car leaves."""
        if not self.stops.is_outdated(moment):
            self.has_our_tag, self._last_closed = None, self.transaction
            self._wait(moment)
            self._explain(self.transaction, moment, reason)

    def stop(self, transaction: TransactionId | None, moment: Moment, reason: object, is_here: bool) -> None:
        """`transaction` is None if the charger never learnt its id. `is_here` if it names this connector."""
        self.in_doubt = True
        if transaction is not None:
            if self.has_stopped(transaction):
                return
            self._stopped.append(transaction)
        # Both versions let the reason be left out exactly when it is Local.
        reason = str(reason or "Local")
        if transaction is None or transaction != self.transaction:
            # It may be from before, so only a status can end the present charge. That may have come first.
            if self.transaction is None and (is_here or self.running or self.stops.has_ended):
                self._explain(transaction, moment, reason)
            elif transaction is None and self.transaction is not None:
                self._unnamed_stop = (moment, reason)
            return
        status = self.board.status
        # Some chargers end a transaction at 0 A, and say that the car has left.
        was_paused = status.accepted_a is not None and (
            not status.accepted_a
            or moment.at_s > status.accepted_until_s
            or moment.at_s < status.accepted_s + 5
        )
        is_outdated = moment.is_before(self._reported)
        self._end(moment)
        self._explain(transaction, moment, reason)
        if reason == "EVDisconnected" and not was_paused and not is_outdated and not self.stops.is_final:
            self._no_car = ("finishing",)
            self.board.plug(False)

    def read_meter(self, meter_values: object, transaction: TransactionId | None = None) -> None:
        """`transaction` is the one that the readings are of, if they say."""
        dropped = self._meter.dropped
        for stamp_s, sample in samples(meter_values):
            moment = self.charger_clock.moment(stamp_s)
            if moment.is_before(self._sampled):
                continue
            self._sampled = moment
            changed_s = max(self._changed_s, self.board.status.accepted_s)
            power = self._meter.read(sample, stamp_s, moment.at_s, changed_s)
            if power is not None and (transaction is None or not self.has_stopped(transaction)):
                self._measure(power, moment)
        self.board.update(state_of_charge=self._meter.state_of_charge, register=self._meter.register)
        if self._meter.dropped > dropped:
            self.board.warn("impossible", "Dropped a meter reading that cannot be true.")

    def _measure(self, power: Power, moment: Moment) -> None:
        if self.board.status.suspended_by and power.power_kw > 0:
            # The report that no current flows stands, until a later reading clearly says otherwise.
            is_flowing = power.power_kw - power.error_kw > FLOWING_KW
            if not is_flowing or moment.at_s - power.span_s < self._changed_s + REACTION_S:
                return
        if power.power_kw - power.error_kw > FLOWING_KW:
            self._run(moment)
            self.close_power_path(moment)
            self._suspend("", moment)
        if self.board.status.plugged_in:
            self.board.measure(power.power_kw, moment.at_s, power.span_s, power.error_kw)

    def _take(self, transaction: TransactionId, moment: Moment) -> None:
        if transaction != self.transaction:
            self._closed = self.has_our_tag = self._unnamed_stop = None
        self.transaction, self._start = transaction, moment
        self._plug()

    def _explain(self, transaction: TransactionId | None, moment: Moment, reason: str) -> None:
        if self._is_empty:
            return  # The car that it is about has left.
        is_ours = reason == "Remote" and transaction is not None and transaction == self.asked_to_stop
        self.stops.ended(moment, BY_BRIDGE if is_ours else reason)
        if self.stops.is_final and not self.running and self.board.status.plugged_in:
            # To a strategy, a car that may not be charged has left.
            self._no_car = ("occupied", "preparing", "finishing")
            self.board.plug(False)

    def _plug(self) -> None:
        if not self.board.status.plugged_in:
            self._no_car, self._is_empty, self.waiting_since_s = (), False, self.board.clock.now_s()
            self.board.plug(True)

    def _run(self, moment: Moment) -> None:
        self._plug()
        self.is_presumed = False
        if not self.running:
            if not self.stops.is_final and (self._ended is None or self._ended.is_before(moment)):
                self.stops.clear(moment)
            self.running = True
            self._suspend("", moment)

    def _wait(self, moment: Moment) -> None:
        if self.running:
            self.stops.ended(moment)
            self.running, self.waiting_since_s = False, self.board.clock.now_s()
        self._suspend("charger", moment)

    def _end(self, moment: Moment) -> None:
        self.transaction = self._start = self._closed = self.has_our_tag = None
        if not moment.is_before(self._ended):
            self._ended = moment
        self._wait(moment)

    def _suspend(self, by: SuspendedBy, moment: Moment) -> None:
        if bool(by) != bool(self.board.status.suspended_by):
            self._changed_s = moment.at_s
            # A reading from before this says nothing of the power after it.
            self.board.update(measured_from_s=-math.inf)
        self.board.update(suspended_by=by, **({"power_kw": 0.0, "power_error_kw": 0.0} if by else {}))
