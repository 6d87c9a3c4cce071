"""The scenarios that run by name."""

from pathlib import Path

import pytest

from chargebed import InputError
from chargebed.cli.main import main
from chargebed.inputs.prepare import prepare
from chargebed.scenario import builtin
from chargebed.scenario.loading import load_scenario
from tests.running import ROOT


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_file_has_a_name_and_they_all_differ():
    assert {file.stem for file in builtin.file_of("reference").parent.glob("*.yaml")} == set(builtin.NAMES)
    assert len({load_scenario(name).model_dump_json() for name in builtin.NAMES}) == 6


def test_those_that_were_there_before_are_the_same():
    assert load_scenario("reference").model_dump() == load_scenario(None).model_dump()
    assert load_scenario("present-day") == load_scenario(ROOT / "examples/present-day.yaml")


def test_a_file_of_that_name_wins_and_a_folder_does_not():
    Path("crowded-night").write_text("seed: 7")
    Path("poor-link").mkdir()
    assert load_scenario("crowded-night").seed == 7
    assert load_scenario("poor-link").links.preset == "power-line"


@pytest.mark.parametrize("word", ["crowded_night", "Crowded-Night", "crowded", "crowded-night.yaml"])
def test_a_misspelt_name_gets_a_hint(word):
    with pytest.raises(InputError, match=r"Did you mean crowded-night\?"):
        load_scenario(word)


def test_a_missing_file_is_not_taken_for_a_name():
    with pytest.raises(InputError, match=r"street\.yaml: No such file or directory\.$"):
        load_scenario("street.yaml")


def test_some_spot_prices_are_negative():
    prices = prepare(load_scenario("spot-prices")).price_per_kwh
    assert (prices.min(), prices.max(), len(set(prices))) == (-0.013, 0.204, 24)


@pytest.mark.parametrize("name", builtin.NAMES)
def test_init_lists_it_and_starts_a_file_from_it(name, capsys):
    assert main(["init", "--list"]) == 0
    assert name in [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert not any(Path().iterdir())
    assert main(["init", "own.yaml", "--from", name]) == 0
    assert load_scenario("own.yaml").model_dump() == load_scenario(name).model_dump()


@pytest.mark.parametrize(
    ("words", "hint"), [(["--from", "sunny"], "Did you mean sunny-day?"), (["sunny-day"], "--from sunny-day")]
)
def test_init_writes_no_file_after_a_slip(words, hint, capsys):
    assert main(["init", *words]) == 2
    assert hint in capsys.readouterr().err
    assert not any(Path().iterdir())
