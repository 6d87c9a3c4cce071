"""Whatever the street, chargers and links: no run hangs, and no charger breaks its physical limits."""

import functools
import random

import numpy as np
import pytest

import chargebed
from chargebed.report.writing import write_report
from tests.running import EVERY, SMALL, rows, series, signal_rows, summary

_summary = functools.cache(summary)


def drawn_scenario(seed):
    draws = random.Random(seed)
    slot_minutes = draws.choice([20, 30, 60])
    scenario = {
        "seed": seed,
        "network.areas": [draws.randint(1, 5) for _ in range(draws.randint(1, 3))],
        "time.start": f"2024-{draws.choice(['01-10', '03-30', '10-26'])} {draws.choice([0, 12, 19]):02}:00",
        "time.hours": draws.choice([12, 24, 36]),
        "time.slot_minutes": slot_minutes,
        "time.tick_seconds": slot_minutes * 60 // draws.choice([1, 2]),
        "fleet.penetration": draws.uniform(0.5, 1),
        "fleet.charger_kw": draws.choice([2.3, 3.7, 7.4]),
        "fleet.energy_sd_kwh": 6,
        "fleet.plug_out": draws.choice(["22:00", "07:00"]),
    }
    if seed % 2:
        scenario |= {"fleet.min_current_a": 6, "fleet.current_step_a": 1, "fleet.taper_from_soc": 0.8}
        scenario |= {"fleet.efficiency": 0.9, "pv.share": 0.5}
    if seed % 3:
        scenario |= {"links.loss": draws.uniform(0, 0.7), "links.burst": draws.uniform(1, 5)}
        scenario |= {"links.delay_s": draws.uniform(0, 4000), "links.jitter_s": draws.uniform(0, 2000)}
        scenario |= {"links.duplication": draws.uniform(0, 0.5)}
    if seed % 4 == 1:
        scenario |= {"foresight.mode": "plug-in", "foresight.load_error": 0.1}
        scenario |= {"foresight.departure_error_minutes": 90}
    return scenario


def assert_physical(folder, label, slot_hours):
    charging_kw, row = series(folder / label / "charging_kw.csv"), _summary(folder)[label]
    outside_kw = {name: drawn_kw.copy() for name, drawn_kw in charging_kw.items()}
    unmet_kwh = 0
    for session, got in zip(
        rows(folder / "inputs/sessions.csv"), rows(folder / label / "sessions.csv"), strict=True
    ):
        first, end = int(session["plug_in_slot"]), int(session["plug_out_slot"])
        window = slice(max(0, first), end)
        drawn_kw = charging_kw[session["charger"]][window]
        outside_kw[session["charger"]][window] = 0
        assert 0 <= drawn_kw.min() <= drawn_kw.max() <= float(session["max_kw"]) + 1e-6, label
        # What it drew in the lead-in or the run-out is in no series.
        unseen_kwh = float(got["delivered_kwh"]) - drawn_kw.sum() * slot_hours
        most_unseen_kwh = (end - first - len(drawn_kw)) * slot_hours * float(session["max_kw"])
        assert -1e-4 <= unseen_kwh <= most_unseen_kwh + 1e-4, label
        lacking_kwh = float(session["energy_kwh"]) - float(got["delivered_kwh"])
        assert lacking_kwh >= -1e-4, label
        unmet_kwh += lacking_kwh * len(drawn_kw) / (end - first)
    assert not np.any(list(outside_kw.values())), label
    assert row["energy_kwh"] == pytest.approx(np.sum(list(charging_kw.values())) * slot_hours, abs=1e-3)
    assert row["unmet_kwh"] == pytest.approx(unmet_kwh, abs=1e-3)
    assert (row["faults"], row["rejected_messages"]) == (0, 0), label


@pytest.mark.parametrize("seed", range(6))
def test_every_strategy_keeps_to_physics(seed, tmp_path):
    scenario = drawn_scenario(seed)
    chargebed.run(strategies=EVERY, overrides=scenario, transport="memory", out=tmp_path)
    household_kw = []
    for label in EVERY:
        assert_physical(tmp_path, label, scenario["time.slot_minutes"] / 60)
        grid = series(tmp_path / label / "grid.csv")
        household_kw.append(grid["load_kw"] - grid["ev_kw"] - grid["losses_kw"])
        for row in signal_rows(tmp_path / label):
            if row["direction"] == "up":
                assert int(row["published"]) == sum(
                    int(row[c]) for c in ("delivered", "dropped", "undelivered")
                )
    assert np.ptp(household_kw, axis=0).max() < 1e-4
    assert summary(tmp_path)["uncoordinated"]["unmet_kwh"] < 1e-3


def test_with_no_evs_or_no_link_every_strategy_still_ends(tmp_path):
    for name, overrides in {"empty": {"fleet.penetration": 0}, "cut": {"links.loss": 1}}.items():
        chargebed.run(strategies=EVERY, overrides=SMALL | overrides, transport="memory", out=tmp_path / name)
        for label, row in summary(tmp_path / name).items():
            assert_physical(tmp_path / name, label, 10 / 60)
            assert row["control_delivered"] == 0
        assert write_report(tmp_path / name).exists()
