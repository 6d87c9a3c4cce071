"""Turns what the grid hears, and how long it has waited, into the events of `protocol/presence.py`.

Waits are counted in checks, not seconds, so that time in which this process was stopped is nobody's silence.
Nor is time in which it was cut off from the broker, which has a count of its own.
Nor is time in which the console is stopped: only it calls the roll, and restarts and sets up those who died.
"""

from chargebed_core.errors import RunError, some_of
from chargebed_core.protocol.presence import ABSENT, ALIVE, DOUBTED, LATE, UNHEARD, Event, Presence
from chargebed_core.protocol.sim import Hello
from chargebed_grid.cosim.clock import Clock
from chargebed_grid.cosim.participants import ParticipantState
from chargebed_grid.messages import GridSetup

CHECK_S = 1.0
# A last will may only mean a reconnect. Real cars do not wait, so real time gives up sooner.
_GRACE_S, _REAL_TIME_GRACE_S = 4, 2
_CONSOLE_GRACE_S = 6
# How often to ask after those that the run goes on without.
_ABSENT_S = 2
# After this many requests for a roll call with no word from the console, it is taken to be stopped.
_UNANSWERED_ASKS = 2


class ConsoleWatch:
    """Whether anyone is there to call the roll and to take the result."""

    def __init__(self, setup: GridSetup) -> None:
        self._setup, self.presence = setup, Presence()
        self._now_s, self.unanswered_asks = 0.0, 0
        # We wait only for a console that names this run, since no other answers `missing`.
        self._answers, self._departed_instance = True, ""

    @property
    def has_left(self) -> bool:
        return self.presence.standing is ABSENT

    @property
    def is_stopped(self) -> bool:
        return self._answers and not self._setup.real_time and self.unanswered_asks >= _UNANSWERED_ASKS

    def on_hello(self, hello: Hello) -> None:
        # Another console must not wake this run.
        if not self.has_left or hello.run == self._setup.run or hello.instance == self._departed_instance:
            self.presence.on(Event.HELLO, self._now_s)
            self.unanswered_asks = 0
            self._answers = hello.run == self._setup.run if hello.run else self._answers

    def on_gone(self, instance: str) -> None:
        if not self.has_left:
            self._departed_instance = instance
        if self.presence.standing is ALIVE:
            self.presence.on(Event.WILL, self._now_s)

    def on_reconnect(self) -> None:
        if self.presence.is_in_doubt:
            self.presence.on(Event.OWN_RECONNECT, self._now_s)

    def check(self) -> None:
        self._now_s += CHECK_S
        for standing, wait_s in ((DOUBTED, 0), (UNHEARD, self._setup.deadline_s + CHECK_S)):
            if self.presence.has_been(standing, max(wait_s, _CONSOLE_GRACE_S), self._now_s):
                self.presence.on(Event.DEADLINE_OVER, self._now_s)


class LivenessMonitor:
    def __init__(self, clock: Clock) -> None:
        self._clock, self.console = clock, ConsoleWatch(clock.setup)
        self._deadline_checks = int(clock.setup.deadline_s / CHECK_S)
        self._grace_s = min(_REAL_TIME_GRACE_S if clock.setup.real_time else _GRACE_S, self._deadline_checks)
        self._now_s, self._offline_checks = 0.0, 0

    def on_gone(self, participant: ParticipantState) -> None:
        participant.alone = True
        self._on(participant, Event.WILL)

    def on_busy(self, participant: ParticipantState) -> None:
        if turn := self._clock.barrier.outstanding.get(participant):
            turn.silent_checks = 0
        self._on(participant, Event.COMPUTING)

    def on_answer(self, participant: ParticipantState, life: int) -> None:
        self._offline_checks = 0
        self._on_word(participant, life, Event.ANSWER)

    def on_answer_from_host(self) -> None:
        """It says nothing of the chargers' own connections: it may come after their wills."""
        self._offline_checks = 0

    def on_hello(self, participant: ParticipantState, hello: Hello) -> None:
        if hello.run == self._clock.setup.run and hello.life >= participant.life:
            self._on_word(participant, hello.life, Event.HELLO)

    def on_reconnect(self) -> None:
        for participant in self._clock.participants.by_address.values():
            self._on(participant, Event.OWN_RECONNECT)
        self.console.on_reconnect()
        self._clock.remarks.note(self._clock.tick, "broker", "connection lost and restored")

    def check(self, outage: str) -> bool:
        """`outage` is our own. Returns whether to ask for a roll call."""
        clock, participants = self._clock, self._clock.participants
        if outage:
            if clock.barrier.outstanding:
                self._offline_checks += 1
            if self._offline_checks > self._deadline_checks:
                raise self._silence("The grid service could not reach the broker", f": {outage}")
            return False
        self.console.check()
        if self.console.is_stopped:
            return True
        self._now_s += CHECK_S
        # The clock waits for a coordinator to come back, but goes on without a charger.
        for charger in participants.chargers.values():
            if charger.presence.has_been(DOUBTED, self._grace_s, self._now_s):
                self._on(charger, Event.GRACE_OVER)
        repeated = self._repeat_steps()
        standings = {each.presence.standing for each in participants.by_address.values()}
        lacks_some = self._now_s % _ABSENT_S == 0 and not standings.isdisjoint((UNHEARD, ABSENT))
        if repeated or lacks_some or DOUBTED in standings or self.console.presence.standing is not ALIVE:
            self.console.unanswered_asks += 1
            return True
        return False

    def _repeat_steps(self) -> bool:
        """Returns whether there was any to repeat."""
        clock, coordinator, overdue, repeated = self._clock, self._clock.participants.coordinator, [], False
        for participant, turn in list(clock.barrier.outstanding.items()):
            turn.silent_checks += 1
            if turn.silent_checks > 1:
                repeated = True
                clock.barrier.repeat(participant, turn)
            if turn.silent_checks <= self._deadline_checks:
                continue
            if participant is not coordinator:
                self._on(participant, Event.DEADLINE_OVER)
            is_late = participant.presence.standing is LATE
            if participant is coordinator or (is_late and not clock.setup.real_time):
                overdue.append(participant.endpoint.name)
        if overdue:
            gone = coordinator.presence.standing is DOUBTED
            cause = ": the coordinator died, or lost its connection to the broker" if gone else ""
            raise self._silence(f"No answer from {some_of(sorted(overdue))}", cause)
        return repeated

    def _on_word(self, participant: ParticipantState, life: int, event: Event) -> None:
        if life > participant.life:
            participant.life, event = life, Event.NEW_LIFE
        self._on(participant, event)

    def _on(self, participant: ParticipantState, event: Event) -> None:
        clock, presence = self._clock, participant.presence
        was_absent = presence.standing is ABSENT
        if note := presence.on(event, self._now_s):
            clock.remarks.note(clock.tick, participant.endpoint.name, note)
            if presence.standing is ABSENT:
                clock.leave(participant)
            elif was_absent or event is Event.NEW_LIFE:
                clock.rejoin(participant)

    def _silence(self, what: str, cause: str) -> "SilenceError":
        deadline_s, tick = self._clock.setup.deadline_s, self._clock.tick
        return SilenceError(f"{what} for {deadline_s:g} s in tick {tick} (time.deadline_s){cause}.")


class SilenceError(RunError):
    """A service is missing, so the next strategy would fare no better."""
