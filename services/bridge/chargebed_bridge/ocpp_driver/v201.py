"""OCPP 2.0.1. The bridge's connector is an EVSE here, which may have several connectors and one car."""

from chargebed_bridge.lenient import Json, mapping, number, rows
from chargebed_bridge.ocpp_driver.calls import Request
from chargebed_bridge.ocpp_driver.charger_clock import Moment
from chargebed_bridge.ocpp_driver.connector import Connector, State
from chargebed_bridge.ocpp_driver.dialect import ID_TAG, Profile, Setting, is_our_tag

VARIABLES: dict[Setting, tuple[str, str]] = {
    "units": ("SmartChargingCtrlr", "RateUnit"),
    "stack_level": ("SmartChargingCtrlr", "ProfileStackLevel"),
    "meter_interval": ("SampledDataCtrlr", "TxUpdatedInterval"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
}
ACKNOWLEDGED = {
    "ClearedChargingLimit",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "NotifyChargingLimit",
    "NotifyCustomerInformation",
    "NotifyDisplayMessages",
    "NotifyEvent",
    "NotifyMonitoringReport",
    "NotifyReport",
    "PublishFirmwareStatusNotification",
    "ReportChargingProfiles",
    "ReservationStatusUpdate",
    "SecurityEventNotification",
}
AUTHORISED = {"idTokenInfo": {"status": "Accepted"}}
CONNECTOR_STATES: dict[str, State] = {
    "Available": "empty",
    "Occupied": "occupied",
    "Faulted": "fault",
    "Unavailable": "fault",
}
CHARGING_STATES: dict[str, State] = {"Charging": "charging", "SuspendedEV": "car", "SuspendedEVSE": "charger"}
AUTHORISING = ("Authorized", "RemoteStart")
# Triggers that stop a charge although its transaction may go on, each with the reason that it stands for.
DEAUTHORISING = {
    "Deauthorized": "DeAuthorized",
    "EnergyLimitReached": "EnergyLimitReached",
    "RemoteStop": "Remote",
    "StopAuthorized": "Local",
    "TimeLimitReached": "TimeLimitReached",
    "UnlockCommand": "UnlockCommand",
}
REMEMBERED = 64


def looks_like_201(action: str, payload: Json) -> bool:
    """For a charger that names no subprotocol."""
    return action in ("TransactionEvent", "NotifyEvent") or bool({"chargingStation", "evseId"} & set(payload))


class Ocpp201:
    version = "2.0.1"

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._evses: dict[str, float] = {}
        """The EVSE of each transaction that has named one."""
        self._statuses: dict[tuple[float, int], tuple[str, Moment]] = {}
        """By EVSE and connector."""
        self._in_use: int | None = None
        """The connector of our EVSE that last had a car."""
        self._newest = ("", -1.0)
        """The highest sequence number of our transaction."""

    def answer(self, action: str, payload: Json) -> Json | None:
        evse = number(payload.get("evseId"))
        match action:
            case "Authorize":
                return AUTHORISED
            case "TransactionEvent":
                self._transaction_event(payload)
                return AUTHORISED if "idToken" in payload else {}
            case "StatusNotification":
                self._status(evse, payload)
            case "MeterValues":
                if evse == self._connector.number:
                    self._connector.read_meter(payload.get("meterValue"))
            case _ if action not in ACKNOWLEDGED:
                return None
        return {}

    def setting_name(self, setting: Setting) -> str:
        return VARIABLES[setting][1]

    def get_setting(self, setting: Setting) -> Request:
        return "GetVariables", {"getVariableData": [_variable(setting)]}

    def setting_value(self, setting: Setting, reply: Json) -> str | None:
        for row in rows(reply.get("getVariableResult")):
            if row.get("attributeStatus") == "Accepted" and row.get("attributeValue") is not None:
                return str(row["attributeValue"])
        return None

    def set_setting(self, setting: Setting, value: str) -> Request:
        return "SetVariables", {"setVariableData": [{**_variable(setting), "attributeValue": value}]}

    def setting_status(self, reply: Json) -> object:
        return next((row.get("attributeStatus") for row in rows(reply.get("setVariableResult"))), None)

    def ask_for_status(self, turn: int) -> Request:
        """This request must name one connector. With no car known, the next car may be on any."""
        numbers = sorted({1, 2, *self._own_statuses()})
        is_known = self._in_use is not None and self._own_statuses().get(self._in_use) != "Available"
        asked = self._in_use if is_known else numbers[turn % len(numbers)]
        return self._trigger("StatusNotification", connectorId=asked)

    def ask_for_meter(self) -> Request:
        return self._trigger("TransactionEvent")

    def start_transaction(self) -> Request:
        return "RequestStartTransaction", {
            "evseId": self._connector.number,
            "remoteStartId": int(self._connector.board.clock.epoch_s()) % 2**30,
            "idToken": {"idToken": ID_TAG, "type": "Central"},
        }

    def stop_transaction(self) -> Request:
        return "RequestStopTransaction", {"transactionId": self._connector.transaction}

    def set_profile(self, profile: Profile) -> Request:
        body = profile.body("id", [{"id": profile.identity, **profile.schedule}], self._connector.transaction)
        return "SetChargingProfile", {"evseId": self._connector.number, "chargingProfile": body}

    def clear_profile(self, identity: int) -> Request:
        return "ClearChargingProfile", {"chargingProfileId": identity}

    def _trigger(self, message: str, **place: int | None) -> Request:
        return "TriggerMessage", {
            "requestedMessage": message,
            "evse": {"id": self._connector.number, **place},
        }

    def _own_statuses(self) -> dict[int, str]:
        own = self._connector.number
        return {each: status for (evse, each), (status, _) in self._statuses.items() if evse == own}

    def _status(self, evse: float | None, payload: Json) -> None:
        connector, status = self._connector, str(payload.get("connectorStatus"))
        moment = connector.moment(payload.get("timestamp"))
        place = (evse or 0, _connector_id(payload) or 1)
        earlier = self._statuses.get(place)
        if earlier is not None and moment.is_before(earlier[1]):
            connector.in_doubt |= evse == connector.number
            return
        if evse and (earlier is not None or len(self._statuses) < REMEMBERED):
            self._statuses[place] = (status, moment)
        if evse != connector.number or status not in CONNECTOR_STATES:
            return
        if status == "Faulted":
            connector.board.warn("fault", f"The charger reports a fault at connector {place[1]}.")
        statuses = self._own_statuses()
        if status == "Occupied":
            if connector.transaction is None or self._in_use is None:
                self._in_use = place[1]
        elif self._in_use is None:
            # The car may be on a connector that has not reported.
            connector.in_doubt |= earlier is None and 2 not in statuses
            if connector.transaction is not None or connector.stops.has_ended:
                return
        elif place[1] != self._in_use:
            return
        elif connector.transaction is None and "Occupied" in statuses.values():
            self._in_use = next(each for each, other in statuses.items() if other == "Occupied")
            return
        connector.report(CONNECTOR_STATES[status], moment)

    def _transaction_event(self, payload: Json) -> None:
        connector, info = self._connector, mapping(payload.get("transactionInfo"))
        transaction, evse = str(info.get("transactionId", ""))[:36], mapping(payload.get("evse"))
        moment = connector.moment(payload.get("timestamp"))
        if not transaction or not self._is_ours(transaction, number(evse.get("id"))):
            if transaction == connector.transaction:
                connector.stop(transaction, moment, "Other", is_here=True)
            return
        kind, sequence = payload.get("eventType"), number(payload.get("seqNo"))
        trigger = str(payload.get("triggerReason"))
        if kind == "Ended":
            reason = info.get("stoppedReason")
            if reason in (None, "Other"):
                reason = DEAUTHORISING.get(trigger, reason)
            connector.stop(transaction, moment, reason, is_here=True)
            return
        is_new = transaction != connector.transaction
        if kind == "Started":
            connector.begin(transaction, moment)
        else:
            connector.continues(transaction, moment)
        if transaction != connector.transaction:
            connector.in_doubt = True
            return
        self._in_use = _connector_id(evse) or self._in_use
        is_newest = sequence is None or self._newest[0] != transaction or sequence >= self._newest[1]
        if is_newest:
            self._newest = (transaction, sequence or 0)
        if trigger in DEAUTHORISING:
            connector.deauthorise(moment, DEAUTHORISING[trigger])
        else:
            if "idToken" in payload:
                connector.has_our_tag = is_our_tag(mapping(payload["idToken"]).get("idToken"))
            if is_newest:
                self._charging_state(payload, info, moment, is_new and kind != "Started")
        connector.read_meter(payload.get("meterValue"))

    def _charging_state(self, payload: Json, info: Json, moment: Moment, is_under_way: bool) -> None:
        """A transaction may start with the cable or with the tag, and needs both before energy flows.

        A state that is left out has not changed.
        """
        connector, state = self._connector, info.get("chargingState")
        is_authorising = payload.get("triggerReason") in AUTHORISING
        if is_authorising:
            connector.authorise_anew(moment)
        if str(state) in CHARGING_STATES:
            connector.report(CHARGING_STATES[str(state)], moment)
        elif is_authorising or "idToken" in payload or (state is None and is_under_way):
            connector.authorise(True, moment)
            connector.is_presumed = not (is_authorising or "idToken" in payload)
            if state is None:
                connector.close_power_path(moment)
        elif state is not None and (connector.closed_s is not None or not connector.running):
            connector.authorise(False, moment)
            if is_under_way and number(info.get("timeSpentCharging")):
                connector.stops.ended(moment)

    def _is_ours(self, transaction: str, evse: float | None) -> bool:
        """Only the first event of a transaction must name its EVSE, and that event may have been missed."""
        connector = self._connector
        if evse is not None:
            self._evses[transaction] = evse
            if len(self._evses) > REMEMBERED:
                del self._evses[next(iter(self._evses))]
        if transaction in self._evses or transaction == connector.transaction:
            return self._evses.get(transaction, connector.number) == connector.number
        could_be = {each for (each, _), (status, _) in self._statuses.items() if status == "Occupied"}
        could_be -= {each for each in self._evses.values() if each != connector.number}
        if all(each == 1 for each, _ in self._statuses):
            could_be = {1}
        if could_be == {connector.number} and connector.transaction is None:
            return True
        if connector.number in could_be and connector.transaction is None:
            connector.board.warn(
                "unnamed",
                "A transaction does not name its EVSE, and the charger has several in use. It is not "
                "measured or steered until it does. Plug the car in again.",
            )
        return False


def _connector_id(fields: Json) -> int | None:
    connector = number(fields.get("connectorId"))
    return int(connector) if connector is not None and 1 <= connector < 2**31 else None


def _variable(setting: Setting) -> Json:
    component, variable = VARIABLES[setting]
    return {"component": {"name": component}, "variable": {"name": variable}}
