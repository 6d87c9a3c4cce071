"""examples/minimal_charger.py in real runs, on time and not."""

import ast
import sys
from collections import Counter

import pytest

from tests.bridge.bench import eventually
from tests.bridge.lab import MINIMAL_CHARGER


def test_the_example_is_short_and_imports_nothing_of_ours():
    source = MINIMAL_CHARGER.read_text()
    assert len(source.splitlines()) < 100
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]
    names = {getattr(node, "module", alias.name).split(".")[0] for node in imports for alias in node.names}
    assert names - sys.stdlib_module_names == {"paho"}


def test_it_charges_its_car_and_the_counts_are_what_crossed_the_broker(lab):
    packets, ends = [], []
    watcher = lab.watch("chargebed/v1/+/control/#", lambda *packet: packets.append(packet))
    watcher.message_callback_add("chargebed/v1/end/control/end", lambda *_: ends.append(True))
    lab.minimal_charger("cp003")
    lab.run_to_its_end("icic", {"cp003": {"energy_kwh": 4}}, {"hours": 4, "real_time": False})
    watcher.publish("chargebed/v1/end/control/end")
    eventually(lambda: ends)

    assert sum(lab.column("icic/charging_kw.csv", "cp003")) / 12 == pytest.approx(4, abs=1e-4)
    assert {topic.rpartition("/")[2] for topic, _ in packets if "/cp003/" in topic} == {"request", "setpoint"}
    seen = Counter()
    for topic, payload in packets:
        kind, body = topic.rpartition("/")[2], 2 + len(topic) + len(payload)
        seen[kind, "published"] += 1
        seen[kind, "delivered"] += 1
        seen[kind, "payload_bytes"] += len(payload)
        seen[kind, "wire_bytes"] += body + (2 if body < 128 else 3)
    rows = {row["kind"]: row for row in lab.table("icic/messages.csv") if row["plane"] == "control"}
    assert {(kind, column): int(rows[kind][column]) for kind, column in seen} == seen
    (summary,) = lab.table("summary.csv")
    assert [summary[column] for column in ("faults", "rejected_messages", "missed_deadlines")] == ["0"] * 3


def test_in_real_time_the_late_and_the_silent_miss_deadlines_and_stall_nobody(lab):
    def hangs(seconds):
        """Once, in the first step from tick 8 on."""
        line = "        rating, rules ="
        hang = f"if tick >= 8 and not hasattr(self, 'hung'): self.hung = __import__('time').sleep({seconds})"
        return line, f"        {hang}\n{line}"

    lab.minimal_charger("cp001", hangs(1))
    lab.minimal_charger("cp002", hangs(3600))
    external = {name: {"energy_kwh": 100} for name in ("cp001", "cp002")}
    said = lab.run_to_its_end("icic", external, {"hours": 2.5, "speed": 1500})

    missed = lab.transport("icic")["missed_deadlines"]
    late_kw, silent_kw = (lab.column("icic/charging_kw.csv", name) for name in external)
    # Of 30 ticks. A busy machine may add misses before the eighth, or let it start to hang later.
    assert 15 <= missed["cp002"] <= 30
    assert 1 <= missed["cp001"] < missed["cp002"]
    assert any(silent_kw[:11]) and not any(silent_kw[18:])
    assert any(late_kw[18:])
    (summary,) = lab.table("summary.csv")
    assert (summary["status"], int(summary["missed_deadlines"])) == ("ok", sum(missed.values()))
    assert f"{sum(missed.values())} missed deadlines" in said
    # It counts as gone from its fourth late tick on.
    assert "cp002" in summary["devices_out_of_reach"]
    last = [fault for fault in lab.transport("icic")["faults"] if fault["who"] == "cp002"][-1]
    assert last["what"] == f"was out of reach for {30 - last['tick']} ticks"
    assert 100 * (30 - last["tick"]) / 30 - 0.01 <= float(summary["out_of_reach_pct"]) < 100


def test_a_charger_on_a_wrong_topic_is_told_the_right_one(lab):
    lab.minimal_charger(
        "cp003", ('self.setup["uplink"] + "request"', 'self.setup["uplink"][:-6] + "cp3/request"')
    )
    lab.minimal_charger("cp004", ('+ "request"', '+ "requests"'))
    external = {name: {"energy_kwh": 4} for name in ("cp003", "cp004")}
    time = {"hours": 0.25, "real_time": False, "max_extension_hours": 0}
    said = " ".join(lab.run_to_its_end("icic", external, time).split())

    assert (
        "Warning: icic: cp003 published 3 messages on chargebed/v1/<run>/control/up/cp3/request, where "
        "nobody receives them. Its topic is chargebed/v1/<run>/control/up/cp003/<kind>."
    ) in said
    assert "up/cp004/requests was dropped: there is no such kind of message. Did you mean request?" in said
    assert "coordinator never got 3 requests messages that cp004 reported as sent" in said
