"""Behaviours that owners of real OCPP chargers report, each acted out by a stand-in."""

import json

import pytest

from chargebed_bridge.driver import Supply
from examples.stand_ins.ocpp_wallbox import OcppWallbox, now_text
from tests.bridge.bench import SPEED, eventually, follows, warned

both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


def join(bench, kind=OcppWallbox, version="1.6", phases=1, prepare=lambda box: None, **options):
    wallbox = bench.ocpp(supply=Supply(phases), **options)
    box = kind(wallbox.driver.url, version, phases=phases, speed=SPEED)
    prepare(box)
    return wallbox, bench.start(box)


def schedule(profile):
    schedules = profile["chargingSchedule"]
    return schedules[0] if isinstance(schedules, list) else schedules


def picky(rejects):
    class Picky(OcppWallbox):
        rejections = 0

        def accepts(self, profile):
            self.rejections += rejects(profile)
            return not rejects(profile) and super().accepts(profile)

    return Picky


REJECTS = {
    "its own stack level": lambda profile: profile["stackLevel"] == 8,
    "all levels but 0": lambda profile: profile["stackLevel"] > 0,
    "absolute": lambda profile: profile["chargingProfileKind"] == "Absolute",
    "transaction profiles": lambda profile: profile["chargingProfilePurpose"] == "TxProfile",
    "default profiles": lambda profile: profile["chargingProfilePurpose"] == "TxDefaultProfile",
    "amps, though it lists them": lambda profile: schedule(profile)["chargingRateUnit"] == "A",
}


@both_versions
@pytest.mark.parametrize("what", REJECTS)
def test_a_rejection_is_worked_round_and_remembered(bench, version, what):
    wallbox, box = join(bench, picky(REJECTS[what]), version)
    follows(wallbox, box, 10)
    rejections = box.rejections
    follows(wallbox, box, 13)
    assert box.rejections == rejections > 0
    assert "ChargePointMaxProfile" not in json.dumps(box.received)


def test_every_fallback_still_expires_on_the_charger(bench):
    kinds = (picky(REJECTS[what]) for what in ("absolute", "transaction profiles", "default profiles"))
    joined = [join(bench, kind, expiry_s=2) for kind in kinds]
    for wallbox, box in joined:
        wallbox.take_over()
        eventually(lambda: wallbox.request(10) and box.limit_a == 10)  # noqa: B023
        box.url = wallbox.driver.url + "-gone"
        box.receive = lambda frame: None
    eventually(lambda: all(box.limit_a == 6 for _, box in joined))


@both_versions
@pytest.mark.parametrize(("unit", "limit"), [("W", 6900), ("A", 10)])
def test_its_only_unit_is_used(bench, version, unit, limit):
    def prepare(box):
        box.settings["ChargingScheduleAllowedChargingRateUnit"] = {"W": "Power", "A": "Current"}[unit]
        box.settings["RateUnit"] = unit

    kind = picky(lambda profile: schedule(profile)["chargingRateUnit"] != unit)
    wallbox, box = join(bench, kind, version, phases=3, prepare=prepare)
    follows(wallbox, box, 10)
    assert box.rejections == 0
    assert limit in [schedule(p)["chargingSchedulePeriod"][0]["limit"] for p in box.profiles.values()]


def test_a_charger_that_accepts_and_ignores_is_flagged_and_its_real_power_is_used(bench):
    class Deaf(OcppWallbox):
        def offered_a(self):
            return 32

    wallbox, _ = join(bench, Deaf, follow_s=0.2)
    wallbox.take_over()
    wallbox.request(10)
    eventually(lambda: warned(wallbox, "draws 7.36 kW, above its limit of 2.30 kW"))
    assert wallbox.status.power_kw == pytest.approx(7.36)


def power(value, **more):
    return {"measurand": "Power.Active.Import", "value": value, **more}


def entry(*sampled):
    return {"timestamp": now_text(), "sampledValue": list(sampled)}


METERS = {
    "an object": lambda watts: entry(power(str(watts))),
    "a number": lambda watts: [entry(power(watts))],
    "hertz": lambda watts: [
        entry({"measurand": "Frequency", "value": "50", "unit": "Hz"}, power(str(watts)))
    ],
    "an empty sample": lambda watts: [entry(power(str(watts))), entry()],
    "kilowatts": lambda watts: [entry(power(str(watts / 1000), unit="kW"))],
    "phases only": lambda watts: [entry(*(power(str(watts / 3), phase=p) for p in ("L1", "L2", "L3")))],
}


@pytest.mark.parametrize("what", METERS)
def test_odd_meter_values_give_the_right_power(bench, what):
    class Odd(OcppWallbox):
        def meter_value(self):
            return METERS[what](self.power_w())

    follows(*join(bench, Odd, phases=3), 10)


def test_an_energy_register_in_kwh_alone_gives_the_right_power(bench):
    class RegisterOnly(OcppWallbox):
        """Each report is an hour after the last, by the charger's own clock."""

        hours = register_kwh = 0

        def meter_value(self):
            self.hours += 1
            self.register_kwh += self.power_w() / 1000
            time = f"2030-01-{1 + self.hours // 24:02}T{self.hours % 24:02}:00:00Z"
            return [{"timestamp": time, "sampledValue": [{"value": str(self.register_kwh), "unit": "kWh"}]}]

    follows(*join(bench, RegisterOnly), 10)


@both_versions
def test_no_subprotocol(bench, version):
    wallbox, box = join(bench, version=version, prepare=lambda box: setattr(box, "subprotocols", None))
    follows(wallbox, box, 10)
    assert (wallbox.status.protocol, wallbox.status.connections) == (f"OCPP {version}", 1)


def test_the_bridge_never_pings(bench):
    wallbox, box = join(bench)
    follows(wallbox, box, 10)
    # The library's first ping would come only after 20 s, so look at the live connection instead.
    assert wallbox.driver._socket.keepalive_task is None


def test_it_is_not_called_before_its_boot_notification(bench):
    class SlowBooter(OcppWallbox):
        def greet(self):
            try:
                self.socket.recv(timeout=0.6)
            except TimeoutError:
                super().greet()
            else:
                self.socket.close()

    wallbox, box = join(bench, SlowBooter)
    follows(wallbox, box, 10)
    assert wallbox.status.connections == 1


@both_versions
def test_it_reconnects_without_a_boot_notification(bench, version):
    wallbox, box = join(bench, version=version, settings={"answer_s": 1})
    follows(wallbox, box, 10)
    box.greet = lambda: None
    box.socket.close()
    eventually(lambda: wallbox.status.connections == 2)
    follows(wallbox, box, 13)
    assert wallbox.status.sessions == 1


def test_a_repeated_start_is_the_same_session(bench):
    wallbox, box = join(bench)
    follows(wallbox, box, 10)
    greet = box.greet
    box.greet = lambda: (greet(), box.start_transaction())
    box.socket.close()
    eventually(lambda: wallbox.status.connections == 2)
    follows(wallbox, box, 13)
    assert wallbox.status.sessions == 1


def test_stopping_transaction_minus_one_ends_a_session_only_if_the_car_has_left(bench):
    wallbox, box = join(bench)
    follows(wallbox, box, 10)
    box.call("StopTransaction", {"transactionId": -1, "meterStop": 0, "timestamp": now_text()})
    follows(wallbox, box, 13)
    assert (wallbox.status.plugged_in, wallbox.status.sessions) == (True, 1)
    stop = box.stop_transaction
    box.stop_transaction = lambda: (setattr(box, "transaction", -1), stop())
    box.cable_in = False
    eventually(lambda: not wallbox.status.plugged_in)
    assert (wallbox.status.sessions, wallbox.status.power_kw) == (1, 0)


@pytest.mark.parametrize(("frame", "logged"), [('[4,"{}"]', "with an error"), (None, "did not answer")])
@pytest.mark.parametrize("action", ["GetConfiguration", "SetChargingProfile"])
def test_a_truncated_error_or_silence_is_logged_and_steering_goes_on(bench, caplog, action, frame, logged):
    class Flaky(OcppWallbox):
        failed = False

        def reply(self, identity, asked, request):
            if asked != action or self.failed:
                return super().reply(identity, asked, request)
            self.failed = True
            return frame and self.socket.send(frame.format(identity))

    wallbox, box = join(bench, Flaky, settings={"answer_s": 1})
    follows(wallbox, box, 10)
    assert logged in caplog.text
    assert wallbox.status.connections == 1


def test_a_charger_that_rejects_everything_is_flagged(bench):
    wallbox, _ = join(bench, picky(lambda profile: True))
    wallbox.take_over()
    eventually(lambda: warned(wallbox, "rejected every wording"))
    assert not wallbox.status.protected


@both_versions
def test_a_charger_that_waits_for_authorisation_is_started_and_stopped_again(bench, version):
    wallbox, box = join(
        bench,
        version=version,
        settings={"answer_s": 1},
        prepare=lambda b: setattr(b, "needs_remote_start", True),
    )
    follows(wallbox, box, 10)
    wallbox.hand_back()
    eventually(lambda: wallbox.status.leftovers == () and box.drawn_a == 0)
    assert (box.transaction, box.profiles) == (None, {})
    assert max(limit_a for _, limit_a, _ in box.history) == 10
