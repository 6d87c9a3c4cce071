"""Installed outside the checkout. Dependencies are borrowed from this environment, to keep it quick."""

import json
import re
import shutil
import statistics
import subprocess
import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from chargebed.testbed.launch.docker.images import build_context
from tests.needs import need
from tests.running import ROOT, SMALL, rows, sets, summary
from tests.test_dependencies import EXTRAS, declared

TUTORIAL, PAGE = ROOT / "examples/tutorial.py", ROOT / "docs/tutorial.md"


def test_the_tutorials_page_has_its_code():
    cells = [cell.strip() for cell in TUTORIAL.read_text().split("# %%")[1:]]
    assert [block.strip() for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)] == cells


def follow_the_tutorial(python, folder):
    printed = subprocess.check_output([python, shutil.copy(TUTORIAL, folder)], cwd=folder, text=True)
    assert (
        re.search(r"```text\n(.*?)```", PAGE.read_text(), re.S)[1].split()
        == printed.split("\n", 1)[1].split()
    )
    assert (folder / "one-day/report.html").exists()
    drawn = (folder / "peak-load.html").read_text().rpartition("Plotly.newPlot(")[2]
    traces, _ = json.JSONDecoder().raw_decode(drawn, drawn.index("["))
    assert [trace["name"] for trace in traces] == ["uncoordinated", "icic", "just-in-time"]
    runs = rows(folder / "by-penetration/sweep.csv")
    for trace in traces:
        for setting, (mean, bar) in enumerate(zip(trace["y"], trace["error_y"]["array"], strict=True)):
            own = (row for row in runs if (row["strategy"], row["setting"]) == (trace["name"], str(setting)))
            peaks_kw = [float(row["peak_kw"]) for row in own]
            # Student's t for 95 % and three seeds.
            expected = statistics.mean(peaks_kw), 4.303 * statistics.stdev(peaks_kw) / 3**0.5
            assert (mean, bar) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_chargebed_runs_when_installed(source, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    options = ["--no-deps", "--no-build-isolation"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *options, "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
        [wheel] = metadata.distributions(path=[str(package)])
        asked = {each for each in map(Requirement, wheel.requires) if "extra" not in str(each.marker)}
        assert {each.name for each in asked} == {canonicalize_name(each.name) for each in declared(EXTRAS)}
    else:
        need(shutil.which("git") and (ROOT / ".git").exists(), "this is no git checkout")
        package = f"git+{ROOT.as_uri()}"
    venv.create(tmp_path / "env", symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": tmp_path / "env"}))
    # A path in a .pth file lends its packages, but not the editable install, which is a .pth file itself.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python = tmp_path / "env/bin/python"
    subprocess.run(
        [python, *pip[1:], "install", *options, "--ignore-installed", "--no-compile", package], check=True
    )

    if source == "wheel":
        follow_the_tutorial(python, tmp_path)
    else:
        words = ["run", "reference", "--strategy", "en-aimd", *sets(SMALL), "--out", "run"]
        subprocess.run([tmp_path / "env/bin/chargebed", *words], cwd=tmp_path, check=True)
        assert summary(tmp_path / "run")["en-aimd"]["control_delivered"] > 0
        assert (tmp_path / "run/report.html").exists()
    where = subprocess.check_output(
        [python, "-c", "import chargebed_grid as g; print(g.__file__)"], cwd=tmp_path, text=True
    )
    assert where.startswith(str(site))
    for service in ("charger-sim", "coordinator", "grid-sim"):
        for name in (name for name in build_context(service) if not name.endswith(".py")):
            assert (site / "chargebed_recipes" / name).is_file()
    mappings = (site / "chargebed_bridge/topics_driver/mappings").glob("*.yaml")
    assert {path.stem for path in mappings} == {"go-e", "shelly", "tasmota"}
    shipped = {
        path.relative_to(site)
        for path in (site / "chargebed").rglob("*")
        if path.suffix in (".js", ".html", ".css")
    }
    assert Path("chargebed/dashboard") in {parent for path in shipped for parent in path.parents}
