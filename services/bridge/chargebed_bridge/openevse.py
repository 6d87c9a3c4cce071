"""An OpenEVSE, steered by claims through its own MQTT interface.

A claim never expires. So the safe current is the last will of the connection that claims, and is also
retained, which gives it to a charger that restarts or reconnects. Neither helps if this broker dies.
"""

import json

from chargebed_bridge.broker_driver import BrokerDriver
from chargebed_bridge.driver import Supply
from chargebed_bridge.lenient import Json, excerpt, mapping, number
from chargebed_bridge.safety import MIN_CURRENT_A
from chargebed_core.transport.broker_address import BrokerAddress

TOPICS = ("amp", "claim", "override", "power", "state", "vehicle")
CLAIM_FIELDS = ("state", "charge_current", "max_current", "auto_release")
FAULT_STATES = range(4, 12)
ANSWER_S = 10.0


def claim_for(current_a: float) -> Json:
    """OpenEVSE raises a current under 6 A to 6 A, so a pause is a state. Fields left out keep old values."""
    amps = int(max(current_a, MIN_CURRENT_A))
    state = "active" if current_a > 0 else "disabled"
    return {"state": state, "charge_current": amps, "max_current": amps, "auto_release": False}


class OpenEvseDriver(BrokerDriver):
    step_a = 1.0
    caveat = "A manual override, or a claim of higher priority, would outrank this."

    def __init__(self, broker: BrokerAddress, topic: str, supply: Supply, keepalive_s: int = 30) -> None:
        super().__init__(broker, (f"{topic}/{name}" for name in TOPICS), keepalive_s)
        self.board.update(protocol="OpenEVSE", method="MQTT claim")
        self._claim_topic = f"{topic}/claim/set"
        self._supply = supply
        self._claim: Json = {}
        self._found: Json | None = None
        self._published: tuple[Json, float] | None = None
        # The last of those that it confirmed. A charger that restarts has no claim for a moment in between.
        self._obeyed: tuple[Json, float] | None = None
        self._is_releasing = False
        self._current_a: float | None = None
        self._disagreements = 0

    def try_another_way(self, too_high: bool) -> None:
        self.board.warn(
            "outranked", "On an OpenEVSE, claims of OCPP, RFID, a limit or the shaper outrank ours."
        )

    def _last_will(self, safe_a: float) -> tuple[str, str, bool]:
        return self._claim_topic, json.dumps(claim_for(safe_a)), True

    def _hold(self, safe_a: float, now_s: float) -> None:
        safe_claim = claim_for(safe_a)
        if self._found is None:
            # The safe claim is what a killed bridge leaves; that is nobody's setting.
            self._found = {} if self._claim == safe_claim else self._claim
        if self._is_releasing:
            self._is_releasing, self._published = False, None
            self.board.update(protected=False)
        if self._published is not None and self._claim == safe_claim:
            self.board.update(protected=True)
        protected = self.board.status.protected
        limit = self._live_limit(now_s)
        current_a = self._allowed_a(limit.current_a if protected and limit else safe_a)
        claim = claim_for(current_a)
        if self._published is None or self._published[0] != claim or self._is_overdue(claim, now_s):
            self._publish(self._claim_topic, json.dumps(claim), retain=not protected)
            self._published = (claim, now_s)
        if self._claim == claim:
            self.board.accept(current_a)

    def _is_overdue(self, claim: Json, now_s: float) -> bool:
        if self._claim == claim or self._published is None or now_s - self._published[1] < ANSWER_S:
            return False
        self.board.warn(
            "unconfirmed",
            "The charger did not confirm a claim. Check that the broker lets the bridge publish to "
            f"{self._claim_topic}, and that nothing else does.",
        )
        return True

    def _release(self, now_s: float) -> None:
        found = self._found or {}
        if self.board.status.stopped:
            # A release would start the car. This way the charger drops the claim when the car leaves.
            self._publish(self._claim_topic, "", retain=True)
            self._publish(self._claim_topic, json.dumps({"state": "disabled", "auto_release": True}))
            self._is_releasing = True
            self._released("it stays paused until the car leaves, as another program asked")
        elif not self._is_releasing or self._is_overdue(found, now_s):
            self._publish(self._claim_topic, "", retain=True)
            self._publish(self._claim_topic, "release")
            if found:
                self._publish(self._claim_topic, json.dumps(found))
            self._is_releasing, self._published = True, (found, now_s)
        elif self._claim == found:
            self._found = None
            self._released()

    def _read(self, topic: str, payload: bytes, is_retained: bool) -> None:
        name = topic.rpartition("/")[2]
        try:
            value = json.loads(payload)
        except (ValueError, RecursionError):
            self.board.warn("malformed", f"Ignored {excerpt(payload[:120])} on the topic {name}.")
            return
        reading = float(value) if isinstance(value, bool) else number(value)
        if name == "claim":
            self._on_claim({key: mapping(value)[key] for key in CLAIM_FIELDS if key in mapping(value)})
        elif name == "override" and mapping(value).get("state", "null") != "null":
            self.board.warn("override", "A manual override on the charger outranks the bridge's limits.")
        # A retained reading may be from last week.
        elif not is_retained and reading is not None:
            self._heard_s = self.board.clock.now_s()
            self._on_reading(name, reading)

    def _on_claim(self, claim: Json) -> None:
        claim = {} if claim.get("state") == "null" else claim
        if claim != self._claim and self._published is not None and claim != self._published[0]:
            self.board.accept(None)
        # Until it has obeyed the last claim, an echo may be of one of ours that crossed the other's pause.
        is_settled, is_news = self._obeyed is self._published, claim != self._claim
        if is_news and is_settled and claim.get("state") == "active":
            self.board.update(stopped="")
        if self._published is not None and self._safe_a is not None:
            may_be_ours = claim == claim_for(0) and not (is_settled and self._safe_a)
            if claim == self._published[0]:
                self._obeyed = self._published
            elif is_news and self._obeyed and claim.get("state") == "disabled" and not may_be_ours:
                self.board.stop("another program's claim has paused it")
            elif self._obeyed is self._published and claim == claim_for(self._safe_a):
                # It got the retained claim or the last will. Going back on waits for the minimum off time.
                self._limit = self._obeyed = None
                self._published = (claim, self.board.clock.now_s())
                self.board.add(fallbacks=1)
        self._claim = claim

    def _on_reading(self, name: str, reading: float) -> None:
        if name == "vehicle":
            self.board.plug(reading == 1)
            if reading != 1:
                self.board.update(stopped="")
        elif name == "amp" and reading <= 100_000:
            self._current_a = reading / 1000
            self.board.measure(self._current_a * self._supply.kw_per_a)
        elif name == "power" and reading / 1000 <= self._supply.impossible_kw:
            self._on_power(reading / 1000)
        elif name == "state" and reading in FAULT_STATES:
            self.board.warn("fault", f"The charger reports a fault: state {reading:g}.")

    def _on_power(self, power_kw: float) -> None:
        """It measures only the current. Its power is that times a voltage and phases that are settings."""
        if self._current_a is None:
            self.board.measure(power_kw)
        elif self._current_a > 1 and power_kw:
            counted_kw = self._current_a * self._supply.kw_per_a
            self._disagreements = 0 if 0.8 < power_kw / counted_kw < 1.25 else self._disagreements + 1
            if self._disagreements > 2:
                self.board.warn(
                    "phases",
                    f"The charger says {power_kw:.2f} kW, but its {self._current_a:g} A count as "
                    f"{counted_kw:.2f} kW. Check --phases and --voltage, and its own three-phase setting.",
                )
