"""OCPP 2.0.1. The bridge's connector is an EVSE here."""

from chargebed_bridge.lenient import Json, mapping, number, rows
from chargebed_bridge.ocpp_driver.calls import Request
from chargebed_bridge.ocpp_driver.charger_clock import Moment
from chargebed_bridge.ocpp_driver.connector import Connector, State
from chargebed_bridge.ocpp_driver.dialect import ID_TAG, Profile, Setting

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
    "NotifyEvent",
    "NotifyReport",
    "ReportChargingProfiles",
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
DEAUTHORISING = ("RemoteStop", "StopAuthorized", "Deauthorized")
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
        self._occupied: dict[float, bool] = {}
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

    def ask_for_status(self) -> Request:
        return self._trigger("StatusNotification")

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

    def _trigger(self, message: str) -> Request:
        evse = {"id": self._connector.number, "connectorId": 1}
        return "TriggerMessage", {"requestedMessage": message, "evse": evse}

    def _status(self, evse: float | None, payload: Json) -> None:
        connector, status = self._connector, str(payload.get("connectorStatus"))
        moment = connector.moment(payload.get("timestamp"))
        if evse and len(self._occupied) < REMEMBERED:
            self._occupied[evse] = status == "Occupied"
        if evse == connector.number and status in CONNECTOR_STATES:
            connector.report(CONNECTOR_STATES[status], moment)
            if status == "Faulted":
                connector.board.warn("fault", "The charger reports a fault.")

    def _transaction_event(self, payload: Json) -> None:
        connector, info = self._connector, mapping(payload.get("transactionInfo"))
        transaction = str(info.get("transactionId", ""))[:36]
        moment = connector.moment(payload.get("timestamp"))
        if not transaction or not self._is_ours(transaction, number(mapping(payload.get("evse")).get("id"))):
            if transaction == connector.transaction:
                connector.stop(transaction, moment, None)
            return
        kind, sequence = payload.get("eventType"), number(payload.get("seqNo"))
        if kind == "Ended":
            connector.stop(transaction, moment, info.get("stoppedReason"))
            return
        is_new = transaction != connector.transaction
        if kind == "Started":
            connector.begin(transaction, moment)
        else:
            connector.continues(transaction, moment)
        if transaction != connector.transaction:
            connector.in_doubt = True
            return
        connector.has_our_tag |= mapping(payload.get("idToken")).get("idToken") == ID_TAG
        if sequence is None or self._newest[0] != transaction or sequence >= self._newest[1]:
            self._newest = (transaction, sequence or 0)
            self._charging_state(payload, info.get("chargingState"), moment, is_new and kind != "Started")
        connector.read_meter(payload.get("meterValue"))

    def _charging_state(self, payload: Json, state: object, moment: Moment, is_under_way: bool) -> None:
        """A transaction may start with the cable, and need authorising before energy flows."""
        connector = self._connector
        if payload.get("triggerReason") in DEAUTHORISING:
            connector.authorise(False, moment)
        elif str(state) in CHARGING_STATES:
            connector.report(CHARGING_STATES[str(state)], moment)
        elif "idToken" in payload or (state is None and is_under_way):
            connector.authorise(True, moment)
        elif state is not None:
            connector.authorise(False, moment)

    def _is_ours(self, transaction: str, evse: float | None) -> bool:
        """Only the first event of a transaction must name its EVSE, and that event may have been missed."""
        connector = self._connector
        if evse is not None:
            self._evses[transaction] = evse
            if len(self._evses) > REMEMBERED:
                del self._evses[next(iter(self._evses))]
        if transaction in self._evses or transaction == connector.transaction:
            return self._evses.get(transaction, connector.number) == connector.number
        could_be = {each for each, is_occupied in self._occupied.items() if is_occupied}
        could_be -= {each for each in self._evses.values() if each != connector.number}
        if not self._occupied.keys() - {1}:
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


def _variable(setting: Setting) -> Json:
    component, variable = VARIABLES[setting]
    return {"component": {"name": component}, "variable": {"name": variable}}
