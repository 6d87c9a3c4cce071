"""The first release, unpacked from the repository's history, to run with the same Python and packages."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.workers import ROOT, require

COMMIT = "83d3dcf"
_PACKAGE_FOLDERS = ("charger-sim", "coordinator", "grid-sim", "services/console", "services/core")


@contextmanager
def released_environment():
    """The variables with which `python -m chargebed`, and each service that it starts, is the release's."""
    archive = subprocess.run(["git", "archive", COMMIT, *_PACKAGE_FOLDERS], cwd=ROOT, capture_output=True)
    require(archive.returncode == 0, f"This copy lacks commit {COMMIT}: clone the whole history.")
    with tempfile.TemporaryDirectory() as name:
        folders = [Path(name, each) for each in _PACKAGE_FOLDERS]
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=name, check=True)
        # Both sides: with PYTHONDONTWRITEBYTECODE, ours would compile its source in every process.
        subprocess.run(
            [sys.executable, "-m", "compileall", "-q", name, *_PACKAGE_FOLDERS], cwd=ROOT, check=True
        )
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
        where = [sys.executable, "-P", "-c", "import chargebed; print(chargebed.__file__)"]
        found = subprocess.run(where, env=environment, capture_output=True, text=True).stdout
        require(found.startswith(name), f"Python takes {found.strip() or 'nothing'} for the release.")
        yield environment
