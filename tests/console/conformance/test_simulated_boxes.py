"""`check-charger` with its default times, against boxes in simulated time."""

import pytest

from chargebed.conformance.device import check_device
from tests.bridge.simulation import World

both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


def failed(findings):
    return {check for check, finding in findings.items() if not finding.works}


@both_versions
@pytest.mark.parametrize(
    "quirks",
    [
        (),
        ("register only",),
        ("ends at 0 A",),
        ("silent when suspended", "cannot be triggered"),
        ("ignores absolute",),
        ("starts with the cable", "two connectors", "waits for authorisation", "relative only"),
    ],
)
def test_a_safe_box_passes(version, quirks):
    assert failed(World(*quirks, version=version).check()) == set()


@both_versions
@pytest.mark.parametrize("safe_a", [0, 6])
@pytest.mark.parametrize("quirk", ["full when offline", "ignores duration"])
def test_a_box_that_is_not_safe_without_the_bridge_fails_the_crash(version, safe_a, quirk):
    findings = World(quirk, version=version, safe_current_a=safe_a).check()
    assert failed(findings) == {"crash"}
    assert "NOT safe" in findings["crash"].detail


def test_a_register_that_stands_still_proves_nothing():
    world = World("full when offline")
    world.on_step = lambda: setattr(world.box, "energy_wh", 217)
    assert "not shown: it has no energy register" in str(world.check()["crash"])


@pytest.mark.parametrize("quirk", ["refuses all", "ignores all"])
def test_a_box_that_cannot_be_limited_fails(quirk):
    assert failed(World(quirk).check()) >= {"high limit", "low limit", "pause", "crash"}


@both_versions
@pytest.mark.parametrize("quirks", [("no smart charging",), ("refuses all", "starts with the cable")])
def test_nothing_is_started_on_a_box_without_smart_charging_and_it_is_said_at_once(version, quirks):
    world = World(*quirks, "waits for authorisation", version=version, phases=3, max_current_a=10)
    said = {finding.check: (finding, world.now_s()) for finding in check_device(world.wallbox, 300)}
    finding, said_s = said["high limit"]
    assert "cannot be limited" in finding.detail and said_s - said["plug-in"][1] < 10
    assert (world.box.starts_asked, world.box.energy_wh) == (0, 217)
    assert said["hand-back"][0].works and not world.status.held


@pytest.mark.parametrize("after_s", [100, 190, 400], ids=["charging", "paused", "offline"])
def test_a_charge_that_a_person_stops_ends_the_check_and_passes_for_nothing(after_s):
    world = World("leaves out Local")
    world.on_step = lambda: world.now_s() == 1000 + after_s and world.box.person_stops()
    findings = world.check()
    assert failed(findings) >= {"crash", "recovery"} and "'Local'" in findings["recovery"].detail
    assert (world.run(300).box.starts_asked, world.box.drawn_a, world.box.profiles) == (0, 0, {})


@both_versions
def test_whole_amps_are_found(version):
    findings = World("whole amps", version=version).check()
    assert (failed(findings), findings["steps"].detail) == (
        set(),
        "it takes only whole amps: 6.5 A becomes 6 A",
    )
    assert World(version=version).check()["steps"].detail == "it accepts 6.5 A"


@both_versions
def test_a_car_that_waited_for_authorisation_draws_nothing_afterwards(version):
    world = World("waits for authorisation", version=version, phases=3, max_current_a=10)
    peaks_a = []
    world.on_step = lambda: peaks_a.append(world.box.drawn_a)
    assert failed(world.check()) == set()
    assert (world.run(600).box.drawn_a, world.box.profiles, max(peaks_a)) == (0, {}, 10)


def test_a_transaction_that_cannot_be_stopped_keeps_its_limits():
    world = World("waits for authorisation", "refuses to stop")
    assert "did not stop the transaction" in str(world.check()["hand-back"])
    assert (world.run(600).box.drawn_a, world.status.held) == (0, True)


def test_a_waiting_car_that_starts_by_itself_once_the_limits_are_gone_fails_the_hand_back():
    world = World("waits for authorisation")

    def start_when_free():
        world.box.authorised |= world.status.leftovers is not None

    world.on_step = start_when_free
    assert str(world.check()["hand-back"]).startswith("FAILS")


def test_a_box_that_only_says_that_it_cleared_its_profiles_fails_the_hand_back():
    world = World()
    answer = world.box.answer
    world.box.answer = lambda action, request: "Accepted" if "Clear" in action else answer(action, request)
    assert failed(world.check()) == {"hand-back"}
