"""The reports lead with link traffic, rank it both ways, and say when a folder has none."""

import shutil

import pytest

import chargebed
from chargebed.results.comparison_table import NO_LINK_FIGURES
from tests.console.dashboard.serving import dashboard
from tests.console.report.pages import charts, words
from tests.console.report.test_report import edit_rows, rebuilt, run
from tests.running import ROOT, SMALL

pytestmark = pytest.mark.reports

STORED = ROOT / "tests" / "formats" / "1"
# Without multicast, with it, and the meters' part of both.
BYTES = {"dpf": (9000, 3000, 2500), "icic": (7000, 7000, 1000), "odvf": (8000, 4000, 100)}


@pytest.mark.parametrize(
    ("multicast", "card"),
    [(False, "icic 7 kB With multicast, dpf: 3 kB"), (True, "dpf 3 kB Without multicast, icic: 7 kB")],
)
def test_the_card_and_the_ranking_go_both_ways(multicast, card, tmp_path):
    def figures(row):
        unicast, shared, meter = BYTES[row["strategy"]]
        return {
            **{column: 0 for column in row if column.endswith("_slots")},
            "unmet_kwh": 0,
            "link_bytes": shared if multicast else unicast,
            "link_unicast_bytes": unicast,
            "link_multicast_bytes": shared,
            "link_meter_bytes": meter,
            "link_compact_bytes": "" if row["strategy"] == "icic" else unicast / 2,
        }

    run(tmp_path, list(BYTES), {"links.multicast": multicast})
    edit_rows(tmp_path / "summary.csv", figures)
    text = rebuilt(tmp_path)
    assert f"Least link traffic {card}" in text
    dpf = "dpf yes 9 kB (3) 3 kB (1) 6.5 kB (2) 500 B (1) 4.5 kB (2)"
    odvf = "odvf* yes 8 kB (2) 4 kB (2) 7.9 kB (3) 3.9 kB (2) 4 kB (1)"
    icic = "icic yes 7 kB (1) 7 kB (3) 6 kB (1) 6 kB (3) –"
    assert " ".join((dpf, odvf, icic) if multicast else (icic, odvf, dpf)) in text
    assert "MQTT at QoS 0 over plain TCP, with a keep-alive of 60 s" in text
    assert NO_LINK_FIGURES not in text


def test_a_sweep_charts_link_traffic_both_ways(tmp_path):
    chargebed.sweep(
        vary={"links.tls": [False, True]}, strategies="dpf", overrides=SMALL, seeds=1, out=tmp_path
    )
    assert {"Link traffic", "Standing cost", "Link traffic with multicast"} <= charts(tmp_path).keys()
    assert NO_LINK_FIGURES not in words(tmp_path)


def test_folders_of_the_release_say_that_they_have_no_link_figures(tmp_path):
    for kind in ("run", "sweep"):
        assert NO_LINK_FIGURES in rebuilt(shutil.copytree(STORED / kind, tmp_path / "runs" / kind))
    with dashboard(tmp_path) as client:
        compared = client.ask("comparison", run="run")
    assert NO_LINK_FIGURES in compared["table"]["footnotes"]
    cells = dict(zip(compared["table"]["headings"], compared["strategies"][0]["figures"], strict=True))
    assert cells["Link traffic (bytes)"] == ["–", False]
