"""Whatever fails after a strategy has finished, its result is kept and the next strategy runs."""

import pytest

import chargebed
from chargebed.dashboard.history import StrategyHistory
from chargebed.dashboard.live import LiveRun
from chargebed.report import grid_charts, page
from chargebed.results import outcome
from chargebed_coordinator.planning import odvf_error
from tests.console.report.pages import words
from tests.running import SMALL, assert_same_results, rows, summary

pytestmark = pytest.mark.reports

LABELS = ["odvf", "uncoordinated"]


def run(folder, **options):
    chargebed.run(strategies=LABELS, overrides=SMALL, transport="memory", out=folder, **options)
    return folder


def broken(*_, **__):
    raise ModuleNotFoundError("No module named 'cvxpy'")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return run(tmp_path_factory.mktemp("sound"))


def test_a_broken_chart_and_a_broken_live_view_cost_only_themselves(sound, tmp_path, monkeypatch, left_out):
    monkeypatch.setattr(grid_charts.voltage, "__code__", broken.__code__)
    monkeypatch.setattr(StrategyHistory, "add", broken)
    live = LiveRun("small", None)
    assert_same_results(run(tmp_path, _watcher=live), sound)
    assert "The chart “voltage” is left out" in words(tmp_path) and "cvxpy" in words(tmp_path)
    assert (tmp_path / "report.html").read_text().count("<figure>") + 1 == (
        (sound / "report.html").read_text().count("<figure>")
    )
    assert [live.view(label) for label in LABELS] == [None, None]
    assert len(left_out) == 3
    left_out.clear()


def test_a_broken_extra_figure_and_a_broken_report_lose_no_result(
    sound, tmp_path, monkeypatch, left_out, caplog
):
    monkeypatch.setattr(odvf_error, "_optimum_kw", broken)
    monkeypatch.setattr(page, "render", broken)
    stored = chargebed.load(run(tmp_path))
    assert (stored.status, stored.strategies) == ("ok", LABELS)
    for label in LABELS:
        assert summary(tmp_path)[label] | {"compute_s": 0} == summary(sound)[label] | {"compute_s": 0}
    assert "rounds_to_converge" in set(stored["odvf"].records["name"])
    assert "The error of odvf against clvm is left out" in stored.record["warnings"]["odvf"][0]
    assert f"chargebed report {tmp_path}" in caplog.text and not (tmp_path / "report.html").exists()
    assert len(left_out) == 2
    left_out.clear()


def test_a_result_that_cannot_be_judged_keeps_its_measurements(sound, tmp_path, monkeypatch):
    calls = iter([broken, outcome.jain_index])
    monkeypatch.setattr(outcome, "jain_index", lambda rates: next(calls)(rates))
    with pytest.raises(chargebed.RunError, match=r"odvf ran, but has no verdict: .*cvxpy.* kept in"):
        run(tmp_path)
    assert [row["status"] for row in summary(tmp_path).values()] == ["failed", "ok"]
    for name in ("charging_kw", "voltage_v", "loading_pct", "messages", "traffic"):
        kept, right = (rows(folder / "odvf" / f"{name}.csv") for folder in (tmp_path, sound))
        assert kept == right != []
    assert "in broken" in (tmp_path / "odvf.traceback.txt").read_text()
