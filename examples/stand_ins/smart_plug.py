"""A stand-in for a smart plug with Tasmota's firmware and a load on it. It uses nothing of chargebed.

    python smart_plug.py mqtt://127.0.0.1:1884 [--topic plug] [--amps 10]

It prints a line of JSON whenever it switches.
"""

import argparse
import contextlib
import json
import threading
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as mqtt

VOLTS = 230


class SmartPlug:
    def __init__(self, url, topic="plug", load_a=10.0):
        self.url, self.topic, self.load_a = urlsplit(url), topic, load_a
        self.is_on = False
        self.history = []  # each state that it switched to
        self.received = []  # (topic, payload) of each command
        self.stopped = threading.Event()
        self.on_change = lambda: None
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda *_: self.on_connect()
        self.client.on_message = self.on_message

    @property
    def drawn_a(self):
        return self.load_a * self.is_on

    def run(self):
        if self.url.username:
            self.client.username_pw_set(unquote(self.url.username), unquote(self.url.password or ""))
        self.client.will_set(*self.last_will(), retain=True)
        self.client.reconnect_delay_set(1, 1)
        self.client.connect_async(self.url.hostname, self.url.port or 1883)
        self.client.loop_start()
        self.stopped.wait()
        self.client.publish(*self.last_will(), retain=True)
        self.client.disconnect()
        self.client.loop_stop()

    def switch(self, is_on):
        if is_on != self.is_on:
            self.is_on = is_on
            self.history.append(is_on)
            self.on_change()

    def on_message(self, _client, _userdata, message):
        self.received.append((message.topic, message.payload.decode(errors="replace")))
        self.on_command(*self.received[-1])

    # What is Tasmota's own

    def last_will(self):
        return f"tele/{self.topic}/LWT", "Offline"

    def on_connect(self):
        self.client.subscribe(f"cmnd/{self.topic}/#")
        self.client.publish(f"tele/{self.topic}/LWT", "Online", retain=True)

    def on_command(self, topic, payload):
        command = topic.rpartition("/")[2].upper()
        if command in ("POWER", "POWER0", "POWER1"):
            words = dict.fromkeys(("ON", "1", "TRUE"), True) | dict.fromkeys(("OFF", "0", "FALSE"), False)
            words |= dict.fromkeys(("TOGGLE", "2"), not self.is_on)
            self.switch(words.get(payload.upper(), self.is_on))
            state = "ON" if self.is_on else "OFF"
            self.client.publish(f"stat/{self.topic}/RESULT", json.dumps({"POWER": state}))
            self.client.publish(f"stat/{self.topic}/POWER", state)
        elif command == "STATUS" and payload in ("8", "10"):
            energy = {"Power": round(self.drawn_a * VOLTS), "Voltage": VOLTS, "Current": self.drawn_a}
            self.client.publish(
                f"stat/{self.topic}/STATUS{payload}", json.dumps({"StatusSNS": {"ENERGY": energy}})
            )
        elif command == "STATUS":
            self.client.publish(
                f"stat/{self.topic}/STATUS", json.dumps({"Status": {"Power": int(self.is_on)}})
            )
        else:
            self.client.publish(f"stat/{self.topic}/RESULT", json.dumps({"Command": "Unknown"}))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("broker", help="mqtt://[USER:PASSWORD@]HOST:PORT")
    parser.add_argument("--topic", default="plug")
    parser.add_argument("--amps", type=float, default=10, help="what the load draws")
    flags = parser.parse_args()
    plug = SmartPlug(flags.broker, flags.topic, flags.amps)
    plug.on_change = lambda: print(
        json.dumps({"on": plug.is_on, "power_w": plug.drawn_a * VOLTS}), flush=True
    )
    with contextlib.suppress(KeyboardInterrupt):
        plug.run()


if __name__ == "__main__":
    main()
