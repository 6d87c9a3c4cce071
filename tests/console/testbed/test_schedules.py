"""The real services under random faults, in simulated time. `schedules.judge` holds what is asserted."""

import re
from collections import Counter

import pytest

from tests.console.testbed.schedules import DEADLINE_S, KINDS, Fault, essence, judge, play, undisturbed


def test_every_run_ends_undisturbed_or_says_what_happened():
    tally = Counter(map(judge, range(200)))
    # The schedules reach all four endings.
    assert len(tally) == 4
    assert min(tally.values()) >= 10


@pytest.mark.parametrize("kind", KINDS)
def test_no_lost_packet_changes_a_result(kind):
    # The blip makes the packets occur that only faults bring about. Sleeping chargers lose nothing by it.
    faults = [Fault(0, "lose", kind, amount=1), Fault(1.2, "disconnect", "charger", 0.5)]
    results, error = play(faults, ["uncoordinated"], max_packet_bytes=8000)
    assert ([essence(result) for result in results], error) == ([undisturbed("uncoordinated")], "")


def test_a_console_that_is_stopped_until_the_broker_drops_it_finds_its_run_waiting():
    faults = [Fault(1.2, "compute", "coordinator", 120), Fault(1.3, "pause", "console", 600)]
    (result,), error = play(faults, ["icic"])
    assert (essence(result), result.faults, error) == (undisturbed("icic"), [], "")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda at_s: Fault(at_s, "broker", "", 0.9, True), f"broker.* for {DEADLINE_S} s"),
        (lambda at_s: Fault(at_s, "disconnect", "grid"), r"grid service lost its connection \d+ times"),
    ],
)
def test_coming_and_going_resets_no_deadline(fault, message):
    starved = [Fault(1.2, "lose", kind, amount=10_000) for kind in ("step", "frame", "failed")]
    _, error = play([*starved, *(fault(at_s) for at_s in range(2, 1400, 2))], ["icic"])
    assert re.search(message, error)
