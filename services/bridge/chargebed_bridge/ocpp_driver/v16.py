"""OCPP 1.6J."""

from collections import deque

from chargebed_bridge.lenient import Json, excerpt, number, rows
from chargebed_bridge.ocpp_driver.calls import Request
from chargebed_bridge.ocpp_driver.charger_clock import Moment
from chargebed_bridge.ocpp_driver.connector import Connector, State
from chargebed_bridge.ocpp_driver.dialect import ID_TAG, Profile, Setting, is_our_tag

KEYS: dict[Setting, str] = {
    "units": "ChargingScheduleAllowedChargingRateUnit",
    "stack_level": "ChargeProfileMaxStackLevel",
    "meter_interval": "MeterValueSampleInterval",
    "measurands": "MeterValuesSampledData",
}
STATES: dict[str, State] = {
    "Available": "empty",
    "Preparing": "preparing",
    "Charging": "charging",
    "SuspendedEV": "car",
    "SuspendedEVSE": "charger",
    "Finishing": "finishing",
    "Faulted": "fault",
    "Unavailable": "fault",
}
ACKNOWLEDGED = {
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "SecurityEventNotification",
    "SignedFirmwareStatusNotification",
}
AUTHORISED = {"idTagInfo": {"status": "Accepted"}}
ID_RANGE = 2**30
REMEMBERED_STARTS = 64


class Ocpp16:
    version = "1.6"

    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self._clock = connector.board.clock
        self._ids: dict[str, int] = {}
        self._elsewhere: deque[int | None] = deque(maxlen=REMEMBERED_STARTS)
        """Transactions of other connectors. A stop does not name its connector."""

    def answer(self, action: str, payload: Json) -> Json | None:
        connector = self._connector
        ours = number(payload.get("connectorId")) == connector.number
        match action:
            case "Authorize":
                return AUTHORISED
            case "StartTransaction":
                return {**AUTHORISED, "transactionId": self._start(payload, ours)}
            case "StopTransaction":
                moment = connector.moment(payload.get("timestamp"))
                transaction = _transaction(payload)
                if transaction is None or transaction not in self._elsewhere:
                    connector.stop(transaction, moment, payload.get("reason"), is_here=False)
            case "StatusNotification":
                moment = connector.moment(payload.get("timestamp"))
                state = STATES.get(str(payload.get("status")))
                if ours and state:
                    connector.report(state, moment)
                # Connector 0 is the charger as a whole.
                is_whole = number(payload.get("connectorId")) == 0
                if (ours or is_whole) and payload.get("status") == "Faulted":
                    code = excerpt(payload.get("errorCode"))
                    connector.board.warn("fault", f"The charger reports a fault: {code}.")
            case "MeterValues":
                if ours:
                    self._meter_values(payload.get("meterValue"), _transaction(payload))
                elif number(payload.get("connectorId")) and _transaction(payload) not in self._elsewhere:
                    self._elsewhere.append(_transaction(payload))
            case _ if action not in ACKNOWLEDGED:
                return None
        return {}

    def setting_name(self, setting: Setting) -> str:
        return KEYS[setting]

    def get_setting(self, setting: Setting) -> Request:
        return "GetConfiguration", {"key": [KEYS[setting]]}

    def setting_value(self, setting: Setting, reply: Json) -> str | None:
        for row in rows(reply.get("configurationKey")):
            if str(row.get("key")).lower() == KEYS[setting].lower() and row.get("value") is not None:
                return str(row["value"])
        return None

    def set_setting(self, setting: Setting, value: str) -> Request:
        return "ChangeConfiguration", {"key": KEYS[setting], "value": value}

    def setting_status(self, reply: Json) -> object:
        return reply.get("status")

    def ask_for_status(self, turn: int) -> Request:
        return self._trigger("StatusNotification")

    def ask_for_meter(self) -> Request:
        return self._trigger("MeterValues")

    def start_transaction(self) -> Request:
        return "RemoteStartTransaction", {"connectorId": self._connector.number, "idTag": ID_TAG}

    def stop_transaction(self) -> Request:
        return "RemoteStopTransaction", {"transactionId": self._connector.transaction}

    def set_profile(self, profile: Profile) -> Request:
        body = profile.body("chargingProfileId", profile.schedule, self._connector.transaction)
        return "SetChargingProfile", {"connectorId": self._connector.number, "csChargingProfiles": body}

    def clear_profile(self, identity: int) -> Request:
        return "ClearChargingProfile", {"id": identity}

    def _trigger(self, message: str) -> Request:
        return "TriggerMessage", {"requestedMessage": message, "connectorId": self._connector.number}

    def _start(self, payload: Json, ours: bool) -> int:
        """Every transaction gets an id of its own, and a start that is repeated gets the same again."""
        connector = self._connector
        mark = excerpt([payload.get(field) for field in ("connectorId", "timestamp", "meterStart")])
        if mark in self._ids and not connector.has_stopped(self._ids[mark]):
            return self._ids[mark]
        # From the clock, so that a restarted bridge does not hand out a number twice.
        transaction = max(int(self._clock.epoch_s()) % ID_RANGE, max(self._ids.values(), default=0) + 1)
        moment = connector.moment(payload.get("timestamp"))
        self._ids[mark] = transaction
        if len(self._ids) > REMEMBERED_STARTS:
            del self._ids[next(iter(self._ids))]
        if ours:
            connector.begin(transaction, moment)
            if connector.transaction == transaction:
                connector.has_our_tag = is_our_tag(payload.get("idTag"))
                connector.authorise(True, moment)
                connector.close_power_path(moment)
        else:
            self._elsewhere.append(transaction)
        return transaction

    def _meter_values(self, meter_values: object, transaction: int | None) -> None:
        connector = self._connector
        if transaction is not None and transaction != connector.transaction:
            # A bridge that starts in the middle of a session learns the transaction here. If an earlier
            # bridge numbered it, the number tells its start.
            moment = connector.moment(next((row.get("timestamp") for row in rows(meter_values)), None))
            age_s = self._clock.epoch_s() % ID_RANGE - transaction
            is_first_news = not connector.board.status.suspended_by
            if is_first_news or connector.running:
                connector.continues(transaction, moment)
            if connector.transaction == transaction:
                if is_first_news:
                    connector.authorise(True, moment)
                connector.close_power_path(
                    Moment(self._clock.now_s() - age_s) if 0 <= age_s < 86_400 else moment
                )
        connector.read_meter(meter_values, transaction)


def _transaction(payload: Json) -> int | None:
    """Chargers write -1 or 0 for a transaction whose number they never learnt."""
    transaction = number(payload.get("transactionId"))
    return int(transaction) if transaction is not None and 0 < transaction < 2**31 else None
