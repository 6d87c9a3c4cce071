"""A stand-in for an OpenEVSE with a car on it. It uses nothing of chargebed.

    python openevse.py mqtt://127.0.0.1:1883 [--topic openevse-55ad]

It prints a line of JSON whenever its limit or power changes. Type `unplug` or `plug` to move the car.
"""

import argparse
import contextlib
import json
import sys
import threading
import time
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as mqtt

VOLTS = 230
CURRENTS = ("charge_current", "max_current")


class OpenEvse:
    def __init__(self, url, topic="openevse-55ad", rated_a=32, speed=1.0):
        self.url, self.topic, self.rated_a, self.speed = urlsplit(url), topic, rated_a, speed
        self.claim = {}
        self.cable_in = True
        self.limit_a = self.drawn_a = 0
        self.history = []  # (time, limit in A, draw in A) at each change
        self.received = []  # each payload on claim/set
        self.stopped = threading.Event()
        self.on_change = lambda: None
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_connect = self.on_connect
        self.client.on_message = self.on_claim

    def run(self):
        if self.url.username:
            self.client.username_pw_set(unquote(self.url.username), unquote(self.url.password or ""))
        self.client.reconnect_delay_set(1, 1)
        self.client.connect_async(self.url.hostname, self.url.port or 1883)
        self.client.loop_start()
        reported_at, offers = 0.0, []
        while not self.stopped.wait(0.02):
            now = time.time()
            offers = [offer for offer in offers if offer[0] > now - 3 / self.speed] + [
                (now, self.offered_a())
            ]
            state = (offers[-1][1], offers[0][1] if self.cable_in else 0)  # The car is three seconds late.
            if state != (self.limit_a, self.drawn_a):
                self.limit_a, self.drawn_a = state
                self.history.append((now, *state))
                self.on_change()
            if now - reported_at >= 30 / self.speed:
                reported_at = now
                self.report()
        self.client.disconnect()
        self.client.loop_stop()

    def offered_a(self):
        """As in the firmware, only the state pauses: a current under 6 A counts as 6 A."""
        if not self.cable_in or self.claim.get("state") == "disabled":
            return 0
        caps = [self.claim.get(field, self.rated_a) for field in CURRENTS]
        return max(min(self.rated_a, *caps), 6)

    def power_w(self):
        return self.drawn_a * VOLTS

    def report(self):
        state = 254 if self.claim.get("state") == "disabled" else 3 if self.drawn_a else 1 + self.cable_in
        readings = {"vehicle": int(self.cable_in), "state": state, "voltage": VOLTS, "pilot": self.limit_a}
        for name, value in {**readings, "amp": self.drawn_a * 1000, "power": self.power_w()}.items():
            self.client.publish(f"{self.topic}/{name}", str(value))

    def on_connect(self, *_):
        self.client.subscribe(f"{self.topic}/claim/set")
        self.echo_claim()

    def on_claim(self, _client, _userdata, message):
        """A claim changes only the fields that it names, and never expires. `clear` removes a field."""
        self.received.append(message.payload)
        if message.payload == b"release":
            self.claim = {}
        else:
            with contextlib.suppress(ValueError, TypeError):
                claim = {"auto_release": False, **self.claim, **json.loads(message.payload)}
                claim = {field: value for field, value in claim.items() if value not in ("clear", None)}
                self.claim = claim | {field: int(claim[field]) for field in CURRENTS if field in claim}
        self.echo_claim()

    def echo_claim(self):
        echo = {"priority": 500, **self.claim} if self.claim else {"state": "null"}
        self.client.publish(f"{self.topic}/claim", json.dumps(echo), retain=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("broker", help="mqtt://[USER:PASSWORD@]HOST:PORT")
    parser.add_argument("--topic", default="openevse-55ad")
    parser.add_argument("--speed", type=float, default=1, help="follow and report this many times faster")
    flags = parser.parse_args()
    evse = OpenEvse(flags.broker, flags.topic, speed=flags.speed)
    evse.on_change = lambda: print(
        json.dumps({"limit_a": evse.limit_a, "power_w": evse.power_w()}), flush=True
    )
    threading.Thread(target=evse.run, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        for line in sys.stdin:
            evse.cable_in = {"plug": True, "unplug": False}.get(line.strip(), evse.cable_in)
        evse.stopped.wait()


if __name__ == "__main__":
    main()
