"""Gentle events on a real Mosquitto: restarts, lost packets, slow strategies and Ctrl-Z."""

import contextlib
import signal
import socket
import subprocess
import threading
import time

import pytest

import chargebed
from tests.console.testbed.brokers import mosquitto
from tests.console.testbed.sabotage import NIGHT, Saboteur, Unreported, faults
from tests.core.transport.relay import Relay
from tests.running import SMALL, assert_same_results, command, sets, summary, wait_for

SERVICES = ("grid-sim", "coordinator", "charger-sim")
OUTSIDE = ["grid", "coordinator", "chargers"]
STRATEGY_FILE = """
import time
from chargebed_core.strategies import Controller, Parameters, Policy, Signal, Strategy

class Bulk(Signal, frozen=True):
    kind = "bulk"
    text: str

class Settings(Parameters, frozen=True):
    setup_s: float = 0.0
    solve_s: float = 0.0
    policy_s: float = 0.0
    letters: int = 0

class Utility(Controller):
    def __init__(self, context, parameters):
        super().__init__(context, parameters)
        time.sleep(parameters.setup_s)

    def on_tick(self):
        time.sleep(self.parameters.solve_s * (self.tick == 24))
        if self.parameters.letters:
            self.broadcast(Bulk("x" * self.parameters.letters))

class Charger(Policy):
    def on_start(self):
        time.sleep(self.parameters.policy_s)

    def rate_kw(self, car):
        return self.max_kw

OWN = Strategy("own", "Takes its time", Utility, Charger, (Bulk,), (), Settings())
"""


class Bench:
    """Services that outlive runs. The chargers connect through a relay."""

    def __init__(self, folder, closing, *settings):
        self.file = folder / "own.py"
        self.file.write_text(STRATEGY_FILE)
        self.broker = closing.enter_context(mosquitto(folder, *settings))
        self.relay = closing.enter_context(contextlib.closing(Relay(self.broker.port)))
        self.services = {}
        for name in SERVICES:
            port = self.relay.port if name == "charger-sim" else self.broker.port
            words = command(name, "--broker", f"127.0.0.1:{port}", "--strategy-file", self.file)
            self.services[name] = closing.enter_context(subprocess.Popen(words))
            closing.callback(self.services[name].kill)
        wait_for(lambda: (folder / f"{self.broker.port}.log").read_text().count("New client") == 3)

    def run(self, out, overrides, watcher=None, **parameters):
        where = {
            "broker": self.broker.url,
            "outside": OUTSIDE,
            "hosts": 1,
            "_watcher": watcher or Unreported(),
        }
        if parameters:
            overrides = overrides | {"strategies": {"own": parameters}}
        label = "own" if parameters else "uncoordinated"
        return chargebed.run(
            strategies=label, strategy_files=[self.file], overrides=overrides, out=out, **where
        )


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with contextlib.ExitStack() as closing:
        yield Bench(tmp_path_factory.mktemp("bench"), closing, "max_packet_size 131072")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    where = {"transport": "memory", "out": tmp_path_factory.mktemp("memory"), "_watcher": Unreported()}
    return chargebed.run(strategies="uncoordinated", overrides=NIGHT, **where)


def meanwhile(action):
    """Acts on another thread, so that the console goes on watching. The run stays slow until that is over."""
    thread = threading.Thread(target=action)
    return Saboteur(lambda _frame: thread.start(), lambda _frame: not thread.is_alive())


@pytest.mark.parametrize(("away_s", "grid_later_s"), [(5, 0), pytest.param(1, 3, marks=pytest.mark.slow)])
def test_a_broker_that_is_stopped_gently_and_comes_back(away_s, grid_later_s, bench, undisturbed, tmp_path):
    def restart():
        bench.broker.stop()
        bench.services["grid-sim"].send_signal(signal.SIGSTOP if grid_later_s else signal.SIGCONT)
        time.sleep(away_s)
        bench.broker.start()
        time.sleep(grid_later_s)
        bench.services["grid-sim"].send_signal(signal.SIGCONT)

    run = bench.run(tmp_path, NIGHT, meanwhile(restart))
    assert ("broker", "connection lost and restored") in faults(run, "uncoordinated")
    assert run["uncoordinated"].charging_kw.equals(undisturbed["uncoordinated"].charging_kw)


def test_a_charger_whose_hello_is_lost_is_asked_again(bench, undisturbed, tmp_path):
    hellos = []

    def loses(body):
        if is_hello := b"/charger/cp002/hello" in body:
            hellos.append(body)
        return is_hello and len(hellos) == 1

    def cut():
        bench.relay.loses = loses
        *_, client = (
            each for name, each in bench.relay.client_ids.items() if name.startswith("charger-cp002")
        )
        client.shutdown(socket.SHUT_RDWR)

    # Its car is charging steadily, so no step would find it out.
    saboteur = Saboteur(lambda _frame: cut(), lambda _frame: len(hellos) > 1)
    run = bench.run(tmp_path, NIGHT, saboteur)
    assert len(hellos) > 1
    assert faults(run, "uncoordinated") == {("cp002", "reconnected")}
    assert run["uncoordinated"].charging_kw.equals(undisturbed["uncoordinated"].charging_kw)


@pytest.mark.parametrize(
    ("street", "parameters"),
    [
        ({"time.deadline_s": 3}, {"policy_s": 0.8}),
        pytest.param({"network.areas": [80, 80]}, {"policy_s": 0.8}, marks=pytest.mark.slow),
        pytest.param({"time.deadline_s": 3}, {"setup_s": 8}, marks=pytest.mark.slow),
    ],
)
def test_time_in_a_strategys_code_is_not_silence(street, parameters, bench, tmp_path):
    bench.run(tmp_path, SMALL | street, **parameters)
    row = summary(tmp_path)["own"]
    assert (row["status"], row["faults"], row["rejected_messages"]) == ("ok", 0, 0)


@pytest.mark.slow
def test_a_long_solve_outlasts_a_broker_restart(bench, tmp_path):
    def restart():
        time.sleep(4)
        bench.broker.stop()
        bench.broker.start()

    run = bench.run(tmp_path, NIGHT | {"time.deadline_s": 6}, meanwhile(restart), solve_s=20)
    assert ("broker", "connection lost and restored") in faults(run, "own")
    assert summary(tmp_path)["own"]["unmet_kwh"] == 0


@pytest.mark.slow
def test_a_signal_over_the_brokers_limit_is_named_with_its_size(bench, tmp_path):
    with pytest.raises(chargebed.RunError, match=r"does not pass a bulk message of 150,0\d\d bytes.*127,000"):
        bench.run(tmp_path, NIGHT, letters=150_000)


@pytest.mark.slow
def test_a_broker_that_stays_away_is_blamed_and_no_service(bench, tmp_path):
    try:
        with pytest.raises(chargebed.RunError, match=r"broker was out of reach for 5 s.*Connection refused"):
            bench.run(tmp_path, NIGHT | {"time.deadline_s": 5}, Saboteur(lambda _frame: bench.broker.stop()))
    finally:
        bench.broker.start()


@pytest.mark.slow
def test_a_frozen_broker_is_named(bench, tmp_path):
    freeze = Saboteur(lambda _frame: bench.broker.process.send_signal(signal.SIGSTOP))
    try:
        with pytest.raises(chargebed.RunError, match=r"broker has passed no message for \d s.*frozen"):
            bench.run(tmp_path, NIGHT | {"time.deadline_s": 5}, freeze)
    finally:
        bench.broker.process.send_signal(signal.SIGCONT)


def test_ctrl_z_for_longer_than_the_deadline(bench, undisturbed, tmp_path):
    settings = sets(NIGHT | {"time.deadline_s": 3, "time.speed": 10_000})
    where = ["--broker", bench.broker.url, "--outside", ",".join(OUTSIDE), "--out", tmp_path]
    with subprocess.Popen(command("run", "--strategy", "uncoordinated", *settings, *where)) as console:
        wait_for(lambda: (tmp_path / "inputs" / "sessions.csv").exists() or console.poll() is not None)
        time.sleep(0.7)
        console.send_signal(signal.SIGSTOP)
        stopped_in_mid_run = not summary(tmp_path)
        time.sleep(5.5)
        console.send_signal(signal.SIGCONT)
    assert (console.returncode, stopped_in_mid_run) == (0, True)
    assert_same_results(tmp_path, undisturbed.folder)
