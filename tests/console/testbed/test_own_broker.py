"""A user's broker: logins, TLS, WebSockets, limits, and other makes."""

import contextlib
import resource
import socket
import subprocess
import sys
import threading

import pytest

import chargebed
from chargebed.testbed.launch.private_broker import start_broker
from chargebed_core.service import allow_many_sockets
from chargebed_core.transport.broker_address import BrokerAddress
from chargebed_core.transport.mqtt import MqttBus, bus
from tests.console.testbed.brokers import Caller, Distance, certify, mosquitto, nats_with_websockets, rabbitmq
from tests.console.testbed.sabotage import Unreported
from tests.running import SMALL, assert_same_results, cli, command, summary, wait_for

# Enough houses for set-ups and results to travel in parts, and to span many TLS records.
WIDE = SMALL | {"network.areas": [400], "fleet.penetration": 0.01, "network.available_kw": 1200}
REFERENCE = {"strategies": None, "overrides": None}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    ca = certify(folder, "lab")
    settings = ("certfile lab.pem", "keyfile lab.key", "password_file passwords", "allow_anonymous false")
    broker = mosquitto(folder, *settings)
    subprocess.run(["mosquitto_passwd", "-b", "-c", "passwords", "lab", "p@ss/word"], cwd=folder, check=True)
    with broker:
        yield broker.port, ca


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return run(tmp_path_factory.mktemp("wide"), transport="memory").folder


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return run(tmp_path_factory.mktemp("reference"), transport="memory", **REFERENCE).folder


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(bus, "FIRST_CONNECTION_S", 0)


def run(out, **options):
    return chargebed.run(
        out=out, _watcher=Unreported(), **{"strategies": "icic", "overrides": WIDE} | options
    )


def connect(address, count=1):
    clients = MqttBus(address)
    try:
        for number in range(count):
            clients.join(Caller("t", f"caller/{number}"))
        clients.run_until(lambda: clients.connected)
        return clients.connected
    finally:
        clients.close()


def test_a_run_with_user_password_and_tls(secured, wide, tmp_path):
    port, ca = secured
    folder = run(tmp_path, broker=f"mqtts://lab:p%40ss%2Fword@127.0.0.1:{port}", broker_ca=ca).folder
    assert_same_results(folder, wide)
    assert "p@ss" not in (folder / "run.json").read_text()


@pytest.mark.parametrize(
    ("address", "trusted", "message"),
    [
        ("mqtts://lab:wrong@", True, "refused user lab"),
        ("mqtts://", True, "refused a client with no user name"),
        ("mqtts://lab:wrong@", False, "certificate verify failed"),
        ("mqtt://lab:wrong@", False, "Cannot reach the broker"),
    ],
)
def test_a_refusal_names_its_cause_and_not_the_password(
    address, trusted, message, secured, impatient, tmp_path
):
    port, ca = secured
    with pytest.raises(chargebed.InputError, match=message) as failure:
        chargebed.run(
            overrides=SMALL,
            broker=f"{address}127.0.0.1:{port}",
            broker_ca=ca if trusted else None,
            out=tmp_path,
        )
    assert "wrong" not in str(failure.value)


def test_a_certificate_without_tls_is_refused_before_the_password_is_sent(tmp_path):
    ca = certify(tmp_path, "lab")
    with mosquitto(tmp_path) as broker:
        done = cli("run", "--broker", f"lab:secret@127.0.0.1:{broker.port}", "--broker-ca", ca, cwd=tmp_path)
    assert (done.returncode, "Start it with mqtts://" in done.stderr) == (2, True)
    assert "New client" not in (tmp_path / f"{broker.port}.log").read_text()


@pytest.mark.parametrize(
    ("url", "files", "message"),
    [
        ("ws://127.0.0.1", {"cert_file": "lab.pem"}, "--broker-cert is for TLS.* wss://"),
        ("mqtts://127.0.0.1", {"key_file": "lab.key"}, "--broker-key needs --broker-cert"),
        ("mqtts://127.0.0.1", {"cert_file": "lab.pem"}, "lab.pem with a key in the same file"),
        ("mqtts://127.0.0.1", {"cert_file": "lab.pem", "key_file": "other.key"}, "KEY_VALUES_MISMATCH"),
        ("mqtts://127.0.0.1", {"cert_file": "lab.pem", "key_file": "locked.key"}, "has a passphrase"),
    ],
)
def test_files_that_cannot_serve_are_named(url, files, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    certify(tmp_path, "lab"), certify(tmp_path, "other")
    subprocess.run(
        ["openssl", *["pkey", "-in", "lab.key", "-out", "locked.key", "-aes128", "-passout", "pass:word"]],
        check=True,
    )
    with pytest.raises(chargebed.InputError, match=message):
        BrokerAddress.parse(url, **files).tls_context()


def test_a_certificate_in_the_environment_needs_tls_too(monkeypatch):
    monkeypatch.setenv("CHARGEBED_BROKER_CA", "ca.pem")
    with pytest.raises(chargebed.InputError, match="CHARGEBED_BROKER_CA is for TLS"):
        BrokerAddress.parse("mqtt://127.0.0.1")


def test_a_run_through_a_websocket_with_a_client_certificate(wide, tmp_path):
    ca, cert = certify(tmp_path, "lab"), certify(tmp_path, "client")
    tls = 'tls { cert_file: "lab.pem", key_file: "lab.key", ca_file: "client.pem", verify: true }'
    with nats_with_websockets(tmp_path, tls) as broker:
        files = {"broker_ca": ca, "broker_cert": cert, "broker_key": tmp_path / "client.key"}
        folder = run(tmp_path / "run", broker=f"wss://127.0.0.1:{broker.port}", **files).folder
    assert_same_results(folder, wide)


def test_a_plain_websocket_and_a_port_that_has_none(impatient, tmp_path):
    with nats_with_websockets(tmp_path, "no_tls: true") as broker:
        assert connect(BrokerAddress.parse(f"ws://127.0.0.1:{broker.port}/mqtt"))
    with mosquitto(tmp_path) as broker, pytest.raises(chargebed.InputError, match="not accept a WebSocket"):
        connect(BrokerAddress.parse(f"ws://127.0.0.1:{broker.port}"))


def test_mosquitto_asks_for_a_client_certificate(impatient, tmp_path):
    ca, cert = certify(tmp_path, "lab"), certify(tmp_path, "client")
    settings = ("certfile lab.pem", "keyfile lab.key", "cafile client.pem", "require_certificate true")
    with mosquitto(tmp_path, *settings) as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        assert connect(BrokerAddress.parse(url, ca, cert, tmp_path / "client.key"))
        with pytest.raises(chargebed.InputError, match="certificate"):
            connect(BrokerAddress.parse(url, ca))


def test_a_broker_that_says_not_now_is_asked_again():
    def answer(server):
        # The CONNACK packets for "server unavailable" and for "accepted".
        for connack in (b"\x20\x02\x00\x03", b"\x20\x02\x00\x00"):
            with server.accept()[0] as client:
                client.recv(1000)
                client.sendall(connack)
                client.recv(1000)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, args=(server,), daemon=True).start()
        assert connect(BrokerAddress("127.0.0.1", server.getsockname()[1]))


def test_a_broker_that_starts_a_moment_late_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(bus, "FIRST_CONNECTION_S", 100)
    broker = mosquitto(tmp_path)
    (starter := threading.Timer(0.4, broker.start)).start()
    try:
        assert connect(BrokerAddress("127.0.0.1", broker.port))
    finally:
        starter.join()
        broker.stop()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_mosquitto_that_cannot_read_our_configuration_gives_way_to_nats(tmp_path, monkeypatch):
    real = mosquitto(tmp_path)._words[0]
    confined = tmp_path / "mosquitto"
    confined.write_text(f"#!/bin/sh\nexec {real} -c {tmp_path}/out-of-reach.conf\n")
    confined.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CHARGEBED_PRIVATE_BROKER", raising=False)
    broker, address = start_broker(tmp_path)
    try:
        assert connect(address)
    finally:
        broker.terminate()
        broker.wait()
    assert "nats-server" in (tmp_path / "broker.log").read_text()
    with pytest.raises(chargebed.RunError, match=r"did not start: .*Unable to open config file"):
        start_broker(tmp_path, "mosquitto")


def test_connections_are_opened_side_by_side(tmp_path):
    """One after another, the first would wait for ever."""
    ca = certify(tmp_path, "lab")
    with (
        mosquitto(tmp_path, "certfile lab.pem", "keyfile lab.key") as broker,
        Distance(broker.port, 0.02, together=40) as far,
    ):
        assert connect(BrokerAddress.parse(f"mqtts://127.0.0.1:{far.port}", ca), count=80)


def test_a_slow_broker_is_not_flooded_with_connections():
    """Mosquitto serves none of its clients while new ones keep coming."""
    batches = []

    def answer(server, closing):
        while sum(batches) < 150:
            server.settimeout(60)
            unanswered = []
            with contextlib.suppress(TimeoutError):
                while True:
                    unanswered.append(closing.enter_context(server.accept()[0]))
                    server.settimeout(0.2)
            batches.append(len(unanswered))
            for client in unanswered:
                client.recv(1000)
                client.sendall(b"\x20\x02\x00\x00")

    with socket.create_server(("127.0.0.1", 0), backlog=200) as server, contextlib.ExitStack() as closing:
        threading.Thread(target=answer, args=(server, closing), daemon=True).start()
        assert connect(BrokerAddress("127.0.0.1", server.getsockname()[1]), count=150)
    assert (sum(batches), max(batches) <= 64) == (150, True)


def test_failed_attempts_make_room_for_more(tmp_path):
    broker = mosquitto(tmp_path)
    clients = MqttBus(BrokerAddress("127.0.0.1", broker.port), patient=True)
    callers = [Caller("t", f"caller/{number}") for number in range(150)]
    with contextlib.closing(clients):
        for caller in callers:
            clients.join(caller)
        clients.run_until(lambda: all("refused" in caller.port.outage for caller in callers))
        with broker:
            clients.run_until(lambda: clients.connected)
    assert (tmp_path / f"{broker.port}.log").read_text().count("New client") == 150


@pytest.mark.slow
def test_780_chargers_in_one_host_over_tls_40_ms_away(tmp_path):
    allow_many_sockets()
    ca = certify(tmp_path, "lab")
    district = SMALL | {"network.areas": [78] * 10, "fleet.penetration": 1, "time.hours": 1}
    district["network.available_kw"] = 5000
    with (
        mosquitto(tmp_path, "certfile lab.pem", "keyfile lab.key") as broker,
        Distance(broker.port, 0.04) as far,
    ):
        where = {"broker": f"mqtts://127.0.0.1:{far.port}", "broker_ca": ca, "hosts": 1}
        folder = run(tmp_path / "far", overrides=district, **where).folder
    assert_same_results(folder, run(tmp_path / "near", overrides=district, transport="memory").folder)


# The first hangs up on a packet that is too large, and the second drops it without a word.
@pytest.mark.parametrize(
    "limit", ["max_packet_size 131072", pytest.param("message_size_limit 20000", marks=pytest.mark.slow)]
)
def test_parts_fit_the_brokers_limit(limit, wide, tmp_path):
    with mosquitto(tmp_path, limit) as broker:
        assert_same_results(run(tmp_path / "run", broker=broker.url).folder, wide)


def test_a_run_on_rabbitmq(wide, tmp_path):
    with rabbitmq(tmp_path) as broker:
        assert_same_results(run(tmp_path / "run", broker=broker.url).folder, wide)


@pytest.mark.slow
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("make", [rabbitmq, lambda folder: mosquitto(folder, "max_packet_size 131072")])
def test_the_reference_on_rabbitmq_and_on_a_limited_mosquitto(make, reference, tmp_path):
    with make(tmp_path) as broker:
        folder = run(tmp_path / "run", broker=broker.url, **REFERENCE).folder
    assert len(summary(folder)) == 15
    assert_same_results(folder, reference)


def test_a_broker_at_its_limit_of_connections_is_named(tmp_path):
    with mosquitto(tmp_path, "max_connections 7") as broker, pytest.raises(chargebed.RunError) as failure:
        run(tmp_path / "run", broker=broker.url, overrides=SMALL | {"time.deadline_s": 3})
    assert "of 6 chargers are missing" in str(failure.value)
    assert str(failure.value).count("may be at its limit of connections") == 1


def test_too_few_file_descriptors_are_named(tmp_path):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (24, 24))

    street = SMALL | {"network.areas": [60], "time.deadline_s": 3}
    with mosquitto(tmp_path) as broker:
        words = command("charger-sim", "--broker", broker.url)
        with subprocess.Popen(words, preexec_fn=few_files, stderr=subprocess.DEVNULL) as host:
            try:
                wait_for(lambda: "as host-" in (tmp_path / f"{broker.port}.log").read_text())
                with pytest.raises(chargebed.RunError, match=r"are missing.*too many open files.*ulimit -n"):
                    run(tmp_path / "run", broker=broker.url, outside=["chargers"], overrides=street)
            finally:
                host.kill()
