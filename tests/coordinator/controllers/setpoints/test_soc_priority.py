"""Who gets the headroom under soc-priority. The phase has two ends: a and b are before one, c the other."""

import pytest
from msgspec.structs import replace
from pytest import approx

from chargebed_core.protocol.forecasts import VoltageForecast, VoltageSensitivity, Zones
from chargebed_core.site import Car
from chargebed_core.strategies.builtin.soc_priority import StateOfCharge
from tests.strategy_halves import AMPS, TEN_KW, Charger, Utility, connection, site

# Each kW lowers its end by 0.001 p.u., and b's by twice that. With no EVs, c's end is 0.006 higher.
MODEL = [
    Zones((0, 0, 0), 1.0),
    VoltageSensitivity(0, 0.9, (0.0,), (0, 1), (1000.0, 2000.0), 0),
    VoltageSensitivity(1, 0.9, (0.0,), (2,), (1000.0,), 0),
    VoltageForecast(0, 0, (0.95,) * 600),
    VoltageForecast(1, 0, (0.956,) * 600),
]


def rates_kw(charges, headroom_kw=50, voltage_pu=1.0, drawn_kw=(0, 0, 0), rating=TEN_KW, model=MODEL):
    street = site(phase_areas=(0,), chargers=tuple(connection(name, rating=rating) for name in "abc"))
    heard = [("grid", replace(part, part=index, parts=len(MODEL))) for index, part in enumerate(model)]
    heard += zip("abc", map(StateOfCharge, [rating.max_kw] * 3, drawn_kw, charges), strict=True)
    load_kw = 96 - headroom_kw + sum(drawn_kw)
    sent = Utility("soc-priority", street).step(*heard, load_kw=load_kw, voltages=[voltage_pu])
    return [setpoint.rate_kw for _, setpoint in sent]


@pytest.mark.parametrize(
    ("charges", "expected_kw"),
    [((0.5, 0.2, 0.8), [4, 10, 0]), ((0.4, None, 0.6), [10, 4, 0]), ((1.0, 0.2, 1.0), None)],
)
def test_the_emptiest_battery_goes_first_and_no_power_is_left_over(charges, expected_kw):
    found_kw = rates_kw(charges, 14)
    assert sum(found_kw) == approx(14)
    assert expected_kw is None or found_kw == expected_kw


@pytest.mark.parametrize(("charge", "expected_kw"), [(0.51, [10, 0, 0]), (0.53, [0, 10, 0])])
def test_a_car_that_is_charging_goes_on_until_it_is_two_points_ahead(charge, expected_kw):
    assert rates_kw((charge, 0.5, 0.9), 10, drawn_kw=(10, 0, 0)) == expected_kw


@pytest.mark.parametrize(
    ("charges", "expected_kw"), [((0.6, 0.3, 0), [6, 0, 10]), ((0.7, 0.3, 0), [0, 3, 10])]
)
def test_a_volt_goes_where_it_buys_most_weighted_power_and_each_end_has_its_own(charges, expected_kw):
    # 0.006 p.u. are left above the margin at the lower end, and 0.012 at the other.
    assert rates_kw(charges, voltage_pu=0.91) == approx(expected_kw)


def test_what_the_cars_drew_is_added_back_to_the_voltage():
    assert rates_kw((0.5, 0.5, 0.5), voltage_pu=0.903, drawn_kw=(8, 0, 0))[0] == approx(7)


def test_the_margin_takes_at_most_half_of_what_the_households_leave():
    assert rates_kw((0.5, 0.5, 0.5), voltage_pu=0.902)[0] == approx(1)


def test_what_is_left_below_one_minimum_current_goes_unused_and_steps_are_whole():
    assert rates_kw((0.2, 0.3, 0.4), 9.4, rating=AMPS) == [8, 0, 0]
    assert rates_kw((0.2, 0.3, 0.4), 10.1, rating=AMPS) == [8, 2, 0]


@pytest.mark.parametrize("lack", [{"voltage_pu": None}, {"model": MODEL[:-1]}])
def test_nothing_is_granted_without_a_reading_or_the_whole_model(lack):
    assert rates_kw((0.5, 0.5, 0.5), **lack) == [0, 0, 0]


@pytest.mark.parametrize(("capacity_kwh", "charge"), [(40, 0.75), (0, None)])
def test_a_charger_tells_the_state_of_charge_if_it_knows_the_capacity(capacity_kwh, charge):
    charger = Charger("soc-priority", Car(0, 0, 600, 10.0, capacity_kwh=capacity_kwh))
    assert charger.sent[0][1].state_of_charge == charge
