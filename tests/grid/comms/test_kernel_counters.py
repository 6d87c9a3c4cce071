"""Link traffic and standing cost against what Linux counts when the same packets go through Mosquitto."""

import contextlib
import itertools
import shutil
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from chargebed.testbed.launch.private_broker import find_program
from chargebed_grid.comms.stack import ping_bytes
from chargebed_grid.messages import Stack
from tests.console.testbed.brokers import listens
from tests.grid.comms.replay import record, replay
from tests.needs import need
from tests.ports import reserved_port
from tests.running import SMALL, summary, wait_for

CASES = list(itertools.product(("aimd", "icic", "odvf"), (False, True), (0, 1)))
# At QoS 1 it depends on timing whether TCP's acknowledgement travels with MQTT's.
TOLERANCES = {0: 0.05, 1: 0.15}
SCENARIOS = {
    "evening": SMALL
    | {"time.hours": 4, "time.slot_minutes": 15, "time.tick_seconds": 900, "network.available_kw": 30},
    "reference": {},
}


@contextlib.contextmanager
def mosquitto(folder):
    """Its ports, by whether they have TLS."""
    need(sys.platform == "linux" and find_program("mosquitto") and shutil.which("openssl"), "needs Mosquitto")
    certificate = "req -x509 -newkey rsa:2048 -nodes -keyout key -out ca -subj /CN=lab"
    certificate += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *certificate.split()], cwd=folder, check=True, capture_output=True)
    ports = {False: reserved_port(), True: reserved_port()}
    (folder / "conf").write_text(
        "user root\nallow_anonymous true\nset_tcp_nodelay true\n"
        f"listener {ports[False]} 127.0.0.1\nlistener {ports[True]} 127.0.0.1\ncertfile ca\nkeyfile key\n"
    )
    command = [find_program("mosquitto"), "-c", "conf"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as broker:
        try:
            wait_for(lambda: all(map(listens, ports.values())))
            yield ports
        finally:
            broker.terminate()


@pytest.mark.timeout(3000)
@pytest.mark.parametrize("scenario", ["evening", pytest.param("reference", marks=pytest.mark.slow)])
def test_the_figures_are_what_the_kernel_counts(scenario, tmp_path):
    with mosquitto(tmp_path) as ports, ThreadPoolExecutor(len(CASES)) as threads:
        context, rows, replays = ssl.create_default_context(cafile=tmp_path / "ca"), {}, {}
        for case in CASES:
            strategy, tls, qos = case
            overrides = SCENARIOS[scenario] | {"links.tls": tls, "links.qos": qos, "links.keepalive_s": 0}
            out = tmp_path / "-".join(map(str, case))
            replays[case] = (record(strategy, overrides, out), ports[tls], context if tls else None, qos)
            rows[case] = summary(out)[strategy]
        counted = list(threads.map(lambda case: replay(*replays[case]), CASES))

    misses = {}
    for case, (kernel, devices) in zip(CASES, counted, strict=True):
        row, tolerance = rows[case], TOLERANCES[case[2]]
        for name, ours, theirs, allowed in (
            ("link", row["link_bytes"], kernel["control"] + kernel["meter"], tolerance),
            ("control", row["link_control_bytes"], kernel["control"], tolerance),
            ("standing", row["standing_bytes"], kernel["standing"], 0.15),
            ("ping", devices * ping_bytes(Stack(tls=case[1])), kernel["ping"], 0.25),
        ):
            print(*case, name, f"{ours:,.0f} against {theirs:,}: {100 * (ours / theirs - 1):+.1f} %")
            if ours != pytest.approx(theirs, rel=allowed):
                misses[*case, name] = (ours, theirs)
    assert misses == {}
