"""`chargebed serve` as a program."""

import contextlib
import json
import re
import signal
import socket
import subprocess

import pytest

from chargebed.cli.main import main
from tests.console.dashboard.serving import CRAWL, Client
from tests.running import SMALL, command, sets, summary, wait_for

pytestmark = pytest.mark.reports

# Its controller never returns, like a solver that takes its time.
ENDLESS = """
import pathlib, time
from chargebed_core.strategies.controller import Controller
from chargebed_core.strategies.strategy import Strategy

class Endless(Controller):
    def __init__(self, *_, **__):
        pathlib.Path("computing").touch()
        time.sleep(3600)

ENDLESS = Strategy("endless", controller=Endless)
"""


@contextlib.contextmanager
def serve(folder, *words):
    log = folder / "log"
    with log.open("w") as output:
        words = command("serve", "--listen", "127.0.0.1:0", "--transport", "memory", *words)
        program = subprocess.Popen(words, cwd=folder, stdout=output, stderr=output)
    try:
        wait_for(lambda: program.poll() is not None or re.search(r"Dashboard: \S+\n", log.read_text()))
        assert program.poll() is None, log.read_text()
        entry = re.search(r"Dashboard: ((http://[^/]+)\S+)", log.read_text())
        with Client(entry[2]) as client:
            client.get(entry[1])
            yield program, client
    finally:
        program.kill()
        program.wait()
    assert "Traceback" not in log.read_text()


def test_sigterm_ends_a_computation_and_keeps_what_has_finished(tmp_path):
    (tmp_path / "endless.py").write_text(ENDLESS)
    first = ["--start", "--strategy", "aimd,endless.py", *sets(SMALL)]
    with serve(tmp_path, *first, "--runs", "kept") as (program, _):
        wait_for((tmp_path / "computing").exists)
        program.terminate()
        assert program.wait(120) == 0
    (folder,) = (tmp_path / "kept").iterdir()
    assert [row["status"] for row in summary(folder).values()] == ["ok", "interrupted"]
    assert json.loads((folder / "run.json").read_text())["status"] == "interrupted"
    assert not (folder / "report.html").exists()
    assert re.search(r"\[1/2\] aimd.*Strategy .*Results: kept/", (tmp_path / "log").read_text(), re.DOTALL)


def test_it_keeps_serving_after_a_first_run_that_fails(tmp_path):
    (tmp_path / "token").write_text("letmein\n")
    (tmp_path / "first.yaml").write_text("sede: 2")
    with serve(tmp_path, "--start", "first.yaml", *sets(SMALL), "--token-file", "token") as (program, client):
        assert "Did you mean seed?" in client.reaches("failed")["message"]
        (tmp_path / "first.yaml").write_text("seed: 2")
        client.start("aimd", scenario="command-line", speed=CRAWL)
        client.reaches("running")
        assert [client.ask("run/site")[key] for key in ("seed", "houses")] == [2, 12]
        client.post("/api/run/stop")
        client.reaches("interrupted")
        client.cookies.clear()
        assert client.get("/api/run").status_code == 401
        program.terminate()
        assert program.wait(120) == 0
    assert "chargebed: first.yaml: Unknown key sede" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--listen", "8000"),
        ("--listen", "127.0.0.1:70000"),
        ("--listen", "127.0.0.1:{taken}"),
        ("--public-url", "lab.test"),
        ("--public-url", "http://lab.test/chargebed"),
        ("--token-file", "{folder}/none"),
        ("--scenarios", "{folder}/none"),
        ("--runs", __file__),
    ],
    ids=range(8),
)
def test_a_bad_flag_is_named(tmp_path, capsys, monkeypatch, flag, value):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        value = value.format(taken=taken.getsockname()[1], folder=tmp_path)
        assert main(["serve", "--listen", "127.0.0.1:0", flag, value]) == 2
    assert flag in capsys.readouterr().err
