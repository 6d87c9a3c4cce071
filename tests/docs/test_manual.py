"""The manual says what the product does."""

import argparse
import importlib
import re
import shlex
import subprocess
import sys

import pytest

from chargebed.cli.main import COMMANDS
from chargebed.results.summary import COLUMNS
from chargebed.scenario.links import PRESETS
from chargebed.scenario.loading import load_scenario
from chargebed_core.strategies.builtin import BUILT_IN
from tests.docs.pages import PAGES, blocks, page
from tests.running import FEEDBACK, ROOT

FULL_NAMES = {name: strategy.full_name for name, strategy in BUILT_IN.items()}


def spelled_out(text):
    """The first two columns of the page's table of strategies."""
    table = re.search(r"\| Strategy \| Stands for \|(.*?)\n\n", text, re.S)[1]
    return {name: words.strip() for name, words in re.findall(r"(?m)^\| `([\w-]+)`\*? \|([^|]*)\|", table)}


def test_the_strategies_page_has_every_full_name():
    # One sentence explains the ending of all the time-of-use variants.
    expected = {name: words for name, words in FULL_NAMES.items() if not name.endswith("-tou")}
    assert spelled_out(page("strategies")) == expected


def test_the_readme_has_the_full_names_of_its_headline_strategies():
    listed = spelled_out((ROOT / "README.md").read_text(encoding="utf-8"))
    assert listed
    assert listed == {name: FULL_NAMES[name] for name in listed}


def test_the_strategies_page_has_every_parameter_of_the_feedback_rules():
    names = {name for label in FEEDBACK for name in BUILT_IN[label].parameters.__struct_fields__}
    assert [name for name in names if f"`{name}`" not in page("strategies")] == []


def test_the_margin_of_soc_priority():
    margin_pu = BUILT_IN["soc-priority"].parameters.voltage_margin_pu
    assert f"`voltage_margin_pu` ({margin_pu})" in page("reference/algorithms", "`soc-priority`")


def test_the_links_page_has_the_presets_figures():
    for name, values in list(PRESETS.items())[1:]:
        cells = re.search(rf"(?m)^\| `{name}` \|(.*)", page("links"))[1].split("|")[:6]
        keys = ("loss", "burst", "delay_s", "jitter_s", "duplication", "bandwidth_bps")
        assert {
            key: float(cell.replace(",", "")) for key, cell in zip(keys, cells, strict=True) if cell.strip()
        } == values


def test_every_command_has_flags_that_exist():
    scripts = "".join(block for path in PAGES for block in blocks(path.read_text(encoding="utf-8"), "sh"))
    commands = re.findall(r"(?m)^ *chargebed (.*)", scripts.replace("\\\n", " "))
    assert len(commands) > 40
    for command in commands:
        name, *words = shlex.split(command, comments=True)
        parser = argparse.ArgumentParser(prog=command, allow_abbrev=False)
        parser.add_argument("--traceback", action="store_true")
        importlib.import_module(COMMANDS[name][0]).add_arguments(parser)
        parser.parse_args(words)


def test_the_upgrade_page_tells_the_releases_apart():
    text = page("upgrading", "Which release made a result")
    names = re.findall(r"Has `(\w+)`", text)
    stored = (ROOT / "tests/formats/1/run/summary.csv").read_text().partition("\n")[0].split(",")
    for release, columns in ("First", stored), ("Present", COLUMNS):
        assert f"| {release} | {' | '.join('Yes' if name in columns else 'No' for name in names)} |" in text


def test_the_python_example_runs(tmp_path):
    example = blocks(page("running"), "python")[0]
    assert "icic" in subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path, text=True)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").rglob("*.yaml")), ids=lambda path: path.name)
def test_example_scenarios_load(path):
    assert load_scenario(path) != load_scenario(None)
