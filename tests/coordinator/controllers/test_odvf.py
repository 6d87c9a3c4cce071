"""p = γL with γ = step_share / (N(3d + 1)), until the load stops moving."""

import pytest

from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.forecasts import LoadForecast
from chargebed_core.site import Car, Timing
from chargebed_core.strategies.builtin.odvf import Profile
from chargebed_core.strategies.builtin.planning import Departure
from tests.strategy_halves import Charger, Utility, hours, site

TIMING = Timing(60, 60, 3)
FORECAST = ("grid", LoadForecast(0, (6.0, 2.0, 4.0)))
FLAT = (1000, 1000, 1000)


def profile(sender, iteration=0, watts=FLAT):
    return sender, Profile(0, 0, 3, Curve(0, watts), iteration)


def shifted(watts):
    return 1000 - watts, 1000 + watts, 1000


def begun(available_kw=100.0, **settings):
    """a and b have told flat profiles of 1 kW, so L = (8, 4, 6). Also returns what it sent."""
    utility = Utility("odvf", site(TIMING, available_kw=available_kw), **settings)
    return utility, utility.step(FORECAST, profile("a"), profile("b"))


def p_kw(sent, audience="all"):
    """Less its lowest value, since a constant does not change a charger's step."""
    ((to, signal),) = sent
    assert to == audience
    levels = signal.level.between(signal.first_slot, signal.end_slot)
    return [signal.unit_kw * (level - min(levels)) for level in levels]


def times(gamma, *load_kw):
    """The signal's unit has four digits."""
    return pytest.approx([gamma * (kw - min(load_kw)) for kw in load_kw], rel=1e-3)


@pytest.mark.parametrize(("settings", "share"), [({}, 0.99), ({"step_share": 0.5}, 0.5)])
def test_the_signal_is_gamma_times_the_load(settings, share):
    utility, sent = begun(**settings)
    assert p_kw(sent) == times(share / 2, 8, 4, 6)
    assert utility.context.wants_round
    sent = utility.round(profile("a", 1, (0, 3000, 0)), profile("b", 1, (0, 2000, 1000)))
    assert p_kw(sent) == times(share / 2, 6, 7, 5)


def test_a_charger_with_two_sessions_counts_once():
    first, second = Profile(0, 0, 1, Curve(0, (1000,))), Profile(1, 1, 3, Curve(1, (1000, 1000)))
    sent = Utility("odvf", site(TIMING)).step(FORECAST, ("a", first), ("a", second))
    assert p_kw(sent) == times(0.99, 7, 3, 5)


@pytest.mark.parametrize(("settings", "w"), [({}, 1), ({"excess_price": 3}, 3), ({"excess_price": 0}, 0)])
def test_load_above_available_power_weighs_more(settings, w):
    _, sent = begun(available_kw=6.5, **settings)
    assert p_kw(sent) == times(0.99 / 2 / (1 + w), 8 + w * 1.5, 4, 6)


@pytest.mark.parametrize(("settings", "ages"), [({}, [1, 2, 3, 3]), ({"max_age": 1}, [1, 1, 1])])
def test_gamma_falls_with_the_age_of_the_oldest_profile_up_to_max_age(settings, ages):
    utility, _ = begun(**settings)
    for iteration, d in enumerate(ages, 1):
        sent = utility.round(profile("a", iteration, shifted(100 * iteration)))
        assert p_kw(sent) == times(0.99 / (2 * (3 * d + 1)), 8 - iteration / 10, 4 + iteration / 10, 6)


@pytest.mark.parametrize(
    ("settings", "moved_w", "rounds"),
    [({}, 19, [1]), ({}, 21, []), ({"tolerance_kw": 0.1}, 199, [1]), ({"tolerance_kw": 0.1}, 201, [])],
)
def test_a_pass_ends_once_no_slot_moves_by_more_than_the_tolerance_per_charger(settings, moved_w, rounds):
    utility, _ = begun(**settings)
    sent = utility.round(profile("a", 1, shifted(moved_w)), profile("b", 1))
    assert utility.records("rounds_to_converge") == rounds
    assert len(sent) == 1 - len(rounds)


@pytest.mark.parametrize(("moved_w", "rounds"), [(4, [3]), (6, [])])
def test_at_d_1_it_takes_two_calm_iterations_and_a_quarter_of_the_movement(moved_w, rounds):
    utility, _ = begun()
    utility.round(profile("a", 1, shifted(500)))
    for iteration in (2, 3):
        watts = shifted(500 + moved_w * (iteration - 1))
        utility.round(profile("a", iteration, watts), profile("b", iteration))
    assert utility.records("rounds_to_converge") == rounds


def test_calm_iterations_count_only_in_a_row():
    utility, _ = begun(max_age=1)
    for iteration, watts in enumerate((0, 500, 500, 500), 1):
        utility.round(profile("a", iteration, shifted(watts)))
    assert utility.records("rounds_to_converge") == [4]


def test_a_pass_is_cut_off_at_max_iterations_and_records_each_variance():
    utility, _ = begun(max_iterations=2)
    utility.round(profile("a", 1, (0, 2000, 1000)), profile("b", 1))
    assert utility.round(profile("a", 2, (0, 3000, 0)), profile("b", 2)) == []
    assert utility.records("rounds_to_converge") == [2]
    # Of (7, 5, 6) and of (7, 6, 5).
    assert utility.records("planned_variance_kw2") == pytest.approx([2 / 3, 2 / 3])


def test_a_signal_that_nobody_answers_is_repeated_after_4_ticks():
    utility, sent = begun()
    assert [utility.step() for _ in range(4)] == [[], [], [], sent]


def test_a_newcomer_is_fitted_in_alone_and_all_move_again_after_30_minutes():
    utility, _ = begun()
    utility.round(profile("a", 1), profile("b", 1))
    assert p_kw(utility.step(profile("c", 0, (0, 0, 3000))), "charger/c") == times(0.99, 8, 4, 9)
    assert [utility.step() for _ in range(2, 30)] == [[]] * 28
    assert p_kw(utility.step()) == times(0.99 / 3, 8, 4, 9)


def test_a_car_that_has_left_is_in_neither_l_nor_n():
    utility, _ = begun()
    sent = utility.round(profile("a", 1, (0, 0, 3000)), profile("b", 1, (0, 3000, 0)), ("a", Departure(0)))
    assert p_kw(sent) == times(0.99, 6, 5, 4)


def test_both_halves_together_fill_the_valley():
    utility = Utility("odvf", site(hours(3)))
    chargers = {name: Charger("odvf", Car(0, 0, 3, 2.0), timing=hours(3)) for name in "ab"}

    def answers():
        return [(name, charger.sent[-1][1]) for name, charger in chargers.items()]

    sent = utility.step(FORECAST, *answers())
    while sent:
        for charger in chargers.values():
            charger.hear(sent[0][1])
        sent = utility.round(*answers())
    # 4 kWh raise (6, 2, 4) to a level of 5.
    for charger in chargers.values():
        assert charger.steps(3) == pytest.approx([0, 1.5, 0.5], abs=0.002)


def test_between_passes_n_counts_the_newcomers():
    utility, _ = begun()
    utility.round(profile("a", 1), profile("b", 1))
    sent = utility.step(profile("c"), profile("d"))
    assert p_kw(sent[:1], "charger/c") == p_kw(sent[1:], "charger/d") == times(0.99 / 2, 10, 6, 8)


def test_a_profile_that_was_overtaken_is_ignored():
    utility, _ = begun()
    assert utility.step(profile("a", 1, shifted(900)), age=2) == []
    assert p_kw(utility.round(profile("b", 1, shifted(500)))) == times(0.99 / (2 * 4), 7.5, 4.5, 6)


def test_a_load_that_never_settles_is_cut_off_after_200_iterations():
    utility, _ = begun()
    for iteration in range(1, 201):
        utility.round(profile("a", iteration, shifted(iteration % 2 * 500)), profile("b", iteration))
    assert utility.records("rounds_to_converge") == [200]


@pytest.mark.parametrize(
    ("rate_w", "load_kw"),
    [
        (Curve(1, (3000,), (2,)), (6, 5, 7)),
        (Curve(0, (-1000, 3000), (1, 2)), (6, 5, 7)),
        (Curve(1, (3000, 9000), (2, 10_000_000)), (6, 5, 7)),
        (Curve(), (6, 2, 4)),
    ],
    ids=["in runs", "below 0", "past its stay", "empty"],
)
def test_a_profile_counts_only_within_its_stay_and_above_0(rate_w, load_kw):
    sent = Utility("odvf", site(TIMING)).step(FORECAST, ("a", Profile(0, 0, 3, rate_w)))
    assert p_kw(sent) == times(0.99, *load_kw)
