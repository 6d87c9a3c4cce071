"""How a charge point turns the rate that its policy asks for into one that it can signal."""

from types import SimpleNamespace

import pytest

from chargebed_charger.battery import SimulatedCars
from chargebed_charger.charge_point import ChargePoint
from chargebed_core.errors import RunError
from chargebed_core.protocol.sim import ChargerSetup, SessionSetup, Step, StrategyChoice
from chargebed_core.site import Rating
from chargebed_core.strategies import Policy, Strategy
from chargebed_core.strategies.copies import Copy
from tests.strategy_halves import AMPS, MINUTES, TEN_KW, connection


def states(rate_kw, ticks=1, rating=AMPS, stagger=0.05):
    """Of a charge point whose policy asks for one rate, and would sleep until the end."""

    class Steady(Policy):
        def rate_kw(self, car):
            return rate_kw

        def next_wake_tick(self):
            return self.timing.ticks

    point = charge_point(Steady, [SessionSetup(0, 500, 500, 100.0, 1.0, 100.0, 0.0)], rating, stagger)
    answers = []
    for tick in range(ticks):
        point.take_step(Step("run", tick, tick, final=True), [])
        answers.append(point.answer(tick))
    return answers


def charge_point(policy, sessions, rating=AMPS, stagger=0.05):
    catalogue = SimpleNamespace(copy=lambda *_: Copy(Strategy("steady", policy=policy)))
    point = ChargePoint("bed", "a", SimulatedCars(), catalogue)
    point.port = SimpleNamespace(listen=lambda filters: None)
    point.on_setup(
        ChargerSetup(
            run="run",
            strategy=StrategyChoice("steady", {}),
            timing=MINUTES,
            seed=0,
            connection=connection("a", rating=rating),
            kw_per_amp=0.25,
            min_voltage_pu=0.9,
            stagger=stagger,
            foresight=False,
            unannounced_cars=False,
            listen=(),
            uplink="",
            sessions=tuple(sessions),
        )
    )
    return point


def drawn_kw(*arguments, **keywords):
    return [state.power_kw for state in states(*arguments, **keywords)]


@pytest.mark.parametrize(
    ("asked_kw", "signalled_kw"), [(0, 0), (1.5, 1.5), (1.74, 1.5), (1.75, 1.75), (7.99, 7.75), (8, 8)]
)
def test_a_rate_is_rounded_down_to_whole_amps(asked_kw, signalled_kw):
    assert drawn_kw(asked_kw, 10) == [signalled_kw] * 10


@pytest.mark.parametrize("amp_kw", [0.23, 0.4 / 3**0.5, 0.4 * 3**0.5])
def test_whole_amps_lose_none_to_floats_or_to_being_sent_in_watts(amp_kw):
    rating = Rating(32 * amp_kw, 6 * amp_kw, amp_kw)
    for amps in range(6, 32):
        for rate_kw in (amps * amp_kw, round(amps * amp_kw, 3)):
            assert drawn_kw(rate_kw, rating=rating) == pytest.approx([amps * amp_kw])


def test_a_charger_with_no_steps_and_no_minimum_draws_any_rate():
    assert drawn_kw(0.123, 10, rating=TEN_KW) == [0.123] * 10


@pytest.mark.parametrize("tenths", [1, 4, 9])
def test_a_rate_below_the_minimum_is_met_over_every_ten_ticks(tenths):
    assert drawn_kw(1.5 * tenths / 10, 20) == ([1.5] * tenths + [0] * (10 - tenths)) * 2


def test_neighbours_take_turns():
    one, other = (drawn_kw(0.75, 20, stagger=stagger) for stagger in (0.05, 0.55))
    assert [sum(both) for both in zip(one, other, strict=True)] == [1.5] * 20


def test_a_cycling_charger_wakes_every_tick_and_a_steady_one_when_its_car_leaves():
    assert [state.wake_tick for state in states(0.3, 4)] == [1, 2, 3, 4]
    assert [state.wake_tick for state in states(2, 4)] == [500] * 4


@pytest.mark.parametrize("rate_kw", [-0.01, 8.01, float("nan")])
def test_an_impossible_rate_fails_the_strategy(rate_kw):
    with pytest.raises(RunError, match="0 to 8 kW"):
        states(rate_kw)


@pytest.mark.parametrize("sleeps", [False, True])
def test_on_finish_is_told_what_the_car_still_lacks(sleeps):
    finished = []

    class Noting(Policy):
        def rate_kw(self, car):
            return 6

        def next_wake_tick(self):
            return self.timing.ticks if sleeps else self.tick + 1

        def on_finish(self, car):
            finished.append((car.session, self.tick, round(car.needed_kwh, 9)))

    # At 0.1 kWh a tick: one fills up, one makes way for the next, one leaves short, one just as it is full.
    stays = [(0, 10, 0.45), (10, 20, 3.0), (20, 25, 2.0), (30, 40, 1.0)]
    point = charge_point(Noting, [SessionSetup(a, b, b, kwh, 1.0, 50.0, 0.0) for a, b, kwh in stays])
    tick = 0
    while tick <= 40:
        for final in (False, True):
            point.take_step(Step("run", 0, tick, final=final), [])
        tick = point.answer(0).wake_tick
    assert finished == [(0, 5, 0), (1, 20, 2), (2, 25, 1.5), (3, 40, 0)]
