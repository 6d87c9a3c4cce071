"""The README's commands, as they are written. Its first two also run in tests/runs and tests/containers."""

import re
import shlex
import subprocess

import httpx
import pytest

from tests.running import ROOT, cli, command, summary

BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
COMMANDS = [shlex.split(line, comments=True) for block in BLOCKS for line in block.splitlines()]
ELSEWHERE = [["make", "run"], ["docker", "compose", "up"], ["make", "test"], [".", ".venv/bin/activate"]]
OURS = [words[1:] for words in COMMANDS if words[0] == "chargebed"]


def test_no_command_goes_untested():
    assert [words for words in COMMANDS if words[0] != "chargebed"] == ELSEWHERE
    assert "\nmake test" in (ROOT / ".ci/run").read_text()
    steps = subprocess.check_output(["make", "--dry-run", "--no-print-directory", "run", "ARGS="], cwd=ROOT)
    assert steps.splitlines()[-1].split() == [b".venv/bin/chargebed", b"run"]


@pytest.mark.parametrize("words", [words for words in OURS if words[0] != "serve"], ids=" ".join)
def test_it_ends_well(words, tmp_path):
    done = cli(*words, cwd=tmp_path)
    assert (done.returncode, "Warning" in done.stderr, "en-aimd" in done.stdout) == (0, False, True)
    if words[0] == "run":
        [report] = tmp_path.glob("runs/*/report.html")
        assert {row["status"] for row in summary(report.parent).values()} == {"ok"}


def test_the_dashboard_is_served(tmp_path):
    [words] = (words for words in OURS if words[0] == "serve")
    # The default port may be in use on this machine.
    arguments = command(*words, "--listen", "127.0.0.1:0")
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = httpx.get(server.stdout.readline().split()[-1], trust_env=False, timeout=60)
        finally:
            server.terminate()
    assert (page.status_code, "<title>chargebed</title>" in page.text, server.returncode) == (200, True, 0)
