"""A stand-in for an OCPP 1.6J or 2.0.1 wallbox with a car on it. It uses nothing of chargebed.

    python ocpp_wallbox.py ws://127.0.0.1:9000/cp003 [--ocpp 2.0.1] [--password TEXT]

It prints a line of JSON whenever its limit or power changes. Type `unplug` or `plug` to move the car.
"""

import argparse
import base64
import contextlib
import json
import ssl
import sys
import threading
import time
import uuid
from collections import deque
from datetime import UTC, datetime
from decimal import Decimal

from ocpp.messages import get_validator
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

VOLTS = 230
SETTINGS_16 = {
    "ChargingScheduleAllowedChargingRateUnit": "Current,Power",
    "ChargeProfileMaxStackLevel": "8",
    "MeterValueSampleInterval": "60",
    "MeterValuesSampledData": "Energy.Active.Import.Register",
}
SETTINGS_201 = {
    "RateUnit": "A,W",
    "ProfileStackLevel": "8",
    "TxUpdatedInterval": "60",
    "TxUpdatedMeasurands": "Energy.Active.Import.Register",
}


def now_text():
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class OcppWallbox:
    def __init__(self, url, version="1.6", password=None, tls=None, rated_a=32, phases=1, speed=1.0):
        self.url, self.version, self.password, self.tls = url, version, password, tls
        self.rated_a, self.phases, self.speed = rated_a, phases, speed
        self.is_16 = version == "1.6"
        self.subprotocols = [f"ocpp{version}"]
        self.settings = dict(SETTINGS_16 if self.is_16 else SETTINGS_201)
        self.profiles = {}
        self.cable_in = True
        self.needs_remote_start = False
        self.transaction = None
        self.started_at = None
        self.limit_a = self.drawn_a = self.energy_wh = 0.0
        self.history = []  # (time, limit in A, draw in A) at each change
        self.received = []  # (action, payload) of each call from the server
        self.schema_errors = []
        self.socket = None
        self.stopped = threading.Event()
        self.on_change = lambda: None
        self._outbox, self._awaited, self._sequence = deque(), None, 0
        self._limits, self._stepped_at, self._metered_at = deque(), time.time(), 0.0

    def run(self):
        """Dials, and dials again whenever the link is lost. The car goes on charging meanwhile."""
        identity = self.url.rpartition("/")[2]
        token = base64.b64encode(f"{identity}:{self.password}".encode()).decode()
        options = {
            "additional_headers": {"Authorization": f"Basic {token}"} if self.password else {},
            "subprotocols": self.subprotocols,
            "ssl": self.tls,
            "proxy": None,
            "ping_interval": None,
        }
        while not self.stopped.is_set():
            with (
                contextlib.suppress(OSError, WebSocketException),
                connect(self.url, **options) as self.socket,
            ):
                self._outbox.clear()
                self._awaited = None
                self.greet()
                while not self.stopped.is_set():
                    self.step_car()
                    self.step_link()
            self.socket = None
            for _ in range(10):
                self.step_car()
                self.stopped.wait(0.03)

    # The car

    def offered_a(self):
        """The transaction's profile outranks the default one; within a purpose, the higher stack level."""
        for profile in sorted(
            self.profiles.values(),
            key=lambda profile: (profile["chargingProfilePurpose"] == "TxProfile", profile["stackLevel"]),
            reverse=True,
        ):
            schedule = profile["chargingSchedule"] if self.is_16 else profile["chargingSchedule"][0]
            start = self.started_at
            if profile["chargingProfileKind"] == "Absolute":
                start = datetime.fromisoformat(schedule["startSchedule"]).timestamp()
            elapsed = time.time() - start
            if 0 <= elapsed < schedule.get("duration", float("inf")):
                period = [p for p in schedule["chargingSchedulePeriod"] if p["startPeriod"] <= elapsed][-1]
                watts_per_a = VOLTS * period.get("numberPhases", 3)
                amps = period["limit"] / (watts_per_a if schedule["chargingRateUnit"] == "W" else 1)
                return min(amps, self.rated_a) if amps >= 6 else 0.0
        return self.rated_a

    def step_car(self):
        now = time.time()
        self.energy_wh += self.power_w() * (now - self._stepped_at) / 3600
        self._stepped_at = now
        limit_a = self.offered_a() if self.transaction is not None and self.cable_in else 0.0
        self._limits.append((now, limit_a))
        while len(self._limits) > 1 and self._limits[1][0] <= now - 3 / self.speed:
            self._limits.popleft()
        drawn_a = self._limits[0][1] if self.cable_in else 0.0  # The car follows three seconds late.
        if (limit_a, drawn_a) != (self.limit_a, self.drawn_a):
            self.limit_a, self.drawn_a = limit_a, drawn_a
            self.history.append((now, limit_a, drawn_a))
            self.on_change()

    def power_w(self):
        return self.drawn_a * VOLTS * self.phases

    # What the wallbox says

    def greet(self):
        if self.is_16:
            self.call("BootNotification", {"chargePointVendor": "none", "chargePointModel": "stand-in"})
        else:
            station = {"vendorName": "none", "model": "stand-in"}
            self.call("BootNotification", {"reason": "PowerUp", "chargingStation": station})
        self.send_status()

    def send_status(self):
        if self.is_16:
            busy = "Preparing" if self.transaction is None else "Charging"
            status = {"errorCode": "NoError", "status": busy if self.cable_in else "Available"}
        else:
            state = "Occupied" if self.cable_in else "Available"
            status = {"evseId": 1, "timestamp": now_text(), "connectorStatus": state}
        self.call("StatusNotification", {"connectorId": 1, **status})

    def start_transaction(self):
        self.started_at = time.time()
        if self.is_16:
            start = {"idTag": "car", "meterStart": int(self.energy_wh), "timestamp": now_text()}
            self.call("StartTransaction", {"connectorId": 1, **start})
        else:
            self.transaction = uuid.uuid4().hex
            self.send_event("Started", "CablePluggedIn", evse={"id": 1, "connectorId": 1})

    def stop_transaction(self):
        if self.is_16:
            stop = {"meterStop": int(self.energy_wh), "timestamp": now_text()}
            self.call("StopTransaction", {"transactionId": self.transaction, **stop})
        else:
            self.send_event("Ended", "EVCommunicationLost")
        self.transaction = None
        self.profiles = {k: p for k, p in self.profiles.items() if p["chargingProfilePurpose"] != "TxProfile"}
        self.send_status()

    def send_event(self, kind, reason, **more):
        self._sequence += 1
        info = {"transactionId": self.transaction, "chargingState": "Charging"}
        event = {"eventType": kind, "timestamp": now_text(), "triggerReason": reason, "seqNo": self._sequence}
        self.call("TransactionEvent", {**event, "transactionInfo": info, **more})

    def meter_value(self):
        measurands = self.settings["MeterValuesSampledData" if self.is_16 else "TxUpdatedMeasurands"]
        values = {"Energy.Active.Import.Register": self.energy_wh, "Power.Active.Import": self.power_w()}
        sampled = [
            {"measurand": name, "value": f"{value:.3f}" if self.is_16 else round(value, 3)}
            for name, value in values.items()
            if name in measurands
        ]
        return [{"timestamp": now_text(), "sampledValue": sampled}]

    def send_meter(self, **more):
        self._metered_at = time.time()
        if self.is_16:
            reading = {"transactionId": self.transaction, "meterValue": self.meter_value()}
            self.call("MeterValues", {"connectorId": 1, **reading})
        else:
            self.send_event("Updated", "MeterValuePeriodic", meterValue=self.meter_value(), **more)

    # What it answers

    def accepts(self, profile):
        is_stale = profile["chargingProfilePurpose"] == "TxProfile" and (
            self.transaction is None or profile.get("transactionId") != self.transaction
        )
        return not is_stale and profile["stackLevel"] <= 8

    def answer(self, action, request):
        match action:
            case "SetChargingProfile":
                profile = request["csChargingProfiles" if self.is_16 else "chargingProfile"]
                if not self.accepts(profile):
                    return {"status": "Rejected"}
                self.profiles[profile["chargingProfileId" if self.is_16 else "id"]] = profile
            case "ClearChargingProfile":
                if not self.profiles.pop(request["id" if self.is_16 else "chargingProfileId"], None):
                    return {"status": "Unknown"}
            case "GetConfiguration":
                known = [
                    {"key": key, "readonly": False, "value": self.settings[key]} for key in request["key"]
                ]
                return {"configurationKey": known}
            case "ChangeConfiguration":
                self.settings[request["key"]] = request["value"]
            case "GetVariables":
                asked = request["getVariableData"][0]
                value = self.settings[asked["variable"]["name"]]
                return {
                    "getVariableResult": [{**asked, "attributeStatus": "Accepted", "attributeValue": value}]
                }
            case "SetVariables":
                asked = dict(request["setVariableData"][0])
                self.settings[asked["variable"]["name"]] = asked.pop("attributeValue")
                return {"setVariableResult": [{**asked, "attributeStatus": "Accepted"}]}
            case "RemoteStartTransaction" | "RequestStartTransaction":
                self.needs_remote_start = False
            case "RemoteStopTransaction" | "RequestStopTransaction" if self.transaction is not None:
                self.needs_remote_start = True
                self.stop_transaction()
            case "TriggerMessage" if request["requestedMessage"] == "StatusNotification":
                self.send_status()
            case "TriggerMessage" if self.transaction is not None:
                self.send_meter(evse={"id": 1, "connectorId": 1})
            case _:
                return {"status": "Rejected"}
        return {"status": "Accepted"}

    # The link: one call at a time, and everything from the server is held against the schemas.

    def call(self, action, payload):
        self._outbox.append([2, uuid.uuid4().hex, action, payload])

    def reply(self, identity, action, request):
        self.socket.send(json.dumps([3, identity, self.answer(action, request)]))

    def step_link(self):
        if self._awaited is None and not self._outbox:
            interval = float(self.settings["MeterValueSampleInterval" if self.is_16 else "TxUpdatedInterval"])
            if self.transaction is None:
                if self.cable_in and not self.needs_remote_start:
                    self.start_transaction()
            elif not self.cable_in:
                self.stop_transaction()
            elif time.time() - self._metered_at >= interval / self.speed:
                self.send_meter()
        if self._awaited is None and self._outbox:
            self._awaited = self._outbox.popleft()
            self.socket.send(json.dumps(self._awaited))
        with contextlib.suppress(TimeoutError):
            self.receive(self.socket.recv(timeout=0.02))

    def receive(self, frame):
        kind, identity, *rest = json.loads(frame)
        if kind == 2:
            self.check_schema(kind, rest[0], rest[1])
            self.received.append((rest[0], rest[1]))
            self.reply(identity, *rest)
        elif self._awaited is not None and identity == self._awaited[1]:
            action, self._awaited = self._awaited[2], None
            if kind == 3:
                self.check_schema(kind, action, rest[0])
            if kind == 3 and action == "StartTransaction":
                self.transaction = rest[0]["transactionId"]
                self.send_status()

    def check_schema(self, kind, action, payload):
        # As decimals where the schema asks for multiples of 0.1, which binary floats are not.
        parse = Decimal if self.is_16 and action == "SetChargingProfile" and kind == 2 else float
        validator = get_validator(kind, action, self.version, parse_float=parse)
        for error in validator.iter_errors(json.loads(json.dumps(payload), parse_float=parse)):
            self.schema_errors.append(f"{action}: {error.message}")
            print(f"Schema error in {action}: {error.message}", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("url")
    parser.add_argument("--ocpp", choices=["1.6", "2.0.1"], default="1.6")
    parser.add_argument("--password")
    parser.add_argument("--ca-file", help="the certificate to trust for wss://")
    parser.add_argument("--phases", type=int, default=1)
    parser.add_argument("--speed", type=float, default=1, help="follow and report this many times faster")
    flags = parser.parse_args()
    tls = ssl.create_default_context(cafile=flags.ca_file) if flags.url.startswith("wss:") else None
    box = OcppWallbox(flags.url, flags.ocpp, flags.password, tls, phases=flags.phases, speed=flags.speed)
    box.on_change = lambda: print(json.dumps({"limit_a": box.limit_a, "power_w": box.power_w()}), flush=True)

    def move_car():
        for line in sys.stdin:
            box.cable_in = {"plug": True, "unplug": False}.get(line.strip(), box.cable_in)

    threading.Thread(target=move_car, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        box.run()


if __name__ == "__main__":
    main()
