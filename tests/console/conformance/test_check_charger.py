import argparse
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from chargebed.cli import check_charger
from chargebed.cli.main import main
from examples.stand_ins.ocpp_wallbox import OcppWallbox
from tests.bridge.bench import eventually
from tests.bridge.lab import DEVICES

PLUG = "bridge --charger cp003 --device topics --mapping tasmota --device-topic a"
DEVICE_CHECKS = {
    *("connection", "plug-in", "safe current", "high limit", "low limit", "pause", "resume", "crash"),
    *("steps", "recovery", "hand-back"),
}


def verdicts(check, status):
    """The checks that work, and those that fail."""
    lines = re.findall(r"^(works|FAILS)  (.{12})", check.ends_with(status), re.MULTILINE)
    return [{name.strip() for word, name in lines if word == wanted} for wanted in ("works", "FAILS")]


def check_program(lab, name, *words):
    return lab.chargebed(
        "check-charger", "--device", "mqtt", "--charger", name, "--testbed", "default", *words
    )


@pytest.fixture
def check_in_thread(lab, monkeypatch):
    """As `check_program`, without the cost of a process."""
    parser, printed = argparse.ArgumentParser(), threading.local()
    check_charger.add_arguments(parser)
    monkeypatch.setattr(check_charger, "print", lambda line, **_: printed.lines.append(line), raising=False)

    class Check:
        def __init__(self, name, *words):
            words = ("--device", "mqtt", "--charger", name, "--broker", lab.address, *words)
            self._lines = []
            self._status = pool.submit(self._run, parser.parse_args(list(map(str, words))))

        def _run(self, arguments):
            printed.lines = self._lines
            return check_charger.execute(arguments)

        @property
        def output(self):
            return "\n".join(self._lines)

        def ends_with(self, status):
            assert self._status.result(200) == status, self.output
            return self.output

    with ThreadPoolExecutor(8) as pool:
        yield Check


class Timeless(OcppWallbox):
    def accepts(self, profile):
        profile["chargingSchedule"].pop("duration", None)
        return super().accepts(profile)


def test_each_stand_in_passes_and_is_left_free_and_one_whose_limits_never_expire_fails_the_crash(lab):
    checks = {name: lab.for_device("check-charger", name, "--expiry", 2) for name in DEVICES}
    failing = lab.for_device("check-charger", "cp001", "--expiry", 2)
    boxes = [lab.stand_in(check, name) for name, check in checks.items()]
    lab.stand_in(failing, "cp001", kind=Timeless)
    for name, check in checks.items():
        assert verdicts(check, 0) == [DEVICE_CHECKS - {"steps" * (DEVICES[name] == "openevse")}, set()]
    eventually(lambda: all(box.drawn_a == 32 for box in boxes))
    assert verdicts(failing, 1) == [DEVICE_CHECKS - {"crash"}, {"crash"}]


FAULTS = {
    "receipts": ('"payload_bytes": len(payload)', '"payload_bytes": len(payload) + 1'),
    "late signal": ('if received != named and not step.get("give_up"):', "if not step:"),
    "lost signal": ('"received": received', '"received": named'),
    "pause": ('if limit_kw >= rating.get("min_kw", 0) else 0', "or 1.38"),
    "stop": ("        run = None\n", "        pass\n"),
    "set-up": ('("icic", "icic-tou", "round-robin")', "()"),
    "plug-in": ('"listening": True', '"listening": "yes"'),
}


def test_the_example_passes_and_each_fault_put_into_it_is_named(lab, check_in_thread):
    checks = {}
    for index, (check, edit) in enumerate({None: None, **FAULTS}.items()):
        lab.minimal_charger(f"cp{index}", *filter(None, [edit]))
        checks[check] = (
            check_in_thread(f"cp{index}", "--follow-time", 4) if edit else check_program(lab, "cp0")
        )
    works, fails = verdicts(checks.pop(None), 0)
    assert (len(works), fails) == (13, set())
    for name, check in checks.items():
        fails = verdicts(check, 1)[1]
        # One that answers too soon also gives a wrong account of what it got.
        assert name in fails <= {name, "receipts"}, check.output


def test_the_bridge_passes_as_a_program_under_each_kind_of_signal(lab, check_in_thread):
    checks = []
    for name, strategy in zip(DEVICES, ("edf", "en-dpf", "en-aimd"), strict=True):
        lab.stand_in(lab.for_device("bridge", name), name)
        checks.append(check_in_thread(name, "--strategy", strategy))
    for check in checks:
        assert "recovery" in verdicts(check, 0)[0]


def test_nobody_there(lab, capsys):
    words = ["check-charger", "--charger", "cp003", "--wait", "0.1", "--broker", str(lab.address)]
    assert main([*words, "--device", "mqtt"]) == main([*words, "--listen", "127.0.0.1:0"]) == 1
    assert capsys.readouterr().out.count("FAILS  connection") == 2


def test_a_run_under_way_is_left_alone(lab):
    setups = []
    lab.watch("chargebed/v1/default/sim/to/charger/+/setup", lambda *packet: setups.append(packet))
    console = lab.watch(
        "chargebed/v1/default/sim/to/all/roll-call",
        lambda *_: console.publish("chargebed/v1/default/sim/from/console/hello", '{"run": "busy"}'),
    )
    assert "A run is using testbed default" in check_program(lab, "cp003").ends_with(2)
    assert setups == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("check-charger", "--charger cp003"),
        ("check-charger --charger cp003 --wait nan", "--wait"),
        ("check-charger --charger cp003 --device mqtt --strategy uncoordinated", "cannot order a rate"),
        ("bridge", "--charger cp003"),
        ("bridge --charger a/b", "letters, digits"),
        ("bridge --charger cp003 --max-current 5", "--max-current"),
        ("bridge --charger cp003 --safe-current 20", "--safe-current"),
        ("bridge --charger cp003 --meter-interval 0", "from 1 s to --follow-time (60 s)"),
        ("bridge --charger cp003 --meter-interval 61", "from 1 s to --follow-time (60 s)"),
        (f"{PLUG} --meter-interval 5", "is for OCPP"),
        ("bridge --charger cp003 --transcript .", "Cannot write the transcript"),
        ("check-charger --charger cp003 --device mqtt --transcript t", "is for a real charger"),
        ("bridge --charger cp003 --listen 9000", "HOST:PORT"),
        ("bridge --charger cp003 --device openevse", "--openevse-topic"),
        ("bridge --charger cp003 --device openevse --openevse-topic a", "--openevse-broker"),
        ("bridge --charger cp003 --device openevse --openevse-topic a --openevse-broker x://y", "mqtts://"),
        ("bridge --charger cp003 --ocpp-profile relativ", "Its words are absolute, relative"),
        ("bridge --charger cp003 --ocpp-profile amps,watts", "more than one unit"),
        ("bridge --charger cp003 --device topics", "go-e, shelly, tasmota"),
        ("bridge --charger cp003 --device topics --mapping shelly", "needs --device-topic"),
        (f"{PLUG} --device-topic a/#", "without + or #"),
        (PLUG, "--on-current 10"),
        (f"{PLUG} --on-current 20", "--max-current (16 A)"),
        (f"{PLUG} --on-current 10 --safe-current 6", "must be 0 or 10 A"),
        (f"{PLUG} --on-current 10", "--device-broker"),
        (f"{PLUG} --on-current 10 --mapping go-e", "can set the current"),
    ],
)
def test_bad_flags_get_one_message(capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
