"""The console's node: knows who is on the testbed, and keeps them set up for the run in force.

Any packet may be lost. So while anything is unsettled, it calls the roll each second, and sends again
whatever the answers show to be lacking. All its times are `Uptime.online_s`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec

from chargebed.testbed.hosts import RESEND_S, Hosts
from chargebed.testbed.run_in_force import RunInForce
from chargebed.testbed.uptime import BrokerWatch, Uptime
from chargebed_core.protocol import topics
from chargebed_core.protocol.presence import DOUBTED, Event, Presence
from chargebed_core.protocol.sim import (
    Assign,
    Busy,
    Failed,
    Gone,
    Hello,
    Missing,
    Probe,
    RollCall,
    Setup,
    Stop,
)
from chargebed_core.transport.node import Node
from chargebed_grid.messages import Frame, Result

POLL_S = 0.1
# Frames come every second. A lost result shows as silence.
_QUIET_GRID_S = 3.0


@dataclass
class Roll:
    # By address, the latest hello. Those are present whose will has not come since.
    hellos: dict[str, Hello] = field(default_factory=dict)
    present: set[str] = field(default_factory=set)
    grid: Presence = field(default_factory=Presence)
    called_s: float = 0.0
    # When the latest newcomer joined, and when a coordinator or a charger was last computing.
    joined_s: float = 0.0
    busy: Uptime = field(default_factory=Uptime)
    # Another console's run is under way.
    taken: bool = False


class ConsoleNode(Node):
    def __init__(self, testbed: str, hosts: Hosts, on_frame: Callable[[Frame], None]) -> None:
        super().__init__(testbed, topics.CONSOLE)
        self.hosts, self.roll, self.broker = hosts, Roll(), BrokerWatch()
        self.run = RunInForce(self.broker.uptime)
        # The number of each probe that came back, and whether it was the large one.
        self.echoes: set[tuple[int, bool]] = set()
        self.max_packet_bytes = 0
        self._on_frame = on_frame
        self._stopped_run, self._stopped_s = "", 0.0

    @property
    def now_s(self) -> float:
        return self.broker.uptime.online_s

    def on_connect(self) -> None:
        members = (topics.COORDINATOR, topics.charger("+"), topics.host("+"))
        kinds = (Hello.kind, Gone.kind, Failed.kind, Busy.kind)
        filters = [topics.sim_from(self.testbed, member, kind) for member in members for kind in kinds]
        filters += [topics.sim_from(self.testbed, sender, "#") for sender in (topics.GRID, topics.CONSOLE)]
        self.port.listen([*filters, topics.sim_to(self.testbed, topics.EVERYONE, RollCall.kind)])
        self.broker.connections += 1
        self.run.grid_wills = 0
        for presence in (self.roll.grid, *self.hosts.presences.values()):
            presence.on(Event.OWN_RECONNECT, self.now_s)
        self._call_roll()
        self.on_alarm()

    def on_alarm(self) -> None:
        self.port.set_alarm(self.port.now_s() + POLL_S)
        self.broker.look(self.port.now_s(), self.port.outage)
        if self.hosts.drop_the_dead(self.now_s):
            self._rehouse()
        if self.now_s >= self.roll.called_s + RESEND_S and self._is_unsettled():
            self._call_roll()

    def ask_again(self) -> None:
        if self.now_s >= self.roll.called_s + RESEND_S / 2:
            self._call_roll()

    def assign(self) -> None:
        self.hosts.share_out()
        self._send_assignments()

    def set_up(self, setups: dict[str, Setup]) -> None:
        self.run.unconfirmed |= setups.keys()
        self.run.grid_heard, self.roll.called_s = self.broker.uptime, self.now_s
        for address, setup in setups.items():
            self.run.id = setup.run
            self.run.setups[address] = msgspec.structs.replace(setup, max_packet_bytes=self.max_packet_bytes)
            self._send_setup(address)

    def stop(self) -> None:
        if self.run.id:
            self._send_stop(self.run.id)
        self.run = RunInForce(self.broker.uptime)

    def on_packet(self, topic: str, payload: bytes) -> None:
        (address, kind), run = topics.split(topic), self.run
        self.broker.unechoed_s = math.inf
        if address == topics.GRID:
            self._on_sign_of_grid(kind)
        if kind == RollCall.kind or (address, kind) == (topics.CONSOLE, Gone.kind):
            # The grid must not take another console's exit for ours.
            self.say(Hello(self.instance, (run.id or "busy") if self.hosts.assigning else ""))
        elif kind == Hello.kind and (hello := self.read(Hello, payload)):
            self._on_hello(address, hello)
        elif kind == Gone.kind:
            self.roll.present.discard(address)
            self.hosts.on(address, Event.WILL, self.now_s)
        elif kind == Busy.kind and address != topics.CONSOLE:
            self.roll.busy = self.broker.uptime
            self.hosts.on(address, Event.COMPUTING, self.now_s)
        elif kind == Missing.kind and run.id:
            self.ask_again()
        elif kind == Probe.kind and (probe := self.read(Probe, payload)):
            self.echoes.add((probe.number, bool(probe.padding)))
        elif kind == Failed.kind and (failed := self.read(Failed, payload)) and failed.run == run.id:
            run.failure = run.failure or failed
        elif kind == Frame.kind and (frame := self.read(Frame, payload)) and self._is_current(frame.run):
            run.grid_heard, run.grid_wills = self.broker.uptime, 0
            self._on_frame(frame)
        elif kind == Result.kind and (result := self.read(Result, payload)) and result.run == run.id:
            run.result = result

    def _is_unsettled(self) -> bool:
        return self.hosts.are_unsettled() or (
            self.run.is_under_way
            and (
                bool(self.run.unconfirmed & self.roll.present)
                or self.roll.grid.standing is DOUBTED
                or self.now_s > self.run.grid_heard.online_s + _QUIET_GRID_S
            )
        )

    def _call_roll(self) -> None:
        self.roll.called_s = self.now_s
        self.broker.unechoed_s = min(self.broker.unechoed_s, self.now_s)
        for presence in self.hosts.presences.values():
            presence.on(Event.ROLL_CALL, self.now_s)
        self.tell(topics.EVERYONE, RollCall())

    def _on_sign_of_grid(self, kind: str) -> None:
        """Only frames and work show that it runs: one that reconnects for ever is as good as silent."""
        self.roll.grid.on(Event.WILL if kind == Gone.kind else Event.ANSWER, self.now_s)
        if kind == Gone.kind:
            self.run.grid_wills += 1
        elif kind == Busy.kind:
            self.run.grid_heard = self.broker.uptime

    def _is_current(self, run: str) -> bool:
        """Tells those who are still at the run before to stop."""
        if run and run == self._stopped_run and self.now_s >= self._stopped_s + RESEND_S:
            self._send_stop(run)
        return run == self.run.id

    def _on_hello(self, address: str, hello: Hello) -> None:
        roll, run = self.roll, self.run
        if address == topics.CONSOLE:
            roll.taken |= hello.instance != self.instance and bool(hello.run) and not self.hosts.assigning
            return
        if address not in roll.hellos:
            roll.joined_s = self.now_s
        restarted = roll.hellos.get(address, hello).instance != hello.instance
        roll.hellos[address], current = hello, self._is_current(hello.run)
        roll.present.add(address)
        if address.startswith(topics.host("")):
            self.hosts.on_hello(address, hello)
            self._rehouse(only=address)
        elif setup := run.setups.get(address):
            if current and hello.life == setup.life:
                self._on_confirmed(address, hello.instance)
            elif not current and (restarted or address in run.confirmed):
                self._on_set_up_lost(address, restarted=restarted)
            elif self.now_s >= run.sent_s[address] + RESEND_S / 2:
                self._send_setup(address)

    def _on_confirmed(self, address: str, instance: str) -> None:
        moved = topics.name_of(address) in self.hosts.moved
        if self.run.confirmed.setdefault(address, instance) != instance and not moved:
            who = f"{address.replace('/', ' ')} on testbed {self.testbed}"
            self.run.fail(f"Two programs answer as {who}. Stop one, or use --testbed.")
        self.run.unconfirmed.discard(address)

    def _on_set_up_lost(self, address: str, *, restarted: bool) -> None:
        if address != topics.GRID:
            self.run.renew(address)
            self._send_setup(address)
        elif restarted:
            self.run.fail("The grid service died and restarted in mid-run, so the state of the run is lost.")
        else:
            self.run.fail("The grid service gave up the run while this console was stopped or cut off.")

    def _send_setup(self, address: str) -> None:
        self.run.sent_s[address] = self.now_s
        self.tell(address, self.run.setups[address])

    def _send_stop(self, run: str) -> None:
        self._stopped_run, self._stopped_s = run, self.now_s
        self.tell(topics.EVERYONE, Stop(run))

    def _rehouse(self, only: str | None = None) -> None:
        if self.hosts.assigning:
            self.hosts.replace_the_dead()
            self._send_assignments(only)

    def _send_assignments(self, only: str | None = None) -> None:
        for host, names in self.hosts.assignments_due(self.now_s, only):
            self.tell(host, Assign(names))
