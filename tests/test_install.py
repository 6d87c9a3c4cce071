"""Installed outside the checkout. Dependencies are borrowed from this environment, to keep it quick."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.needs import need
from tests.running import ROOT, SMALL, sets, summary


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_chargebed_runs_when_installed(source, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    options = ["--no-deps", "--no-build-isolation"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *options, "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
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

    words = ["run", "--strategy", "en-aimd", *sets(SMALL), "--out", "run"]
    subprocess.run([tmp_path / "env/bin/chargebed", *words], cwd=tmp_path, check=True)
    assert summary(tmp_path / "run")["en-aimd"]["control_delivered"] > 0
    assert (tmp_path / "run/report.html").exists()
    where = subprocess.check_output(
        [python, "-c", "import chargebed_grid as g; print(g.__file__)"], cwd=tmp_path, text=True
    )
    assert where.startswith(str(site))
    mappings = (site / "chargebed_bridge/topics_driver/mappings").glob("*.yaml")
    assert {path.stem for path in mappings} == {"go-e", "shelly", "tasmota"}
    shipped = {
        path.relative_to(site)
        for path in (site / "chargebed").rglob("*")
        if path.suffix in (".js", ".html", ".css")
    }
    assert Path("chargebed/dashboard") in {parent for path in shipped for parent in path.parents}
