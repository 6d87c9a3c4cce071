"""The console's node: knows who is on the testbed, and keeps them set up for the run in force.

Any packet may be lost. So while anything is unsettled, it calls the roll each second, and sends again
whatever the answers show to be lacking. All its times are `Uptime.online_s`.
"""

import math
from collections.abc import Callable

import msgspec

from chargebed.testbed.hosts import Hosts
from chargebed.testbed.uptime import Uptime
from chargebed_core.protocol import topics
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
RESEND_S = 1.0
# Time for a host that has lost its connection to show that it lives.
_HOST_GRACE_S = 2.5
# Frames come every second. A lost result shows as silence.
_QUIET_GRID_S = 3.0


class ConsoleNode(Node):
    def __init__(
        self, testbed: str, hosts: Hosts, on_frame: Callable[[Frame], None], deadline_s: float
    ) -> None:
        super().__init__(testbed, topics.CONSOLE)
        self.hosts = hosts
        self.connections = 0
        self.uptime = Uptime()
        self.last_outage = ""
        self.present: set[str] = set()
        self.revisions: dict[str, int] = {}
        self.joined_s = 0.0
        # When a coordinator or a charger was last computing.
        self.busy = Uptime()
        self.grid_gone_s = math.inf
        # Of the first roll call since which nothing has come, not even that roll call.
        self.unechoed_s = math.inf
        # Another console's run is under way.
        self.taken = False
        # The number of each probe that came back, and whether it was the large one.
        self.echoes: set[tuple[int, bool]] = set()
        self.max_packet_bytes = 0
        self._on_frame = on_frame
        self._silent_host_s = max(_HOST_GRACE_S, deadline_s / 2)
        self._assigning = False
        self._assigned_s: dict[str, tuple[tuple[str, ...], float]] = {}
        self._instances: dict[str, str] = {}
        self._looked_s = math.inf
        self._asked_s = self._stopped_s = 0.0
        self._stopped_run = ""
        self._clear()

    def _clear(self) -> None:
        self.run = ""
        self.result: Result | None = None
        self.failure: Failed | None = None
        # When the grid last showed that it runs, and its wills since.
        self.grid_heard = self.uptime
        self.grid_wills = 0
        self._setups: dict[str, Setup] = {}
        self._sent_s: dict[str, float] = {}
        self._confirmed: dict[str, str] = {}
        self.unconfirmed: set[str] = set()

    def on_connect(self) -> None:
        members = (topics.COORDINATOR, topics.charger("+"), topics.host("+"))
        kinds = (Hello.kind, Gone.kind, Failed.kind, Busy.kind)
        filters = [topics.sim_from(self.testbed, member, kind) for member in members for kind in kinds]
        filters += [topics.sim_from(self.testbed, sender, "#") for sender in (topics.GRID, topics.CONSOLE)]
        self.port.listen([*filters, topics.sim_to(self.testbed, topics.EVERYONE, RollCall.kind)])
        self.connections += 1
        # Wills that came as the broker went down say nothing of their owners.
        self.grid_gone_s, self.grid_wills = math.inf, 0
        self.hosts.doubted.clear()
        self._call_roll()
        self.on_alarm()

    def on_alarm(self) -> None:
        now_s, outage = self.port.now_s(), self.port.outage
        self.port.set_alarm(now_s + POLL_S)
        self.uptime = self.uptime.after(max(0.0, now_s - self._looked_s), online=not outage)
        self._looked_s, self.last_outage = now_s, outage or self.last_outage
        if self.hosts.drop_the_dead(self.uptime.online_s):
            self._rehouse()
        if self._since(self._asked_s) >= RESEND_S and self._is_unsettled():
            self._call_roll()

    def ask_again(self) -> None:
        if self._since(self._asked_s) >= RESEND_S / 2:
            self._call_roll()

    def assign(self) -> None:
        self._assigning = True
        self.hosts.share_out()
        self._send_assignments()

    def set_up(self, setups: dict[str, Setup]) -> None:
        self.unconfirmed |= setups.keys()
        self.grid_heard, self._asked_s = self.uptime, self.uptime.online_s
        for address, setup in setups.items():
            self.run = setup.run
            self._setups[address] = msgspec.structs.replace(setup, max_packet_bytes=self.max_packet_bytes)
            self._send_setup(address)

    def stop(self) -> None:
        if self.run:
            self._send_stop(self.run)
        self._clear()

    def on_packet(self, topic: str, payload: bytes) -> None:
        address, kind = topics.split(topic)
        self.unechoed_s = math.inf
        if address == topics.GRID:
            self._on_sign_of_grid(kind)
        if kind == RollCall.kind or (address, kind) == (topics.CONSOLE, Gone.kind):
            # The grid must not take another console's exit for ours.
            self.say(Hello(self.instance, (self.run or "busy") if self._assigning else ""))
        elif kind == Hello.kind and (hello := self.read(Hello, payload)):
            self._on_hello(address, hello)
        elif kind == Gone.kind:
            self.present.discard(address)
            self.hosts.doubt(address, self.uptime.online_s + _HOST_GRACE_S)
        elif kind == Busy.kind and address != topics.CONSOLE:
            self.busy = self.uptime
            self.hosts.doubted.pop(address, None)
        elif kind == Missing.kind and self.run:
            self.ask_again()
        elif kind == Probe.kind and (probe := self.read(Probe, payload)):
            self.echoes.add((probe.number, bool(probe.padding)))
        elif kind == Failed.kind and (failed := self.read(Failed, payload)) and failed.run == self.run:
            self.failure = self.failure or failed
        elif kind == Frame.kind and (frame := self.read(Frame, payload)) and self._is_current(frame.run):
            self.grid_heard, self.grid_wills = self.uptime, 0
            self._on_frame(frame)
        elif kind == Result.kind and (result := self.read(Result, payload)) and result.run == self.run:
            self.result = result

    def _since(self, online_s: float) -> float:
        return self.uptime.online_s - online_s

    def _is_unsettled(self) -> bool:
        if self.hosts.doubted or (self._assigning and self.hosts.out_of_step()):
            return True
        return topics.GRID in self._setups and (
            bool(self.unconfirmed & self.present)
            or self.grid_gone_s < math.inf
            or self._since(self.grid_heard.online_s) > _QUIET_GRID_S
        )

    def _call_roll(self) -> None:
        self._asked_s = self.uptime.online_s
        self.unechoed_s = min(self.unechoed_s, self._asked_s)
        # A host's will may be lost as well.
        for host in self.hosts.live:
            self.hosts.doubt(host, self._asked_s + self._silent_host_s)
        self.tell(topics.EVERYONE, RollCall())

    def _on_sign_of_grid(self, kind: str) -> None:
        """Only frames and work show that it runs: one that reconnects for ever is as good as silent."""
        self.grid_gone_s = min(self.grid_gone_s, self.uptime.online_s) if kind == Gone.kind else math.inf
        self.grid_wills += kind == Gone.kind
        if kind == Busy.kind:
            self.grid_heard = self.uptime

    def _is_current(self, run: str) -> bool:
        """Tells those who are still at the run before to stop."""
        if run and run == self._stopped_run and self._since(self._stopped_s) >= RESEND_S:
            self._send_stop(run)
        return run == self.run

    def _on_hello(self, address: str, hello: Hello) -> None:
        if address == topics.CONSOLE:
            self.taken |= hello.instance != self.instance and bool(hello.run) and not self._assigning
            return
        if address not in self._instances:
            self.joined_s = self.uptime.online_s
        self.present.add(address)
        self.revisions[address] = hello.revision
        restarted = self._instances.get(address, hello.instance) != hello.instance
        self._instances[address] = hello.instance
        current = self._is_current(hello.run)
        if address.startswith(topics.host("")):
            self.hosts.live[address] = hello
            self.hosts.doubted.pop(address, None)
            self._rehouse(only=address)
        elif setup := self._setups.get(address):
            if current and hello.life == setup.life:
                self._on_confirmed(address, hello.instance)
            elif not current and (restarted or address in self._confirmed):
                self._on_set_up_lost(address, setup, restarted=restarted)
            elif self._since(self._sent_s[address]) >= RESEND_S / 2:
                self._send_setup(address)

    def _on_confirmed(self, address: str, instance: str) -> None:
        moved = address.removeprefix(topics.charger("")) in self.hosts.moved
        if self._confirmed.setdefault(address, instance) != instance and not moved:
            who = address.replace("/", " ")
            self._fail(f"Two programs answer as {who} on testbed {self.testbed}. Stop one, or use --testbed.")
        self.unconfirmed.discard(address)

    def _on_set_up_lost(self, address: str, setup: Setup, *, restarted: bool) -> None:
        self._confirmed.pop(address, None)
        if address != topics.GRID:
            under_way = topics.GRID in self._setups
            self._setups[address] = msgspec.structs.replace(setup, life=setup.life + under_way)
            self.unconfirmed.add(address)
            self._send_setup(address)
        elif restarted:
            self._fail("The grid service died and restarted in mid-run, so the state of the run is lost.")
        else:
            self._fail("The grid service gave up the run while this console was stopped or cut off.")

    def _send_setup(self, address: str) -> None:
        self._sent_s[address] = self.uptime.online_s
        self.tell(address, self._setups[address])

    def _send_stop(self, run: str) -> None:
        self._stopped_run, self._stopped_s = run, self.uptime.online_s
        self.tell(topics.EVERYONE, Stop(run))

    def _rehouse(self, only: str | None = None) -> None:
        if self._assigning:
            self.hosts.replace_the_dead()
            self._send_assignments(only)

    def _send_assignments(self, only: str | None = None) -> None:
        for host, names in self.hosts.out_of_step().items():
            sent_names, sent_s = self._assigned_s.get(host, (None, 0.0))
            if only in (None, host) and (names != sent_names or self._since(sent_s) >= RESEND_S):
                self._assigned_s[host] = (names, self.uptime.online_s)
                self.tell(host, Assign(names))

    def _fail(self, error: str) -> None:
        self.failure = self.failure or Failed(self.run, error, lasting=True)
