"""Who gets the headroom under edf, llf and round-robin."""

import pytest
from pytest import approx

from chargebed_core.site import Rating, Timing
from chargebed_core.strategies.builtin.setpoints import Need, Request
from tests.strategy_halves import AMPS, Utility, connection, site

WHOLE_AMPS = site(chargers=tuple(connection(name, rating=AMPS) for name in "abc"))


def rates_kw(utility, headroom_kw, *requests, **readings):
    heard = list(zip("abc", requests, strict=False))
    sent = dict(utility.step(*heard, load_kw=96 - headroom_kw, **readings))
    return [sent[f"charger/{name}"].rate_kw for name, _ in heard]


def need(kwh, leaves_minute, wanted_kw=10):
    return Need(wanted_kw, 0, kwh, leaves_minute)


@pytest.mark.parametrize(("name", "expected_kw"), [("edf", [0, 10, 4]), ("llf", [4, 0, 10])])
def test_the_earliest_departure_or_the_least_laxity_goes_first_in_full(name, expected_kw):
    # At 10 kW they need 240, 30 and 180 minutes, which leaves a laxity of 60, 70 and 20.
    assert rates_kw(Utility(name, site()), 14, need(40, 300), need(5, 100), need(30, 200)) == expected_kw


@pytest.mark.parametrize(("leaves_minute", "expected_kw"), [(219, [0, 3]), (221, [3, 0])])
def test_laxity_is_by_each_chargers_own_rating(leaves_minute, expected_kw):
    street = site(Timing(60, 5, 120), chargers=(connection("a"), connection("b", rating=Rating(4.0))))
    # a needs 60 minutes and has 40 to spare. b needs 180, whatever it could use just now.
    assert rates_kw(Utility("llf", street), 3, need(10, 100), need(12, leaves_minute, 3)) == expected_kw


@pytest.mark.parametrize("name", ["edf", "llf"])
def test_what_a_transformer_keeps_from_the_first_goes_to_another_area(name):
    chargers = (connection("a", 0), connection("b", 0), connection("c", 1))
    street = site(transformer_kva=(100.0, 100.0), area_transformers=((0,), (1,)), chargers=chargers)
    needs = need(5, 100), need(5, 200), need(5, 300)
    assert rates_kw(Utility(name, street), 10, *needs, transformers=(96 - 3, 0)) == approx([3, 0, 7])


@pytest.mark.parametrize("name", ["edf", "llf"])
@pytest.mark.parametrize(("headroom_kw", "expected_kw"), [(5.2, [2.25, 2.75, 0]), (3.7, [2.25, 0, 0])])
def test_a_wish_is_rounded_up_to_whole_amps_and_what_is_left_down(name, headroom_kw, expected_kw):
    needs = need(5, 100, 2.1), need(5, 200, 8), need(5, 300, 8)
    assert rates_kw(Utility(name, WHOLE_AMPS), headroom_kw, *needs) == expected_kw


def test_round_robin_deals_a_tenth_of_a_kw_at_a_time():
    requests = Request(10, 0), Request(0.25, 0), Request(10, 0)
    # After b's 0.25 kW, 1.34 kW hold 13 tenths.
    assert rates_kw(Utility("round-robin", site()), 1.59, *requests) == approx([0.7, 0.25, 0.6])


def test_round_robin_deals_the_minimum_current_and_then_an_amp_at_a_time():
    assert rates_kw(Utility("round-robin", WHOLE_AMPS), 5.6, *[Request(8, 0)] * 3) == [2, 1.75, 1.75]


def test_round_robin_begins_with_whoever_has_waited_longest():
    utility = Utility("round-robin", WHOLE_AMPS)
    ticks = [rates_kw(utility, 1.6, *[Request(8, 0)] * 3) for _ in range(4)]
    assert ticks == [[1.5, 0, 0], [0, 1.5, 0], [0, 0, 1.5], [1.5, 0, 0]]


@pytest.mark.parametrize("tenths", [1, 5, 11, 23])
def test_round_robin_deals_the_last_tenth_that_fits(tenths):
    dealt_kw = rates_kw(Utility("round-robin", site()), 0.3 * tenths, *[Request(10, 0)] * 3)
    assert dealt_kw == approx([tenths / 10] * 3)


@pytest.mark.parametrize("step_kw", [0.023, 0.069])
def test_round_robin_gives_small_steps_no_lead_and_leaves_less_than_one_unused(step_kw):
    street = site(chargers=(connection("a", rating=Rating(6.9, 0, step_kw)), connection("b")))
    fine_kw, any_kw = rates_kw(Utility("round-robin", street), 8, Request(6.9, 0), Request(10, 0))
    assert (fine_kw, any_kw) == approx((4, 4), abs=0.11)
    assert 8 - step_kw < fine_kw + any_kw <= 8
    assert fine_kw / step_kw == approx(round(fine_kw / step_kw))
