"""Reads what a charger says of itself, makes it report power often, and undoes that."""

from collections.abc import Iterator

from chargebed_bridge.driver import StatusBoard
from chargebed_bridge.lenient import Json, excerpt, number
from chargebed_bridge.ocpp_driver.calls import Call
from chargebed_bridge.ocpp_driver.dialect import Dialect, Setting
from chargebed_bridge.ocpp_driver.forms import Forms
from chargebed_bridge.ocpp_driver.meter import ENERGY, POWER

METER_INTERVAL_S = 10
METERING: tuple[Setting, ...] = ("meter_interval", "measurands")
# The longest value that OCPP 1.6 lets us write back.
MAX_VALUE = 500
TAKEN = ("Accepted", "RebootRequired")


class Settings:
    def __init__(self, board: StatusBoard, forms: Forms, meter_interval_s: int | None) -> None:
        """With no interval given, a charger that reports more often than the usual one is left so."""
        self._meter_interval_s = meter_interval_s
        self._board = board
        self._forms = forms
        self._values: dict[Setting, str | None] = {}
        self._found: dict[Setting, str] = {}
        """The earlier values of those that may have been changed."""
        self._refused: set[tuple[Setting, str]] = set()

    def restarted(self) -> None:
        for setting in METERING:
            self._values.pop(setting, None)

    def start_afresh(self) -> None:
        self.restarted()
        self._refused.clear()

    def limit_calls(self, dialect: Dialect) -> Iterator[Call]:
        """What helps to word a profile."""
        yield from self._reads(dialect, ("units", "stack_level"))

    def metering_calls(self, dialect: Dialect) -> Iterator[Call]:
        yield from self._reads(dialect, METERING)
        for setting in METERING:
            found = self._values.get(setting)
            if found is None or len(found) > MAX_VALUE - len(POWER + ENERGY) - 2:
                continue
            wanted = _wanted(setting, found, self._meter_interval_s)
            if wanted != found and (setting, wanted) not in self._refused:
                yield self._change(dialect, setting, found, wanted)

    def restoring_calls(self, dialect: Dialect) -> Iterator[Call]:
        for setting, found in self._found.items():
            if (setting, found) not in self._refused:
                yield self._restore(dialect, setting, found)

    def leftovers(self, dialect: Dialect) -> list[str]:
        return [
            f"its setting {dialect.setting_name(setting)} is not back at {excerpt(found)}"
            for setting, found in self._found.items()
        ]

    def _reads(self, dialect: Dialect, settings: tuple[Setting, ...]) -> Iterator[Call]:
        for setting in settings:

            def on_reply(reply: Json | None, setting: Setting = setting) -> None:
                if reply is not None:
                    self._values[setting] = dialect.setting_value(setting, reply)
                    self._forms.learn(self._values.get("units"), self._values.get("stack_level"))

            if setting not in self._values:
                yield Call(dialect.get_setting(setting), on_reply, f"reading {dialect.setting_name(setting)}")

    def _change(self, dialect: Dialect, setting: Setting, found: str, wanted: str) -> Call:
        name = dialect.setting_name(setting)

        def on_reply(reply: Json | None) -> None:
            status = None if reply is None else dialect.setting_status(reply)
            if reply is None or status in TAKEN:
                self._found.setdefault(setting, found)
            if status in TAKEN:
                self._values[setting] = wanted
            elif reply is not None:
                self._refused.add((setting, wanted))
            if reply is not None and status != "Accepted":
                what = "must be restarted before it sets" if status in TAKEN else "refused to set"
                self._board.warn(
                    name,
                    f"The charger {what} {name} to {excerpt(wanted)}. With {excerpt(found)}, its measured "
                    "power may be late or coarse.",
                )

        return Call(dialect.set_setting(setting, wanted), on_reply, f"changing {name}")

    def _restore(self, dialect: Dialect, setting: Setting, found: str) -> Call:
        def on_reply(reply: Json | None) -> None:
            if reply is not None and dialect.setting_status(reply) in TAKEN:
                del self._found[setting]
            elif reply is not None:
                self._refused.add((setting, found))

        return Call(
            dialect.set_setting(setting, found), on_reply, f"restoring {dialect.setting_name(setting)}"
        )


def _wanted(setting: Setting, found: str, meter_interval_s: int | None) -> str:
    if setting == "meter_interval" and meter_interval_s:
        return str(meter_interval_s)
    if setting == "meter_interval":
        return found if 0 < (number(found) or 0) <= METER_INTERVAL_S else str(METER_INTERVAL_S)
    return ",".join(filter(None, [found, *(each for each in (ENERGY, POWER) if each not in found)]))
