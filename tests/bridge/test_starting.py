"""When the bridge may start a charge on an OCPP wallbox, in simulated time."""

import pytest

from tests.bridge.simulation import World
from tests.bridge.test_simulated_quirks import ago

both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


@both_versions
@pytest.mark.parametrize("quirk", ["no smart charging", "refuses all", "rejects defaults"])
def test_no_charge_is_started_before_a_limit_is_accepted(version, quirk):
    world = World("waits for authorisation", quirk, version=version).run(10, 10)
    assert world.warned("cannot be limited")
    assert (world.run(90, 0).run(200, 10).box.drawn_a, world.box.starts_asked) == (0, 0)
    world.wallbox.hand_back()
    assert (world.run(10).status.leftovers, world.status.held) == ((), False)


def test_a_transaction_that_began_with_the_cable_can_be_limited_without_a_default():
    world = World("waits for authorisation", "rejects defaults", "starts with the cable", version="2.0.1")
    assert (world.run(60, 10).box.drawn_a, world.box.wrong_starts) == (10, [])


def test_release_finds_nothing_to_clear_on_a_box_without_smart_charging():
    world = World("no smart charging")
    world.central.hand_back()
    assert (world.run(20).status.leftovers, world.status.held) == ((), False)


@both_versions
def test_a_charge_that_the_bridge_started_is_stopped_for_good_if_its_limits_are_ignored(version):
    world = World("waits for authorisation", "ignores all", version=version).run(300, 10)
    assert (world.box.drawn_a, world.warned("cannot be limited")) == (0, True)
    world.box.cable_in = False
    world.run(10).box.cable_in = True
    assert world.run(200, 10).box.starts_asked == 1


@pytest.mark.parametrize("limit_a", [10, 0])
@pytest.mark.parametrize(
    ("version", "quirks"),
    [
        ("1.6", ()),
        ("1.6", ("leaves out Local",)),
        ("1.6", ("leaves out Local", "gives its reasons late")),
        ("2.0.1", ("leaves out Local",)),
        ("2.0.1", ("starts with the cable",)),
        ("2.0.1", ("two connectors",)),
    ],
)
def test_what_a_person_stopped_stays_stopped_and_what_they_then_start_goes_on(version, quirks, limit_a):
    world = World("waits for authorisation", *quirks, version=version).run(90, 10).run(30, limit_a)
    world.box.person_stops()
    world.run(100, 10).alone(5).run(100, 10)
    assert (world.box.starts_asked, world.status.plugged_in) == (1, False)
    world.wallbox.hand_back()
    assert world.run(20).run(60, 10).box.starts_asked == 1
    world.box.authorised = True
    assert world.run(90, 13).box.drawn_a == 13
    world.wallbox.hand_back()
    assert world.run(20).box.drawn_a == 32


@pytest.mark.parametrize(
    ("version", "reasons", "starts"),
    [
        ("1.6", "Local EmergencyStop Remote UnlockCommand DeAuthorized", 0),
        ("1.6", "HardReset Other PowerLoss Reboot SoftReset", 1),
        ("2.0.1", "MasterPass StoppedByEV SOCLimitReached TimeLimitReached GroundFault OvercurrentFault", 0),
        ("2.0.1", "ImmediateReset PowerQuality", 1),
    ],
)
def test_only_a_stop_that_nobody_meant_is_made_good(version, reasons, starts):
    for reason in reasons.split():
        world = World(version=version, min_off_s=0).run(30, 10)
        world.box.stop(reason)
        assert (world.run(60, 10).box.starts_asked, world.status.plugged_in) == (starts, starts), reason


def test_the_next_car_is_started_after_a_person_stopped_the_last():
    world = World("waits for authorisation").run(60, 10)
    world.box.person_stops()
    world.run(10).box.cable_in = False
    world.run(10).box.cable_in = True
    assert world.run(60, 10).box.drawn_a == 10


def test_a_stop_that_is_reported_after_the_car_has_left_does_not_bar_the_next():
    world = World("waits for authorisation", "leaves out Local", version="2.0.1").run(60, 10)
    world.box.cable_in = False
    world.box.send_status(only_connector=True)
    world.box.stop("Local")
    world.run(10).box.cable_in = True
    assert world.run(60, 10).box.drawn_a == 10


@both_versions
def test_what_a_person_starts_after_the_bridge_stopped_its_own_charge_goes_on(version):
    world = World("waits for authorisation", "starts with the cable", version=version).run(60, 10)
    world.wallbox.hand_back()
    world.run(20).box.authorised = True
    assert world.run(60).box.drawn_a == 32


def test_a_transaction_that_was_never_authorised_is_not_taken_for_a_drivers_charge():
    world = World("waits for authorisation", "starts with the cable", "cannot be triggered", version="2.0.1")
    world.run(20).new_bridge()
    world.run(30).box.send_status()
    world.box.send_meter({"chargingState": "EVConnected"})
    world.run(5).box.restart()
    assert world.run(120, 10).box.drawn_a == 10
    world.wallbox.hand_back()
    assert world.run(30).box.drawn_a == 0


def test_a_car_that_replaced_the_drivers_while_the_link_was_down_is_not_set_free():
    world = World("waits for authorisation")
    world.box.person_starts()
    world.run(100, 10).central.cut_link()
    world.box.cable_in = False
    world.run(10).box.cable_in = True
    assert world.alone(10).run(100, 10).box.drawn_a == 10
    world.wallbox.hand_back()
    assert world.run(30).box.drawn_a == 0


def test_a_charge_that_ended_before_the_bridge_came_is_not_started():
    world = World().run(60)
    world.box.person_stops()
    world.run(5).new_bridge()
    assert (world.run(120, 10).box.starts_asked, world.warned("has not said who stopped it")) == (0, True)


def test_a_new_transaction_that_only_the_cable_began_does_not_undo_a_stop():
    world = World("leaves out Local", version="2.0.1").run(60, 10)
    world.box.person_stops()
    world.box.by_cable = True
    assert (world.run(120, 10).box.starts_asked, bool(world.box.transaction)) == (0, True)


def test_a_stop_at_another_connector_bars_nothing_here():
    world = World("ends at 0 A").run(30).run(100, 0)
    start = world.says("StartTransaction", connectorId=2, idTag="x", meterStart=0, timestamp=ago(world, 0))
    world.says("StopTransaction", transactionId=start["transactionId"], meterStop=0, timestamp=ago(world, 0))
    assert world.run(30, 10).box.drawn_a == 10


def test_a_connector_that_is_out_of_service_is_not_started():
    world = World("waits for authorisation").run(10)
    world.box.state = lambda: "Unavailable"
    assert world.run(120, 10).box.starts_asked == 0


@both_versions
def test_a_car_that_was_found_charging_is_started_again_under_a_limit_and_then_set_free(version):
    world = World("ends at 0 A", version=version).run(30).run(300, 0)
    world.wallbox.hand_back()
    assert (world.run(30).box.drawn_a, world.status.leftovers) == (32, ())
    assert (world.box.starts_asked, world.box.wrong_starts) == (1, [])
