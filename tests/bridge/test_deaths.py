"""Whatever dies in mid-charge, the chargers end at the safe current."""

import contextlib

from websockets.exceptions import ConnectionClosed

from tests.bridge.bench import eventually
from tests.bridge.lab import DEVICES

SAFETY = ("--safe-current", 7, "--expiry", 2)
ENDLESS = {"hours": 240, "speed": 1500}
HUNGRY = {name: {"energy_kwh": 10_000} for name in DEVICES}


def all_draw(boxes, current_a):
    eventually(lambda: all(box.drawn_a == current_a for box in boxes.values()), 120)


def stop_dialling(boxes):
    """The port of a bridge that has ended may be anybody's next."""
    for name in ("cp001", "cp002"):
        boxes[name].url = "nowhere"


def start_again(lab, boxes, *words):
    bridges = {name: lab.for_device("bridge", name, *SAFETY, *words) for name in boxes}
    for name in ("cp001", "cp002"):
        boxes[name].url = bridges[name].says(r"ws://\S+")[0]
    return bridges


def test_a_killed_bridge_a_dropped_link_a_dead_broker_and_the_release(lab):
    bridges = {name: lab.for_device("bridge", name, *SAFETY) for name in DEVICES}
    boxes = {name: lab.stand_in(bridge, name) for name, bridge in bridges.items()}
    run = lab.run("uncoordinated", HUNGRY, ENDLESS)
    all_draw(boxes, 16)

    stop_dialling(boxes)
    for bridge in bridges.values():
        bridge.kill()
    all_draw(boxes, 7)

    bridges = start_again(lab, boxes)
    all_draw(boxes, 16)

    with contextlib.suppress(ConnectionClosed):
        boxes["cp001"].socket.send("x" * 300_000)
    boxes["cp002"].socket.close()
    for name in ("cp001", "cp002"):
        bridges[name].says("(?s)has disconnected.*has connected")
        calls = len(boxes[name].received)
        eventually(lambda: len(boxes[name].received) > calls and boxes[name].limit_a == 16)  # noqa: B023
    assert run.poll() is None

    lab.broker.terminate()
    all_draw(boxes, 7)
    assert [bridge.poll() for bridge in bridges.values()] == [None] * 3

    stop_dialling(boxes)
    for bridge in bridges.values():
        bridge.terminate()
    for bridge in bridges.values():
        assert "left at the safe current, 7 A" in bridge.ends_with(0)
    for release in start_again(lab, boxes, "--release").values():
        release.ends_with(0)
    all_draw(boxes, 32)


def test_a_dead_coordinator_fails_the_run_and_stopping_the_bridge_then_frees_the_charger(lab):
    """`uncoordinated` needs no signals, so nothing but the run's end brings it down."""
    joined = set()
    lab.watch("chargebed/v1/default/sim/from/#", lambda topic, _: joined.add(topic.split("/")[5]))
    coordinator, bridge = lab.chargebed("coordinator"), lab.for_device("bridge", "cp001", *SAFETY)
    lab.chargebed("grid-sim"), lab.chargebed("charger-sim")
    boxes = {"cp001": lab.stand_in(bridge, "cp001")}
    eventually(lambda: joined >= {"grid", "coordinator", "host", "charger"}, 120)
    outside = ("--outside", "grid,coordinator,chargers")
    run = lab.run("uncoordinated", {"cp001": HUNGRY["cp001"]}, ENDLESS | {"deadline_s": 4}, *outside)
    all_draw(boxes, 16)

    coordinator.kill()
    assert "No answer from coordinator" in run.ends_with(1)
    all_draw(boxes, 7)
    bridge.says("The run ended early")
    bridge.terminate()
    bridge.ends_with(0)
    all_draw(boxes, 32)
