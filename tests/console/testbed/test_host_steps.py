"""A host is stepped once for all its chargers, which changes nothing but the `sim` plane."""

import contextlib
import gc
import subprocess
import time
from collections import Counter

import msgspec
import pytest

import chargebed
from chargebed.testbed.hosts import Hosts
from chargebed_core.protocol.wire import unencoded
from chargebed_core.transport import memory
from tests.console.testbed.brokers import mosquitto
from tests.console.testbed.sabotage import Unreported
from tests.core.transport.relay import Relay
from tests.released import FIRST, command_of
from tests.running import ROOT, SMALL, assert_same_results, command, rows, running_broker

# Broadcasts, requests with answers, and several rounds in a tick.
LABELS = ["en-aimd", "icic", "odvf"]


def run(out, **options):
    options = {"strategies": LABELS, "overrides": SMALL, "workers": 1} | options
    return chargebed.run(out=out, _watcher=Unreported(), **options).folder


def sim_rows(folder, label, column="published"):
    table = rows(folder / label / "messages.csv")
    return {row["kind"]: int(row[column]) for row in table if row["plane"] == "sim"}


@pytest.fixture(scope="module")
def singly(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hosts, "taking_steps", lambda _: {})
        folder = run(tmp_path_factory.mktemp("singly"), transport="memory")
    assert sim_rows(folder, "icic").keys() == {"step", "state", "done"}
    return folder


@contextlib.contextmanager
def services(*commands):
    with contextlib.ExitStack() as closing:
        for words in commands:
            closing.callback(closing.enter_context(subprocess.Popen(words)).terminate)
        yield


@contextlib.contextmanager
def relayed(folder, on_packet):
    """The address of a broker. `on_packet` gets the body of each packet on its way there."""
    with running_broker(folder / "broker") as address, contextlib.closing(Relay(address.port)) as relay:
        relay.loses = lambda body: on_packet(body) and False
        yield f"mqtt://127.0.0.1:{relay.port}"


def topic_of(body):
    return body[2 : 2 + int.from_bytes(body[:2])].decode(errors="replace")


def test_in_memory_steps_have_no_bytes_and_are_what_json_would_have_made_of_them(
    singly, tmp_path, monkeypatch
):
    packed, thresholds = [], gc.get_threshold()
    monkeypatch.setattr(memory, "unencoded", lambda message: packed.append(message) or unencoded(message))
    assert_same_results(singly, run(tmp_path, transport="memory"))

    assert {message.kind for message in packed} == {"step", "done", "steps", "states"}
    for message in packed:
        # A numpy float, say, would round in another way in a policy.
        assert repr(message) == repr(msgspec.json.decode(msgspec.json.encode(message), type=type(message)))
    assert sum(sum(sim_rows(tmp_path, label).values()) for label in LABELS) == len(packed)
    assert set(sim_rows(tmp_path, "icic", "wire_bytes").values()) == {0}
    assert gc.get_threshold() == thresholds


def test_over_mqtt_the_sim_rows_are_what_crossed_the_broker(singly, tmp_path):
    published, payload_bytes = Counter(), Counter()

    def on_packet(body):
        topic = topic_of(body)
        if (kind := topic.rpartition("/")[2]) in ("step", "state", "steps", "states", "done"):
            published[kind] += 1
            payload_bytes[kind] += len(body) - 2 - len(topic)
        elif b"/control/down/all/#" in body:
            # A host that answered before this had reached the broker would let a signal pass its charger.
            time.sleep(0.05)

    with relayed(tmp_path, on_packet) as broker:
        folder = run(tmp_path / "run", broker=broker, hosts=2)
    assert_same_results(singly, folder)
    assert published["steps"] > 100
    for column, seen in (("published", published), ("payload_bytes", payload_bytes)):
        assert sum((Counter(sim_rows(folder, label, column)) for label in LABELS), Counter()) == seen


def test_a_released_host_keeps_single_steps_beside_one_of_today(tmp_path):
    topics = set()
    with (
        relayed(tmp_path, lambda body: topics.add(topic_of(body))) as broker,
        services(
            command_of(FIRST, "chargebed_charger", "--broker", broker),
            command("charger-sim", "--broker", broker),
        ),
    ):
        folder = run(tmp_path / "run", strategies="dpf", broker=broker, outside=["chargers"], hosts=2)
    kinds = Counter(topic.rpartition("/")[2] for topic in topics)
    assert (kinds["steps"], kinds["states"], kinds["state"]) == (1, 1, 3)
    alone = run(tmp_path / "memory", strategies="dpf", transport="memory")
    assert rows(folder / "dpf/charging_kw.csv") == rows(alone / "dpf/charging_kw.csv")
    assert rows(folder / "dpf/traffic.csv") == rows(alone / "dpf/traffic.csv")


@pytest.mark.parametrize("allows_steps", [True, False])
def test_under_the_access_rules_of_the_containers(allows_steps, singly, tmp_path):
    """A broker that still has the released rules forbids `steps`."""
    rules = (ROOT / "broker/roles.acl").read_text().splitlines(keepends=True)
    (tmp_path / "acl").write_text("".join(rule for rule in rules if allows_steps or "/steps" not in rule))
    users = {"grid": "grid-sim", "coordinator": "coordinator", "charger": "charger-sim"}
    (tmp_path / "passwords").write_text("".join(f"{user}:word\n" for user in ("console", *users)))
    broker = mosquitto(tmp_path, "acl_file acl", "password_file passwords", "allow_anonymous false")
    subprocess.run(["mosquitto_passwd", "-U", "passwords"], cwd=tmp_path, check=True)

    def url(user):
        return f"mqtt://{user}:word@127.0.0.1:{broker.port}"

    with broker, services(*(command(service, "--broker", url(user)) for user, service in users.items())):
        where = {"broker": url("console"), "outside": ["grid", "coordinator", "chargers"], "hosts": 1}
        folder = run(tmp_path / "run", strategies="icic", **where)
    for table in ("charging_kw", "traffic"):
        assert rows(folder / f"icic/{table}.csv") == rows(singly / f"icic/{table}.csv")
    assert ("states" in sim_rows(folder, "icic")) == allows_steps
