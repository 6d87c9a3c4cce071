"""A go-e Charger and a Shelly plug in simulated time, behind a broker that is a few lines long.

They share no code with the bridge or its mappings.
"""

import json
import math
from types import SimpleNamespace

from paho.mqtt.client import topic_matches_sub

from chargebed_bridge.driver import Supply
from chargebed_bridge.safety import SafetyRules
from chargebed_bridge.topics_driver.driver import TopicsDriver
from chargebed_bridge.topics_driver.mapping_file import load_mapping
from chargebed_bridge.wallbox import Wallbox
from tests.bridge.simulation import STEP_S, Simulation


class GoE:
    """It publishes a key only when that changes, and has no last will. Its mains voltage is steady."""

    mapping, on_a = "go-e", None

    def __init__(self, is_on=True, deaf_to=""):
        self.keys = {"amp": 32, "frc": 0 if is_on else 1, "car": 2, "mcc": True, "wak": "wifi-key"}
        self.deaf_to, self.stopped_by_person, self.wrong_starts = deaf_to, False, []
        self._published, self._has_limit, self._was_on = {}, False, is_on

    @property
    def drawn_a(self):
        amps = 32 if self.deaf_to == "limits" else self.keys["amp"]
        return amps * (self.keys["frc"] != 1 and self.keys["car"] == 2)

    def command(self, topic, payload, now_s):
        key = topic.split("/")[1]
        if key == "frc" and payload != "1" and self.keys["frc"] == 1:
            self.wrong_starts += ["a person stopped it"] * self.stopped_by_person
            is_as_found = self._was_on and self.is_handed_back
            self.wrong_starts += ["it has no limit"] * (not self._has_limit and not is_as_found)
        if key != self.deaf_to:
            self.keys[key] = int(payload)
            self._has_limit |= key == "amp"

    def messages(self, now_s):
        keys = {**self.keys, "nrg": [230] + [0] * 10 + [self.drawn_a * 230], "rbt": int(now_s) * 1000}
        changed, self._published = [key for key in keys if keys[key] != self._published.get(key)], keys
        return [(f"box/{key}", json.dumps(keys[key])) for key in changed]

    def person_switches(self, is_on):
        self.stopped_by_person = not is_on and (self.stopped_by_person or bool(self.drawn_a))
        self.keys["frc"] = 0 if is_on else 1

    def move_car(self, is_there):
        self.keys |= {"car": 2} if is_there else {"car": 1, "frc": 0}
        self.stopped_by_person = False


class Shelly:
    mapping, on_a = "shelly", 10

    def __init__(self, is_on=True, has_timer=True):
        self.is_on, self.has_timer, self.stopped_by_person, self.wrong_starts = is_on, has_timer, False, []
        self._off_s, self._must_report = math.inf, False

    @property
    def drawn_a(self):
        return 10 * self.is_on

    def command(self, topic, payload, now_s):
        word, _, seconds = payload.partition(",")
        self.wrong_starts += ["a person stopped it"] * (word == "on" and self.stopped_by_person)
        if word in ("on", "off"):
            self.is_on = word == "on"
            self._off_s = now_s + float(seconds) if seconds and self.has_timer else math.inf
        self._must_report = True

    def messages(self, now_s):
        if now_s >= self._off_s:
            self.command("", "off", now_s)
        status = json.dumps({"output": self.is_on, "apower": self.drawn_a * 230})
        must_report, self._must_report = self._must_report, False
        return [("box/status/switch:0", status)] * must_report

    def person_switches(self, is_on):
        self.stopped_by_person = not is_on and (self.stopped_by_person or self.is_on)
        self.is_on, self._off_s, self._must_report = is_on, math.inf, True

    def move_car(self, is_there):
        """A plug does not notice."""


class Client:
    """As much of paho's as the driver uses."""

    def __init__(self, world):
        self.publish = lambda topic, payload, retain=False: world.commands.append((topic, payload))
        self.is_connected = lambda: True
        self.connect_async = self.loop_start = self.loop_stop = self.disconnect = lambda *_: None

    def will_set(self, topic, payload, *_):
        self.socket = lambda: SimpleNamespace(close=lambda: self.publish(topic, payload))


class SwitchWorld(Simulation):
    def __init__(self, box, **rules):
        self.box, self.time_s, self.commands, self.is_closed = box, 1000.0, [], False
        self.on_step = lambda: None
        rules, world = SafetyRules(**rules), self

        class Driver(TopicsDriver):
            def _client(self):
                return Client(world)

        broker, mapping = SimpleNamespace(host="", port=0), load_mapping(box.mapping, "box")
        has_timer = isinstance(box, Shelly) and not rules.safe_current_a
        self.driver = Driver(broker, mapping, Supply(), box.on_a, has_timer)
        self.driver.board.clock = self
        self.driver.board.add(connections=1)
        self.driver.close = lambda: setattr(self, "is_closed", True)
        self.wallbox = Wallbox(self.driver, rules, Supply(), 60.0)
        for message in box.messages(self.time_s):
            self.deliver(*message, retain=True)

    def sleep(self, seconds):
        self.time_s += STEP_S
        for message in self.box.messages(self.time_s):
            self.deliver(*message)
        if not self.is_closed:
            self.wallbox.step()
            self.driver._step(self.time_s)
        self.box.is_handed_back = self.driver._must_release
        while self.commands:
            self.box.command(*self.commands.pop(0), self.time_s)
        for message in self.box.messages(self.time_s):
            self.deliver(*message)
        self.on_step()

    def deliver(self, topic, payload, retain=False):
        if any(topic_matches_sub(each, topic) for each in self.driver._topics):
            message = SimpleNamespace(topic=topic, payload=payload.encode(), retain=retain)
            self.driver._on_message(None, None, message)
