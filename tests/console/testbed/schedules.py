"""Random schedules of faults, and the judgement of how a run ends under one.

python -m tests.console.testbed.schedules COUNT    prints the tally
"""

import functools
import random
import re
import sys
from collections import Counter
from dataclasses import dataclass
from unittest import mock

from chargebed.inputs.prepare import prepare
from chargebed.scenario.loading import load_scenario
from chargebed.scenario.strategies import select_strategies
from chargebed.testbed import runner
from chargebed.testbed.watcher import Watcher
from chargebed_charger.host import Host
from chargebed_coordinator.coordinator import Coordinator
from chargebed_core.errors import RunError
from chargebed_core.protocol import topics
from chargebed_grid.grid import Grid
from tests.console.testbed.simulated_bus import KEEPALIVE_LIMIT_S, SimulatedBus

DEADLINE_S = 20
STREET = {
    "network.areas": [6],
    "network.available_kw": 17,
    "time.start": "17:00",
    "time.hours": 1,
    "time.slot_minutes": 10,
    "time.tick_seconds": 300,
    "time.deadline_s": DEADLINE_S,
    "fleet.plug_in": "17:10",
    "fleet.plug_in_sd_minutes": 5,
    "fleet.plug_out": "18:00",
    "fleet.plug_out_sd_minutes": 0,
    "fleet.energy_kwh": 1.5,
}
# Broadcasts, requests with answers, several rounds in a tick, and chargers that mostly sleep.
STRATEGIES = ("en-aimd", "icic", "odvf", "uncoordinated")
SERVICES = ("grid", "coordinator", "host 1", "host 2")
KINDS = (
    *("hello", "gone", "roll-call", "assign", "setup", "setup.part", "step", "state", "steps", "states"),
    *("done", "frame", "result", "stop", "missing", "probe"),
)
# Faults after which the numbers may differ. "reconnected" alone promises that nothing was lost.
CONSEQUENTIAL = re.compile("died|restarted|came back|did not come back|never got")


@dataclass(frozen=True)
class Fault:
    at_s: float
    # loss, lose, disconnect, will, broker, kill, pause or compute.
    what: str
    who: str = ""
    span_s: float = 0.0
    # loss: the share lost. lose: how many. disconnect: the will's delay. broker: whether it is graceful.
    amount: float = 0.0


@functools.cache
def _street(overrides=()):
    scenario = load_scenario(None, STREET | dict(overrides))
    entries, catalogue = select_strategies(scenario, STRATEGIES, ())
    return prepare(scenario), {entry.label: entry for entry in entries}, catalogue


def draw(seed):
    """One to four faults within a few seconds, so that they often overlap."""
    dice, faults = random.Random(seed), []
    addresses = ["console", "grid", "coordinator", "host", "charger"]
    for _ in range(dice.randint(1, 4)):
        at_s = dice.uniform(0.1, 5)
        span_s = dice.choice(
            [dice.uniform(0, 2), dice.uniform(0, 2), dice.uniform(2, 8), dice.uniform(8, 30)]
        )
        long_s = dice.choice([span_s, span_s, 45, 100])
        choices = [
            Fault(at_s, "loss", "", span_s, dice.choice([0.05, 0.2, 0.5])),
            Fault(dice.choice([0, at_s]), "lose", dice.choice(KINDS), 0, dice.randint(1, 2)),
            Fault(at_s, "disconnect", dice.choice(addresses), span_s, dice.choice([0, 0, 1.5])),
            Fault(at_s, "will", dice.choice(addresses)),
            Fault(at_s, "broker", "", span_s, dice.random() < 0.7),
            Fault(at_s, "kill", dice.choice(SERVICES), dice.choice([span_s, span_s, span_s, 1e4])),
            Fault(at_s, "pause", dice.choice(["console", "console", *SERVICES]), long_s),
            Fault(at_s, "compute", dice.choice(SERVICES), long_s),
        ]
        faults.append(dice.choice(choices))
    return faults


def play(faults, labels, seed=0, started=(), overrides=(), rig=lambda bus: None, **broker):
    """The results of the strategies that finished, and the error that ended the rest."""
    inputs, entries, catalogue = _street(overrides)
    dice = random.Random(seed)
    bus = SimulatedBus(dice, **broker)
    rig(bus)
    makers = {"grid": lambda: Grid("t"), "coordinator": lambda: Coordinator("t", catalogue)}

    def start(name):
        bus.start(name, makers.get(name, lambda: Host("t", catalogue))())

    results = []
    with mock.patch.object(topics, "new_id", lambda: f"{dice.getrandbits(32):08x}"):
        for name in SERVICES:
            start(name)
        for fault in faults:
            bus.at(fault.at_s, functools.partial(_strike, bus, fault, start))
        try:
            console = runner.TestbedRunner(bus, "t", inputs, Watcher())
            console.gather(hosts=2, started=started)
            console.fit_packets_to_broker()
            for label in labels:
                results.append(console.run(entries[label]))
        except RunError as error:
            return results, str(error)
    return results, ""


def _strike(bus, fault, start):
    ports = [port for port in bus.ports if port._node.address.startswith(fault.who)]
    port = bus.random.choice(ports) if ports else None
    if fault.what == "loss":
        bus.losses.append(
            lambda _: bus.now_s < fault.at_s + fault.span_s and bus.random.random() < fault.amount
        )
    elif fault.what == "lose":
        left = iter([True] * fault.amount)
        bus.losses.append(lambda topic: topic.endswith(f"/{fault.who}") and next(left, False))
    elif fault.what == "disconnect" and port:
        port.cut(fault.amount, fault.span_s)
    elif fault.what == "will" and port:
        port.publish_will()
    elif fault.what == "broker":
        bus.restart_broker(fault.span_s, graceful=fault.amount)
    elif fault.what == "kill" and bus.processes[fault.who].alive:
        bus.kill(fault.who)
        bus.at(bus.now_s + fault.span_s, lambda: start(fault.who))
    elif fault.what in ("pause", "compute"):
        bus.pause(fault.who, fault.span_s, computing=fault.what == "compute")


def essence(result):
    signals = [row for row in result.traffic if row.plane != "sim"]
    return result.charging_kw, result.series, result.records, result.traffic_by_tick, signals


@functools.cache
def undisturbed(label):
    (result,), _ = play([], [label])
    assert not (result.faults or result.rejected)
    return essence(result)


def judge(seed):
    """How the run under this seed's schedule ended. Raises if it ended in a way that it must not."""
    faults, dice = draw(seed), random.Random(-seed)
    labels = dice.sample(STRATEGIES, 2)
    broker = dice.choice([{}] * 8 + [{"max_packet_bytes": 8000, "hangs_up": each} for each in (True, False)])
    results, error = play(faults, labels, seed, **broker)
    story = (seed, faults, labels, broker, error, [result.faults for result in results])
    changed = [
        result
        for label, result in zip(labels, results, strict=False)
        if essence(result) != undisturbed(label)
    ]
    for result in changed:
        assert any(CONSEQUENTIAL.search(fault.what) for fault in result.faults), story
    for fault in (fault for result in results for fault in result.faults):
        assert _happened(fault, faults), story
    if changed:
        assert not all(map(_costs_nothing, faults)), story
    if error:
        assert _is_true_cause(error, faults) or _hid_the_limit(error, faults, broker), story
        return "failed, and named the cause"
    if changed:
        return "other numbers, marked with the fault"
    marked = any(result.faults or result.rejected for result in results)
    return "the undisturbed numbers, " + ("with the fault noted" if marked else "with nothing to note")


def _costs_nothing(fault):
    stays_connected = fault.span_s < KEEPALIVE_LIMIT_S or fault.who == "console"
    return fault.what in ("lose", "compute") or (
        fault.what == "pause" and stays_connected and fault.who == "console"
    )


def _struck(faults, whats, whos):
    return [fault for fault in faults if fault.what in whats and fault.who.startswith(whos)]


def _happened(noted, faults):
    if noted.who == "broker":
        return any(fault.what == "broker" for fault in faults) or _struck(
            faults, ("disconnect", "pause"), "grid"
        )
    if noted.what == "restarted":
        whos = ("coordinator",) if noted.who == "coordinator" else ("host", "charger")
        # Or it was moved from a host that stayed away.
        return _struck(faults, ("kill", "disconnect", "pause"), whos) or _struck(faults, ("loss",), "")
    return any(fault.what not in ("lose", "compute") for fault in faults)


def _hid_the_limit(error, faults, broker):
    """The broker has a limit on packets, and those that would have found it were lost."""
    return broker and _struck(faults, ("loss",), "") and "returned none of our test packets" in error


def _is_true_cause(error, faults):
    """Whoever the message blames was dead or away, and for about as long as it says."""

    def away_s(*whos):
        # Half of all packets lost for a while is much like an outage.
        return sum(
            f.span_s + 1.5
            for f in _struck(faults, ("disconnect", "kill", "pause"), whos) + _struck(faults, ("loss",), "")
        )

    outages = _struck(faults, ("broker",), "") + _struck(faults, ("disconnect",), "console")
    grid_outages = _struck(faults, ("broker",), "") + _struck(faults, ("disconnect",), "grid")
    long_s = DEADLINE_S - 3
    blames = {
        "The broker was out of reach": sum(f.span_s + 1.5 for f in outages) > long_s,
        "grid service could not reach the broker": sum(f.span_s + 1.5 for f in grid_outages) > long_s,
        "grid service died and restarted": _struck(faults, ("kill",), "grid"),
        "grid service died in mid-run, or lost its connection": away_s("grid") > 9,
        "from the grid service|grid service did not confirm|the grid is missing": away_s("grid") > long_s,
        "No answer from.* coordinator|the coordinator is missing": away_s("coordinator") > long_s,
        "No answer from cp|chargers are missing|charger hosts": away_s("host", "charger") > long_s,
    }
    named = [true for words, true in blames.items() if re.search(words, error)]
    return named and any(named)


if __name__ == "__main__":
    tally = Counter()
    for seed in range(int(sys.argv[1])):
        try:
            tally[judge(seed)] += 1
        except AssertionError as wrong:
            tally["WRONG"] += 1
            print(seed, wrong, flush=True)
    for ending, count in tally.most_common():
        print(f"{count:6,} {ending}")
    sys.exit("WRONG" in tally)
