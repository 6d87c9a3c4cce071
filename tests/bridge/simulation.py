"""The whole bridge but for its sockets and threads, joined to a simulated box by a link that may be bad."""

import json
import random

from chargebed.conformance.device import check_device
from chargebed_bridge.driver import Clock, Supply
from chargebed_bridge.ocpp_driver.central_system import CentralSystem
from chargebed_bridge.ocpp_driver.forms import parse_fixed
from chargebed_bridge.safety import SafetyRules
from chargebed_bridge.wallbox import Wallbox
from tests.bridge.simulated_box import Box

STEP_S = 0.5


class Central(CentralSystem):
    is_closed = has_news = False

    def send(self, limit):
        self.has_news = True
        super().send(limit)

    def close(self):
        self.is_closed = True


class Simulation(Clock):
    """Time passes whenever the bridge sleeps, or a test calls `run`."""

    def now_s(self):
        return self.time_s

    @property
    def status(self):
        return self.wallbox.status

    def warned(self, words):
        return any(words in warning for warning in self.status.warnings)

    def run(self, seconds, request_a=None):
        if request_a is not None:
            self.wallbox.take_over()
        for step in range(int(seconds / STEP_S)):
            if request_a is not None and step % 10 == 0:
                self.wallbox.request(request_a)
            self.sleep(STEP_S)
        return self

    def check(self):
        return {finding.check: finding for finding in check_device(self.wallbox, 300)}


class World(Simulation):
    def __init__(self, *quirks, version="1.6", phases=1, seed=0, profile="", meter_interval_s=None, **rules):
        self.random = random.Random(seed)
        self.time_s = 1000.0
        self.limits_a = set()  # every current in any profile that reached the box
        self.loss = self.disorder = 0.0  # the shares of lost replies, and of late or doubled events
        self.on_step = lambda: None
        self.box = Box(self, version, quirks, phases)
        self._options = (Supply(phases), parse_fixed(profile), SafetyRules(**rules), meter_interval_s)
        self._late = []
        self.new_bridge()

    def new_bridge(self):
        """As after a `kill -9`."""
        supply, fixed, rules, meter_interval_s = self._options
        self.central = Central(1, supply, fixed, 10.0, self, meter_interval_s)
        self.wallbox = Wallbox(self.central, rules, supply, 60.0)
        self.box.is_online = False

    def epoch_s(self):
        return 1_900_000_000 + self.time_s

    def alone(self, seconds):
        """The box with no bridge to dial."""
        self.central.cut_link()
        self.run(seconds)
        self.central.restore_link()
        return self

    def says(self, action, **payload):
        """An event that the test makes up, and the bridge's answer."""
        return json.loads(self.central.receive(json.dumps([2, "made-up", action, payload])))[2]

    def sleep(self, seconds):
        box, central = self.box, self.central
        self.time_s += STEP_S
        box.step(STEP_S)
        if not central.is_closed:
            self.wallbox.step()
        is_reachable = not central.is_cut and not central.is_closed
        if box.is_online and (box.must_hang_up or not is_reachable):
            box.is_online = False
            central.disconnected()
        elif not box.is_online and is_reachable and self.time_s >= box.back_at:
            box.connect()
            central.connected(f"ocpp{box.version}")
        # With no news, only a timer can have something to send. Looking less often saves half the time.
        if box.is_online and (box.outbox or central.has_news or self._late or self.time_s % 2 == 0):
            central.has_news = False
            self._exchange()
        self.on_step()

    def _exchange(self):
        box, central = self.box, self.central
        while self._late and self._late[0][0] <= self.time_s:
            box.hear(central.receive(self._late.pop(0)[1]))
        for _ in range(4):
            while box.outbox:
                event = box.outbox.popleft()
                frame, luck = json.dumps(event), self.random.random()
                # With no stamp, nothing could tell a late event from a new one.
                if luck < self.disorder and "timestamp" in frame:
                    self._late = sorted([*self._late, (self.time_s + self.random.uniform(1, 40), frame)])
                    if luck < self.disorder / 2:
                        continue
                box.hear(central.receive(frame))
            call = None if box.must_hang_up else central.poll()
            if call is None:
                return
            reply = box.hear(call)
            if reply and self.random.random() >= self.loss:
                central.receive(json.dumps(reply))
        central.has_news = True
