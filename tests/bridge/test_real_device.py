"""What a charge point makes of a real charger, tick by tick."""

from types import SimpleNamespace

import msgspec
import pytest

from chargebed.results.outcome import Outcome
from chargebed_bridge.real_device import RealDevice
from chargebed_core.errors import InputError
from chargebed_core.protocol.sim import ChargerSetup, RealCars, State, StrategyChoice
from chargebed_core.site import Connection, Rating, Timing
from chargebed_grid.cosim.devices import DeviceLogs
from chargebed_grid.messages import Fault
from examples.stand_ins.ocpp_wallbox import OcppWallbox
from tests.bridge.bench import SPEED, eventually

SETUP = ChargerSetup(
    run="run",
    strategy=StrategyChoice("uncoordinated", {}),
    timing=Timing(3600, 1, 48),
    seed=0,
    connection=Connection("cp003", 0, (0,), Rating(3.7, 1.38)),
    kw_per_amp=0.23,
    min_voltage_pu=0.9,
    stagger=0,
    foresight=False,
    unannounced_cars=True,
    listen=(),
    uplink="",
    real_cars=RealCars(10, 2, (12, 36), 1.0),
)


def begun(bench, **changes):
    wallbox = bench.ocpp()
    box = bench.start(OcppWallbox(wallbox.driver.url, speed=SPEED))
    device = RealDevice(wallbox)
    device.begin(msgspec.structs.replace(SETUP, **changes))
    eventually(lambda: wallbox.status.online and wallbox.status.plugged_in)
    return device, wallbox, box


def test_a_minimum_that_was_rounded_down_to_the_watt_is_still_six_amps(bench):
    # 416 V between phases: 6 A is 1.44107 kW, and the rating says 1.441.
    device, _, _ = begun(bench, kw_per_amp=0.416 / 3**0.5)
    device.car(0)
    eventually(lambda: device.draw(0, 1.441).setpoint_kw == pytest.approx(6 * 0.23))


def test_each_car_gets_the_scenarios_energy_and_its_next_departure_and_measured_power_counts(bench):
    device, wallbox, box = begun(bench)
    assert (device.car(0).needed_kwh, device.car(0).plug_out_tick) == (10, 12)
    device.draw(0, 2.3)
    eventually(lambda: wallbox.status.power_kw == pytest.approx(2.3))
    needed_kwh = device.car(1).needed_kwh
    draw = device.draw(1, 3.68)
    assert draw.power_kw == pytest.approx(2.3)
    assert device.car(2).needed_kwh == pytest.approx(needed_kwh - 2.3)
    box.cable_in = False
    eventually(lambda: not wallbox.status.plugged_in)
    assert device.car(3) is None
    box.cable_in = True
    eventually(lambda: wallbox.status.plugged_in)
    car = device.car(20)
    assert (car.session, car.needed_kwh, car.plug_out_tick) == (1, 10, 36)


def test_a_restarted_bridge_is_told_what_the_present_car_has_had_and_not_earlier_ones(bench):
    logs = DeviceLogs(SimpleNamespace(timing=SETUP.timing, plugs=[SimpleNamespace(name="cp003", real=True)]))
    for tick, (status, power_kw) in enumerate(
        [("charging", 9), ("away", 0), ("charging", 3), ("charging", 1)]
    ):
        logs.on_tick(tick, [State(status, power_kw, False, run="run", number=tick)])
    device, _, _ = begun(bench)
    device.resume(4, logs.delivered_kwh[0])
    assert device.car(4).needed_kwh == 6


def test_each_time_out_of_reach_is_one_fault_with_its_first_tick_and_its_length():
    logs = DeviceLogs(SimpleNamespace(timing=SETUP.timing, plugs=[SimpleNamespace(name="cp003", real=True)]))
    # A dash is a tick with no answer from its bridge, and x one in which that could not reach the wallbox.
    for tick, mark in enumerate("-.xx-..x."):
        state = State("waiting", 0, False, out_of_reach=mark == "x", run="run", number=tick)
        logs.on_tick(tick, [None if mark == "-" else state])
    assert logs.faults() == [
        Fault(2, "cp003", "was out of reach for 3 ticks"),
        Fault(7, "cp003", "was out of reach for 1 tick"),
    ]
    timeline = SimpleNamespace(ticks_per_slot=1)
    outcome = SimpleNamespace(
        inputs=SimpleNamespace(timeline=timeline), result=SimpleNamespace(devices=logs.by_name())
    )
    assert Outcome.out_of_reach_pct(outcome) == {"cp003": pytest.approx(100 * 4 / 48)}


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"real_cars": None}, "fleet.external"),
        ({"real_cars": RealCars(10, 2, (), 0.0)}, "time.real_time"),
        ({"real_cars": RealCars(10, 2, (), 60.0)}, "--expiry of 120"),
        ({"kw_per_amp": 0.69}, "--phases"),
    ],
)
def test_a_run_that_does_not_suit_the_charger_is_refused(bench, changes, cure):
    with pytest.raises(InputError, match=cure):
        RealDevice(bench.ocpp()).begin(msgspec.structs.replace(SETUP, **changes))
