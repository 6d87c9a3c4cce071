"""The manual's figures on traffic and links. Those of the plain reference run are in test_reference.py."""

import re
import subprocess
import sys

import numpy as np
import pytest

from chargebed_grid.comms.stack import connect_bytes, ping_bytes, publish_size
from chargebed_grid.messages import Stack
from tests.console.results.street import run
from tests.docs.pages import page
from tests.running import ROOT, summary

pytestmark = pytest.mark.reports

LINKS, FINDINGS = page("links"), page("findings")
DAY_MINUTES = 24 * 60
# The substation, four transformers and the ends of nine phases.
METERS = 14


def test_the_sizes():
    stacks = (Stack(), Stack(tls=True))
    for name, sizes in {
        "A 65-byte MQTT packet at QoS 0": [sum(publish_size(stack.tls, 0, 61)) for stack in stacks],
        "The same at QoS 1": [sum(publish_size(stack.tls, 1, 61)) for stack in stacks],
        "A ping and its answer": map(ping_bytes, stacks),
        "Connecting, with no password and one RSA certificate": map(connect_bytes, stacks),
    }.items():
        assert row(name, *sizes) in LINKS
    assert f"take {DAY_MINUTES * ping_bytes(Stack()) / 1000:.0f} kB a day" in re.sub(r"\s", " ", LINKS)


def row(name, *numbers):
    return f"| {name} | {' | '.join(f'{number:,.0f}' for number in numbers)} |"


def test_on_change_takes_under_a_quarter_of_the_readings_and_holds_the_limits(tmp_path):
    found = summary(run(tmp_path, "en-aimd", {"meters.report": "on-change"}))["en-aimd"]
    assert found["meter_published"] < METERS * DAY_MINUTES / 4
    assert (found["violation_slots"], found["cars_left_short"]) == (0, 0)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("label", ["en-aimd", "en-dpf"])
@pytest.mark.parametrize("report", ["every-tick", "on-change"])
def test_the_table_of_how_meters_report(label, report, tmp_path):
    columns = ("meter_published", "link_meter_bytes", "standing_bytes", "violation_slots")
    runs = [
        summary(run(tmp_path / str(seed), label, {"meters.report": report, "seed": seed}))[label]
        for seed in range(1, 6)
    ]
    readings, meter_bytes, standing_bytes, slots = (np.mean([r[name] for r in runs]) for name in columns)
    assert (
        row(f"`{label}` | `{report}`", readings, meter_bytes / 1000, standing_bytes / 1000, slots) in FINDINGS
    )
    assert slots < 1
    assert (readings < METERS * DAY_MINUTES / 4) == (report == "on-change")


@pytest.mark.slow
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("script", ["link_study.py", "traffic_study.py"], ids=["links", "traffic"])
def test_a_table_is_what_its_script_prints(script):
    table = subprocess.check_output([sys.executable, ROOT / "examples" / script], encoding="utf-8")
    assert table.count("\n") > 10
    assert table in FINDINGS
