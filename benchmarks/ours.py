"""chargebed's side of each case. No run folder is written."""

import time
from pathlib import Path

import psutil

from benchmarks.workers import require
from chargebed.inputs.prepare import prepare
from chargebed.results.outcome import Outcome
from chargebed.results.summary import summary_row
from chargebed.scenario.loading import load_scenario
from chargebed.scenario.strategies import select_strategies
from chargebed.testbed.deployment import Deployment, open_testbed
from chargebed.testbed.watcher import Watcher

# A short run before the timed one takes care of the imports that happen on first use.
_WARM_UP = {"network.areas": [6], "time.start": "17:00", "time.hours": 4, "time.tick_seconds": 300}


def day_in_memory(strategy, overrides):
    """CPU seconds from the scenario to its row of summary.csv."""
    _day_in_memory(strategy, _WARM_UP)
    return _day_in_memory(strategy, overrides)


def _day_in_memory(strategy, overrides):
    started_s = time.process_time()
    inputs, entry, catalogue = prepared(strategy, overrides)
    prepared_s = time.process_time()
    with open_testbed(Deployment("memory"), inputs, catalogue, Watcher()) as runner:
        result = runner.run(entry)
    row = summary_row(Outcome(inputs, entry, result))
    ended_s = time.process_time()
    sessions = [
        (charger, session) for charger in inputs.chargers for session in inputs.sessions[charger.name]
    ]
    return _checked_counts(row, result) | {
        "cpu_s": ended_s - started_s,
        "prepare_cpu_s": prepared_s - started_s,
        "peak_mb": _peak_mb(psutil.Process()),
        "slot_minutes": 60 * inputs.timeline.slot_hours,
        "peak_charging_kw": float(result.charging_kw.array().sum(axis=1).max()),
        "sessions": [
            (charger.name, session.plug_in_slot, session.plug_out_slot, session.energy_kwh, charger.max_kw)
            for charger, session in sessions
        ],
    }


def day_over_mqtt(strategy, overrides, hosts=None, runs=1):
    """Wall seconds from the set-up to the result, in the fastest of `runs`. All is connected before."""
    inputs, entry, catalogue = prepared(strategy, overrides)
    walls_s = []
    with open_testbed(Deployment("mqtt", hosts=hosts), inputs, catalogue, Watcher()) as runner:
        for _ in range(runs):
            started_s = time.perf_counter()
            result = runner.run(entry)
            walls_s.append(time.perf_counter() - started_s)
        processes = [psutil.Process(), *psutil.Process().children()]
        usage = [(_role(each), sum(each.cpu_times()[:2]), _peak_mb(each)) for each in processes]
    return _checked_counts(summary_row(Outcome(inputs, entry, result)), result) | {
        "wall_s": min(walls_s),
        "ticks": inputs.timeline.slots * inputs.timeline.ticks_per_slot,
        "hosts": sum(role == "charger" for role, _, _ in usage),
        # Each process's role, and its CPU seconds and peak megabytes since it started.
        "usage": usage,
    }


def prepared(strategy, overrides):
    scenario = load_scenario(None, overrides)
    (entry,), catalogue = select_strategies(scenario, strategy)
    return prepare(scenario), entry, catalogue


def _checked_counts(row, result):
    require(not result.faults, f"The run had faults: {result.faults[:3]}")
    require(not result.rejected, f"The run rejected messages: {result.rejected}")
    return {
        "chargers": row["chargers"],
        "energy_kwh": row["energy_kwh"],
        "compute_s": row["compute_s"],
        "control_delivered": row["control_delivered"],
        "lost": sum(each.dropped + each.undelivered for each in result.traffic),
        "published": sum(each.published for each in result.traffic),
        "delivered": sum(each.delivered for each in result.traffic),
        "host_answers": sum(each.published for each in result.traffic if each.kind in ("state", "states")),
    }


def _role(process):
    if process.pid == psutil.Process().pid:
        return "console"
    module = process.cmdline()[-1]
    return module.removeprefix("chargebed_") if module.startswith("chargebed_") else process.name()


def _peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
