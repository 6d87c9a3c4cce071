"""A stand-in for an OCPP 1.6J or 2.0.1 wallbox with a car on it. It uses nothing of chargebed.

    python ocpp_wallbox.py ws://127.0.0.1:9000/cp003 [--ocpp 2.0.1] [--password TEXT]

It prints a line of JSON whenever its limit or power changes. Type `unplug` or `plug` to move the car, and
`stop` or `start` to do so at the wallbox, as a driver would.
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
    "NumberOfConnectors": "1",
    "SupportedFeatureProfiles": "Core,RemoteTrigger,SmartCharging",
}
SETTINGS_201 = {
    "RateUnit": "A,W",
    "ProfileStackLevel": "8",
    "TxUpdatedInterval": "60",
    "TxUpdatedMeasurands": "Energy.Active.Import.Register",
}
INTERVALS = ("MeterValueSampleInterval", "TxUpdatedInterval")
WRITABLE = (*INTERVALS, "MeterValuesSampledData", "TxUpdatedMeasurands")
MEASURANDS = {"Energy.Active.Import.Register", "Power.Active.Import"}
RECURRENCE_S = {"Daily": 86_400, "Weekly": 604_800}


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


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
        self.is_operative = True
        self.tag = "car"
        self.transaction = None
        self.started_at = None
        self.limit_a = self.drawn_a = self.energy_wh = 0.0
        self.history = []  # (time, limit in A, draw in A) at each change
        self.received = []  # (action, payload) of each call from the server
        self.schema_errors = []
        self.socket = None
        self.stopped = threading.Event()
        self.on_change = lambda: None
        self.must_stop = None  # the reason
        self._start_profile = None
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
        """The transaction's profile outranks the default one, and the wallbox's maximum caps both."""
        limits_a = {}
        for profile in sorted(self.profiles.values(), key=lambda profile: profile["stackLevel"]):
            if (amps := self.scheduled_a(profile)) is not None:
                limits_a[profile["chargingProfilePurpose"]] = amps
        default_a = limits_a.pop("TxDefaultProfile", self.rated_a)
        amps = min(self.rated_a, limits_a.pop("TxProfile", default_a), *limits_a.values())
        return amps if amps >= 6 else 0.0

    def scheduled_a(self, profile):
        """None while the profile sets no limit."""
        schedule, now = (
            profile["chargingSchedule"] if self.is_16 else profile["chargingSchedule"][0],
            time.time(),
        )
        valid_from = seconds(profile["validFrom"]) if "validFrom" in profile else now
        valid_to = seconds(profile["validTo"]) if "validTo" in profile else float("inf")
        elapsed = now - (self.started_at or now)
        if profile["chargingProfileKind"] != "Relative" and "startSchedule" in schedule:
            elapsed = now - seconds(schedule["startSchedule"])
        if profile["chargingProfileKind"] == "Recurring" and elapsed > 0:
            elapsed %= RECURRENCE_S[profile.get("recurrencyKind", "Daily")]
        periods = [
            period for period in schedule["chargingSchedulePeriod"] if period["startPeriod"] <= elapsed
        ]
        if not (
            periods and valid_from <= now < valid_to and elapsed < schedule.get("duration", float("inf"))
        ):
            return None
        watts_per_a = VOLTS * (periods[-1].get("numberPhases") or 3)
        return periods[-1]["limit"] / (watts_per_a if schedule["chargingRateUnit"] == "W" else 1)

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
        self.send_boot()
        self.send_status()

    def send_boot(self):
        if self.is_16:
            self.call("BootNotification", {"chargePointVendor": "none", "chargePointModel": "stand-in"})
        else:
            station = {"vendorName": "none", "model": "stand-in"}
            self.call("BootNotification", {"reason": "PowerUp", "chargingStation": station})

    def send_status(self):
        busy = "Occupied" if not self.is_16 else "Preparing" if self.transaction is None else "Charging"
        state = busy if self.cable_in else "Available"
        if not self.is_operative and self.transaction is None:
            state = "Unavailable"
        if self.is_16:
            status = {"errorCode": "NoError", "status": state}
        else:
            status = {"evseId": 1, "timestamp": now_text(), "connectorStatus": state}
        self.call("StatusNotification", {"connectorId": 1, **status})

    def start_transaction(self):
        self.started_at = time.time()
        if self._start_profile:
            self.store(self._start_profile)
        if self.is_16:
            start = {"idTag": self.tag, "meterStart": int(self.energy_wh), "timestamp": now_text()}
            self.call("StartTransaction", {"connectorId": 1, **start})
        else:
            self.transaction = uuid.uuid4().hex
            self.send_event("Started", "CablePluggedIn", evse={"id": 1, "connectorId": 1})
        self.tag, self._start_profile = "car", None

    def stop_transaction(self):
        reason, self.must_stop = self.must_stop or "EVDisconnected", None
        if self.is_16:
            stop = {"reason": reason, "meterStop": int(self.energy_wh), "timestamp": now_text()}
            self.call("StopTransaction", {"transactionId": self.transaction, **stop})
        else:
            triggers = {"Local": "StopAuthorized", "Remote": "RemoteStop", "ImmediateReset": "ResetCommand"}
            self.send_event("Ended", triggers.get(reason, "EVCommunicationLost"), {"stoppedReason": reason})
        self.transaction = None
        self.profiles = {k: p for k, p in self.profiles.items() if p["chargingProfilePurpose"] != "TxProfile"}
        self.send_status()

    def send_event(self, kind, reason, info=None, **more):
        self._sequence += 1
        info = {"transactionId": self.transaction, **(info or {"chargingState": "Charging"})}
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
            of = {} if self.transaction is None else {"transactionId": self.transaction}
            self.call("MeterValues", {"connectorId": 1, **of, "meterValue": self.meter_value()})
        elif self.transaction is None:
            self.call("MeterValues", {"evseId": 1, "meterValue": self.meter_value()})
        else:
            self.send_event("Updated", "MeterValuePeriodic", meterValue=self.meter_value(), **more)

    # What it answers

    def accepts(self, profile):
        is_stale = profile["chargingProfilePurpose"] == "TxProfile" and (
            self.transaction is None or profile.get("transactionId", self.transaction) != self.transaction
        )
        return not is_stale and profile["stackLevel"] <= 8

    def store(self, profile):
        """It replaces one with the same id, or the same purpose and level."""
        try:
            self.scheduled_a(profile)
        except ValueError:  # A time that the schema lets through.
            return "Rejected"
        self.clear({key: profile[key] for key in ("chargingProfilePurpose", "stackLevel")})
        self.profiles[profile["chargingProfileId" if self.is_16 else "id"]] = profile
        return "Accepted"

    def clear(self, criteria, identity=None):
        """An id outranks the criteria. With neither, all profiles go."""
        wanted = {key: criteria[key] for key in ("chargingProfilePurpose", "stackLevel") if key in criteria}
        kept = {
            key: profile
            for key, profile in self.profiles.items()
            if not (wanted.items() <= profile.items() if identity is None else key == identity)
        }
        status, self.profiles = "Accepted" if len(kept) < len(self.profiles) else "Unknown", kept
        return status

    def stop(self, reason):
        if self.transaction is not None:
            self.needs_remote_start, self.must_stop = True, reason

    def change(self, name, value):
        if name not in self.settings:
            return "NotSupported" if self.is_16 else "UnknownVariable"
        if name not in WRITABLE or (name in INTERVALS and not value.isdecimal()):
            return "Rejected"
        if name not in INTERVALS and not {*value.replace(" ", "").split(",")} <= MEASURANDS:
            return "Rejected"
        self.settings[name] = value
        return "Accepted"

    def variable(self, asked):
        """The result of getting or setting one."""
        name, result = asked["variable"]["name"], {key: asked[key] for key in ("component", "variable")}
        if "attributeValue" in asked:
            return {**result, "attributeStatus": self.change(name, asked["attributeValue"])}
        if name not in self.settings:
            return {**result, "attributeStatus": "UnknownVariable"}
        return {**result, "attributeStatus": "Accepted", "attributeValue": self.settings[name]}

    def trigger(self, message):
        match message:
            case "BootNotification":
                self.send_boot()
            case "Heartbeat":
                self.call("Heartbeat", {})
            case "StatusNotification":
                self.send_status()
            case "TransactionEvent" if self.transaction is None:
                return "Rejected"
            case "MeterValues" | "TransactionEvent":
                self.send_meter(evse={"id": 1, "connectorId": 1})
            case _:
                return "NotImplemented"
        return "Accepted"

    def answer(self, action, request):
        """None for what it does not support."""
        match action:
            case "GetConfiguration":
                keys = request.get("key") or self.settings
                known = [
                    {"key": key, "readonly": key not in WRITABLE, "value": self.settings[key]}
                    for key in keys
                    if key in self.settings
                ]
                return {"configurationKey": known, "unknownKey": [k for k in keys if k not in self.settings]}
            case "GetVariables":
                return {"getVariableResult": [self.variable(each) for each in request["getVariableData"]]}
            case "SetVariables":
                return {"setVariableResult": [self.variable(each) for each in request["setVariableData"]]}
        status = self.obey(action, request)
        return status and {"status": status}

    def obey(self, action, request):
        place = request.get("connectorId", request.get("evseId", request.get("evse", {}).get("id", 0)))
        match action:
            case "SetChargingProfile":
                profile = request["csChargingProfiles" if self.is_16 else "chargingProfile"]
                return self.store(profile) if place in (0, 1) and self.accepts(profile) else "Rejected"
            case "ClearChargingProfile":
                criteria = request if self.is_16 else request.get("chargingProfileCriteria", {})
                return self.clear(criteria, request.get("id" if self.is_16 else "chargingProfileId"))
            case "ChangeConfiguration":
                return self.change(request["key"], request["value"])
            case "TriggerMessage":
                is_here = place in (0, 1) and request.get("evse", {}).get("connectorId", 1) == 1
                return self.trigger(request["requestedMessage"]) if is_here else "Rejected"
            case "RemoteStartTransaction" | "RequestStartTransaction":
                if self.transaction is not None or place not in (0, 1) or not self.is_operative:
                    return "Rejected"
                self.needs_remote_start, self.tag = False, request.get("idTag", "car")
                self._start_profile = request.get("chargingProfile")
            case "RemoteStopTransaction" | "RequestStopTransaction":
                if request["transactionId"] != self.transaction:
                    return "Rejected"
                self.stop("Remote")
            case "ChangeAvailability":
                if place not in (0, 1):
                    return "Rejected"
                self.is_operative = request["type" if self.is_16 else "operationalStatus"] == "Operative"
                if self.transaction is not None and not self.is_operative:
                    return "Scheduled"
                self.send_status()
            case "Reset":
                if request["type"] == "OnIdle" and self.transaction is not None:
                    return "Rejected"
                if self.transaction is not None:
                    self.must_stop = f"{request['type']}Reset"
                self.greet()
            case "DataTransfer":
                return "UnknownVendorId"
            case "UnlockConnector":
                return "NotSupported" if self.is_16 else "UnlockFailed"
            case "ClearCache" | "GetCompositeSchedule":
                return "Rejected"
            case _:
                return None
        return "Accepted"

    # The link: one call at a time, and everything from the server is held against the schemas.

    def call(self, action, payload):
        self._outbox.append([2, uuid.uuid4().hex, action, payload])

    def reply(self, identity, action, request):
        answer = self.answer(action, request)
        frame = [4, identity, "NotSupported", "", {}] if answer is None else [3, identity, answer]
        self.socket.send(json.dumps(frame))

    def step_link(self):
        if self._awaited is None and not self._outbox:
            interval = float(self.settings["MeterValueSampleInterval" if self.is_16 else "TxUpdatedInterval"])
            if self.transaction is None:
                if self.cable_in and self.is_operative and not self.needs_remote_start:
                    self.start_transaction()
            elif self.must_stop or not self.cable_in:
                self.stop_transaction()
            elif interval and time.time() - self._metered_at >= interval / self.speed:
                self.send_meter()
        if self._awaited is None and self._outbox:
            self._awaited = self._outbox.popleft()
            self.socket.send(json.dumps(self._awaited))
        with contextlib.suppress(TimeoutError):
            self.receive(self.socket.recv(timeout=0.02))

    def receive(self, frame):
        kind, identity, *rest = json.loads(frame)
        if kind == 2:
            self.received.append((rest[0], rest[1]))
            if error := self.check_schema(kind, rest[0], rest[1]):
                self.socket.send(json.dumps([4, identity, error, "", {}]))
            else:
                self.reply(identity, *rest)
        elif self._awaited is not None and identity == self._awaited[1]:
            action, self._awaited = self._awaited[2], None
            if kind == 3:
                self.check_schema(kind, action, rest[0])
            if kind == 3 and action == "StartTransaction":
                self.transaction = rest[0]["transactionId"]
                self.send_status()

    def check_schema(self, kind, action, payload):
        """Returns OCPP's code for the error, if there is one."""
        # As decimals where the schema asks for multiples of 0.1, which binary floats are not.
        has_limits = self.is_16 and kind == 2 and action in ("SetChargingProfile", "RemoteStartTransaction")
        parse = Decimal if has_limits else float
        try:
            validator = get_validator(kind, action, self.version, parse_float=parse)
        except OSError:
            self.schema_errors.append(f"{action}: no such action")
            return "NotImplemented"
        errors = list(validator.iter_errors(json.loads(json.dumps(payload), parse_float=parse)))
        for error in errors:
            self.schema_errors.append(f"{action}: {error.message}")
            print(f"Schema error in {action}: {error.message}", file=sys.stderr)
        return errors and ("FormationViolation" if self.is_16 else "FormatViolation")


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
            word = line.strip()
            box.cable_in = {"plug": True, "unplug": False}.get(word, box.cable_in)
            if word == "stop":
                box.stop("Local")
            elif word in ("start", "plug"):
                box.needs_remote_start = False

    threading.Thread(target=move_car, daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        box.run()


if __name__ == "__main__":
    main()
