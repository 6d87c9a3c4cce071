"""A 10 kW charger under `spread`, by hand. Ticks and slots are minutes, and it draws no random delay."""

import pytest

from chargebed_core.protocol.curves import Curve
from chargebed_core.strategies import Car
from chargebed_core.strategies.builtin.spread import Level, Outlook
from tests.strategy_halves import Charger

ALL = Level(0, 1.0)


def outlook(*hourly_prices, rate_kw=100.0):
    prices = [price for price in hourly_prices for _ in range(60)]
    return Outlook(Curve.of(0, prices + [9] * (600 - len(prices))), 600, rate_kw)


def charger(needed_kwh, tariff, *, leaves_h=8, **settings):
    """The car takes nothing, so that its need stays as it is."""
    one = Charger("spread", Car(0, 0, round(60 * leaves_h), needed_kwh), **settings)
    one.hear(*filter(None, [tariff]))
    return one


def rates(one, count, level=ALL, **conditions):
    return one.steps(count, *filter(None, [level]), takes_kw=0, **conditions)


def kinds(one):
    return [(tick, message.kind) for tick, message in one.sent]


def test_at_one_price_it_ramps_to_an_even_rate_that_ends_early():
    # 1.25 × 11 kWh over the 5.5 h until 2.5 h before departure are 2.5 kW, and time runs on.
    found = rates(charger(11, outlook(*[1] * 8)), 21)
    assert found[0] == pytest.approx(0.05 * 2.5 / 15)
    assert found[2] == pytest.approx(3 * 2.5 / 15, rel=0.01)
    assert found[20] == pytest.approx(1.25 * 11 / (5.5 - 20 / 60))


def test_it_sleeps_unheard_while_cheaper_slots_cover_its_need():
    one = charger(16, outlook(3, 1, 1))
    assert rates(one, 60, None) == [0] * 60
    assert (one.policy.listening(), one.sent) == (False, [])
    assert rates(one, 20)[-1] == 10
    assert kinds(one) == [(60, "level-request")]


@pytest.mark.parametrize(("needed_kwh", "counted_kw", "lacking_kwh"), [(18, 100, 2.5), (10, 5, 2.5)])
def test_what_the_cheap_hours_cannot_hold_is_spread_over_the_next_price(needed_kwh, counted_kw, lacking_kwh):
    found = rates(charger(needed_kwh, outlook(2, 2, 1, 1, rate_kw=counted_kw)), 31)
    assert found[30] == pytest.approx(lacking_kwh / 1.5)


def test_it_does_not_count_on_the_last_hour():
    assert rates(charger(5, outlook(2, 3, 3, 1), leaves_h=4), 20)[-1] > 5


def test_a_car_with_no_time_to_spare_starts_at_once_and_ramps_in_three_ticks():
    found = rates(charger(10, outlook(3, 1), leaves_h=1, dice=0.99), 4)
    assert found[1:] == pytest.approx([20 / 3, 10, 10])


def test_a_car_with_time_waits_for_up_to_a_ramp():
    found = rates(charger(11, outlook(*[1] * 8), dice=0.7), 12)
    assert found[:10] == [0] * 10
    assert found[10] > 0


@pytest.mark.parametrize(
    ("needed_kwh", "weight"), [(5.6 / 6, 1 + 9 * 0.02**3), (28 / 1.2, 1 + 9 / 8), (93.4, 30)]
)
def test_an_urgent_car_gives_way_less(needed_kwh, weight):
    """After 70 ticks, it counts on 5 h 50 min more."""
    full, cut = (charger(needed_kwh, outlook(*[1] * 8)) for _ in range(2))
    share = rates(cut, 71, Level(0, 0.2))[-1] / rates(full, 71)[-1]
    assert share == pytest.approx(0.2 * weight / (0.2 * weight + 0.8))
    assert rates(cut, 1, Level(0, 0.0)) == [0]


def test_an_older_level_does_not_replace_a_newer():
    one = charger(100, outlook(1))
    rates(one, 5, Level(0, 0.0))
    assert rates(one, 1, age=3) == [0]


def test_with_no_level_it_asks_ever_less_often_and_then_falls_back():
    one = charger(100, outlook(1))
    rates(one, 11)
    found = rates(one, 60, None)
    # The last level is of tick 10, its repeat was due at 25, and it is void from 31.
    assert found[19:21] == pytest.approx([10, 0.5])
    assert [tick for tick, _ in kinds(one)] == [0, 26, 29, 35, 47, 62]


def test_with_no_tariff_it_asks_and_charges_evenly():
    one = charger(11, None)
    assert rates(one, 21)[20] == pytest.approx(1.25 * 11 / (5.5 - 20 / 60))
    assert kinds(one)[0] == (0, "tariff-request")


@pytest.mark.parametrize(
    ("voltage_pu", "after_kw"), [(0.904, 10), (0.903, 20 / 3), (0.901, 17 / 3), (0.89, 8 / 3)]
)
def test_it_holds_or_backs_off_by_its_own_voltage(voltage_pu, after_kw):
    one = charger(100, outlook(1))
    rates(one, 2)
    assert rates(one, 1, voltage_pu=voltage_pu) == pytest.approx([after_kw])
