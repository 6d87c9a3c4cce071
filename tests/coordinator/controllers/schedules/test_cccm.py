"""The least cost within each kind of limit. The second hour is the cheapest, and the first the dearest."""

import pytest
from msgspec.structs import replace

from chargebed_core.protocol.forecasts import (
    LoadForecast,
    TransformerForecast,
    VoltageForecast,
    VoltageSensitivity,
    Zones,
)
from chargebed_core.site import Timing
from chargebed_core.strategies.builtin.schedules import SessionReport
from tests.strategy_halves import AMPS, Utility, connection, hours, site

STREET = site(hours(3), price_per_kwh=(0.3, 0.1, 0.2), chargers=(connection("a"), connection("b")))
# a is behind transformer 0, which is behind 1. b is behind neither.
WITH_TRANSFORMERS = replace(
    STREET,
    transformer_kva=(100.0, 200.0),
    area_transformers=((0, 1), ()),
    chargers=(connection("a", 0), connection("b", 1)),
)


def schedules(needs_kwh, *parts, street=STREET, base_kw=(0, 0, 0), source_kw_per_kw=1.0, **settings):
    """Of a, and of b, which is in another zone. Both stay throughout."""
    forecast = [LoadForecast(0, base_kw), Zones((0, 1), source_kw_per_kw), *parts]
    slots = street.timing.slots
    reports = [(name, SessionReport(0, 0, slots, kwh)) for name, kwh in zip("ab", needs_kwh, strict=False)]
    sent = Utility("cccm", street, **settings).step(*[("grid", part) for part in forecast], *reports)
    return [schedule for _, schedule in sent]


def rates_kw(*arguments, street=STREET, **keywords):
    return [
        pytest.approx([watts / 1000 for watts in schedule.rate_w.between(0, street.timing.slots)], abs=0.002)
        for schedule in schedules(*arguments, street=street, **keywords)
    ]


def transformer(index, load_kw=(0, 0, 0), load_kvar=(0, 0, 0), slopes=(1.0, 0.0)):
    return TransformerForecast(index, 0, load_kw, load_kvar, *slopes)


def voltage(voltage_pu, zone_falls=(2000, 0), own_fall=0, taken_at_pu=0.9):
    """By default a's kW lowers it by 0.002 p.u., and b's not at all."""
    return VoltageForecast(0, 0, voltage_pu), VoltageSensitivity(
        0, taken_at_pu, zone_falls, (0,), (own_fall,)
    )


def test_with_room_to_spare_it_fills_the_cheapest_slots():
    assert rates_kw([12, 25]) == [[0, 10, 2], [5, 10, 10]]


def test_among_equal_prices_earlier_slots_win():
    assert rates_kw([12], street=replace(STREET, price_per_kwh=(0.2, 0.1, 0.1))) == [[0, 10, 2]]


def test_the_smallest_saving_outweighs_being_early():
    assert rates_kw([4], street=replace(STREET, price_per_kwh=(0.5, 0.101, 0.1))) == [[0, 0, 4]]


@pytest.mark.parametrize(
    ("keywords", "expected_kw"),
    [
        ({}, [2, 99 - 95, 99 - 93]),
        ({"target_loading": 0.97}, [6, 97 - 95, 97 - 93]),
        ({"source_kw_per_kw": 1.25}, [4, 4 / 1.25, 6 / 1.25]),
    ],
    ids=str,
)
def test_available_power_binds(keywords, expected_kw):
    assert rates_kw([12], base_kw=(80, 95, 93), **keywords) == [expected_kw]


@pytest.mark.parametrize(
    ("parts", "settings", "expected_kw"),
    [
        ([transformer(0, (0, 95, 93)), transformer(1)], {}, [2, 99 - 95, 99 - 93]),
        ([transformer(0, (0, 95, 93)), transformer(1)], {"target_loading": 0.97}, [6, 97 - 95, 97 - 93]),
        ([transformer(0), transformer(1, (0, 195, 193))], {}, [4, 198 - 195, 198 - 193]),
        # 59.4 kvar leave 79.2 kW of 99 kVA.
        ([transformer(0, (0, 75.2, 73.2), (0, 59.4, 59.4)), transformer(1)], {}, [2, 4, 6]),
        # 95 and 90 kVA, to which each kW adds 1.25 kVA at the same power factor.
        (
            [transformer(0, (0, 76, 72), (0, 57, 54), (1.0, 0.75)), transformer(1)],
            {},
            [1.6, 4 / 1.25, 9 / 1.25],
        ),
    ],
    ids=["its own", "target_loading", "the one above", "reactive load", "reactive slope"],
)
def test_a_transformer_binds_those_behind_it(parts, settings, expected_kw):
    assert rates_kw([12, 12], *parts, street=WITH_TRANSFORMERS, **settings) == [expected_kw, [0, 10, 2]]


@pytest.mark.parametrize(
    ("falls", "settings", "expected_kw"),
    [
        ({}, {}, [2, 0.008 / 0.002, 0.012 / 0.002]),
        ({}, {"voltage_margin_pu": 0.005}, [6, 0.004 / 0.002, 0.008 / 0.002]),
        ({"own_fall": 500}, {}, [4, 0.008 / 0.0025, 0.012 / 0.0025]),
        ({"taken_at_pu": 0.8}, {}, [2, 0.008 / 0.002, 0.012 / 0.002]),
    ],
    ids=["zone", "voltage_margin_pu", "zone and charger", "a slope is never flattened"],
)
def test_voltage_binds_those_who_lower_it(falls, settings, expected_kw):
    assert rates_kw([12, 12], *voltage((1, 0.909, 0.913), **falls), **settings) == [expected_kw, [0, 10, 2]]


def test_a_slope_taken_at_a_higher_voltage_is_steeper_at_the_minimum():
    (schedule,) = schedules([12], *voltage((1, 0.909, 1), taken_at_pu=0.99))
    # The manual gives no law. A kW takes 1.1 times the current there, so no less than that.
    assert 4000 / 1.1**3 < schedule.rate_w.between(1, 2)[0] <= 4000 / 1.1


@pytest.mark.parametrize(("settings", "credit"), [({}, 0.5), ({"rise_credit": 0.2}, 0.2)])
def test_only_a_share_of_the_rise_from_another_phase_is_counted_on(settings, credit):
    a_kw = (0.008 + credit * 0.001 * 4) / 0.002
    parts = voltage((1, 0.909, 1), zone_falls=(2000, -1000))
    assert rates_kw([12, 4], *parts, **settings) == [[0, a_kw, 12 - a_kw], [0, 4, 0]]


def test_where_the_households_alone_break_a_limit_charging_adds_next_to_nothing():
    overloaded = transformer(0), transformer(1, (0, 250, 0))
    assert rates_kw([5], base_kw=(0, 120, 0)) == [[0, 0.0005 * 100, 4.95]]
    assert rates_kw([5], *overloaded, street=WITH_TRANSFORMERS) == [[0, 0.0005 * 200, 4.9]]
    assert rates_kw([5], *voltage((1, 0.85, 1))) == [[0, 0.00025 / 0.002, 4.875]]


def test_cars_behind_one_limit_miss_the_same_share():
    # 9 kWh fit of 18, in dear slots too.
    planned = schedules([6, 12], base_kw=(97, 95, 96))
    assert [sum(schedule.rate_w.between(0, 3)) for schedule in planned] == pytest.approx([3000, 6000], abs=3)
    assert [schedule.short_kwh for schedule in planned] == pytest.approx([3, 6], abs=0.003)


def test_real_chargers_share_a_shortfall_too():
    street = replace(STREET, chargers=tuple(connection(name, rating=AMPS) for name in "ab"))
    planned = schedules([12, 24], street=street, base_kw=(93, 93, 93))
    assert [schedule.short_kwh for schedule in planned] == pytest.approx([6, 12], abs=0.3)


def test_a_rate_changes_within_the_half_hour_where_that_is_cheaper():
    street = replace(STREET, timing=Timing(900, 1, 4), price_per_kwh=(0.1, 0.1, 0.2, 0.2))
    assert rates_kw([3], street=street, base_kw=(97, 91, 0, 0)) == [[2, 8, 2, 0]]


def test_whole_amps_stay_below_the_limit():
    street = replace(STREET, chargers=(connection("a", rating=AMPS), connection("b")))
    # There is room for 1.4, 4.2 and 3.1 kW, and the minimum is 1.5 kW.
    assert rates_kw([12], street=street, base_kw=(97.6, 94.8, 95.9)) == [[0, 4, 3]]


def test_a_price_that_changes_within_the_half_hour_is_seen():
    street = replace(STREET, timing=Timing(900, 1, 4), price_per_kwh=(0.1, 0.3, 0.2, 0.2))
    assert rates_kw([2.5], street=street) == [[10, 0, 0, 0]]


def test_where_only_one_fits_at_the_minimum_current_the_one_furthest_behind_goes_first():
    chargers = tuple(connection(name, rating=AMPS) for name in "ab")
    street = site(hours(1), chargers=chargers)
    assert rates_kw([4, 6], street=street, base_kw=(99 - 1.6,)) == [[0], [1.5]]
