"""When meters report, on a street whose load is known, and what a controller makes of their silence."""

import pytest

import chargebed
from chargebed.results.comparison_table import footnotes
from tests.console.results.street import House, run, scenario
from tests.running import rows, summary

ON_CHANGE = {"meters.report": "on-change", "meters.heartbeat_s": 3600}
SESSION = [("unused", 0, 4, 1)]


def watch(folder, demand_kw, overrides, label="watch"):
    """The controller's records by name. A slot is one tick of a minute, and 100 kW are available."""
    settings = scenario(folder, [House("ash", 500, 0.001, tuple(demand_kw))], 1, 60, SESSION)
    settings |= {"fleet.penetration": 0, "network.available_kw": 100}
    records = rows(run(folder, label, settings | overrides) / label / "records.csv")
    return {
        name: [float(r["value"]) for r in records if r["name"] == name]
        for name in ("sent", "overdue", "read")
    }


@pytest.mark.parametrize(
    ("demand_kw", "overrides", "ticks"),
    [
        # A reading is of the tick before. Small steps add up to the deadband of 2 kW.
        ([50, 50.9, 51.8, 52.7, 52, 50.6, 50], {}, [0, 4, 6]),
        ([50, 50.9, 51.8, 52.7, 52, 50.6, 50], {"meters.deadband_pct": 0.8}, [0, 2, 3, 4, 6]),
        # A quarter of what is left: 0.9 kW at 96.4, and 0.8 kW at 96.9.
        ([96, 96.4, 96.9, 96.9], {}, [0, 3]),
        ([96, 96.4, 96.9, 96.9], {"meters.margin_share": 1}, [0]),
        # Past the limit, every change and the way back.
        ([99.99, 100.01, 100.03, 100.03, 99.99, 99.99], {"meters.margin_share": 1}, [0, 2, 3, 5]),
        ([50] * 10, {"meters.heartbeat_s": 250}, [0, 4, 8]),
        (
            [10, 20, 30, 30, 30, 30, 30, 30, 30, 30, 30],
            {"meters.period_s": 150, "meters.heartbeat_s": 420},
            [0, 3, 9],
        ),
        ([50] * 5, {"meters.report": "every-tick", "meters.period_s": 120}, [0, 2, 4]),
    ],
)
def test_the_ticks_in_which_a_meter_reports(demand_kw, overrides, ticks, tmp_path):
    found = watch(tmp_path, demand_kw, ON_CHANGE | overrides)
    assert sorted(set(found["sent"])) == ticks
    assert not any(found["overdue"])


def test_a_controller_tells_a_quiet_meter_from_a_dead_one(tmp_path):
    outage = {"links.outages": [{"start": "01:05", "end": "01:11"}], "meters.heartbeat_s": 240}
    found = watch(tmp_path, [50] * 14, ON_CHANGE | outage)
    # The heartbeat of tick 8 is lost.
    assert found["overdue"] == [0] * 8 + [1, 2, 3, 4, 0, 0]
    assert found["read"] == [1] * 9 + [0, 0, 0, 1, 1]


def test_a_strategy_has_its_own_keys_over_the_scenarios(tmp_path):
    own = {
        "strategies.eager": {"use": "watch", "meters": {"report": "every-tick"}},
        "strategies.brief.use": "watch",
        "strategies.brief.meters.heartbeat_s": 180,
        "strategies.own-meters.meters": 3,
    }
    watch_all = scenario(tmp_path, [House("ash", 500, 0.001, (50,) * 6)], 1, 60, SESSION) | {
        "fleet.penetration": 0
    }
    found = summary(run(tmp_path, "watch,eager,brief,own-meters,uncoordinated", watch_all | ON_CHANGE | own))
    assert [(row["meter_published"], row["meter_reporting"]) for row in found.values()] == [
        (1, "on-change"),
        (6, "every-tick"),
        (2, "on-change"),
        (1, "on-change"),
        (0, "none"),
    ]
    assert "Meters report on change for watch, brief and own-meters." in footnotes(found.items())


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("meters.report", "sometimes", "meters.report cannot be sometimes"),
        ("meters.heartbeat_s", 0, "meters.heartbeat_s cannot be 0"),
        (
            "strategies.aimd.meters.hartbeat_s",
            60,
            "strategies.aimd: Unknown key .* Did you mean meters.heartbeat_s",
        ),
        ("strategies.aimd.meters", "on-change", "strategies.aimd: meters is a section"),
    ],
)
def test_bad_settings_are_named(key, value, message, tmp_path):
    with pytest.raises(chargebed.InputError, match=message):
        chargebed.run(strategies="aimd", overrides={key: value}, transport="memory", out=tmp_path)
