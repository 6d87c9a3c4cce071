"""A broker, and the commands that a user would start against it, each in its own process."""

import contextlib
import functools
import io
import json
import logging
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import paho.mqtt.client as mqtt
import yaml

from chargebed.cli.main import main
from chargebed.testbed.launch.private_broker import start_broker
from examples.stand_ins.ocpp_wallbox import OcppWallbox
from examples.stand_ins.openevse import OpenEvse
from examples.stand_ins.smart_plug import SmartPlug
from tests.bridge.bench import SPEED, Bench, eventually
from tests.running import ROOT, rows

MINIMAL_CHARGER = ROOT / "examples" / "minimal_charger.py"
DEVICES = {"cp001": "1.6", "cp002": "2.0.1", "cp003": "openevse"}
PLUG = "cp004"
NO_WAITS = ("--min-on", 0, "--min-off", 0, "--min-change", 0)
# The stand-ins' cars follow a limit in 0.03 s, so the check need not give them a real car's five seconds.
QUICK_CHECK = """
from chargebed.cli.main import main
from chargebed.conformance import crash
crash.REACTION_S = 2
raise SystemExit(main())
"""
# Six charge points at night. A slot is one tick, so the results show every tick.
NIGHT = {"start": "23:00", "tick_seconds": 300, "deadline_s": 120}


class Program(subprocess.Popen):
    def __init__(self, folder, *words):
        descriptor, self._log = tempfile.mkstemp(".log", dir=folder)
        environment = {key: value for key, value in os.environ.items() if not key.startswith("CHARGEBED_")}
        command = [sys.executable, *map(str, words)]
        super().__init__(command, stdout=descriptor, stderr=descriptor, cwd=folder, env=environment)
        os.close(descriptor)

    @property
    def output(self):
        return Path(self._log).read_text()

    def says(self, pattern):
        eventually(lambda: self.poll() is not None or re.search(pattern, self.output), 120)
        found = re.search(pattern, self.output)
        assert found, self.output
        return found

    def ends_with(self, status):
        assert self.wait(200) == status, self.output
        assert "Traceback" not in self.output
        return self.output


class Lab(Bench):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.broker, self.address = self.new_broker()

    @functools.cached_property
    def devices_broker(self):
        return self.new_broker()[1]

    def new_broker(self):
        broker, address = start_broker(Path(tempfile.mkdtemp(dir=self.folder)))
        self.callback(broker.wait)
        self.callback(broker.terminate)
        return broker, address

    def python(self, *words):
        program = Program(self.folder, *words)
        self.callback(program.wait)
        self.callback(program.kill)
        return program

    def chargebed(self, command, *words):
        program = ("-c", QUICK_CHECK) if command == "check-charger" else ("-m", "chargebed")
        return self.python(*program, command, "--broker", self.address, *words)

    def run(self, labels, external, time, *words, **more):
        return self.chargebed("run", *self._run_flags(labels, external, time, **more), *words)

    def run_to_its_end(self, labels, external, time, **more):
        """In this process, which has the console's libraries loaded. Returns what it said."""
        said = io.StringIO()
        words = ["run", "--broker", self.address, *self._run_flags(labels, external, time, **more)]
        logger, handler = logging.getLogger("chargebed"), logging.StreamHandler(said)
        logger.addHandler(handler)
        self.callback(logger.removeHandler, handler)
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            status = main(list(map(str, words)))
        assert (status, "Traceback" in said.getvalue()) == (0, False), said.getvalue()
        return said.getvalue()

    def _run_flags(self, labels, external, time, **more):
        scenario = {"network": {"areas": [6, 6]}, "fleet": {"external": external}, "time": NIGHT | time}
        (self.folder / "lab.yaml").write_text(yaml.safe_dump(scenario | more))
        return self.folder / "lab.yaml", "--strategy", labels, "--out", self.folder / "out"

    def table(self, path):
        return rows(self.folder / "out" / path)

    def column(self, path, name):
        return [float(row[name]) for row in self.table(path)]

    def transport(self, strategy):
        return json.loads((self.folder / "out" / strategy / "transport.json").read_text())

    def minimal_charger(self, name, *edits):
        """Each edit replaces a piece of the example's text."""
        source = MINIMAL_CHARGER.read_text()
        for old, new in edits:
            assert source.count(old) == 1, old
            source = source.replace(old, new)
        (self.folder / f"{name}.py").write_text(source)
        return self.python(f"{name}.py", self.address.host, self.address.port, name)

    def for_device(self, command, name, *words):
        """Starts `bridge` or `check-charger` for `PLUG`, or for what `DEVICES` has at that name."""
        if name == PLUG:
            link = f"--device topics --mapping tasmota --device-topic {name} --on-current 10".split()
            link += ["--device-broker", self.devices_broker]
        elif DEVICES[name] == "openevse":
            link = (
                f"--device openevse --openevse-topic {name} --openevse-broker {self.devices_broker}".split()
            )
        else:
            link = ["--listen", "127.0.0.1:0"]
        return self.chargebed(command, "--charger", name, *link, *NO_WAITS, *words)

    def stand_in(self, program, name, cable_in=True, kind=OcppWallbox):
        if name == PLUG:
            program.says("Waiting for the charger")
            box = SmartPlug(str(self.devices_broker), name)
        elif DEVICES[name] == "openevse":
            program.says("Waiting for the charger")
            box = OpenEvse(str(self.devices_broker), name, speed=3 * SPEED)
        else:
            box = kind(program.says(r"ws://\S+")[0], DEVICES[name], speed=SPEED)
        box.cable_in = cable_in
        return self.start(box)

    def watch(self, topic_filter, on_message):
        client, confirmed = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
        client.on_message = lambda _client, _data, message: on_message(message.topic, message.payload)
        client.on_subscribe = lambda *_: confirmed.append(True)
        client.connect(self.address.host, self.address.port)
        client.subscribe(topic_filter)
        client.loop_start()
        self.callback(client.loop_stop)
        self.callback(client.disconnect)
        eventually(lambda: confirmed)
        return client
