"""intervals.csv and capacity.csv, on a street whose outcome for every seed and fleet is known."""

import math

import pytest

import chargebed
from tests.console.results.street import STRATEGIES, House, scenario
from tests.running import rows

# Five houses of 1 kW for 90 minutes. Each car needs its charger's 4 kW for all that time.
HOUSES = [House(f"house{number}", 25, 0.001, (1,) * 3) for number in range(5)]
# Student's t at 97.5 % has a closed form for two degrees of freedom.
T_975 = 0.95 * math.sqrt(2 / (1 - 0.95**2))


def street(folder):
    overrides = scenario(folder, HOUSES, 30, 1800, [(house.name, 0, 3, 6) for house in HOUSES])
    del overrides["fleet.penetration"]
    return overrides | {"fleet.charger_kw": 4}


def test_intervals_over_seeds_for_each_setting_and_strategy(tmp_path):
    chargebed.sweep(
        vary={"fleet.penetration": [0.4, 1]},
        strategies="share,uncoordinated",
        overrides=street(tmp_path) | {"strategies.share.share": 0.5},
        strategy_files=[STRATEGIES],
        seeds=3,
        workers=1,
        out=tmp_path / "out",
    )
    table = rows(tmp_path / "out/intervals.csv")

    def interval(setting, strategy, metric):
        (row,) = (
            r for r in table if (r["setting"], r["strategy"], r["metric"]) == (setting, strategy, metric)
        )
        return [float(row[column]) for column in ("seeds", "mean", "low", "high", "min", "max")]

    # The strategy broadcasts seed² times: 1, 4 and 9. Each of two or five chargers hears them.
    mean = 14 / 3
    half_width = T_975 * math.sqrt(((1 - mean) ** 2 + (4 - mean) ** 2 + (9 - mean) ** 2) / 2) / math.sqrt(3)
    for setting, cars in (("0", 2), ("1", 5)):
        expected = [cars * value for value in (mean, mean - half_width, mean + half_width, 1, 9)]
        assert interval(setting, "share", "control_delivered") == pytest.approx([3, *expected])
        assert interval(setting, "share", "energy_kwh") == pytest.approx([3, *[cars * 3] * 5])
        assert interval(setting, "uncoordinated", "energy_kwh") == pytest.approx([3, *[cars * 6] * 5])


def test_capacity_is_the_largest_fleet_within_the_limits_that_gets_99_percent(tmp_path):
    shares = {"enough": 0.9901, "short": 0.9899}
    overrides = street(tmp_path) | {
        # 5 kW of houses and three cars.
        "network.available_kw": 18,
        "strategies": {label: {"use": "share", "share": share} for label, share in shares.items()},
    }
    chargebed.capacity(
        step=0.2,
        seeds=1,
        strategies=list(shares),
        overrides=overrides,
        strategy_files=[STRATEGIES],
        workers=1,
        out=tmp_path / "out",
    )
    enough, short = rows(tmp_path / "out/capacity.csv")
    assert enough == {
        "strategy": "enough",
        "seed": "1",
        "status": "ok",
        "penetration": "0.6",
        "chargers": "3",
        "first_failure": "0.8",
        "limited_by": "available power",
        "runs": "4",
        "binding_element": "substation",
        "had_room": "0",
    }
    assert short == {
        "strategy": "short",
        "seed": "1",
        "status": "ok",
        "penetration": "0.0",
        "chargers": "0",
        "first_failure": "0.2",
        "limited_by": "energy",
        "runs": "1",
        "binding_element": "",
        "had_room": "1",
    }
    run_rows = [row for row in rows(tmp_path / "out/sweep.csv") if row["strategy"] == "enough"]
    assert {row["chargers"]: row["violation_slots"] for row in run_rows} == {
        "1": "0",
        "2": "0",
        "3": "0",
        "4": "3",
    }
