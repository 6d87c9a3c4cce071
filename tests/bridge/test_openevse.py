import json
from types import SimpleNamespace

import pytest

from chargebed_bridge.driver import Supply
from chargebed_bridge.openevse import OpenEvseDriver
from examples.stand_ins.openevse import OpenEvse
from tests.bridge.bench import SPEED, eventually, follows, warned


@pytest.fixture
def evse(lab):
    return OpenEvse(str(lab.address), speed=SPEED * 3)


def bridge(lab, evse, phases=1, **rules):
    return lab.wallbox(OpenEvseDriver(lab.address, evse.topic, Supply(phases)), Supply(phases), **rules)


@pytest.mark.parametrize("found", [{}, {"charge_current": 20, "auto_release": True}])
def test_limits_pause_and_handing_back_as_found(lab, evse, found):
    evse.claim = dict(found)
    wallbox = bridge(lab, lab.start(evse))
    for current_a in (10, 0, 6):
        follows(wallbox, evse, current_a)
    wallbox.request(12.9)
    eventually(lambda: evse.drawn_a == 12)
    assert all(type(json.loads(claim)["charge_current"]) is int for claim in evse.received)
    wallbox.hand_back()
    eventually(lambda: not wallbox.status.held)
    assert evse.claim == found

    # Nothing retained and no last will may bring the safe current back.
    claims = len(evse.received)
    evse.on_connect()
    evse.client.publish(f"{evse.topic}/claim/set", "end of test")
    eventually(lambda: len(evse.received) > claims)
    assert evse.received[claims:] == [b"end of test"]


def test_a_restarted_charger_gets_the_safe_current_and_then_its_limit(lab, evse):
    wallbox = bridge(lab, lab.start(evse))
    follows(wallbox, evse, 10)
    eventually(lambda: wallbox.status.accepted_a == 10)
    claims = len(evse.received)
    evse.claim = {}
    evse.on_connect()
    eventually(lambda: len(evse.received) >= claims + 2)
    assert [json.loads(claim)["charge_current"] for claim in evse.received[claims:]][:2] == [6, 10]
    assert (wallbox.status.fallbacks, wallbox.status.warnings) == (1, ())


def test_a_pause_that_another_program_claims_stands_even_if_a_limit_crosses_it(lab, evse):
    wallbox = bridge(lab, lab.start(evse))
    follows(wallbox, evse, 10)
    eventually(lambda: wallbox.status.accepted_a == 10)

    def pause_just_before_the_next_limit(client, userdata, message):
        evse.client.on_message = evse.on_claim
        evse.on_claim(client, userdata, SimpleNamespace(payload=b'{"state": "disabled"}'))
        evse.on_claim(client, userdata, message)

    evse.client.on_message = pause_just_before_the_next_limit
    wallbox.request(13)
    eventually(lambda: wallbox.status.stopped and wallbox.status.accepted_a == 0)
    wallbox.hand_back()
    eventually(lambda: wallbox.status.leftovers and evse.claim["auto_release"])
    assert (evse.claim["state"], b"release" in evse.received) == ("disabled", False)


def test_a_request_that_lapses_becomes_the_safe_current(lab, evse):
    wallbox = bridge(lab, lab.start(evse), expiry_s=2, safe_current_a=0)
    wallbox.take_over()
    eventually(lambda: wallbox.request(10) and evse.limit_a == 10)
    eventually(lambda: evse.claim["state"] == "disabled")


def test_old_firmware_without_power_and_rubbish_and_retained_readings(lab, evse):
    def report():
        for topic, text in {"vehicle": "true", "voltage": "240", "amp": "10000", "power": "{"}.items():
            evse.client.publish(f"{evse.topic}/{topic}", text)

    evse.report = report
    lab.start(evse)
    eventually(evse.client.is_connected)
    evse.client.publish(
        f"{evse.topic}/override", '{"state": "active"}', qos=1, retain=True
    ).wait_for_publish()
    evse.client.publish(f"{evse.topic}/power", "7000", qos=1, retain=True).wait_for_publish()
    wallbox = bridge(lab, evse)
    eventually(lambda: wallbox.status.plugged_in and wallbox.status.power_kw == pytest.approx(2.3))
    eventually(lambda: warned(wallbox, "Ignored") and warned(wallbox, "manual override"))


def test_power_is_the_measured_current_on_the_stated_supply_and_not_what_its_settings_make_of_it(lab, evse):
    evse.power_w = lambda: evse.drawn_a * 240  # As it leaves the factory: 240 V, one phase.
    wallbox = bridge(lab, lab.start(evse), phases=3)
    follows(wallbox, evse, 10)
    assert wallbox.status.power_kw == pytest.approx(6.9)
    eventually(lambda: warned(wallbox, "Check --phases"))
