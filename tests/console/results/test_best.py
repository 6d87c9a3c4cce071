"""The lines that close a run, from rows written by hand."""

from collections import defaultdict

import pytest

from chargebed.results.best import answers


def row(**figures):
    usual = {"status": "ok", "requested_kwh": 100, "foresight": "none", "limits_judged": "transformer"}
    return defaultdict(int, usual | {"link_bytes": 0} | figures)


BROKE = row(overload_slots=3, violation_slots=3, cost=1)
SHORT = row(unmet_kwh=2, cost=1)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            {
                "free": BROKE,
                "lazy": SHORT,
                "plan": row(cost=80.001, link_bytes=9000, foresight="full"),
                "twin": row(cost=80.004, link_bytes=2000, foresight="full"),
                "ramp": row(cost=95, link_bytes=1500, faults=1),
                "gone": row(status="failed"),
            },
            [
                "3 of 5 finished strategies held every judged limit and charged the cars: "
                "plan*, twin* and ramp†.",
                "Cheapest of those: plan* and twin* (80.00). With no foresight: ramp† (95.00).",
                "Least link traffic of those: ramp† (1.5 kB).",
            ],
        ),
        (
            {
                "a": row(
                    cost=1, sessions_cost=9, sessions_beyond_span=1, base_violation_slots=4, link_bytes=None
                ),
                "b": row(cost=2, sessions_cost=8, base_violation_slots=4),
            },
            [
                "2 of 2 strategies added no violation and charged the cars: a and b.",
                "Cheapest of those, by whole sessions: b (8.00).",
            ],
        ),
        (
            {"free": BROKE, "lazy": SHORT},
            ["None of 2 strategies held every judged limit and charged the cars."],
        ),
        ({"a": row()}, ["a held every judged limit and charged the cars."]),
        ({"lazy": SHORT}, ["lazy did not hold. It missed: energy."]),
        ({"a": row(requested_kwh=0)}, ["No EV asks for energy in this scenario, so it tests no strategy."]),
        ({"a": row(status="interrupted")}, ["No strategy finished."]),
    ],
)
def test_only_those_that_held_can_win(rows, expected):
    assert list(answers(rows)) == expected
