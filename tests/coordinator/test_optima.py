"""Each strategy reaches the optimum that it is named for."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.coordinator.optima import ALL, NIGHT, Outcome
from tests.running import series

NEGATIVE_AT_NIGHT = [
    {"start": "01:00", "end": "02:30", "price_per_kwh": -0.05},
    {"start": "02:30", "end": "01:00", "price_per_kwh": 0.2},
]
CASES = {
    "reference": {"time.tick_seconds": 300},
    "three days, negative prices": NIGHT
    | {
        "time.hours": 66,
        "network.available_kw": 60,
        "fleet.charger_kw": 2.3,
        "tariff.bands": NEGATIVE_AT_NIGHT,
    },
    "short stays": NIGHT | {"fleet.plug_in": "23:30", "fleet.plug_out": "03:30", "fleet.energy_kwh": 7},
}


@pytest.fixture(scope="module", params=CASES)
def run(request, tmp_path_factory):
    return Outcome(tmp_path_factory.mktemp("optima") / "run", ALL, CASES[request.param])


def test_every_car_is_filled(run):
    for label in ALL:
        assert run.shares(label) == pytest.approx(1, abs=1e-3), label


def test_dsc_costs_the_cheapest_slots_and_cccm_hardly_more(run):
    bound = run.cheapest_cost()
    assert run.summary["dsc"]["cost"] == pytest.approx(bound, abs=1e-5)
    assert bound - 1e-5 <= run.summary["cccm"]["cost"] <= bound + 0.01 * abs(bound)
    assert run.summary["cccm"]["violation_slots"] == 0


def test_clvm_fills_the_valley_and_odvf_nearly(run):
    # Schedules are in whole watts, and the forecast in tens of watts.
    assert run.valley_gap_kw("clvm") < 0.03 + 0.002 * len(run.sessions)
    assert run.valley_gap_kw("dsc") > 3
    flattest = run.load_kw("clvm").var()
    assert flattest * (1 - 1e-4) <= run.load_kw("odvf").var() <= flattest * 1.01


def test_the_recorded_variances_are_those_of_the_load(run):
    for label in ("odvf", "clvm"):
        assert run.records(label, "planned_variance_kw2")[-1] == pytest.approx(
            run.load_kw(label).var(), rel=1e-3
        )
    variances = run.records("odvf", "planned_variance_kw2")
    assert run.records("odvf", "rounds_to_converge") == [len(variances)]
    assert np.diff(variances).max() <= 1e-4 * variances[0]


def test_over_perfect_links_nothing_is_said_twice(run):
    for label in ("clvm", "cccm"):
        published = run.published(label)
        assert published["session"] == published["schedule"] == published["ack"] == len(run.sessions)
    assert run.summary["dsc"]["control_published"] == 1


def test_a_fleet_solved_in_groups_is_still_optimal(tmp_path, monkeypatch):
    monkeypatch.setattr("chargebed_coordinator.planning.variance.GROUP_DEMANDS", 4)
    run = Outcome(tmp_path, "clvm", NIGHT | {"fleet.penetration": 1, "fleet.plug_out_sd_minutes": 180})
    assert run.valley_gap_kw("clvm") < 0.08
    assert run.shares("clvm") == pytest.approx(1, abs=1e-3)


def best_within(run, room_kw, weights):
    """A plain linear program over available power alone."""
    cells = [
        (index, slot)
        for index, (_, window, *_) in enumerate(run.sessions)
        for slot in range(window.start, window.stop)
    ]
    session, slot = np.array(cells).T
    by_session = (session == np.arange(len(run.sessions))[:, None]) * run.slot_hours
    by_slot = slot == np.arange(len(room_kw))[:, None]
    limits = [*(kwh for _, _, kwh, _ in run.sessions), *room_kw.clip(0)]
    kw = linprog(weights[slot], np.vstack([by_session, by_slot]), limits, bounds=(0, 3.7)).x
    return kw.sum() * run.slot_hours, kw @ run.price[slot] * run.slot_hours


def test_cccm_pays_for_dearer_slots_only_as_the_limit_demands(tmp_path):
    run = Outcome(tmp_path, "cccm", NIGHT | {"network.available_kw": 22, "tariff.bands": NEGATIVE_AT_NIGHT})
    # The margin of 1 % and at most 5 % of losses lie between these two.
    _, least = best_within(run, 22 - run.base_kw, run.price - 1)
    _, most = best_within(run, (0.99 * 22 - run.base_kw) / 1.05, run.price - 1)
    assert run.cheapest_cost() + 0.5 < least <= run.summary["cccm"]["cost"] <= most
    assert run.shares("cccm") == pytest.approx(1, abs=1e-3)
    assert run.summary["cccm"]["violation_slots"] == 0


def test_cccm_delivers_what_fits_and_shares_the_shortfall(tmp_path):
    together = {"fleet.plug_in_sd_minutes": 0, "fleet.plug_out_sd_minutes": 0, "fleet.energy_sd_kwh": 3}
    run = Outcome(tmp_path, "cccm", NIGHT | together | {"network.available_kw": 13})
    fits_kwh, _ = best_within(run, (0.99 * 13 - run.base_kw) / 1.05, -np.ones_like(run.price))
    assert run.summary["cccm"]["energy_kwh"] >= fits_kwh
    assert run.shares("cccm").max() < 0.9
    assert np.ptp(run.shares("cccm")) < 0.01
    assert run.summary["cccm"]["violation_slots"] == 0 < run.summary["cccm"]["base_violation_slots"]


@pytest.mark.parametrize("limit", ["voltage", "transformer"])
def test_cccm_goes_up_to_a_limit_and_not_past_it(tmp_path, limit):
    crowded = {
        "network.areas": [30, 24],
        "fleet.penetration": 1,
        "fleet.charger_kw": 11,
        "network.available_kw": 900,
    }
    floor_pu = {"voltage": 0.98, "transformer": 0.85}[limit]
    run = Outcome(tmp_path, "dsc,cccm", NIGHT | crowded | {"network.min_voltage_pu": floor_pu})
    assert run.summary["dsc"]["violation_slots"] > 0 == run.summary["cccm"]["violation_slots"]
    cheap = run.price == run.price.min()
    busy = cheap & (sum(run.charging_kw("cccm").values()) > 10)
    if limit == "voltage":
        lowest_v = min(volts[busy].min() for volts in series(tmp_path / "cccm" / "voltage_v.csv").values())
        assert floor_pu <= lowest_v / 230 < floor_pu + 0.005
    else:
        assert (
            92 < max(pct[busy].max() for pct in series(tmp_path / "cccm" / "loading_pct.csv").values()) <= 100
        )


def test_no_chargers(tmp_path):
    run = Outcome(tmp_path, ALL, NIGHT | {"fleet.penetration": 0, "time.hours": 1})
    assert [(row["status"], row["energy_kwh"]) for row in run.summary.values()] == [("ok", 0)] * 4


@pytest.mark.parametrize(("feeder", "phases"), [("csiro-lvft/N", 3), ("smart-ds-p12udt1277", 1)])
def test_cccm_keeps_the_limits_of_real_feeders(tmp_path, shared_data, feeder, phases):
    overrides = {"network.file": str(shared_data / "feeders" / feeder / "Master.dss"), "fleet.phases": phases}
    overrides |= {"time.start": "17:00", "time.hours": 15, "time.slot_minutes": 30, "time.tick_seconds": 1800}
    overrides |= {"time.max_extension_hours": 0}
    run = Outcome(tmp_path, "dsc,cccm", overrides | {"fleet.charger_kw": 11, "fleet.penetration": 1})
    assert run.summary["dsc"]["violation_slots"] > 0 == run.summary["cccm"]["violation_slots"]
    assert run.shares("cccm") == pytest.approx(1, abs=1e-3)
