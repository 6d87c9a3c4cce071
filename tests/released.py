"""The services and the console of a release, unpacked from the repository's history."""

import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tests.running import ROOT

FIRST, SECOND = ("83d3dcf", "c5aa301")
_FOLDERS = ("services/core", "services/console", "grid-sim", "coordinator", "charger-sim")


@cache
def _unpacked(commit):
    scratch = tempfile.TemporaryDirectory()
    archive = Path(scratch.name, "source.tar")
    if subprocess.run(["git", "archive", "--output", archive, commit, *_FOLDERS], cwd=ROOT).returncode:
        pytest.skip(f"this copy of the repository lacks commit {commit}")
    with tarfile.open(archive) as source:
        source.extractall(scratch.name)
    return scratch


def command_of(commit, package, *words):
    """The command that runs the release's package."""
    paths = [str(Path(_unpacked(commit).name, folder)) for folder in _FOLDERS]
    start = f"import runpy, sys; sys.path[:0] = {paths}; runpy.run_module('{package}', run_name='__main__')"
    return [sys.executable, "-c", start, *map(str, words)]
