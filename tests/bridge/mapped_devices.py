"""Devices that answer as their makers' manuals say. They share no code with the bridge or its mappings."""

import json
import time

from examples.stand_ins.smart_plug import VOLTS, SmartPlug


class Shelly(SmartPlug):
    """Generation 2, with MQTT control and status updates on."""

    def last_will(self):
        return f"{self.topic}/online", "false"

    def on_connect(self):
        self.client.subscribe(f"{self.topic}/command/switch:0")
        self.client.publish(f"{self.topic}/online", "true", retain=True)

    def on_command(self, topic, payload):
        word = payload.partition(",")[0]
        if word in ("on", "off"):
            self.switch(word == "on")
        status = {"id": 0, "output": self.is_on, "apower": self.drawn_a * VOLTS, "aenergy": {"total": 5.1}}
        self.client.publish(f"{self.topic}/status/switch:0", json.dumps(status))


class GoE(SmartPlug):
    """Each key has a retained topic, and is published when it changes. It has no last will."""

    def __init__(self, url, topic):
        super().__init__(url, topic)
        self.keys = {"amp": 32, "frc": 0, "car": 2}
        self.draws_a, self._published = [], {}

    @property
    def drawn_a(self):
        return self.keys["amp"] * (self.keys["frc"] != 1 and self.keys["car"] == 2)

    def run(self):
        self.client.connect(self.url.hostname, self.url.port)
        while not self.stopped.is_set():
            self.client.loop(0.01)
            if self.client.is_connected():
                self.report()
        self.client.disconnect()

    def on_connect(self):
        self.client.subscribe(f"{self.topic}/+/set")

    def on_command(self, topic, payload):
        key, value = topic.split("/")[-2], json.loads(payload)
        if type(value) is int and value in {"amp": range(6, 33), "frc": range(3)}[key]:
            self.keys[key] = value
            self.draws_a.append(self.drawn_a)

    def report(self):
        amps, watts = self.drawn_a, self.drawn_a * VOLTS
        # Volts of L1 to N, amps of L1 to L3, watts of L1 to N and their total, and power factors.
        nrg = [VOLTS, 0, 0, 1, amps, 0, 0, watts / 2, watts / 2, 0, 0, watts, 100, 0, 0, 0]
        for key, value in {**self.keys, "nrg": nrg, "rbt": int(time.monotonic() * 20) * 50}.items():
            if self._published.get(key) != value:
                self._published[key] = value
                self.client.publish(f"{self.topic}/{key}", json.dumps(value), retain=True)
