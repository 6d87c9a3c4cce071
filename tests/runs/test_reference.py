"""The reference scenario against the paper's figures, and summary.csv against the series beside it."""

import numpy as np
import pytest

import chargebed
from tests.browser import chromium, tab  # noqa: F401
from tests.console.report.pages import assert_opens_offline, charts
from tests.docs import figures
from tests.formats.pinned import RELEASES, assert_as_released
from tests.running import FEEDBACK, PAPER, rows, series, summary

SLOT_HOURS = 5 / 60


def run(out, strategies=None, **overrides):
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return chargebed.run(strategies=strategies, overrides=dotted, transport="memory", out=out).folder


@pytest.fixture(scope="module")
def folder(reference_run):
    return reference_run[0]


@pytest.fixture(scope="module")
def results(folder):
    return summary(folder)


@pytest.mark.timeout(800)
def test_all_fifteen_run_and_deliver_the_energy(folder, results):
    asked_kwh = sum(float(row["energy_kwh"]) for row in rows(folder / "inputs/sessions.csv"))
    assert list(results) == PAPER
    assert asked_kwh == pytest.approx(80 * 10, rel=0.05)
    for label, row in results.items():
        assert (row["status"], row["faults"], row["rejected_messages"]) == ("ok", 0, 0)
        assert row["energy_kwh"] >= 0.999 * asked_kwh, label


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_summary_is_that_of_the_release(folder, release):
    assert_as_released(folder, release / "reference")


def test_the_run_closes_with_its_findings(reference_run):
    """Worked out by hand from the summary that the last release stored."""
    folder, printed = reference_run
    closing = " ".join(printed.rpartition("\n\n")[2].split())
    assert closing.partition(" Results: ")[0] == (
        "8 of 15 strategies held every judged limit and charged the cars: en-aimd, en-dpf, odvf*, clvm*, "
        "cccm*, aimd-tou, en-aimd-tou and en-dpf-tou. "
        "Cheapest of those: cccm* (87.21). With no foresight: en-aimd-tou (94.50). "
        "Least link traffic of those: clvm* (91.8 kB). With no foresight: aimd-tou (1.97 MB)."
    )
    assert closing.endswith(f"Report: runs/{folder.name}/report.html")


@pytest.mark.parametrize(
    ("page", "heading", "worded", "strategies"),
    [
        ("README", "Headline figures", figures.headline, 5),
        ("findings", "Traffic per charger and month", figures.monthly, 9),
        ("findings", "The comparison", figures.comparison, 15),
        ("findings", "On communication", figures.communication, 8),
    ],
)
def test_the_manuals_tables(results, page, heading, worded, strategies):
    printed = {label: cells for label, cells in figures.table(page, heading).items() if label in results}
    assert len(printed) == strategies
    for label, cells in printed.items():
        assert cells | worded(results[label]) == cells, label


def test_the_calibrated_figures(folder, results):
    no_evs_v = series(folder / "inputs/voltage_v.csv")
    available_kw = float(rows(folder / "inputs/series.csv")[0]["available_kw"])
    assert len(no_evs_v) == 160
    assert min(map(min, no_evs_v.values())) / 230 == pytest.approx(0.9538, abs=0.003)
    assert results["uncoordinated"]["min_voltage_pu"] == pytest.approx(0.9151, abs=0.01)
    assert results["uncoordinated"]["peak_kw"] / available_kw == pytest.approx(1.436, abs=0.06)


def test_a_tenth_of_the_houses_overload_it_marginally(tmp_path):
    row = summary(run(tmp_path, "uncoordinated", fleet__penetration=0.1))["uncoordinated"]
    assert 100 < row["max_loading_pct"] < 112
    assert 1 < row["peak_kw"] / row["available_kw"] < 1.1


def test_who_breaks_limits(results):
    for label in ("en-aimd", "en-dpf", "en-aimd-tou", "en-dpf-tou", "cccm"):
        assert results[label]["violation_slots"] == 0, label
    assert results["icic"]["max_loading_pct"] <= 100
    assert results["icic"]["peak_kw"] <= results["icic"]["available_kw"]
    for label in ("aimd", "dpf", "dsc"):
        assert results[label]["max_loading_pct"] > 100 or results[label]["min_voltage_pu"] < 0.95, label


def test_time_of_use_costs_less(results):
    for label in FEEDBACK:
        assert results[f"{label}-tou"]["cost"] < results[label]["cost"]


def test_dpf_serves_those_who_pay_more_faster(folder):
    charging_kw, rates_kw = series(folder / "dpf/charging_kw.csv"), {1: [], 2: [], 3: []}
    for session in rows(folder / "inputs/sessions.csv"):
        drawn_kw = charging_kw[session["charger"]]
        rates_kw[float(session["willingness_to_pay"])].append(drawn_kw[drawn_kw > 0].mean())
    assert np.mean(rates_kw[1]) < np.mean(rates_kw[2]) < np.mean(rates_kw[3])


def test_broadcast_strategies_send_nothing_up_and_uncoordinated_nothing_at_all(results):
    assert [results[label]["uplink_published"] for label in FEEDBACK[:4]] == [0] * 4
    assert results["dpf"]["control_published"] == results["dpf"]["meter_published"] == 24 * 60
    assert results["uncoordinated"]["control_published"] == results["uncoordinated"]["meter_published"] == 0


@pytest.mark.parametrize("label", PAPER)
def test_the_summary_follows_from_the_series(folder, results, label):
    row, slots = results[label], rows(folder / "inputs/series.csv")
    price, base_kw = (
        np.array([float(slot[name]) for slot in slots]) for name in ("price_per_kwh", "base_kw")
    )
    ev_kw = sum(series(folder / label / "charging_kw.csv").values())
    grid = series(folder / label / "grid.csv")
    loading, base_loading, volts, base_volts = (
        np.array(list(series(folder / place / name).values()))
        for name in ("loading_pct.csv", "voltage_v.csv")
        for place in (label, "inputs")
    )
    broken = (grid["load_kw"] > row["available_kw"]) & (
        grid["load_kw"] > base_kw + 0.001 * row["available_kw"]
    )
    broken |= ((loading > 100) & (loading > base_loading + 0.1)).any(axis=0)
    broken |= ((volts < 0.95 * 230) & (volts < base_volts - 0.0005 * 230)).any(axis=0)
    assert row["violation_slots"] == broken.sum()
    assert row["energy_kwh"] == pytest.approx(ev_kw.sum() * SLOT_HOURS)
    assert row["cost"] == pytest.approx((ev_kw * price).sum() * SLOT_HOURS)
    assert row["min_voltage_pu"] == pytest.approx(volts.min() / 230)
    assert row["max_loading_pct"] == pytest.approx(loading.max())
    assert row["load_variance_kw2"] == pytest.approx(grid["load_kw"].var())
    # What the substation gives beyond the base is the EVs' draw and the losses that it adds.
    added_losses_kw = grid["load_kw"] - base_kw - ev_kw
    assert (added_losses_kw > -0.05).all()
    assert (added_losses_kw < 0.1 * ev_kw + 0.05).all()


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_it_is_no_accident_of_one_seed(tmp_path):
    labels = ["en-aimd", "en-dpf", "cccm"]
    runs = [summary(run(tmp_path / str(seed), labels, seed=seed)) for seed in range(1, 11)]
    for label in labels:
        assert np.mean([each[label]["violation_slots"] for each in runs]) < 1, label


@pytest.mark.timeout(800)
def test_the_report_opens_offline(folder, tab):  # noqa: F811
    assert "ODVF converging on CLVM" in charts(folder)
    assert_opens_offline(tab, folder)
