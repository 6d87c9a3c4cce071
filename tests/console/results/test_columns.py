"""The terminal, both reports and the dashboard show the same columns, and flag the same figures."""

import shutil

import pytest
from rich.console import Console

import chargebed
from chargebed.cli.closing_table import print_closing_table
from chargebed.results.summary import COMPARED
from tests.console.dashboard.serving import dashboard
from tests.console.report.pages import charts
from tests.console.report.test_report import edit_rows, rebuilt
from tests.running import ROOT

pytestmark = pytest.mark.reports

STORED = ROOT / "tests" / "formats" / "1"


def shown(folder, **figures):
    """What the terminal, the report and the dashboard make of the stored run, with these figures."""
    run = shutil.copytree(STORED / "run", folder / "runs" / "edited")
    edit_rows(run / "summary.csv", lambda _: figures)
    output = Console(width=100)
    with output.capture() as terminal:
        print_closing_table(output, chargebed.load(run).summary.reset_index().to_dict("records"))
    with dashboard(folder) as client:
        compared = client.ask("comparison", run="edited")
    cells = dict(zip(compared["table"]["headings"], compared["strategies"][0]["figures"], strict=True))
    return terminal.get(), rebuilt(run), cells


@pytest.mark.parametrize(("unmet_kwh", "flagged"), [(5.3, False), (9.9, False), (10.1, True)])
def test_unmet_energy_is_flagged_above_one_percent(tmp_path, unmet_kwh, flagged):
    terminal, report, cells = shown(tmp_path, requested_kwh=1000, unmet_kwh=unmet_kwh)
    assert f"{'!' * flagged}{unmet_kwh}" in terminal.split()
    assert (f" {unmet_kwh} " in report, f"! {unmet_kwh} " in report) == (True, flagged)
    assert cells["Unmet energy (kWh)"] == [str(unmet_kwh), flagged]


def test_figures_are_worded_alike_and_never_folded(tmp_path):
    figures = {
        "peak_kw": 123456.78,
        "over_available_slots": 2,
        "min_voltage_pu": 0.95126,
        "cost": 7654321.009,
    }
    figures |= {"control_published": 1234567890, "control_delivered": 9876543210, "control_bytes": 5251800}
    terminal, report, cells = shown(tmp_path, **figures)
    for text in ("123,456.8", "0.9513", "7,654,321.01", "1,234,567,890", "9,876,543,210", "5.25 MB"):
        assert (text in terminal, text in report, text in [cell[0] for cell in cells.values()]) == (True,) * 3
    assert [heading for heading, (_, missed) in cells.items() if missed] == ["Peak load (kW)"]


def test_a_sweep_charts_every_column_that_it_has(tmp_path):
    sweep = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    table = sweep / "sweep.csv"
    table.write_text(table.read_text().replace("load_variance_kw2", "renamed"))
    rebuilt(sweep)
    stored = table.read_text().partition("\n")[0].split(",")
    assert list(charts(sweep)) == [column.heading for name, column in COMPARED.items() if name in stored]
    assert "Load variance" not in charts(sweep)


def test_the_reports_spell_out_the_strategies(tmp_path):
    assert "bold Additive increase, multiplicative decrease" in rebuilt(
        shutil.copytree(STORED / "run", tmp_path / "run")
    )
    for kind in ("sweep", "capacity"):
        assert "cccm Centralised charging-cost minimisation" in rebuilt(
            shutil.copytree(STORED / kind, tmp_path / kind)
        )
