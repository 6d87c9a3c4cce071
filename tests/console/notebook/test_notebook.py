"""Runs and studies as a notebook gets them."""

import json
import re
import sys
from types import SimpleNamespace

import pytest
from plotly.graph_objects import Figure

import chargebed
from tests.docs.pages import blocks, page
from tests.running import ROOT, SMALL, summary

pytestmark = pytest.mark.reports

STORED = ROOT / "tests/formats/1"


@pytest.fixture
def shown(monkeypatch):
    """What a kernel would be asked to display: the text, and whether it replaces the one before."""
    outputs = []

    def publish(data, *, transient, update):
        outputs.append((re.sub(r" \(\d+ s\)$", "", data["text/plain"]), update))

    shell = SimpleNamespace(kernel=None, display_pub=SimpleNamespace(publish=publish))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    return outputs


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return chargebed.run(strategies="uncoordinated,icic", overrides=SMALL, transport="memory", out=out)


def test_a_run_shows_its_verdict_with_its_numbers(run):
    markup = run._repr_html_()
    assert f"{summary(run.folder)['icic']['cost']:.2f}</td>" in markup
    assert "Limits judged" in markup and "<script" not in markup


def test_a_figure_holds_the_stored_series_and_is_the_callers_own(run):
    figure = run.figures["Substation load"]
    [icic] = (trace for trace in figure.data if trace.name == "icic")
    assert icic.y == pytest.approx(run["icic"].grid["load_kw"].tolist(), rel=1e-4)
    figure.data = []
    assert run.figures["Substation load"].data
    with pytest.raises(KeyError, match=r"Did you mean Substation load\?"):
        run.figures["substation"]


def test_every_view_of_the_report_is_a_figure(run):
    report = (run.folder / "report.html").read_text()
    views = json.loads(re.search(r'id="figures">(.*?)</script>', report)[1])
    assert [len(figure.data) for figure in run.figures.values()] == [len(v["data"]) for c in views for v in c]


@pytest.mark.parametrize("name", ["run", "sweep", "capacity"])
def test_released_folders_show_too(name):
    opened = (chargebed.load if name == "run" else chargebed.Study)(STORED / name)
    assert "<table>" in opened._repr_html_()
    assert isinstance(next(iter(opened.figures.values())), Figure)


def test_a_run_has_one_bar_which_ends_as_its_folder(shown, tmp_path):
    chargebed.run(strategies="uncoordinated,aimd", overrides=SMALL, transport="memory", out=tmp_path)
    assert shown[0] == ("0%, starting", False) and all(update for _, update in shown[1:])
    assert ("50%, aimd, 2 of 2", True) in shown
    assert shown[-1][0] == f"Results: {tmp_path}"


def test_a_sweep_counts_its_failed_runs(shown, tmp_path):
    (tmp_path / "bad.py").write_text(
        "from chargebed_core.strategies import Controller, Strategy\n"
        "class Bad(Controller):\n    def on_tick(self): 1 / 0\n"
        "BAD = Strategy('bad', controller=Bad)"
    )
    with pytest.raises(chargebed.RunError):
        chargebed.sweep(strategies=[tmp_path / "bad.py"], overrides=SMALL, seeds=1, out=tmp_path / "out")
    assert [text for text, _ in shown] == [
        "0%, 0 of 1 runs",
        "100%, 1 of 1 runs, 1 failed",
        f"Not finished. What there is: {tmp_path / 'out'}",
    ]


@pytest.mark.slow
def test_the_manuals_cells_run_in_a_real_kernel(tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="needs pip install nbclient ipykernel")
    from nbformat import v4

    cells = blocks(page("running", "In a notebook"), "python")
    notebook = v4.new_notebook(cells=[*map(v4.new_code_cell, cells)])
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [output.data for cell in notebook.cells for output in cell.outputs]
    assert sum(each.get("text/plain", "").startswith("Results: ") for each in outputs) == 2
    assert sum("<table>" in each.get("text/html", "") for each in outputs) == 1
    assert sum("application/vnd.plotly.v1+json" in each for each in outputs) == 2
