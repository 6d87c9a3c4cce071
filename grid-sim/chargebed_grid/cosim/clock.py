"""The only clock of a run. Theory of operation:

Nobody acts until the clock sends it a *step*, and everybody *answers* each step. A tick is a row of barriers.
Each `yield` in `run_tick` ends one: the grid resumes the generator once all who were asked have answered.

1. The meters publish their readings of the tick before. Chargers whose car plugs in now may speak.
2. The coordinator acts. For each round that it asks for, the chargers with messages reply, and it acts again.
3. The chargers that are due, or have messages, get a `final` step and set their rates. The others sleep until
   the tick that they named, and their power stands.
4. The power flow is solved.

Signals go through the broker, never through the clock, and arrive in any order. What makes a run repeatable
is that each answer lists what its sender published. `DeliveryQueue` puts those packets through the simulated
links, and a receiver's next step names the ones that have arrived by then. The receiver waits for exactly
those, and confirms them. So results and counts depend on neither the bus nor its timing.

Only in real time does a barrier stop waiting. Whoever is late gets no new step until it has answered.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from chargebed_core.errors import RunError
from chargebed_core.protocol import topics
from chargebed_core.protocol.sim import MAX_SIM_PACKET_BYTES, Answer, Done, State, Step
from chargebed_core.transport.node import Port
from chargebed_grid.comms.delivery import COORDINATOR, Arrival, DeliveryQueue
from chargebed_grid.comms.traffic import TrafficCounter
from chargebed_grid.cosim.barrier import Barrier, ParticipantState
from chargebed_grid.cosim.devices import DeviceLogs
from chargebed_grid.cosim.remarks import Remarks
from chargebed_grid.messages import Fault, GridSetup
from chargebed_grid.power.meters import Meters
from chargebed_grid.power.plant import Plant

MAX_ROUNDS = 10_000
# In real time, a silent charger's last power stands for this long.
SILENT_TICKS = 3
# Mailboxes keep signals a little longer than needed, so that none depends on the broker's order.
_SPARE_TICKS = 2
_LONGEST_LATENESS_TICKS = 1000


class Clock:
    def __init__(self, setup: GridSetup, testbed: str, port: Port) -> None:
        self.setup = setup
        self._ticks, self._tick_s = setup.timing.ticks, setup.timing.tick_s
        self.traffic = TrafficCounter(setup.timing.ticks, setup.links.stack)
        self.plant = Plant(setup)
        self.barrier = Barrier(testbed, port, self.traffic)
        self.devices = DeviceLogs(setup)
        self.queue = DeliveryQueue(setup, self.traffic)
        self._meters = Meters(setup, port, self.queue)
        self.coordinator = ParticipantState.of(COORDINATOR, testbed, topics.COORDINATOR)
        # A lone charger gains nothing by its host. In real time, one that is late must not hold up the rest.
        shared = {
            host: names for host, names in setup.hosts.items() if len(names) > 1 and not setup.real_time
        }
        hosts = {name: host for host, names in shared.items() for name in names}
        self.chargers = [
            ParticipantState.of(index, testbed, topics.charger(plug.name), hosts.get(plug.name, ""))
            for index, plug in enumerate(setup.plugs)
        ]
        self.states: list[State | None] = [None] * len(setup.plugs)
        self.remarks = Remarks(setup)
        self.faults: list[Fault] = []
        self.lost_signals: Counter[str] = Counter()
        self.tick = self.charger_steps = 0
        self._begun_tick = -1
        self._number = 0
        self._keep_from_tick = 0
        self._wants_round = False
        self._wake_ticks = [0] * len(setup.plugs)
        self._sleepers: dict[int, list[int]] = defaultdict(list)
        self._newcomers = set(range(len(setup.plugs)))
        self._resuming: set[int] = set()
        self._large_and_lost: set[str] = set()

    def run_tick(self) -> Iterator[None]:
        tick = self._begun_tick = self.tick
        self._keep_from_tick = max(0, self._oldest_tick() - _SPARE_TICKS)
        self._meters.publish(tick, self.plant)
        due = {index for index in self._sleepers.pop(tick, ()) if self._wake_ticks[index] == tick}
        early = {index for index in due if (state := self.states[index]) and state.early} | self._newcomers
        self._newcomers = set()
        due |= early
        self._step_chargers(early, final=False)
        yield
        self._step_coordinator()
        yield
        for _ in range(MAX_ROUNDS):
            if not self._wants_round:
                break
            addressed = self.queue.chargers_with_messages(tick)
            due |= addressed
            self._step_chargers(addressed, final=False)
            yield
            self._step_coordinator()
            yield
        else:
            raise RunError(f"The controller asked for over {MAX_ROUNDS} rounds in tick {tick}.")
        self._step_chargers(due | self.queue.chargers_with_messages(tick), final=True)
        yield
        self._mind_the_late()
        self.plant.run_tick(tick)
        self.devices.on_tick(tick, self.states)
        self.tick += 1

    def close(self) -> Iterator[None]:
        """Has the coordinator confirm what the chargers sent last."""
        self._step_coordinator(final=True)
        yield
        for participant in list(self.barrier.outstanding.values()):
            self.queue.write_off(self.barrier.release(participant))
        self.queue.close()

    def on_done(self, done: Done, step: Step) -> None:
        on_time = COORDINATOR in self.barrier.waiting
        self._take(self.coordinator, done, step, self.coordinator.clock_s)
        self._wants_round = done.more and on_time

    def on_state(self, participant: ParticipantState, state: State, step: Step) -> None:
        index, on_time = participant.index, participant.index in self.barrier.waiting
        # What a charger sends as it sets its rate tells of the whole tick, so it leaves at the tick's end.
        sent_s = (step.tick + 1) * self._tick_s if step.final else participant.clock_s
        self._take(participant, state, step, sent_s)
        self.charger_steps += 1
        self.queue.set_listening(index, state.listening)
        if state.device:
            self.devices.on_traffic(index, state.device)
        if step.final:
            self.states[index], self.plant.power_kw[index] = state, state.power_kw
        if step.final or not on_time:
            tick = state.wake_tick if on_time and state.wake_tick > self._begun_tick else self._begun_tick + 1
            if self._wake_ticks[index] != tick:
                self._wake_ticks[index] = tick
                self._sleepers[tick].append(index)

    def leave(self, participant: ParticipantState) -> None:
        # It may come back on another host.
        participant.present, participant.host = False, ""
        self.queue.write_off(self.barrier.release(participant))
        self.queue.discard(participant.index)
        if participant is not self.coordinator:
            self.queue.set_listening(participant.index, False)
            self.states[participant.index], self.plant.power_kw[participant.index] = None, 0.0

    def rejoin(self, participant: ParticipantState) -> None:
        """It takes part again from the next tick."""
        self.leave(participant)
        participant.present = True
        if participant is self.coordinator:
            self._meters.start_again()
        else:
            self._newcomers.add(participant.index)
            self._resuming.add(participant.index)

    def note(self, who: str, what: str) -> None:
        self.faults.append(Fault(self.tick, who, what))

    def _take(self, participant: ParticipantState, answer: Answer, step: Step, sent_s: float) -> None:
        handed = self.barrier.release(participant)
        if handed and (missing := self.queue.confirm(handed, step.deliver, answer, step.tick)):
            self.lost_signals[participant.name] += missing
            self.remarks.on_missing(participant.index, handed, answer.received)
            self._mind_the_size(handed, answer.received)
        if answer.sent and step.tick < self._ticks:
            self.queue.send_all(participant.index, answer, step.tick, sent_s)
        if answer.all_records or answer.warnings or participant is self.coordinator:
            self.remarks.take(participant.index, answer, step)
        self.traffic.count_answer(answer)

    def _mind_the_size(self, handed: list[Arrival], received: tuple[str, ...]) -> None:
        """A signal cannot travel in parts. To lose one that is large may be chance; two are a limit."""
        passes_bytes = self.setup.max_packet_bytes or MAX_SIM_PACKET_BYTES
        for *_, packet in handed:
            if packet.wire_bytes > passes_bytes and packet.reference not in (
                *received,
                *self._large_and_lost,
            ):
                what = f"a {packet.row.kind} message of {packet.wire_bytes:,} bytes"
                if self._large_and_lost:
                    raise RunError(
                        f"The broker does not pass {what}. It does pass about {passes_bytes:,}: "
                        "raise its limit on the size of a packet."
                    )
                self._large_and_lost.add(packet.reference)
                self.note("broker", f"lost {what}, which may be over its limit")

    def _step_coordinator(self, *, final: bool = False) -> None:
        self._wants_round = False
        self._number += 1
        self._step(self.coordinator, final, 1.0, None)

    def _step_chargers(self, indices: Iterable[int], *, final: bool) -> None:
        self._number += 1
        voltage_pu = self.plant.voltage_pu
        for index in indices:
            participant, resume_kwh = self.chargers[index], None
            if index in self._newcomers or not participant.present:
                continue
            if index in self._resuming:
                self._resuming.remove(index)
                resume_kwh = self.devices.delivered_kwh.get(index, self.plant.delivered_kwh(index, self.tick))
            self._step(participant, final, voltage_pu[index], resume_kwh)
        self.barrier.send_to_hosts()

    def _step(
        self, participant: ParticipantState, final: bool, voltage_pu: float, resume_kwh: float | None
    ) -> None:
        if participant.step:
            return
        tick = self.tick
        handed = self.queue.collect(participant.index, tick)
        clock_s: float = tick * self._tick_s
        if handed and handed[-1][0] > clock_s:
            clock_s = handed[-1][0]
        if clock_s > participant.clock_s:
            participant.clock_s = clock_s
        deliver = tuple([arrival[-1].reference for arrival in handed]) if handed else ()
        run, oldest_tick = self.setup.run, self._keep_from_tick
        step = Step(run, self._number, tick, deliver, oldest_tick, final, False, voltage_pu, resume_kwh)
        self.barrier.ask(participant, step, handed)

    def _mind_the_late(self) -> None:
        """Only in real time can a step still be outstanding at the end of a tick."""
        for participant in self.barrier.outstanding.values():
            if participant.step and participant.step.tick < self.tick:
                self.barrier.missed[participant.name] += 1
                if participant is not self.coordinator and self.tick - participant.step.tick >= SILENT_TICKS:
                    self.states[participant.index], self.plant.power_kw[participant.index] = None, 0.0

    def _oldest_tick(self) -> int:
        late = [each.step.tick for each in self.barrier.outstanding.values() if each.step]
        recent = [tick for tick in late if tick > self.tick - _LONGEST_LATENESS_TICKS]
        return min([self.queue.oldest_tick(self.tick), *recent])
