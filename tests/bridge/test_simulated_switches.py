"""Devices with plain MQTT topics, in simulated time and with the default safety rules."""

import math
import random

import pytest

from chargebed.conformance.crash import check_crash
from tests.bridge.simulated_switches import GoE, Shelly, SwitchWorld

both_devices = pytest.mark.parametrize("kind", [GoE, Shelly])


@both_devices
def test_it_passes_the_check_and_goes_on_after_its_timer_or_the_last_will(kind):
    findings = SwitchWorld(kind(is_on=False)).run(5).check()
    assert [str(finding) for finding in findings.values() if not finding.works] == []


@pytest.mark.parametrize("has_timer", [True, False])
def test_the_crash_check_tests_a_shellys_own_timer(has_timer):
    world = SwitchWorld(Shelly(is_on=False, has_timer=has_timer)).run(20, 10)
    assert check_crash(world.wallbox, 10).works == has_timer


def test_a_paused_go_e_that_publishes_only_its_uptime_is_there_and_at_zero():
    world = SwitchWorld(GoE(is_on=False)).run(300, 0)
    status = world.status
    assert (status.online, status.outages, status.power_kw) == (True, 0, 0)
    assert world.now_s() - status.measured_s <= 1
    assert world.run(10, 10).box.drawn_a == 10
    world.box.messages = lambda now_s: []
    assert not world.run(96).status.online


@pytest.mark.parametrize(("safe_a", "next_car_a"), [(0, 10), (6, 6)])
def test_the_farewell_says_that_a_go_es_pause_ends_with_the_car(caplog, safe_a, next_car_a):
    world = SwitchWorld(GoE(), safe_current_a=safe_a).run(100, 10)
    world.wallbox.close()
    assert f"left at the safe current, {safe_a} A" in caplog.messages[-1]
    assert ("only until the car is unplugged" in caplog.messages[-1]) == (next_car_a > safe_a)
    world.box.move_car(False)
    world.box.move_car(True)
    assert world.box.drawn_a == next_car_a


def test_a_go_es_next_car_gets_the_safe_current_and_not_the_last_cars_limit():
    world = SwitchWorld(GoE()).run(100, 10)
    world.box.move_car(False)
    world.run(10).box.move_car(True)
    assert world.box.drawn_a == 0


def test_a_go_e_that_does_not_take_the_current_is_not_switched_on():
    world = SwitchWorld(GoE(is_on=False, deaf_to="amp")).run(300, 10)
    assert (world.box.keys["frc"], world.box.wrong_starts) == (1, [])


def test_a_go_e_that_ignores_its_current_is_paused():
    world = SwitchWorld(GoE(is_on=False, deaf_to="limits")).run(150, 10)
    assert (world.box.drawn_a, "cannot be limited" in world.status.why_no_start) == (0, True)


@both_devices
@pytest.mark.parametrize("is_safe_on", [False, True])
def test_what_a_person_switched_off_stays_off_until_they_switch_it_on(kind, is_safe_on):
    world = SwitchWorld(kind(), safe_current_a=10 * is_safe_on).run(100, 10)
    world.box.person_switches(False)
    world.run(200, 10).driver.cut_link()
    world.run(5).driver.restore_link()
    world.wallbox.hand_back()
    assert world.run(100).status.leftovers == ()
    assert (world.run(100, 10).box.drawn_a, world.box.wrong_starts) == (0, [])
    world.box.person_switches(True)
    assert world.run(100, 10).box.drawn_a == 10


def test_a_plug_that_was_switched_off_while_it_was_out_of_reach_stays_off():
    world = SwitchWorld(Shelly()).run(100, 10)
    world.deliver("box/online", "false")
    world.box.person_switches(False)
    world.box.messages = lambda now_s: []
    world.run(11.5, 10).deliver("box/online", "true")
    world.run(1, 10)
    del world.box.messages
    assert (world.run(100, 10).box.drawn_a, world.box.wrong_starts, world.status.outages) == (0, [], 1)


@pytest.mark.parametrize("seed", range(12))
def test_no_random_device_is_started_without_a_limit_or_against_a_person(seed):
    draw = random.Random(seed)
    is_on, safe_a = draw.random() < 0.5, draw.choice([0, 0, 10])
    box = draw.choice([GoE(is_on, draw.choice(["", "", "amp", "limits"])), Shelly(is_on)])
    world = SwitchWorld(box, safe_current_a=safe_a).run(5)
    if seed % 3:
        for _ in range(8):
            world.run(draw.choice([10, 60, 150]), draw.choice([0, 10, 40]))
            if (trouble := draw.random()) < 0.5:
                box.person_switches(trouble < 0.2)
            elif trouble < 0.7:
                box.move_car(False)
                world.run(10).box.move_car(True)
        if draw.random() < 0.5:
            world.wallbox.hand_back()
    else:
        stop_s = world.now_s() + draw.choice([math.inf, draw.randrange(40, 300)])
        world.on_step = lambda: world.now_s() == stop_s and box.person_switches(False)
        assert not (world.check()["recovery"].works and box.stopped_by_person and stop_s < world.now_s() - 60)
        world.wallbox.hand_back()
    world.run(1).wallbox.close()
    assert (box.wrong_starts, world.status.outages) == ([], 0)
