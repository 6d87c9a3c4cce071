"""The manual's tables of limits, hosting capacity and fleet sizes, measured again."""

import re

import numpy as np
import pytest

import chargebed
from tests.console.results.street import run
from tests.docs.pages import page
from tests.running import series, summary

pytestmark = [pytest.mark.slow, pytest.mark.reports, pytest.mark.timeout(3600)]


def table(heading):
    """By strategy, the other cells of its row."""
    text = page("findings").partition(heading)[2].partition("\n\n")[0]
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()[2:])
    return {name: cells for names, *cells in rows for name in re.findall("`(.*?)`", names)}


def test_the_reference_with_every_limit(tmp_path):
    stated = table("| Strategy | Violation slots | Most loaded phase, % |")
    rows = summary(run(tmp_path, list(stated), {"network.limits": "all"}))
    assert len(stated) == 10
    assert stated == {
        name: [f"{row['violation_slots']:.0f}", f"{row['max_phase_loading_pct']:.0f}"]
        for name, row in rows.items()
    }


def test_hosting_capacity(tmp_path):
    stated = table("| Strategy | Mean, % |")
    found = chargebed.capacity(step=0.1, seeds=3, out=tmp_path).capacity
    by_seed = {name: 100 * own["penetration"] for name, own in found.groupby("strategy")}
    assert by_seed["aimd"].round().tolist() == [30, 0, 0]
    assert {name: cells[:2] for name, cells in stated.items()} == {
        name: [f"{pct.mean():.0f}", " to ".join(dict.fromkeys([f"{pct.min():.0f}", f"{pct.max():.0f}"]))]
        for name, pct in by_seed.items()
    }


def test_traffic_against_fleet_size(tmp_path):
    stated = table("| Strategy | 20 EVs |")
    sizes = {"fleet.penetration": [0.125, 0.25, 0.5, 1]}
    rows = chargebed.sweep(vary=sizes, strategies=list(stated), seeds=1, out=tmp_path).rows.sort_values(
        "chargers"
    )
    assert len(stated) == 9
    assert stated == {
        name: [f"{row.control_published:,.0f} / {row.link_bytes / 1000:,.0f}" for row in own.itertuples()]
        for name, own in rows.groupby("strategy")
    }


def test_days_from_midnight_peak_like_days_from_noon(tmp_path):
    def grid(start, seed):
        folder = run(tmp_path, "uncoordinated", {"time.start": start, "seed": seed}, overwrite=True)
        return series(folder / "uncoordinated/grid.csv")

    midnight, noon = ([grid(start, seed) for seed in range(1, 6)] for start in ("00:00", "12:00"))
    first_kw = [day["ev_kw"][0] for day in midnight]
    assert max(first_kw) < 60
    midnight_kw, noon_kw = (np.mean([day["load_kw"].max() for day in days]) for days in (midnight, noon))
    assert midnight_kw == pytest.approx(noon_kw, rel=0.05)
