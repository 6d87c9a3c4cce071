import pytest

from chargebed_bridge.driver import Supply
from chargebed_bridge.ocpp_driver.meter import Meter, samples

POWER = {"measurand": "Power.Active.Import"}


def at(second, *sampled):
    return {"timestamp": f"2030-01-01T00:{second // 60:02}:{second % 60:02}Z", "sampledValue": list(sampled)}


def read(*entries):
    """The power that each entry gives."""
    meter = Meter(Supply())
    powers = [meter.read(sample, stamp_s, stamp_s, 0) for stamp_s, sample in samples(list(entries))]
    return [power and power.power_kw for power in powers]


@pytest.mark.parametrize(
    ("sampled", "power_kw"),
    [
        ([{**POWER, "value": "2300"}], 2.3),
        ([{**POWER, "value": "2.3", "unit": "kW"}], 2.3),
        ([{**POWER, "value": 23, "unitOfMeasure": {"unit": "W", "multiplier": 2}}], 2.3),
        ([{**POWER, "value": 2300, "unitOfMeasure": {"unit": "kW", "multiplier": -3}}], 2.3),
        ([{**POWER, "value": 1000, "phase": phase} for phase in ("L1", "L2-N", "L3", "N")], 3.0),
        ([{**POWER, "value": 1000, "phase": "L1"}, {**POWER, "value": 2900}], 2.9),
        ([{**POWER, "value": 1000}, {**POWER, "value": 9000, "location": "Inlet"}], 1.0),
        ([{**POWER, "value": 1000, "phase": "L1"}, {**POWER, "value": 9000, "location": "Inlet"}], 1.0),
        ([{**POWER, "value": 9000, "location": "Inlet"}], 9.0),
        ([{**POWER, "value": "2300"}, {**POWER, "value": "4142", "format": "SignedData"}], 2.3),
        ([{"measurand": "Current.Import", "value": 10}], 2.3),
        (
            [
                {"measurand": "Current.Import", "value": 10, "phase": "L1"},
                {"measurand": "Voltage", "value": 240, "phase": "L1-N"},
            ],
            2.4,
        ),
        ([{"measurand": "Power.Offered", "value": 7400}], None),
        ([{**POWER, "value": "NaN"}, {**POWER, "value": None}, {**POWER, "value": 10**400}, 7], None),
        ([{**POWER, "value": 50, "unit": "Hz"}], None),
        ([{**POWER, "value": 4294967295}], None),
    ],
)
def test_one_sample(sampled, power_kw):
    assert read(at(0, *sampled)) == [pytest.approx(power_kw)]


def test_the_newest_sample_comes_last_whatever_the_order():
    assert read(at(9, {**POWER, "value": 2000}), at(0, {**POWER, "value": 1000})) == [1, 2]


@pytest.mark.parametrize(
    ("readings_wh", "powers_kw"),
    [
        ([5000, 5060, 5090], [None, 3.6, 1.8]),
        # Once zero: the 217 Wh of a whole register are not the energy of one interval.
        ([157, 217, 0, 337], [None, 3.6, None, 3.6]),
        ([157, 217, 0, 0, 397], [None, 3.6, None, None, 3.6]),
        ([0, 217, 277], [None, None, 3.6]),
        ([0, 0, 0], [None, 0, 0]),
        ([5000, 5060, 4294967295, 5180], [None, 3.6, None, 3.6]),
        ([5000, 5060, 4000, 5180], [None, 3.6, None, 3.6]),
        # A true reset, which the next reading confirms.
        ([5000, 5060, 30, 150], [None, 3.6, None, 7.2]),
    ],
)
def test_a_register_gives_its_slope_and_an_impossible_reading_gives_nothing(readings_wh, powers_kw):
    entries = [at(60 * minute, {"value": wh}) for minute, wh in enumerate(readings_wh)]
    assert read(*entries) == pytest.approx(powers_kw)


def test_a_register_does_not_override_recent_power():
    assert read(at(0, {**POWER, "value": 2000}, {"value": 100}), at(2, {"value": 100})) == [2, None]
