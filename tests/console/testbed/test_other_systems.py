"""What Windows and macOS do differently, emulated on Linux; and a full disk."""

import os
import resource
import selectors
import signal
import subprocess
import sys

import psutil
import pytest

from chargebed.results.files import write_text
from chargebed_core import service
from chargebed_core.transport.broker_address import BrokerAddress
from chargebed_core.transport.mqtt import MqttBus
from tests.console.testbed.brokers import Caller
from tests.ports import reserved_port
from tests.running import wait_for


def test_waiting_for_a_broker_never_selects_on_no_sockets(monkeypatch):
    class AsOnWindows(selectors.SelectSelector):
        def select(self, timeout=None):
            if not self.get_map():
                raise OSError(10022, "An invalid argument was supplied")
            return super().select(timeout)

    monkeypatch.setattr(selectors, "DefaultSelector", AsOnWindows)
    bus, node = MqttBus(BrokerAddress("127.0.0.1", reserved_port()), patient=True), Caller("t", "caller")
    bus.join(node)
    bus.run_until(lambda: "refused" in node.port.outage)
    bus.close()
    assert node.port.outage == "Connection refused"


@pytest.mark.parametrize("program", ["chargebed_charger", "chargebed.testbed.worker 0"])
def test_no_thread_waits_on_standard_input_and_its_end_still_ends_the_process(program):
    """On Windows, numpy's import would hang behind that thread."""
    settings = {"CHARGEBED_EXIT_WITH_STDIN": "1", "CHARGEBED_BROKER": f"127.0.0.1:{reserved_port()}"}
    with subprocess.Popen(
        [sys.executable, "-m", *program.split()], stdin=subprocess.PIPE, env=os.environ | settings
    ) as child:
        wait_for(lambda: os.path.realpath(f"/proc/{child.pid}/fd/0") == os.devnull, 60)
        assert child.poll() is None
    assert child.returncode == 0


def test_without_prctl_the_private_broker_still_ends_with_the_console(tmp_path):
    code = f"""
import pathlib, time
from chargebed.testbed.launch import child, private_broker
child._prctl = None
broker, _ = private_broker.start_broker(pathlib.Path({str(tmp_path)!r}))
print(flush=True)
time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as console:
        console.stdout.readline()
        children = psutil.Process(console.pid).children()
        console.send_signal(signal.SIGKILL)
    assert len(children) == 2
    wait_for(lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in children), 20)


def test_the_limit_of_open_files_is_raised_as_far_as_macos_lets_it(monkeypatch):
    limits = [(256, resource.RLIM_INFINITY)]

    def set_limit(_which, wanted):
        if wanted[0] > 10_240:
            raise ValueError("current limit exceeds maximum limit")
        limits.append(wanted)

    monkeypatch.setattr(resource, "getrlimit", lambda _which: limits[-1])
    monkeypatch.setattr(resource, "setrlimit", set_limit)
    service.allow_many_sockets()
    assert limits[-1] == (10_240, resource.RLIM_INFINITY)


def test_a_full_disk_leaves_the_old_file_and_no_partial_one(tmp_path):
    write_text(tmp_path / "summary.csv", "old")
    (tmp_path / ".summary.csv.partial").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space left"):
        write_text(tmp_path / "summary.csv", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"summary.csv": "old"}
