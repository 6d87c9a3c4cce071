"""Scenario files, runs and studies of every released format keep opening. Never edit the stored files."""

import shutil
from functools import cached_property
from pathlib import Path

import pytest

import chargebed
from chargebed.results.reading import FORMAT_VERSION
from chargebed.scenario.loading import load_scenario
from tests.console.report.pages import words
from tests.running import cli, rows

VERSIONS = [Path(__file__).parent / str(version) for version in range(1, FORMAT_VERSION + 1)]


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_run_opens_whole_and_its_scenario_means_the_same(stored, tmp_path):
    run = chargebed.load(shutil.copytree(stored / "run", tmp_path / "run"))
    for part in (run, run.inputs, run["bold"]):
        tables = {name for name in dir(type(part)) if isinstance(getattr(type(part), name), cached_property)}
        for path in part.folder.glob("*.csv"):
            assert path.stem in tables
            assert len(getattr(part, path.stem)) == len(rows(path))
    assert cli("report", run.folder).returncode == 0

    def assert_kept(then, now):
        for key, value in then.items():
            if isinstance(value, dict):
                assert_kept(value, now[key])
            else:
                assert now[key] == value, key

    assert_kept(run.record["scenario"], load_scenario(stored / "scenario.yaml").model_dump(mode="json"))


@pytest.mark.parametrize(
    ("kind", "sentence"),
    [
        ("sweep", "Always held bold (4 of 4). Sometimes held cccm* (3 of 4)."),
        ("capacity", "the feeder takes EVs at 67 % of its houses with uncoordinated and cccm*."),
    ],
)
@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_study_opens_whole(stored, kind, sentence, tmp_path):
    study = chargebed.Study(shutil.copytree(stored / kind, tmp_path / kind))
    assert (study.status, study.record["kind"]) == ("ok", kind)
    for path in study.folder.glob("*.csv"):
        table, written = getattr(study, "rows" if path.stem == "sweep" else path.stem), rows(path)
        assert list(table.columns) == list(written[0])
        for opened, row in zip(table.astype(object).fillna("").to_dict("records"), written, strict=True):
            assert opened == {
                key: text if isinstance(opened[key], str) else pytest.approx(float(text))
                for key, text in row.items()
            }
    assert cli("report", study.folder).returncode == 0
    assert sentence in words(study.folder)


def test_a_study_of_the_first_release_is_run_again_beside_its_files(tmp_path):
    stored = VERSIONS[0]
    folder = shutil.copytree(stored / "sweep", tmp_path / "sweep")
    study = chargebed.sweep(
        stored / "scenario.yaml",
        vary={"links.loss": [0, 0.2]},
        seeds=2,
        strategies="bold,cccm",
        out=folder,
        workers=1,
    )
    assert study.rows["limits_judged"].tolist() == ["available_power transformer min_voltage"] * 8
    (kept,) = (path for path in folder.iterdir() if path.is_dir())
    for path in (stored / "sweep").iterdir():
        assert (kept / path.name).read_bytes() == path.read_bytes()
