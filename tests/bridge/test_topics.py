"""Devices with plain MQTT topics, over a real broker."""

import argparse
import json

import pytest

from chargebed.cli.main import main
from chargebed_bridge.flags import add_device_flags, wallbox_from
from chargebed_bridge.topics_driver import driver
from examples.stand_ins.smart_plug import SmartPlug
from tests.bridge.bench import eventually, follows, warned
from tests.bridge.lab import NO_WAITS
from tests.bridge.mapped_devices import GoE, Shelly
from tests.console.testbed.brokers import certify, nats_with_websockets

KINDS = {"tasmota": SmartPlug, "shelly": Shelly, "go-e": GoE}


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr(driver, "POLL_AFTER_COMMAND_S", 0.02)


def bridge(lab, mapping, *words):
    parser = argparse.ArgumentParser()
    add_device_flags(parser)
    on = () if mapping == "go-e" else ("--on-current", 10)
    flags = ("--device", "topics", "--mapping", mapping, "--device-topic", "lab/one", *NO_WAITS, *on)
    flags += ("--device-broker", lab.address, *words)
    wallbox = wallbox_from(parser.parse_args(list(map(str, flags))), "cp003")
    wallbox.start()
    lab.callback(wallbox.close, wait_s=0)
    return wallbox


def joined(lab, mapping, *words, kind=None, **found):
    device = (kind or KINDS[mapping])(str(lab.address), "lab/one")
    vars(device).update(found)
    online = []
    lab.watch(
        f"{device.topic}/rbt" if isinstance(device, GoE) else device.last_will()[0],
        lambda *_: online.append(True),
    )
    lab.start(device)
    eventually(lambda: online)
    wallbox = bridge(lab, mapping, *words)
    eventually(lambda: wallbox.status.online and wallbox.status.measured_s)
    return wallbox, device


def handed_back(wallbox):
    wallbox.hand_back()
    eventually(lambda: wallbox.status.leftovers is not None)
    return wallbox.status.leftovers


@pytest.mark.parametrize(("mapping", "was_on"), [("tasmota", True), ("tasmota", False), ("shelly", True)])
def test_a_plug_is_on_only_while_the_limit_covers_its_load_and_is_left_as_found(lab, caplog, mapping, was_on):
    wallbox, plug = joined(lab, mapping, is_on=was_on)
    assert "may not fall back by itself" in caplog.text
    for limit_a, drawn_a in ((16, 10), (9.9, 0), (10, 10), (0, 0)):
        wallbox.take_over()
        wallbox.request(limit_a)
        eventually(lambda: wallbox.in_force_a == plug.drawn_a == drawn_a)  # noqa: B023
        eventually(lambda: wallbox.status.power_kw == pytest.approx(drawn_a * 0.23))  # noqa: B023
    assert (handed_back(wallbox), plug.is_on, wallbox.status.warnings) == ((), was_on, ())


def test_a_go_e_gets_whole_amps_and_never_starts_at_its_old_current(lab):
    wallbox, box = joined(lab, "go-e", keys={"amp": 32, "frc": 1, "car": 2})
    for current_a in (10, 0, 6):
        follows(wallbox, box, current_a)
    wallbox.request(12.9)
    eventually(lambda: wallbox.in_force_a == box.drawn_a == 12)
    box.keys["car"] = 1
    eventually(lambda: not wallbox.status.plugged_in)
    assert (handed_back(wallbox), box.keys) == ((), {"amp": 32, "frc": 1, "car": 1})
    assert max(box.draws_a) == 12


def test_a_go_e_that_was_found_paused_is_paused_before_it_gets_its_old_current_back(lab):
    path, keys = lab.folder / "transcript.jsonl", {"amp": 32, "frc": 1, "car": 2, "wak": "wifi-key"}
    wallbox, box = joined(lab, "go-e", "--transcript", path, keys=keys)
    follows(wallbox, box, 10)
    assert (handed_back(wallbox), box.keys["amp"], max(box.draws_a)) == ((), 32, 10)

    lines = [json.loads(line) for line in path.read_text().splitlines()]
    seen = [(line["direction"], line["topic"], line["text"]) for line in lines]
    assert [message[1:] for message in seen if message[0] == "to device"] == box.received
    assert {("from device", "lab/one/amp", "10"), ("from device", "lab/one/wak", '"***"')} <= {*seen}
    assert "wifi-key" not in path.read_text()


@pytest.mark.parametrize("mapping", ["tasmota", "go-e"])
def test_the_last_will_switches_it_off(lab, mapping):
    wallbox, device = joined(lab, mapping)
    follows(wallbox, device, 10)
    wallbox.driver.cut_link()
    eventually(lambda: device.drawn_a == 0)


class Welded(SmartPlug):
    """Its relay says that it is open."""

    drawn_a = 10


class Deaf(SmartPlug):
    def switch(self, is_on):
        pass


@pytest.mark.parametrize(
    ("kind", "wait_s", "said"),
    [
        (SmartPlug, 30, "left at the safe current, 0 A. It accepted 0 A, and its meter showed 0.00 kW"),
        (Welded, 0.5, "NOT seen to go to the safe current"),
        (Deaf, 0.5, "It did not accept that limit, and its meter showed 2.30 kW"),
    ],
)
def test_the_parting_words_rest_on_state_and_meter(lab, caplog, kind, wait_s, said):
    wallbox, plug = joined(lab, "tasmota", kind=kind, is_on=True)
    follows(wallbox, plug, 10)
    wallbox.close(wait_s)
    assert said in caplog.messages[-1]


def test_a_plug_that_somebody_switches_on_during_a_pause_is_switched_off(lab, monkeypatch):
    monkeypatch.setattr(driver, "ANSWER_S", 0.1)
    wallbox, plug = joined(lab, "tasmota")
    wallbox.take_over()
    eventually(lambda: wallbox.status.protected)
    plug.on_command("POWER", "ON")
    eventually(lambda: plug.history == [True, False])


def test_a_plug_that_was_away_for_the_whole_run_is_not_switched_on_afterwards(lab):
    wallbox, plug = bridge(lab, "tasmota"), SmartPlug(str(lab.address), "lab/one")
    wallbox.take_over()
    wallbox.hand_back()
    eventually(lambda: wallbox.status.held)
    lab.start(plug)
    eventually(lambda: wallbox.status.leftovers == ())
    assert plug.history == []


def test_release_switches_on_what_an_earlier_bridge_left_off(lab):
    wallbox, plug = joined(lab, "tasmota")
    wallbox.driver.hand_back()
    eventually(lambda: wallbox.status.leftovers == ())
    assert plug.is_on


def test_old_and_impossible_readings_are_ignored_and_a_last_will_takes_it_offline(lab):
    client = lab.watch("nothing", print)
    client.publish("tele/lab/one/SENSOR", '{"ENERGY": {"Power": 900}}', 1, retain=True).wait_for_publish()
    wallbox = bridge(lab, "tasmota")
    for payload in ('{"ENERGY": {"Power": 9e9}}', '{"ENERGY": [1]}', b"\xff", '{"ENERGY": {"Power": NaN}}'):
        client.publish("tele/lab/one/SENSOR", payload)
    eventually(lambda: wallbox.status.messages_from_device == 5 and wallbox.status.online)
    assert (wallbox.status.measured_s, warned(wallbox, "it gives no power")) == (None, True)
    client.publish("tele/lab/one/LWT", "Offline")
    eventually(lambda: not wallbox.status.online)


def test_a_device_broker_behind_a_websocket_and_a_client_certificate(lab):
    ca, cert = certify(lab.folder, "lab"), certify(lab.folder, "client")
    tls = 'tls { cert_file: "lab.pem", key_file: "lab.key", ca_file: "client.pem", verify: true }'
    broker = lab.enter_context(nats_with_websockets(lab.folder, tls))
    url, key = f"wss://127.0.0.1:{broker.port}", lab.folder / "client.key"
    files = ("--device-broker-ca", ca, "--device-broker-cert", cert, "--device-broker-key", key)
    assert bridge(lab, "tasmota", "--device-broker", url, *files).status.connections == 1
    check = ("--device", "mqtt", "--charger", "cp003", "--wait", 0.1, "--broker", url)
    words = (str(word).replace("--device-", "--") for word in files)
    assert main(["check-charger", *map(str, check), *words]) == 1
