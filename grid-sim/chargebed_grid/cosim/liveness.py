"""Notices who has died, restarted or fallen silent in mid-run.

Waits are counted in checks, not seconds, so that time in which this process was stopped is nobody's silence.
Nor is time in which it was cut off from the broker, which has a count of its own.
Nor is time in which the console is stopped: only it calls the roll, and restarts and sets up those who died.
"""

from chargebed_core.errors import RunError, some_of
from chargebed_core.protocol.sim import Hello
from chargebed_grid.cosim.barrier import ParticipantState
from chargebed_grid.cosim.clock import Clock

CHECK_S = 1.0
# A last will may only mean a reconnect. Real cars do not wait, so real time gives up sooner.
_GRACE_CHECKS, _REAL_TIME_GRACE_CHECKS = 4, 2
_CONSOLE_GRACE_CHECKS = 5
# How often to ask after those that the run goes on without.
_ABSENT_CHECKS = 2
# After this many requests for a roll call with no word from the console, it is taken to be stopped.
_UNANSWERED_ASKS = 2


class LivenessMonitor:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._deadline_checks = int(clock.setup.deadline_s / CHECK_S)
        grace_checks = _REAL_TIME_GRACE_CHECKS if clock.setup.real_time else _GRACE_CHECKS
        self._grace_checks = min(grace_checks, self._deadline_checks)
        self._everyone = {each.index: each for each in (clock.coordinator, *clock.chargers)}
        # The checks since each one's last will.
        self._suspects: dict[int, int] = {}
        # Not heard since we reconnected: their wills may have gone unseen.
        self._unheard: set[int] = set()
        self._console_checks_left: int | None = None
        self._checks = self._offline_checks = self._unanswered_asks = 0
        self._waits_for_console = not clock.setup.real_time

    @property
    def console_has_left(self) -> bool:
        return self._console_checks_left is not None and self._console_checks_left < 0

    @property
    def console_is_stopped(self) -> bool:
        return self._waits_for_console and self._unanswered_asks >= _UNANSWERED_ASKS

    def on_console_hello(self, hello: Hello) -> None:
        self._console_checks_left, self._unanswered_asks = None, 0
        # A console of the first release names no run, and never answers `missing`.
        if hello.run:
            self._waits_for_console = hello.run == self._clock.setup.run and not self._clock.setup.real_time

    def on_console_gone(self) -> None:
        if self._console_checks_left is None:
            self._console_checks_left = _CONSOLE_GRACE_CHECKS

    def on_gone(self, participant: ParticipantState) -> None:
        if participant.present:
            self._suspects.setdefault(participant.index, 0)
            participant.alone = True

    def on_busy(self, participant: ParticipantState) -> None:
        participant.silent_checks = 0
        self._on_heard(participant)

    def on_answer(self, participant: ParticipantState, life: int) -> None:
        self._offline_checks = 0
        if life > participant.life:
            self._rejoin(participant, life)
        elif self._suspects or self._unheard:
            self._on_heard(participant)

    def on_answer_from_host(self) -> None:
        """It says nothing of the chargers' own connections: it may come after their wills."""
        self._offline_checks = 0

    def on_hello(self, participant: ParticipantState, hello: Hello) -> None:
        if hello.run != self._clock.setup.run or hello.life < participant.life:
            return
        if hello.life > participant.life or not participant.present:
            self._rejoin(participant, hello.life)
        else:
            self._on_heard(participant)

    def on_reconnect(self) -> None:
        """Wills that came as the broker went down say nothing of their owners."""
        self._suspects.clear()
        self._unheard = {index for index, each in self._everyone.items() if each.present}
        if self._console_checks_left is not None and not self.console_has_left:
            self._console_checks_left = max(_CONSOLE_GRACE_CHECKS, self._deadline_checks)
        self._clock.note("broker", "connection lost and restored")

    def check(self, outage: str) -> bool:
        """`outage` is our own. Returns whether to ask for a roll call."""
        clock = self._clock
        if outage:
            self._offline_checks += bool(clock.barrier.outstanding)
            if self._offline_checks > self._deadline_checks:
                raise self._silence("The grid service could not reach the broker", f": {outage}")
            return False
        self._checks += 1
        if self._console_checks_left is not None:
            self._console_checks_left -= 1
        if self.console_is_stopped:
            return True
        for index in list(self._suspects):
            self._suspects[index] += 1
            # The clock waits for a coordinator to come back, but goes on without a charger.
            if self._suspects[index] >= self._grace_checks and self._everyone[index] is not clock.coordinator:
                self._leave(self._everyone[index], "died")
        silent = self._repeat_steps()
        absent = self._checks % _ABSENT_CHECKS == 0 and (
            self._unheard or not all(charger.present for charger in clock.chargers)
        )
        asks = bool(silent or absent or self._suspects or self._console_checks_left is not None)
        self._unanswered_asks += asks
        return asks

    def _repeat_steps(self) -> bool:
        """Returns whether there was any to repeat."""
        clock, overdue, repeated = self._clock, [], False
        for participant in list(clock.barrier.outstanding.values()):
            participant.silent_checks += 1
            if participant.silent_checks > 1:
                repeated = True
                clock.barrier.repeat(participant)
            if participant.silent_checks <= self._deadline_checks:
                continue
            if participant is clock.coordinator:
                overdue.append(participant.name)
            elif participant.index in self._unheard:
                self._leave(participant, "did not come back after the broker did")
            elif not clock.setup.real_time:
                overdue.append(participant.name)
        if overdue:
            gone = clock.coordinator.index in self._suspects
            cause = ": the coordinator died, or lost its connection to the broker" if gone else ""
            raise self._silence(f"No answer from {some_of(sorted(overdue))}", cause)
        return repeated

    def _on_heard(self, participant: ParticipantState) -> None:
        if self._forget_doubts(participant):
            self._clock.note(participant.name, "reconnected")

    def _rejoin(self, participant: ParticipantState, life: int) -> None:
        self._forget_doubts(participant)
        self._clock.note(participant.name, "restarted" if life > participant.life else "came back")
        participant.life = life
        self._clock.rejoin(participant)

    def _leave(self, participant: ParticipantState, what: str) -> None:
        self._forget_doubts(participant)
        self._clock.note(participant.name, what)
        self._clock.leave(participant)

    def _forget_doubts(self, participant: ParticipantState) -> bool:
        """Returns whether its will had come."""
        self._unheard.discard(participant.index)
        return self._suspects.pop(participant.index, None) is not None

    def _silence(self, what: str, cause: str) -> "SilenceError":
        deadline_s, tick = self._clock.setup.deadline_s, self._clock.tick
        return SilenceError(f"{what} for {deadline_s:g} s in tick {tick} (time.deadline_s){cause}.")


class SilenceError(RunError):
    """A service is missing, so the next strategy would fare no better."""
