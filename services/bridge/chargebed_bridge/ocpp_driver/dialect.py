"""What differs between versions of OCPP."""

from dataclasses import dataclass
from typing import Literal, Protocol

from chargebed_bridge.lenient import Json
from chargebed_bridge.ocpp_driver.calls import Request
from chargebed_bridge.ocpp_driver.connector import TransactionId
from chargebed_bridge.ocpp_driver.forms import TRANSACTION, Form

Setting = Literal["units", "stack_level", "meter_interval", "measurands"]

ID_TAG = "chargebed"


def is_our_tag(tag: object) -> bool:
    """Tags are case-insensitive in both versions."""
    return str(tag).lower() == ID_TAG


@dataclass(frozen=True)
class Profile:
    identity: int
    form: Form
    schedule: Json

    def body(self, id_key: str, schedule: Json | list[Json], transaction: TransactionId | None) -> Json:
        """The versions differ in the name of the id, and in how they hold the schedule."""
        body: Json = {
            id_key: self.identity,
            "stackLevel": self.form.stack_level,
            "chargingProfilePurpose": self.form.purpose,
            "chargingProfileKind": self.form.kind,
            "chargingSchedule": schedule,
        }
        if self.form.purpose == TRANSACTION:
            body["transactionId"] = transaction
        return body


class Dialect(Protocol):
    """Each speaks of one connector, and outlives connections."""

    version: str

    def answer(self, action: str, payload: Json) -> Json | None:
        """The reply to a charger's call, or None for an action that the bridge does not know."""

    def setting_name(self, setting: Setting) -> str: ...

    def get_setting(self, setting: Setting) -> Request: ...

    def setting_value(self, setting: Setting, reply: Json) -> str | None: ...

    def set_setting(self, setting: Setting, value: str) -> Request: ...

    def setting_status(self, reply: Json) -> object: ...

    def ask_for_status(self, turn: int) -> Request:
        """`turn` counts the earlier requests."""

    def ask_for_meter(self) -> Request: ...

    def start_transaction(self) -> Request: ...

    def stop_transaction(self) -> Request: ...

    def set_profile(self, profile: Profile) -> Request: ...

    def clear_profile(self, identity: int) -> Request: ...
