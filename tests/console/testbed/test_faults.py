"""Kills real processes, and sends real rubbish, in mid-run."""

import json
import signal
import subprocess

import numpy as np
import paho.mqtt.client as mqtt
import psutil
import pytest

import chargebed
from tests.console.testbed.sabotage import FAULT_SLOT, NIGHT, Saboteur, faults
from tests.running import (
    SMALL,
    assert_same_results,
    command,
    rows,
    running_broker,
    series,
    sets,
    summary,
    wait_for,
)


def child(word, parent=None):
    return next(p for p in (parent or psutil.Process()).children() if word in " ".join(p.cmdline()))


def killing(word):
    return lambda _frame: child(word).kill()


def test_a_killed_charger_draws_nothing_and_rejoins_with_its_state(tmp_path):
    seen = []

    def back_again(frame):
        seen.append(None in frame.view.status)
        return any(seen) and not seen[-1]

    saboteur = Saboteur(killing("chargebed_charger"), back_again)
    run = chargebed.run(strategies="en-aimd", overrides=NIGHT, hosts=2, out=tmp_path, _watcher=saboteur)

    rejoined = {f["who"]: f["tick"] for f in run["en-aimd"].transport["faults"] if f["what"] == "restarted"}
    first_tick = min(fault["tick"] for fault in run["en-aimd"].transport["faults"])
    assert len(rejoined) == 3
    assert summary(tmp_path)["en-aimd"]["faults"] >= 3
    charging_kw = series(tmp_path / "en-aimd/charging_kw.csv")
    for session in rows(tmp_path / "inputs/sessions.csv"):
        drawn_kw = charging_kw[session["charger"]]
        # One that had forgotten what it gave before would overfill its car.
        assert drawn_kw[:FAULT_SLOT].sum() > 0
        assert drawn_kw.sum() / 6 == pytest.approx(float(session["energy_kwh"]), abs=1e-3)
        if session["charger"] in rejoined:
            assert not drawn_kw[(first_tick + 1) // 2 : rejoined[session["charger"]] // 2].any()


def test_the_run_goes_on_without_a_charger_that_stays_dead(tmp_path):
    with running_broker(tmp_path / "broker") as address:
        hosts = [
            subprocess.Popen(command("charger-sim", "--broker", address, "--charge-points", n))
            for n in (5, 1)
        ]
        try:
            saboteur = Saboteur(lambda _frame: hosts[1].kill())
            where = {"broker": str(address), "outside": ["chargers"], "hosts": 2, "out": tmp_path / "run"}
            run = chargebed.run(strategies="en-aimd", overrides=NIGHT, _watcher=saboteur, **where)
        finally:
            for host in hosts:
                host.kill()
                host.wait()
    (fault,) = run["en-aimd"].transport["faults"]
    drawn_kw = run["en-aimd"].charging_kw[fault["who"]].to_numpy()
    assert fault["what"] == "died"
    assert drawn_kw[: fault["tick"] // 2].any()
    assert not drawn_kw[(fault["tick"] + 1) // 2 :].any()
    assert run.summary["unmet_kwh"]["en-aimd"] > 1


@pytest.mark.parametrize("label", ["en-dpf", "cccm"])
def test_a_restarted_coordinator_resumes(label, tmp_path):
    saboteur = Saboteur(killing("chargebed_coordinator"))
    run = chargebed.run(strategies=label, overrides=NIGHT, out=tmp_path, _watcher=saboteur)
    assert ("coordinator", "restarted") in faults(run, label)
    assert summary(tmp_path)[label]["unmet_kwh"] < 0.01
    if label == "en-dpf":
        assert (run[label].traffic["control_down_published"] > 0).all()


def test_a_broker_restart_is_ridden_out(tmp_path):
    run = chargebed.run(
        strategies="icic", overrides=NIGHT, out=tmp_path, _watcher=Saboteur(killing("broker.conf"))
    )
    assert ("broker", "connection lost and restored") in faults(run, "icic")
    assert (run.status, summary(tmp_path)["icic"]["unmet_kwh"]) == ("ok", pytest.approx(0, abs=0.01))


def test_a_dead_grid_fails_the_run_and_keeps_what_finished(tmp_path):
    saboteur = Saboteur(killing("chargebed_grid"))
    with pytest.raises(chargebed.RunError, match="grid service died"):
        chargebed.run(strategies="dpf,aimd", overrides=NIGHT, out=tmp_path, _watcher=saboteur)
    run = chargebed.load(tmp_path)
    assert (run.status, run.strategies, run.summary["status"]["aimd"]) == ("failed", ["dpf"], "failed")
    assert np.isnan(run.summary["peak_kw"]["aimd"])
    assert not (tmp_path / "aimd").exists()
    assert not [p for p in psutil.Process().children() if "chargebed_" in " ".join(p.cmdline())]


def test_a_frozen_service_is_named(tmp_path):
    saboteur = Saboteur(lambda _frame: child("chargebed_coordinator").suspend())
    with pytest.raises(chargebed.RunError, match="No answer from coordinator for 6 s"):
        chargebed.run(
            strategies="dpf", overrides=NIGHT | {"time.deadline_s": 6}, out=tmp_path, _watcher=saboteur
        )


def test_rubbish_is_dropped_and_counted(tmp_path):
    with running_broker(tmp_path / "broker", "mosquitto") as address:
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.connect(address.host, address.port)
        client.loop_start()

        def send_rubbish(frame):
            reading, tick = f"chargebed/v1/{frame.run}/meter/substation/substation", 2 * frame.slots_done
            never_named = json.dumps({"load_kw": 1e6, "tick": tick + 50, "seq": 99})
            payloads = [
                b"\xff{",
                b'{"load_kw": NaN}',
                b'{"load_kw": 1e999}',
                b'{"load_kw": "high"}',
                b" " * 4_100_000,
            ]
            for payload in [*payloads, b'{"load_kw": 1e6, "seq": 7}', never_named, never_named]:
                client.publish(reading, payload).wait_for_publish()
            state = {"run": frame.run, "number": 1, "status": "charging", "power_kw": 999, "listening": True}
            for payload in (json.dumps(state), "[]"):
                client.publish("chargebed/v1/bench/sim/from/charger/cp001/state", payload).wait_for_publish()

        saboteur = Saboteur(send_rubbish, lambda frame: frame.slots_done > saboteur.acted_slot + 2)
        where = {"broker": str(address), "testbed": "bench", "out": tmp_path / "run"}
        run = chargebed.run(strategies="dpf", overrides=NIGHT, _watcher=saboteur, **where)
        client.loop_stop()

    rejected = run["dpf"].transport["rejected_messages"]
    assert rejected.keys() == {"malformed", "oversized", "stale", "duplicated"}
    assert (rejected["malformed"], rejected["oversized"], rejected["duplicated"]) == (5, 1, 1)
    clean = chargebed.run(strategies="dpf", overrides=NIGHT, transport="memory", out=tmp_path / "clean")
    assert run["dpf"].charging_kw.equals(clean["dpf"].charging_kw)


def test_watching_and_pacing_change_nothing(tmp_path):
    for name, watcher in (("watched", Saboteur(lambda _frame: None)), ("alone", None)):
        chargebed.run(
            strategies="icic", overrides=NIGHT, transport="memory", out=tmp_path / name, _watcher=watcher
        )
    assert_same_results(tmp_path / "watched", tmp_path / "alone")


@pytest.mark.parametrize(
    ("number", "status"),
    [
        (signal.SIGINT, "interrupted"),
        pytest.param(signal.SIGHUP, "interrupted", marks=pytest.mark.slow),
        (signal.SIGKILL, "running"),
    ],
)
def test_ending_the_command_leaves_no_process_and_no_folder_that_looks_complete(number, status, tmp_path):
    words = command(
        "run",
        "--strategy",
        "uncoordinated,aimd,dpf",
        "--out",
        tmp_path,
        *sets(SMALL | {"time.speed": 12_000}),
    )
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: (tmp_path / "summary.csv").exists() and summary(tmp_path))
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        _, errors = process.communicate(timeout=60)
    assert len(children) == 4
    wait_for(lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in children), 20)
    run = chargebed.load(tmp_path)
    assert "Traceback" not in errors
    assert (run.status, run.strategies[0]) == (status, "uncoordinated")
    assert "dpf" not in run.strategies


def test_too_few_chargers_are_counted(tmp_path):
    with running_broker(tmp_path / "broker") as address:
        services = [("charger-sim", "--charge-points", 4), ("coordinator",), ("grid-sim",)]
        started = [subprocess.Popen(command(*words, "--broker", address)) for words in services]
        where = {"broker": str(address), "outside": ["grid", "coordinator", "chargers"], "strategies": "aimd"}
        try:
            chargebed.run(overrides=SMALL | {"fleet.penetration": 0.3}, out=tmp_path / "four", **where)
            with pytest.raises(chargebed.RunError, match="2 of 6 chargers are missing"):
                chargebed.run(overrides=SMALL | {"time.deadline_s": 3}, out=tmp_path / "six", **where)
        finally:
            for process in started:
                process.terminate()
    assert [process.wait(10) for process in started] == [0, 0, 0]
    assert not (tmp_path / "six").exists()
