"""The stand-ins under requests that the bridge never sends, as other programs do."""

import json
import random
from pathlib import Path
from types import SimpleNamespace

import ocpp
import pytest
from ocpp.messages import get_validator

from examples.stand_ins.ocpp_wallbox import OcppWallbox
from examples.stand_ins.openevse import OpenEvse
from examples.stand_ins.smart_plug import SmartPlug

both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


def example(schema, root, draw):
    """A random value that keeps to a JSON schema."""
    if "$ref" in schema:
        return example(root["definitions"][schema["$ref"].rpartition("/")[2]], root, draw)
    if "enum" in schema:
        return draw.choice(schema["enum"])
    match schema.get("type"):
        case "object":
            fields, required = schema.get("properties", {}), schema.get("required", ())
            chosen = [
                name for name in fields if name in required or (name != "customData" and draw.random() < 0.5)
            ]
            return {name: example(fields[name], root, draw) for name in chosen}
        case "array":
            count = max(schema.get("minItems", 0), min(draw.randrange(3), schema.get("maxItems", 2)))
            return [example(schema["items"], root, draw) for _ in range(count)]
        case "integer" | "number":
            return draw.choice([0, 1, 1, 7])
        case "boolean":
            return draw.random() < 0.5
    return "2020-01-01T00:00:00Z" if schema.get("format") == "date-time" else "x"


def charging(version):
    box = OcppWallbox("ws://unused/box", version)
    box.start_transaction()
    box.transaction = box.transaction or 1
    return box


def ask(box, action, request):
    frames = []
    box.socket = SimpleNamespace(send=frames.append)
    box.receive(json.dumps([2, "id", action, request]))
    box.step_car()
    (frame,) = map(json.loads, frames)
    return frame[2]


@both_versions
def test_every_valid_request_gets_a_valid_answer(version):
    folder, draw = Path(ocpp.__file__).parent / f"v{version.replace('.', '')}" / "schemas", random.Random(1)
    box, answered = charging(version), set()
    for path in sorted(path for path in folder.glob("*.json") if "Response" not in path.name):
        action, schema = path.stem.removesuffix("Request"), json.loads(path.read_text("utf-8-sig"))
        for _ in range(25):
            answer = ask(box, action, example(schema, schema, draw))
            if answer == "NotSupported":
                break
            get_validator(3, action, version).validate(answer)
            answered.add(action)
    assert box.schema_errors == []
    assert answered >= {"ChangeAvailability", "ClearChargingProfile", "Reset", "TriggerMessage"}
    for _, _, action, payload in box._outbox:
        get_validator(2, action, version).validate(payload)
    assert (ask(box, "Reset", {})[:6], ask(box, "Nonsense", {})) == ("Format", "NotImplemented")


def test_what_home_assistant_asks():
    box = charging("1.6")
    answer = ask(box, "GetConfiguration", {"key": ["SupportedFeatureProfiles", "WebSocketPingInterval"]})
    assert "SmartCharging" in answer["configurationKey"][0]["value"]
    assert answer["unknownKey"] == ["WebSocketPingInterval"]
    for identity, purpose, amps, offered_a in (
        (1, "TxProfile", 20, 20),
        (8, "ChargePointMaxProfile", 9.1, 9.1),
    ):
        schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": amps}]}
        profile = {"chargingProfileId": identity, "stackLevel": 0, "chargingProfileKind": "Relative"}
        profile |= {"chargingProfilePurpose": purpose, "chargingSchedule": schedule}
        ask(box, "SetChargingProfile", {"connectorId": int(identity == 1), "csChargingProfiles": profile})
        assert box.limit_a == offered_a
    ask(box, "ClearChargingProfile", {"chargingProfilePurpose": "ChargePointMaxProfile"})
    assert box.limit_a == 20
    assert (ask(box, "ClearChargingProfile", {}), box.limit_a) == ({"status": "Accepted"}, 32)


def test_an_openevse_takes_any_claim():
    evse = OpenEvse("mqtt://unused")
    for payload, offered_a in (
        (b'{"charge_current": "10", "max_current": 12}', 10),
        (b"[1]", 10),
        (b'{"charge_current": "clear"}', 12),
        (b'{"max_current": []}', 12),
    ):
        evse.on_claim(None, None, SimpleNamespace(payload=payload))
        assert evse.offered_a() == offered_a


def test_a_plug_takes_tasmotas_other_words_and_answers_every_command():
    plug, answers = SmartPlug("mqtt://unused"), []
    plug.client = SimpleNamespace(publish=lambda topic, _: answers.append(topic.rpartition("/")[2]))
    for command, payload in (("Power1", "1"), ("POWER", "toggle"), ("STATUS", "10"), ("Dimmer", "5")):
        plug.on_command(f"cmnd/plug/{command}", payload)
    assert (plug.history, answers[-2:]) == ([True, False], ["STATUS10", "RESULT"])
