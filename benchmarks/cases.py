"""The rows of the table. Each measures both sides, checks that they did the same work, and yields lines."""

import math

from benchmarks import command
from benchmarks.peers.environment import peers_python
from benchmarks.release import COMMIT, released_environment
from benchmarks.table import Line, costlier, faster
from benchmarks.workers import ROOT, in_fresh_process, require

REFERENCE_AREAS = [40, 60, 60]
# The variants with equation 20 run the same code as these.
TICK_DRIVEN = ("uncoordinated", "aimd", "en-aimd", "dpf", "en-dpf", "icic")
# Every car is plugged in from the first tick, and is not full by the last.
ALL_CHARGING = {
    "time.start": "00:00",
    "time.hours": 5,
    "time.max_extension_hours": 0,
    "fleet.plug_in": "23:00",
    "fleet.plug_in_sd_minutes": 0,
    "fleet.plug_out_sd_minutes": 0,
    "fleet.battery_kwh": 100,
    "fleet.energy_kwh": 100,
}
CROWDED_NIGHT = ROOT / "services/console/chargebed/scenario/builtin/crowded-night.yaml"
_LIMIT_GB = 4
# What ten times the houses, or the days, may cost.
_TEN_TIMES = 12


def streets(times):
    """The reference's three areas, so many times over."""
    return {"network.areas": REFERENCE_AREAS * times}


def acn_80():
    yield from _against_acn(times=1, runs=5, target=2)


def acn_800():
    yield from _against_acn(times=10, runs=1, target=4)


def _against_acn(times, runs, target):
    python, pairs = peers_python(), []
    for _ in range(runs):
        ours = _in_memory("icic", streets(times) | {"time.tick_seconds": 300})
        same = {"sessions": ours["sessions"], "slot_minutes": ours["slot_minutes"]}
        limit_kw = ours["peak_charging_kw"]
        theirs = in_fresh_process("benchmarks.peers.acn_day:day", python=python, limit_kw=limit_kw, **same)
        require(
            math.isclose(ours["energy_kwh"], theirs["energy_kwh"], rel_tol=0.01),
            f"We delivered {ours['energy_kwh']:.0f} kWh and ACN-Sim {theirs['energy_kwh']:.0f}.",
        )
        pairs.append((ours, theirs))
    ours, theirs = (min(side, key=lambda day: day["cpu_s"]) for side in zip(*pairs, strict=True))
    whole_s, beside = ours["cpu_s"], f"ACN-Sim: {theirs['cpu_s']:.2f} s"
    case = f"A day of `icic` in memory, {ours['chargers']} EVs, CPU"
    yield faster(case, f"{whole_s:.2f} s", beside, theirs["cpu_s"] / whole_s, target)
    run_s = whole_s - ours["prepare_cpu_s"]
    ratio = f"{theirs['cpu_s'] / run_s:.2f} times as fast"
    yield Line("The same, with the inputs prepared", f"{run_s:.2f} s", beside, ratio)


def helics():
    python = peers_python()
    ours = _over_mqtt("en-aimd", ALL_CHARGING, hosts=80, runs=2)
    chargers, ticks = ours["chargers"], ours["ticks"]
    require(ours["hosts"] == chargers, "Some chargers shared a process.")
    require(ours["host_answers"] >= chargers * ticks, "Some chargers sat ticks out.")
    theirs = in_fresh_process(
        "benchmarks.peers.helics_ticks:ticks", python=python, chargers=chargers, count=ticks, runs=2
    )
    ours_ms, theirs_ms = 1000 * ours["wall_s"] / ticks, 1000 * theirs["tick_s"]
    case = f"A tick over MQTT, {chargers} chargers charging, a process each"
    yield faster(case, f"{ours_ms:.1f} ms", f"HELICS: {theirs_ms:.1f} ms", theirs_ms / ours_ms, 1.5)


def paho():
    ours = _over_mqtt("en-aimd", {}, runs=3)
    floors = in_fresh_process(
        "benchmarks.peers.paho_floor:days", strategy="en-aimd", overrides={}, hosts=ours["hosts"], runs=3
    )
    same, least = floors["with_barriers"], floors["without_barriers"]
    require(
        (same["published"], same["delivered"]) == (ours["published"], ours["delivered"]),
        f"paho moved {same['published']} packets and we moved {ours['published']}.",
    )

    def shown(side):
        return f"{side['wall_s']:.2f} s, {side['delivered']:,} packets delivered"

    case, ratio = "A day of `en-aimd` over MQTT", ours["wall_s"] / least["wall_s"]
    yield costlier(case, shown(ours), f"paho, `control` and `meter`: {shown(least)}", ratio, 1.5)
    yield Line(
        "The same, with paho moving the `sim` plane too",
        shown(ours),
        f"paho: {shown(same)}",
        f"{ours['wall_s'] / same['wall_s']:.2f} times the time",
    )


def make_run():
    with released_environment() as environment:
        theirs = command.run(environment=environment)
    ours = command.run()
    command.require_same_work(ours, theirs)

    def shown(side):
        return f"{side['wall_s']:.1f} s ({side['cpu_s']:.0f} s of CPU)"

    case = f"`make run`, {len(ours['rows'])} strategies, {ours['workers']} at a time"
    yield costlier(case, shown(ours), f"{COMMIT}: {shown(theirs)}", ours["wall_s"] / theirs["wall_s"], 0.5)


def planners():
    with released_environment() as environment:
        for strategy in ("cccm", "odvf", "clvm"):
            words = (CROWDED_NIGHT, "--strategy", strategy, "--transport", "memory")
            sides = command.run(*words), command.run(*words, environment=environment)
            command.require_same_work(*sides)
            ours_s, theirs_s = (float(side["rows"][strategy]["compute_s"]) for side in sides)
            case = f"`{strategy}` on the crowded night: the strategy's own code"
            yield costlier(case, f"{ours_s:.2f} s", f"{COMMIT}: {theirs_s:.2f} s", ours_s / theirs_s, 1 / 3)


def solvers():
    for strategy in ("clvm", "cccm"):
        small, large = _small_and_large(strategy, streets(10))
        for what, key in (("a day in memory, CPU", "cpu_s"), ("the strategy's own code", "compute_s")):
            yield costlier(
                f"`{strategy}`, {large['chargers']} EVs: {what}",
                f"{large[key]:.2f} s",
                f"{small['chargers']} EVs: {small[key]:.2f} s",
                large[key] / small[key],
                _TEN_TIMES,
            )


def houses():
    for strategy in TICK_DRIVEN:
        yield _ten_times(strategy, "houses", streets(10))


def days():
    for strategy in ("en-aimd", "icic", "clvm", "cccm"):
        yield _ten_times(strategy, "days", {"time.hours": 240})


def _ten_times(strategy, what, overrides):
    def shown(day):
        return f"{day['cpu_s']:.2f} s, {day['peak_mb']:.0f} MB"

    small, large = _small_and_large(strategy, overrides)
    time, memory, energy = (large[key] / small[key] for key in ("cpu_s", "peak_mb", "energy_kwh"))
    return Line(
        f"`{strategy}` in memory, ten times the {what}, CPU",
        shown(large),
        f"The reference: {shown(small)}",
        f"{time:.1f} times the time, {memory:.1f} the memory, for {energy:.1f} the energy",
        f"at most {_TEN_TIMES}",
        max(time, memory) <= _TEN_TIMES,
    )


def year():
    run = command.run("--strategy", "en-aimd", "--transport", "memory", "--set", f"time.hours={365 * 24}")
    yield Line(
        "A year of the reference under `en-aimd` in memory, with its folder and report",
        f"{run['wall_s']:.0f} s",
        "",
        f"{run['peak_mb'] / 1000:.2f} GB",
    )


def mqtt_2000():
    day = _over_mqtt("en-aimd", streets(25))
    usage = "; ".join(f"{role} {cpu_s:.0f} s, {peak_mb:.0f} MB" for role, cpu_s, peak_mb in day["usage"])
    yield Line(
        f"A day of `en-aimd` over Mosquitto, {day['chargers']:,} chargers, a connection each",
        f"{day['wall_s']:.0f} s. CPU and memory: {usage}",
        "",
        f"{day['lost']} of {day['delivered']:,} packets lost",
        "none lost",
        day["lost"] == 0,
    )


def memory_10000():
    day = _in_memory("en-aimd", streets(125))
    yield Line(
        f"A day of `en-aimd` in memory, {day['chargers']:,} EVs, CPU",
        f"{day['cpu_s']:.0f} s",
        "",
        f"{day['peak_mb'] / 1000:.2f} GB",
        f"under {_LIMIT_GB} GB",
        day["peak_mb"] < 1000 * _LIMIT_GB,
    )


def _small_and_large(strategy, larger):
    """The small day is run before and after the large one: it is short, so noise would sway the ratio."""
    before, large, after = (_in_memory(strategy, overrides) for overrides in ({}, larger, {}))
    return min(before, after, key=lambda day: day["cpu_s"]), large


def _in_memory(strategy, overrides):
    return in_fresh_process("benchmarks.ours:day_in_memory", strategy=strategy, overrides=overrides)


def _over_mqtt(strategy, overrides, **options):
    return in_fresh_process(
        "benchmarks.ours:day_over_mqtt", strategy=strategy, overrides=overrides, **options
    )


DEFAULT = {
    "acn-80": acn_80,
    "acn-800": acn_800,
    "helics": helics,
    "paho": paho,
    "make-run": make_run,
    "planners": planners,
    "solvers": solvers,
    "houses": houses,
    "days": days,
}
LONG = {"mqtt-2000": mqtt_2000, "memory-10000": memory_10000, "year": year}
