"""Cars that come unannounced, stay on or lag; messages that are lost; services that forget."""

import pytest
from msgspec.structs import force_setattr

from chargebed_charger.battery import SimulatedCars
from chargebed_charger.charge_point import ChargePoint
from chargebed_coordinator.coordinator import Coordinator
from chargebed_core.protocol.forecasts import Part
from tests.coordinator.optima import ALL, NIGHT, Outcome

PLUG_IN = NIGHT | {"foresight.mode": "plug-in"}


def assert_filled(run):
    for label in run.summary:
        assert run.shares(label) == pytest.approx(1, abs=1e-3), label


def test_cars_that_are_learnt_of_as_they_plug_in(tmp_path):
    run = Outcome(tmp_path, ALL, PLUG_IN)
    assert_filled(run)
    assert run.summary["dsc"]["cost"] == pytest.approx(run.cheapest_cost(), abs=1e-5)
    assert run.summary["cccm"]["violation_slots"] == 0
    # All have come before the valley starts, so nothing is lost by not knowing.
    assert run.valley_gap_kw("clvm") < 0.05
    assert run.load_kw("odvf").var() < 1.01 * run.load_kw("clvm").var()
    assert max(run.records("odvf", "rounds_to_converge")) < 50


def test_a_fifth_of_all_messages_lost(tmp_path):
    run = Outcome(tmp_path, ALL, NIGHT | {"links.loss": 0.2, "fleet.penetration": 1})
    assert_filled(run)
    assert run.load_kw("odvf").var() < 1.02 * run.load_kw("clvm").var()
    assert run.valley_gap_kw("clvm") < 0.06
    assert run.published("cccm")["schedule"] > len(run.sessions)
    assert run.published("dsc")["tariff-request"] > 0


def test_loss_delay_and_reordering_with_no_foresight(tmp_path):
    links = {"links.loss": 0.3, "links.delay_s": 400, "links.jitter_s": 380, "links.duplication": 0.2}
    assert_filled(Outcome(tmp_path, ALL, PLUG_IN | links))


def test_with_no_link_a_charger_trickles_through_the_evening_and_still_finishes(tmp_path):
    run = Outcome(tmp_path, ALL, NIGHT | {"links.loss": 1})
    assert_filled(run)
    for label in ALL:
        until_23 = [kw[:28].max() for kw in run.charging_kw(label).values()]
        assert until_23 == pytest.approx([0.2] * 6)


def test_a_car_that_stays_past_its_stated_departure_is_filled(tmp_path, monkeypatch):
    begin = SimulatedCars.begin

    def stating_one_hour(self, setup):
        for session in setup.sessions:
            force_setattr(session, "stated_plug_out_tick", session.plug_in_tick + 12)
        begin(self, setup)

    monkeypatch.setattr(SimulatedCars, "begin", stating_one_hour)
    run = Outcome(tmp_path, ALL, NIGHT)
    assert_filled(run)
    assert run.published("cccm")["session"] > len(run.sessions)


def test_a_car_that_takes_less_than_it_is_offered_is_filled(tmp_path, monkeypatch):
    draw = SimulatedCars.draw
    monkeypatch.setattr(
        SimulatedCars, "draw", lambda self, tick, kw: draw(self, tick, kw / 2 if tick < 120 else kw)
    )
    run = Outcome(tmp_path, ALL, NIGHT | {"time.slot_minutes": 30})
    assert_filled(run)
    assert run.summary["cccm"]["violation_slots"] == 0


def test_a_coordinator_that_forgets_everything(tmp_path, monkeypatch):
    take_step, forecasts = Coordinator.take_step, {}

    def restarting(self, step, deliveries):
        parts = forecasts.setdefault(self.run, [d for d in deliveries if isinstance(d.signal, Part)])
        if step.tick == 100 and not self._context.restarted:
            self._context.restarted, self._started = True, False
            self._controller = type(self._controller)(self._context, self._controller.parameters)
            deliveries = parts + deliveries
        take_step(self, step, deliveries)

    monkeypatch.setattr(Coordinator, "take_step", restarting)
    run = Outcome(tmp_path, (*ALL, "cccm-mpc"), NIGHT | {"fleet.energy_kwh": 15})
    assert_filled(run)
    assert run.valley_gap_kw("clvm") < 0.1
    assert run.published("clvm")["session"] == 2 * len(run.sessions)
    assert len(run.records("odvf", "rounds_to_converge")) == 2
    assert run.summary["cccm"]["violation_slots"] == run.summary["cccm-mpc"]["violation_slots"] == 0


def test_chargers_that_forget_everything(tmp_path, monkeypatch):
    take_step, restarted = ChargePoint.take_step, set()

    def restarting(self, step, deliveries):
        if step.tick >= 90 and (self.run, self.address) not in restarted:
            restarted.add((self.run, self.address))
            self._policy = None
        take_step(self, step, deliveries)

    monkeypatch.setattr(ChargePoint, "take_step", restarting)
    run = Outcome(tmp_path, (*ALL, "cccm-mpc"), NIGHT)
    assert_filled(run)
    assert run.published("clvm")["session"] > len(run.sessions)
    assert run.published("dsc")["tariff-request"] > 0


def test_a_wrong_forecast_gives_a_worse_valley_and_the_same_one_each_time(tmp_path):
    one, other = (Outcome(tmp_path / name, "clvm", NIGHT | {"foresight.load_error": 0.2}) for name in "ab")
    assert_filled(one)
    assert one.valley_gap_kw("clvm") > 0.5
    assert (one.load_kw("clvm") == other.load_kw("clvm")).all()


def test_a_long_run_is_taken_up_a_stretch_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr("chargebed_charger.policies.planning.LOOKAHEAD_HOURS", 10)
    monkeypatch.setattr("chargebed_grid.power.forecasting.PIECE_SLOTS", 50)
    run = Outcome(
        tmp_path, ALL, NIGHT | {"time.hours": 66, "time.slot_minutes": 30, "time.tick_seconds": 1800}
    )
    assert_filled(run)
    assert run.published("clvm")["forecast"] == 3
    assert run.valley_gap_kw("clvm") < 0.05
    assert run.summary["cccm"]["violation_slots"] == 0


def test_a_car_that_leaves_early_gives_its_plan_back(tmp_path):
    run = Outcome(tmp_path, "odvf,clvm", NIGHT | {"foresight.departure_error_minutes": 120})
    for label in run.summary:
        assert run.published(label)["departure"] == (run.shares(label) < 0.99).sum() > 0
