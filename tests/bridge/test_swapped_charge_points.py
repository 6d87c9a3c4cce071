"""One real run of two strategies, with four of its six charge points on bridges."""

import json

import pytest

from tests.bridge.bench import eventually
from tests.bridge.lab import DEVICES, PLUG, Lab

pytestmark = pytest.mark.reports

STRATEGIES = ("en-aimd", "cccm")
PLUG_IN_SLOT = 2
ENERGY_KWH = 2
each_device = pytest.mark.parametrize("name", DEVICES, ids=DEVICES.values())
each_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


@pytest.fixture(scope="module")
def swap(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("swap")) as lab:
        bridges = {name: lab.for_device("bridge", name) for name in DEVICES}
        lab.boxes = {name: lab.stand_in(bridge, name, cable_in=False) for name, bridge in bridges.items()}
        lab.found = {name: dict(getattr(box, "settings", {})) for name, box in lab.boxes.items()}

        bridges[PLUG] = lab.for_device("bridge", PLUG)
        lab.plug = lab.stand_in(bridges[PLUG], PLUG)

        links_to_drop = [lab.boxes["cp002"]]

        def move_cars(_, payload):
            if links_to_drop and json.loads(payload)["slots_done"] >= 1:
                links_to_drop.pop().socket.close()
            for box in lab.boxes.values():
                is_limited = bool(getattr(box, "profiles", None) or getattr(box, "claim", None))
                box.cable_in = is_limited and PLUG_IN_SLOT <= json.loads(payload)["slots_done"] < 27

        lab.watch("chargebed/v1/default/sim/from/grid/frame", move_cars)
        external = {name: {"energy_kwh": ENERGY_KWH, "departure": "00:30"} for name in DEVICES}
        external[PLUG] = {"energy_kwh": ENERGY_KWH, "departure": "01:00", "max_kw": 2.3}
        tuning = {"en-aimd": {"alpha_kw": 1.5}}
        # Paced, but waiting for the late: on a busy machine, loading cccm's solver could outlast the run.
        time = {"hours": 2.5, "speed": 1500, "real_time": False}
        lab.said = lab.run_to_its_end(",".join(STRATEGIES), external, time, strategies=tuning)
        for bridge in bridges.values():
            bridge.terminate()
        for bridge in bridges.values():
            bridge.ends_with(0)
        yield lab


@each_strategy
@each_device
def test_an_unannounced_car_follows_its_limits_with_a_lag(swap, strategy, name):
    commanded_kw = swap.column(f"{strategy}/commanded_kw.csv", name)
    measured_kw = swap.column(f"{strategy}/charging_kw.csv", name)
    assert not any(commanded_kw[:PLUG_IN_SLOT] + measured_kw[:PLUG_IN_SLOT])
    assert max(measured_kw) > 0
    assert set(measured_kw) <= {round(drawn_a * 0.23, 6) for _, _, drawn_a in swap.boxes[name].history} | {0}
    # On a busy machine a limit may be accepted too late for its tick's record. None is recorded unaccepted.
    assert set(commanded_kw) <= {round(limit_a * 0.23, 6) for _, limit_a, _ in swap.boxes[name].history} | {0}
    assert max(commanded_kw) == max(measured_kw)
    assert measured_kw != commanded_kw
    # The limit goes to 0 once the measured energy is there, so the lag makes it a little more.
    assert sum(measured_kw) / 12 >= ENERGY_KWH - 1e-6
    assert not any(commanded_kw[-2:])


def test_a_smart_plug_delivers_its_energy_under_en_aimd_and_is_left_off_as_found(swap):
    commanded_kw, measured_kw = (
        swap.column(f"en-aimd/{name}_kw.csv", PLUG) for name in ("commanded", "charging")
    )
    # The first step of 1.5 kW does not cover its load.
    assert (set(commanded_kw), set(measured_kw), commanded_kw[0]) == ({0, 2.3}, {0, 2.3}, 0)
    assert sum(measured_kw) / 12 >= ENERGY_KWH - 1e-6
    assert not swap.plug.is_on


@each_strategy
@each_device
def test_measured_power_loads_the_transformer(swap, strategy, name):
    areas = {row["charger"]: row["area"] for row in swap.table("inputs/chargers.csv")}
    charging = swap.table(f"{strategy}/charging_kw.csv")
    slot = max(range(len(charging)), key=lambda slot: float(charging[slot][name]))
    area_kw = sum(float(charging[slot][other]) for other in areas if areas[other] == areas[name])
    (transformer,) = [
        row for row in swap.table("inputs/transformers.csv") if row["transformer"] == areas[name]
    ]
    with_evs, without = (
        swap.column(f"{folder}/loading_pct.csv", areas[name])[slot] for folder in (strategy, "inputs")
    )
    added_kva = (with_evs - without) / 100 * float(transformer["rating_kva"])
    assert added_kva == pytest.approx(area_kw, abs=float(charging[slot][name]) / 2)


@each_device
def test_every_limit_was_safe_and_the_charger_is_as_found(swap, name):
    box = swap.boxes[name]
    assert all(limit_a == 0 or 6 <= limit_a <= 16 for _, limit_a, _ in box.history)
    if DEVICES[name] == "openevse":
        eventually(lambda: box.claim == {})
    else:
        assert (box.profiles, box.settings, box.schema_errors) == ({}, swap.found[name], [])


def test_a_dropped_link_is_a_fault_that_the_verdict_names(swap):
    faults = [fault for fault in swap.transport("en-aimd")["faults"] if fault["who"] == "cp002"]
    assert [fault["what"].startswith("was out of reach for ") for fault in faults] == [True]
    assert [row["devices_out_of_reach"] for row in swap.table("summary.csv")] == ["cp002", ""]
    said = " ".join(swap.said.split())
    assert "Out of reach: cp002, for " in said and "But cp002 went out of reach" in said
    assert "But cp002 went out of reach" in (swap.folder / "out" / "report.html").read_text()


@each_strategy
def test_results_mark_the_devices_and_count_their_traffic_apart(swap, strategy):
    real = {*DEVICES, PLUG}
    assert {row["charger"] for row in swap.table("inputs/chargers.csv") if row["real"] == "1"} == real
    rows = swap.table(f"{strategy}/messages.csv")
    devices = {
        (row["kind"], row["direction"]): int(row["published"]) for row in rows if row["plane"] == "device"
    }
    assert devices.keys() == {(name, direction) for name in real for direction in ("down", "up")}
    assert all(devices.values())
    assert devices["cp003", "down"] < len(swap.boxes["cp003"].received)
    (summary,) = [row for row in swap.table("summary.csv") if row["strategy"] == strategy]
    assert int(summary["control_bytes"]) == sum(int(r["wire_bytes"]) for r in rows if r["plane"] == "control")
    assert summary["real_devices"] == "4"
    assert "commanded_kw.csv" in swap.said
