"""Devices that answer as their makers' manuals say. They share no code with the bridge or its mappings."""

import json
import threading

from examples.stand_ins.smart_plug import VOLTS, SmartPlug


class Shelly(SmartPlug):
    """Generation 2, with MQTT control and status updates on."""

    has_timer = True
    _timer = None

    def last_will(self):
        return f"{self.topic}/online", "false"

    def on_connect(self):
        self.client.subscribe(f"{self.topic}/command/switch:0")
        self.client.publish(f"{self.topic}/online", "true", retain=True)

    def on_command(self, topic, payload):
        word, _, seconds = payload.partition(",")
        if word in ("on", "off"):
            if self._timer:
                self._timer.cancel()
            self.switch(word == "on")
        if seconds and self.has_timer:
            self._timer = threading.Timer(float(seconds), self.on_command, (topic, "off"))
            self._timer.daemon = True
            self._timer.start()
        status = {"id": 0, "output": self.is_on, "apower": self.drawn_a * VOLTS, "aenergy": {"total": 5.1}}
        self.client.publish(f"{self.topic}/status/switch:0", json.dumps(status))


class GoE(SmartPlug):
    """Each key has a retained topic. It is found at 32 A."""

    def __init__(self, url, topic):
        super().__init__(url, topic)
        self.keys = {"amp": 32, "frc": 0, "car": 2}
        self.draws_a = []

    @property
    def drawn_a(self):
        return self.keys["amp"] * (self.keys["frc"] != 1 and self.keys["car"] == 2)

    def last_will(self):
        return f"{self.topic}/mcc", "false"

    def on_connect(self):
        self.client.subscribe(f"{self.topic}/+/set")
        self.report()

    def on_command(self, topic, payload):
        key, value = topic.split("/")[-2], json.loads(payload)
        if type(value) is int and value in {"amp": range(6, 33), "frc": range(3)}[key]:
            self.keys[key] = value
            self.draws_a.append(self.drawn_a)
        self.report()

    def report(self):
        amps, watts = self.drawn_a, self.drawn_a * VOLTS
        # Volts of L1 to N, amps of L1 to L3, watts of L1 to N and their total, and power factors.
        nrg = [VOLTS, 0, 0, 1, amps, 0, 0, watts / 2, watts / 2, 0, 0, watts, 100, 0, 0, 0]
        for key, value in {**self.keys, "nrg": nrg, "mcc": True}.items():
            self.client.publish(f"{self.topic}/{key}", json.dumps(value), retain=True)
