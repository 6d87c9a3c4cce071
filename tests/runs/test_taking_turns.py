"""Three chargers on three phases take turns, a tick each. Their phasors add up to nothing."""

from pathlib import Path

import pytest

import chargebed
from chargebed_grid.power import recorder
from tests.console.results.street import NoReport
from tests.running import series, summary

CASE = Path(__file__).with_name("taking-turns")


def test_every_tick_is_unbalanced_and_so_is_every_slot(tmp_path, monkeypatch):
    # As in a long run, which keeps no series of every line's current.
    monkeypatch.setattr(recorder, "_MAX_LINE_SLOTS", 0)
    options = {"strategy_files": [CASE / "turns.py"], "transport": "memory", "_watcher": NoReport()}
    chargebed.run(CASE / "scenario.yaml", strategies="turns", out=tmp_path, **options)
    row, grid = summary(tmp_path)["turns"], series(tmp_path / "turns/grid.csv")
    assert row["max_unbalance_pct"] == pytest.approx(2.41, abs=0.005)
    assert row["violation_slots"] == (grid["ev_kw"] > 7).sum() > 12 * 12
    # In a slot of five ticks, a conductor has at most two turns of 7.4 kW at about 225 V.
    assert row["max_line_current_a"] == pytest.approx(2 / 5 * 7400 / 225, rel=0.01)
