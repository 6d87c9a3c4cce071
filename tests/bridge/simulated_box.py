"""An OCPP wallbox with a car, in simulated time, that has any mix of the faults that owners report.

It shares no code with the bridge. What it really draws is the truth that the bridge is held to.
"""

import json
from collections import deque
from datetime import UTC, datetime

ENERGY, POWER = "Energy.Active.Import.Register", "Power.Active.Import"
RATED_A = 32
# A box with any mix of these can still be steered, but for the pairs in `Box.can_be_steered`.
QUIRKS = (
    "ends at 0 A",
    "silent when suspended",
    "register only",
    "register reads 0",
    "whole amps",
    "waits for authorisation",
    "rejects the first start",
    "relative only",
    "ignores absolute",
    "ignores transaction profiles",
    "level 0 only",
    "watts only",
    "never answers a default",
    "rejects defaults",
    "hangs up on a default",
    "cannot be triggered",
    "hangs up on a trigger",
    "forgets on restart",
    "refuses settings",
    "never answers settings",
    "restarts on settings",
    "clock an hour slow",
    "unstamped statuses",
)
# What OCPP allows, and the share of random boxes that do it.
TRAITS = {
    "waits for authorisation": 0.4,
    "leaves out Local": 0.5,
    "gives its reasons late": 0.3,
    "starts with the cable": 0.4,
    "two connectors": 0.4,
    "no smart charging": 0.15,
}
NO_DEFAULT = {"never answers a default", "rejects defaults", "hangs up on a default"}
NO_LIMITS = {"no smart charging", "refuses all", "ignores all"}
UNSAFE = ("refuses all", "ignores all", "ignores duration", "full when offline", "refuses to stop")


class Box:
    def __init__(self, world, version="1.6", quirks=(), phases=1):
        assert set(quirks) <= {*QUIRKS, *TRAITS, *UNSAFE}
        self.world, self.version, self.quirks, self.phases = world, version, set(quirks), phases
        self.is_16 = version == "1.6"
        self.settings = {"units": "W" if self.has("watts only") else "A,W", "level": "8"}
        self.settings |= {"interval": "30", "measurands": ENERGY}
        self.found = dict(self.settings)
        self.profiles, self.received, self.accepted_a = {}, [], set()
        self.cable_in, self.car_takes_a = True, RATED_A
        self.authorised = not self.has("waits for authorisation")
        self.transaction = self.started_at = None
        self.started_remotely = self.has_finished = self.is_online = self.must_hang_up = False
        self.drawn_a, self.energy_wh = 0.0, 217.0
        self.outbox, self.starts_asked, self.restarts = deque(), 0, 0
        self.back_at = self._metered_at = self._zero_since = 0.0
        self.must_boot = True
        self.by_cable = self.has("starts with the cable") and not self.is_16
        self.connector = 2 if self.has("two connectors") and not self.is_16 else 1
        self.tag, self.stopped_by_person, self.started_by_person = "car", False, False
        self.wrong_starts = []  # why each start that it was asked for should not have been
        self._held_back = deque()
        self._restart_at, self._state, self._count, self._offers = None, None, 0, deque()

    def has(self, quirk):
        return quirk in self.quirks

    @property
    def can_be_steered(self):
        """With no default profile, nothing limits the first moments of a charge, so none may be started."""
        needs_default = {"ignores transaction profiles", "waits for authorisation", "ends at 0 A"}
        return not (self.quirks & NO_LIMITS or (self.quirks & NO_DEFAULT and self.quirks & needs_default))

    @property
    def now(self):
        return self.world.epoch_s() - 3600 * self.has("clock an hour slow")

    @property
    def power_kw(self):
        return self.drawn_a * 0.23 * self.phases

    def calls(self, action):
        return [payload for name, payload in self.received if action in name]

    # The car

    def offered_a(self):
        if self.has("ignores all") or (self.has("full when offline") and not self.is_online):
            return RATED_A
        for profile in sorted(self.profiles.values(), key=lambda p: (p["is_tx"], p["level"]), reverse=True):
            is_absolute = profile["start"] is not None
            if (is_absolute and self.has("ignores absolute")) or (
                profile["is_tx"] and self.has("ignores transaction profiles")
            ):
                continue
            elapsed = self.now - (profile["start"] if is_absolute else self.started_at)
            periods = [amps for start, amps in profile["periods"] if start <= elapsed]
            if periods and (elapsed < profile["duration"] or self.has("ignores duration")):
                return min(periods[-1], RATED_A) if periods[-1] >= 5.99 else 0
        return RATED_A

    def step(self, seconds):
        self.energy_wh += self.power_kw * seconds / 3.6
        if self._restart_at is not None and self.now >= self._restart_at:
            self.restart()
        if self.world.now_s() < self.back_at and self.must_boot:
            return
        while self._held_back and self._held_back[0][0] <= self.now:
            self.outbox.append(self._held_back.popleft()[1])
        if self.by_cable and self.cable_in and not self.transaction:
            self.transaction = f"tx{self._count}"
            self.send_event("Started", "CablePluggedIn", {"chargingState": "EVConnected"}, evse=self.evse())
        if self.started_at is None and self.cable_in and self.authorised:
            self.start()
        offered_a = self.offered_a() if self.started_at is not None and self.cable_in else 0
        if offered_a or self.started_at is None:
            self._zero_since = self.now
        if (self.started_at is not None or self.transaction) and not self.cable_in:
            self.stop("EVDisconnected")
        elif self.has("ends at 0 A") and self.now - self._zero_since > 2:
            self.stop("Other")
        if not self.cable_in:
            self.authorised, self.has_finished = not self.has("waits for authorisation"), False
            self.started_remotely = self.stopped_by_person = False
            # No message tells of a car that is swapped offline, between transactions.
            self.started_by_person &= not self.is_online
        self._offers.append((self.now, offered_a))
        while self._offers[0][0] < self.now - 3:
            self._offers.popleft()
        self.drawn_a = min(self._offers[0][1], self.car_takes_a) if self.started_at is not None else 0
        if self.state() != self._state:
            self.send_status()
        is_silent = self.has("silent when suspended") and self._state != "Charging"
        if (
            self.transaction
            and not is_silent
            and self.now - self._metered_at >= int(self.settings["interval"])
        ):
            self.send_meter()

    def state(self):
        if not self.cable_in:
            return "Available"
        if self.started_at is None:
            return "Finishing" if self.has_finished else "Preparing"
        if self.drawn_a:
            return "Charging"
        return "SuspendedEV" if self._offers and self._offers[-1][1] else "SuspendedEVSE"

    def start(self):
        """The power path closes."""
        self.started_at, self.has_finished, self.stopped_by_person = self.now, False, False
        token = {"idToken": self.tag, "type": "Local"}
        if self.is_16:
            self.emit("StartTransaction", connectorId=1, idTag=self.tag, meterStart=int(self.energy_wh))
        elif self.by_cable:
            self.send_event("Updated", "Authorized" if self.tag == "car" else "RemoteStart", idToken=token)
        else:
            self.transaction = f"tx{self._count}"
            self.send_event("Started", "Authorized", evse=self.evse(), idToken=token)
        self.tag = "car"

    def stop(self, reason):
        given = None if reason == "Local" and self.has("leaves out Local") else reason
        trigger = {"Local": "StopAuthorized", "Remote": "RemoteStop"}.get(reason)
        goes_on = self.by_cable and trigger
        self.started_by_person &= reason != "EVDisconnected"
        if self.is_16:
            stop = {"transactionId": self.transaction or -1, "meterStop": int(self.energy_wh)}
            self.emit("StopTransaction", **stop, **({"reason": given} if given else {}))
            if self.has("gives its reasons late"):
                self._held_back.append((self.now + 20, self.outbox.pop()))
        elif goes_on:
            self.send_event("Updated", trigger, {"chargingState": "EVConnected"})
        else:
            self.send_event("Ended", "ChargingStateChanged", given and {"stoppedReason": given})
        self.started_at, self.authorised, self.has_finished, self.drawn_a = None, False, True, 0
        if not goes_on:
            self.transaction = None
            self.profiles = {key: profile for key, profile in self.profiles.items() if not profile["is_tx"]}

    def person_starts(self):
        if self.started_at is None:
            self.authorised, self.started_by_person, self.started_remotely = True, True, False

    def person_stops(self):
        if self.started_at is not None:
            self.stop("Local")
            self.stopped_by_person, self.started_remotely = True, False

    def restart(self, seconds=20):
        """A power cut. What it had queued comes after its first status."""
        was_authorised = self.authorised
        if self.started_at is not None or self.transaction:
            self.stop("PowerLoss")
        if self.has("forgets on restart"):
            self.profiles, self.settings = {}, dict(self.found)
        self.authorised = was_authorised and not self.has("waits for authorisation")
        self.has_finished, self._restart_at, self.restarts = False, None, self.restarts + 1
        self.must_hang_up = self.must_boot = True
        self.back_at = self.world.now_s() + seconds

    # What it says

    def stamp(self):
        return datetime.fromtimestamp(self.now, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

    def emit(self, action, **payload):
        self._count += 1
        is_stamped = action != "MeterValues" and not (
            action == "StatusNotification" and self.is_16 and self.has("unstamped statuses")
        )
        payload |= {"timestamp": self.stamp()} if is_stamped else {}
        self.outbox.append([2, f"{action}-{self._count}-{self.started_at}", action, payload])

    def connect(self):
        """Only what belongs to a transaction is kept while offline."""
        backlog = [
            frame for frame in self.outbox if frame[2] not in ("StatusNotification", "BootNotification")
        ]
        self.outbox.clear()
        self.is_online, self.must_hang_up = True, False
        if self.must_boot:
            self.outbox.append([2, "boot", "BootNotification", {}])
        self.must_boot = False
        self.send_status(only_connector=True)
        self.outbox.extend(backlog)

    def send_status(self, only_connector=False):
        state, is_new = self.state(), self.state() != self._state
        self._state = state if self.is_16 or not only_connector else self._state
        if self.is_16:
            self.emit("StatusNotification", connectorId=1, errorCode="NoError", status=state)
        elif self.transaction and is_new and not only_connector:
            self.send_event("Updated", "ChargingStateChanged", {"chargingState": self.charging_state()})
        else:
            for connector in range(self.connector, 0, -1):
                self.send_connector_status(connector)

    def send_connector_status(self, connector):
        status = "Occupied" if self.cable_in and connector == self.connector else "Available"
        self.emit("StatusNotification", evseId=1, connectorId=connector, connectorStatus=status)

    def charging_state(self):
        return self.state() if self.started_at is not None else "EVConnected"

    def evse(self):
        return {"id": 1, "connectorId": self.connector}

    def send_event(self, kind, reason, info=None, **more):
        info = {"transactionId": self.transaction, **(info or {})}
        self.emit(
            "TransactionEvent",
            eventType=kind,
            triggerReason=reason,
            seqNo=self._count,
            transactionInfo=info,
            **more,
        )

    def send_meter(self, info=None):
        self._metered_at = self.now
        is_glitch = self.has("register reads 0") and self.world.random.random() < 0.1
        values = {ENERGY: 0 if is_glitch else int(self.energy_wh)}
        if POWER in self.settings["measurands"] and not self.has("register only"):
            values[POWER] = round(self.power_kw * 1000)
        rows = [{"measurand": name, "value": str(v) if self.is_16 else v} for name, v in values.items()]
        meter_value = [{"timestamp": self.stamp(), "sampledValue": rows}]
        if self.is_16:
            self.emit("MeterValues", connectorId=1, transactionId=self.transaction, meterValue=meter_value)
        else:
            self.send_event("Updated", "MeterValuePeriodic", info, meterValue=meter_value)

    # What it answers

    def hear(self, frame):
        """The reply, if any."""
        kind, identity, *rest = json.loads(frame)
        if kind == 2:
            self.received.append(tuple(rest))
            answer = self.answer(*rest)
            if answer == "NotImplemented" and "ChargingProfile" in rest[0]:
                return [4, identity, answer, "", {}]
            return answer and [3, identity, {"status": answer} if isinstance(answer, str) else answer]
        if identity.startswith("StartTransaction") and identity.endswith(f"-{self.started_at}"):
            self.transaction = self.transaction or rest[0]["transactionId"]
        return None

    def answer(self, action, request):
        if "ChargingProfile" in action and self.has("no smart charging"):
            return "NotImplemented"
        if action == "SetChargingProfile":
            return self.take_profile(request.get("csChargingProfiles") or request["chargingProfile"])
        if action == "ClearChargingProfile":
            known = self.profiles.pop(request.get("id") or request["chargingProfileId"], None)
            return "Accepted" if known else "Unknown"
        if action == "TriggerMessage":
            return self.take_trigger(request["requestedMessage"], request.get("evse", {}).get("connectorId"))
        if action.endswith("StartTransaction"):
            self.starts_asked += 1
            if self.started_at is None:
                self.wrong_starts += ["a person stopped it"] * self.stopped_by_person
                self.wrong_starts += ["it has no limit"] * (not self.profiles)
            is_first = self.starts_asked == 1 and self.has("rejects the first start")
            if is_first or self.started_at is not None or not self.cable_in:
                return "Rejected"
            is_wanted = self.authorised or self.started_by_person or not self.has("waits for authorisation")
            self.started_remotely |= not is_wanted
            self.authorised, self.tag = True, request.get("idTag") or request["idToken"]["idToken"]
            return "Accepted"
        if action.endswith("StopTransaction"):
            if request["transactionId"] != self.transaction or self.has("refuses to stop"):
                return "Rejected"
            self.stop("Remote")
            return "Accepted"
        return None if self.has("never answers settings") else self.take_setting(action, request)

    def take_trigger(self, message, connector):
        if self.has("hangs up on a trigger"):
            self.must_hang_up = True
            return None
        if self.has("cannot be triggered"):
            return "NotImplemented"
        if message == "StatusNotification" and self.is_16:
            self.send_status()
        elif message == "StatusNotification" and connector in range(1, self.connector + 1):
            self.send_connector_status(connector)
        elif (
            message == "StatusNotification" or not self.transaction or connector not in (None, self.connector)
        ):
            return "Rejected"
        else:
            self.send_meter({"chargingState": self.charging_state()})
        return "Accepted"

    def take_setting(self, action, request):
        text = json.dumps(request)
        words = {"Unit": "units", "StackLevel": "level", "Interval": "interval"}
        key = next((key for word, key in words.items() if word in text), "measurands")
        if action == "GetConfiguration":
            return {"configurationKey": [{"key": request["key"][0], "value": self.settings[key]}]}
        if action == "GetVariables":
            return {
                "getVariableResult": [{"attributeStatus": "Accepted", "attributeValue": self.settings[key]}]
            }
        status = "Rejected" if self.has("refuses settings") else "Accepted"
        if status == "Accepted":
            self.settings[key] = (
                request["value"] if self.is_16 else request["setVariableData"][0]["attributeValue"]
            )
            if self.has("restarts on settings"):
                self._restart_at = self.now + 0.5
        return status if self.is_16 else {"setVariableResult": [{"attributeStatus": status}]}

    def take_profile(self, profile):
        schedule = profile["chargingSchedule"] if self.is_16 else profile["chargingSchedule"][0]
        is_tx, in_watts = (
            profile["chargingProfilePurpose"] == "TxProfile",
            schedule["chargingRateUnit"] == "W",
        )
        periods = [
            (p["startPeriod"], round(p["limit"] / (230 * p.get("numberPhases", 3) if in_watts else 1), 1))
            for p in schedule["chargingSchedulePeriod"]
        ]
        self.world.limits_a.update(amps for _, amps in periods)
        if not is_tx and self.quirks & {"never answers a default", "hangs up on a default"}:
            self.must_hang_up = self.has("hangs up on a default")
            return None
        is_absolute = profile["chargingProfileKind"] == "Absolute"
        if (
            self.has("refuses all")
            or (is_tx and (not self.transaction or profile["transactionId"] != self.transaction))
            or (not is_tx and self.has("rejects defaults"))
            or (is_absolute and self.has("relative only"))
            or (profile["stackLevel"] > 0 and self.has("level 0 only"))
            or (not in_watts and self.has("watts only"))
            or (self.has("whole amps") and any(amps % 1 for _, amps in periods))
        ):
            return "Rejected"
        self.accepted_a.update(amps for _, amps in periods)
        self.profiles[profile.get("chargingProfileId") or profile["id"]] = {
            "is_tx": is_tx,
            "level": profile["stackLevel"],
            "start": datetime.fromisoformat(schedule["startSchedule"]).timestamp() if is_absolute else None,
            "duration": schedule.get("duration", float("inf")),
            "periods": periods,
        }
        return "Accepted"
