"""The manual says what the built-in scenarios are, and its findings are what their commands give."""

import re

import pytest

import chargebed
from chargebed.cli.main import main
from chargebed.inputs.prepare import prepare
from chargebed.scenario import builtin
from chargebed.scenario.loading import load_scenario
from tests.console.results.street import run
from tests.docs.pages import page
from tests.docs.ranking import command, filled
from tests.running import summary

TEXT = page("findings")


@pytest.mark.parametrize("name", builtin.NAMES)
def test_the_page_describes_the_scenario(name):
    size, charger, links, known = re.search(rf"(?m)^\| `{name}` \| (.*)", page("scenarios"))[1].split(" | ")[
        :4
    ]
    scenario = load_scenario(name)
    assert size == f"{sum(scenario.network.areas)} / {len(prepare(scenario).chargers)}"
    assert charger == f"{scenario.fleet.charger_kw} kW"
    assert links.lower().replace(" ", "-") == (scenario.links.preset or "perfect")
    assert (scenario.foresight.mode, scenario.foresight.load_error > 0) == {
        "Everything": ("full", False),
        "Little": ("plug-in", True),
        "Each car as it plugs in": ("plug-in", False),
    }[known]
    assert name in command(TEXT)


@pytest.mark.slow
def test_the_sunny_day_exports_while_the_cars_charge(tmp_path):
    rows = chargebed.sweep("sunny-day", strategies="uncoordinated", seeds=10, out=tmp_path).rows
    assert rows["max_export_kw"].min() > 20
    assert rows["base_violation_slots"].max() == 0


@pytest.mark.slow
@pytest.mark.timeout(4 * 3600)
def test_the_tables_are_those_of_the_pages_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(command(TEXT)) == 0
    (folder,) = tmp_path.iterdir()
    assert filled(TEXT, folder) == TEXT
    found = chargebed.Study(folder).ranking.set_index(["scenario", "strategy"])
    cost, size = found["full_cost"], found["link_bytes"]
    assert found["held"]["all", "spread"] == 30
    assert cost["reference", "spread"] < 1.01 * cost["reference", "dsc"]
    assert size["reference", "spread"] < size["reference", "en-aimd"] / 5
    assert cost["crowded-night", "spread"] < 0.85 * cost["crowded-night", "en-aimd"]
    assert_what_the_tables_leave_out(chargebed.Study(folder).rows)


def assert_what_the_tables_leave_out(rows):
    worst = rows.groupby("strategy")[["violation_slots", "max_phase_loading_pct"]].max()
    assert worst["max_phase_loading_pct"].min() > 100
    assert not worst["violation_slots"][["odvf", "clvm", "min-losses", "en-aimd-tou"]].any()
    broken = rows[rows["base_violation_slots"] > 0]
    assert set(zip(broken["scenario"], broken["seed"], strict=True)) == {("present-day", 1)}


@pytest.mark.slow
def test_the_losses_on_the_reference(tmp_path):
    for label, row in summary(run(tmp_path, "clvm,min-losses", {})).items():
        cells = f"{row['losses_kwh']:.2f} | {row['load_variance_kw2']:,.0f} | {row['meter_bytes'] / 1e3:.0f}"
        assert f"| `{label}` | {cells} |" in TEXT
