"""Faults between a host's step and its answer, in simulated time."""

import pytest

from chargebed.testbed.hosts import Hosts
from tests.console.testbed.schedules import STREET, Fault, essence, play

# Six chargers on two hosts, with power for all. The cars plug in at tick 2.
FLEET = (
    *(("fleet.penetration", 1.0), ("fleet.plug_in_sd_minutes", 0), ("fleet.energy_kwh", 0.9)),
    ("network.available_kw", 60),
)
LOSSY = (*FLEET, ("links.loss", 0.8))
NTH = 10


def run(label, faults=(), overrides=FLEET, **options):
    (result,), error = play(faults, [label], overrides=overrides, **options)
    assert not error
    return result


def single_steps(label, monkeypatch, overrides=FLEET):
    with monkeypatch.context() as patch:
        patch.setattr(Hosts, "taking_steps", lambda _: {})
        result = run(label, overrides=overrides)
    assert "steps" not in packets(result)
    return result


def packets(result):
    return {row.kind: row.published for row in result.traffic if row.plane == "sim"}


def noted(result):
    return {(fault.who, fault.what) for fault in result.faults}


def mid_step_s(label):
    """Just after the grid has sent its `NTH` packet of steps, which no host has read yet."""
    times_s = []

    def rig(bus):
        bus.losses.append(lambda topic: topic.endswith("/steps") and times_s.append(bus.now_s))

    run(label, rig=rig)
    return times_s[NTH] + 0.001


def drawn_kwh(result):
    return result.charging_kw.array().sum(axis=0) * STREET["time.slot_minutes"] / 60


@pytest.mark.parametrize("overrides", [FLEET, LOSSY], ids=["perfect", "lossy"])
@pytest.mark.parametrize("label", ["en-aimd", "icic", "odvf"])
def test_signals_that_come_after_the_hosts_step_are_waited_for(label, overrides, monkeypatch):
    def rig(bus):
        # Several ticks, if no step waits for the signal because its simulated link lost it.
        bus.delay_s = lambda topic: 0.8 * ("/control/down/" in topic)

    late = run(label, overrides=overrides, rig=rig)
    assert essence(late) == essence(single_steps(label, monkeypatch, overrides))
    assert (late.faults, late.rejected) == ([], {})
    assert packets(late).keys() == {"step", "done", "steps", "states"}


@pytest.mark.parametrize("kind", ["steps", "states"])
def test_where_a_hosts_packets_never_pass_its_chargers_are_stepped_singly(kind, monkeypatch):
    result = run("icic", [Fault(0, "lose", kind, amount=10_000)])
    assert essence(result) == essence(single_steps("icic", monkeypatch))
    assert (packets(result)["steps"], result.faults, result.rejected) == (2, [], {})


def test_a_repeat_that_a_later_step_overtakes_is_ignored(monkeypatch):
    def rig(bus):
        # The first answers are so late that the grid repeats itself, and the repeats are later still.
        def delay_s(topic):
            is_repeat = "/to/charger/" in topic and topic.endswith("/step")
            return 1.5 * is_repeat + 2.3 * (topic.endswith("/states") and bus.now_s < 1.2)

        bus.delay_s = delay_s

    result = run("icic", rig=rig)
    counts = packets(result)
    assert counts["step"] > counts["done"] and counts["steps"] > 10
    assert essence(result) == essence(single_steps("icic", monkeypatch))
    assert (result.faults, result.rejected) == ([], {})


def test_a_host_that_dies_in_mid_step_takes_only_its_own_chargers_with_it():
    result = run("icic", [Fault(mid_step_s("icic"), "kill", "host 2", 0.5)])
    assert [what for _, what in noted(result)] == ["restarted"] * 3
    # No car is overfilled, as it would be if a step were taken twice or forgotten.
    assert drawn_kwh(result) == pytest.approx(drawn_kwh(run("icic")))


def test_a_charger_that_is_cut_off_in_mid_step_dies_although_its_host_answers_for_it():
    at_s = mid_step_s("icic")

    def rig(bus):
        # It takes the step, and its last will overtakes its answer.
        bus.delay_s = lambda topic: 0.3 * (topic.endswith("/states") and bus.now_s > at_s)

    result = run("icic", [Fault(at_s + 0.1, "disconnect", "charger/cp006", 1e4)], rig=rig)
    (tick,) = (fault.tick for fault in result.faults if (fault.who, fault.what) == ("cp006", "died"))
    drawn_kw = result.charging_kw.array()
    assert drawn_kw[: tick // 2, 5].any() and not drawn_kw[(tick + 1) // 2 :, 5].any()
    others = slice(5)
    assert drawn_kwh(result)[others] == pytest.approx(drawn_kwh(run("icic"))[others])


def test_a_host_that_loses_its_own_connection_in_mid_step_changes_nothing(monkeypatch):
    result = run("icic", [Fault(mid_step_s("icic"), "disconnect", "host", 1e4)])
    assert essence(result) == essence(single_steps("icic", monkeypatch))
    assert packets(result)["state"] and not result.faults


@pytest.mark.parametrize("graceful", [False, True])
def test_a_broker_restart_in_mid_step_loses_no_step(graceful, monkeypatch):
    # Its chargers send nothing, so no signal is lost with the broker.
    result = run("en-aimd", [Fault(mid_step_s("en-aimd"), "broker", "", 1.5, graceful)])
    alone = single_steps("en-aimd", monkeypatch)
    assert ("broker", "connection lost and restored") in noted(result)
    assert (essence(result), result.charger_steps) == (essence(alone), alone.charger_steps)
