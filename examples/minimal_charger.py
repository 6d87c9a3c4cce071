"""A charge point that speaks docs/reference/protocol.md, with a car that is there from the start.

python minimal_charger.py HOST PORT NAME [TESTBED]
"""

import json
import socket
import sys
import uuid

import paho.mqtt.client as mqtt

HOST, PORT, NAME, TESTBED = [*sys.argv[1:], "default"][:4]
SIM, INSTANCE = f"chargebed/v1/{TESTBED}/sim", uuid.uuid4().hex
FROM = f"{SIM}/from/charger/{NAME}/"


class Run:
    def __init__(self, setup):
        self.setup, self.id, self.life = setup, setup["run"], setup.get("life", 0)
        self.mailbox, self.step, self.setpoint = {}, None, None
        self.answer = {"run": self.id, "number": -1, "status": "waiting", "power_kw": 0, "listening": True}
        self.needed_kwh = setup["real_cars"]["energy_kwh"]

    def answer_if_ready(self):
        step, named = self.step, self.step.get("deliver", [])
        received = [reference for reference in named if reference in self.mailbox]
        if received != named and not step.get("give_up"):
            return
        if step["number"] > self.answer["number"]:
            self.needed_kwh -= step.get("resume_kwh") or 0
            self.setpoint = self.mailbox[received[-1]] if received else self.setpoint
            sent = self.charge(step["tick"]) if step.get("final") else []
            self.answer |= {"number": step["number"], "received": received, "sent": sent}
        client.publish(FROM + "state", json.dumps(self.answer))
        oldest, self.step = step.get("keep_from_tick", 0), None
        self.mailbox = {name: signal for name, signal in self.mailbox.items() if signal["tick"] >= oldest}

    def charge(self, tick):
        """Sets the power for this tick, asks for the next, and returns the receipts."""
        rating, rules = self.setup["connection"]["rating"], self.setup["strategy"]["parameters"]
        hours, was_full = self.setup["timing"]["tick_s"] / 3600, self.answer["status"] == "full"
        fresh = self.setpoint and tick - self.setpoint["tick"] < rules["expiry_ticks"]
        limit_kw = min(rating["max_kw"], self.setpoint["rate_kw"] if fresh else rules["fallback_kw"])
        limit_kw = limit_kw if limit_kw >= rating.get("min_kw", 0) else 0
        power_kw = max(0, min(limit_kw, self.needed_kwh / hours))
        self.needed_kwh -= power_kw * hours
        wanted_kw = rating["max_kw"] if self.needed_kwh > 1e-9 else 0
        status = "full" if not wanted_kw else "charging" if power_kw else "waiting"
        self.answer |= {"status": status, "power_kw": power_kw, "setpoint_kw": limit_kw}
        if was_full:
            return []
        payload = json.dumps({"tick": tick, "seq": 0, "wanted_kw": wanted_kw, "drawn_kw": power_kw}).encode()
        client.publish(topic := self.setup["uplink"] + "request", payload)
        return [{"topic": topic, "seq": 0, "payload_bytes": len(payload)}]


def subscribe(*_):
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or each step is slow.
    filters = [f"{SIM}/to/charger/{NAME}/#", f"{SIM}/to/all/#", *(run.setup["listen"] if run else [])]
    client.subscribe([(topic_filter, 0) for topic_filter in filters])


def hello(*_):
    in_force = {"run": run.id, "life": run.life} if run else {}
    client.publish(FROM + "hello", json.dumps({"instance": INSTANCE, **in_force}))


def on_message(_client, _data, message):
    global run
    kind, body = message.topic.rpartition("/")[2], json.loads(message.payload)
    if kind == "roll-call":
        hello()
    elif kind == "setup" and body["strategy"]["name"] not in ("icic", "icic-tou", "round-robin"):
        client.publish(FROM + "failed", json.dumps({"run": body["run"], "error": f"{NAME} wants setpoints."}))
    elif kind == "setup":
        run = run if run and (run.id, run.life) == (body["run"], body.get("life", 0)) else Run(body)
        subscribe()  # The broker's confirmation brings the hello.
    elif run and kind == "stop" and body["run"] == run.id:
        client.unsubscribe(run.setup["listen"])
        run = None
    elif run and kind == "step" and body["run"] == run.id and body["number"] >= run.answer["number"]:
        run.step = body
    elif run and kind == "setpoint":
        run.mailbox[f"coordinator/{body.setdefault('tick', 0)}/{body.get('seq', 0)}"] = body
    if run and run.step:
        run.answer_if_ready()


run = None
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"{NAME}-{INSTANCE}")
client.on_connect, client.on_subscribe, client.on_message = subscribe, hello, on_message
client.suppress_exceptions = True  # A payload that cannot be read is dropped.
client.will_set(FROM + "gone", json.dumps({"instance": INSTANCE}))
client.connect(HOST, int(PORT))
client.loop_forever()
