"""The ranking's arithmetic, on rows made up here. Every expected value is worked out by hand."""

import math

import pytest

from chargebed.report import ranking_tables
from chargebed.results.study.ranking import rankings
from chargebed.results.study.reading import Case

# Student's t at 97.5 % has a closed form for two degrees of freedom.
T_975 = 0.95 * math.sqrt(2 / (1 - 0.95**2))
PLAIN = {
    "status": "ok",
    "foresight": "none",
    "limits_judged": "available_power",
    "requested_kwh": 100,
    "unmet_kwh": 0,
    "violation_slots": 0,
    "sessions_cost": 20,
    "mean_charge_hours": 5,
    "link_bytes": 1000,
    "link_bytes_per_charger_month": 3000,
}


def study(*settings, prices=(), seeds=3, vary=None):
    """A setting has, by strategy, what differs from PLAIN. A list has a value for each seed."""
    rows = {}
    for index, strategies in enumerate(settings):
        for label, own in strategies.items():
            for seed in range(seeds):
                row = PLAIN | {key: v[seed] if isinstance(v, list) else v for key, v in own.items()}
                rows[Case(index, seed, label)] = row | {"over_available_slots": row["violation_slots"]}
    vary = vary or {"scenario": list("xyz"[: len(settings)])}
    record = {
        "vary": vary,
        "seeds": list(range(seeds)),
        "strategies": dict.fromkeys(settings[0]),
        "scenarios": {name: {"scenario": {"strategies": {}}} for name in vary["scenario"]},
        "price_ranges": prices or [(0.1, 0.3)] * len(settings),
    }
    return record, rows


def overall(*settings, **options):
    (ranking,) = rankings(*study(*settings, **options))
    return {standing.label: standing for standing in ranking.overall}


def ranks(standings):
    return [(label, standing.rank) for label, standing in standings.items()]


def test_cost_across_scenarios_is_the_place_in_each_price_range():
    # x: 100 kWh cost 10 to 30, so these are 10, 20 and 60 %. y: -100 to 300, so 10, 20 and 0 %.
    found = overall(
        {"a": {"sessions_cost": [12, 14, 22], "mean_charge_hours": 4}},
        {"a": {"sessions_cost": [-60, -20, -100], "mean_charge_hours": 7, "link_bytes_per_charger_month": 0}},
        prices=[(0.1, 0.3), (-1, 3)],
    )["a"].estimates
    # The seeds' means are 10, 20 and 30, whose standard deviation is 10.
    assert (found["cost_pct"].mean, found["cost_pct"].half_width) == pytest.approx((20, T_975 * 10 / 3**0.5))
    assert {name: each.mean for name, each in found.items()} == pytest.approx(
        {"cost_pct": 20, "mean_charge_hours": 5.5, "link_bytes_per_charger_month": 1500}
    )


def test_a_large_currency_does_not_outweigh_a_small_one():
    # a: 10 and 50 %. b: 50 and 40 %, but 196 against 212 if the costs were summed.
    found = overall(
        {"b": {"sessions_cost": 16}, "a": {"sessions_cost": 12}},
        {"b": {"sessions_cost": 180}, "a": {"sessions_cost": 200}},
        prices=[(0.1, 0.3), (1, 3)],
    )
    assert ranks(found) == [("a", 1), ("b", 2)]


@pytest.mark.parametrize(("prices", "full_cost"), [((0.1, 0.3), 20.07), ((-0.3, -0.1), 19.8)])
def test_undelivered_energy_is_bought_at_the_highest_price_and_earns_nothing(prices, full_cost):
    found = overall({"short": {"sessions_cost": 19.8, "unmet_kwh": 0.9}}, prices=[prices])["short"]
    assert found.held == 3
    assert found.estimates["full_cost"].mean == pytest.approx(full_cost)
    assert found.estimates["delivered_pct"].mean == pytest.approx(99.1)


def test_holding_comes_before_cost_and_whole_scenarios_before_runs():
    cheap = {"sessions_cost": 10}
    once = cheap | {"violation_slots": [0, 0, 4]}
    found = overall(
        {"idle": {"sessions_cost": 0, "unmet_kwh": 100}, "often": once, "half": {}, "more": {}, "dear": {}},
        {"idle": cheap | {"unmet_kwh": 2}, "often": once, "half": {"unmet_kwh": 2}, "more": once, "dear": {}},
    )
    assert [(label, s.rank, s.scenarios_held, s.held) for label, s in found.items()] == [
        ("dear", 1, 2, 6),
        ("more", 2, 1, 5),
        ("half", 3, 1, 3),
        ("often", 4, 0, 4),
        ("idle", 5, 0, 0),
    ]


@pytest.mark.parametrize(
    ("costs", "rank", "beaten_by"),
    [
        # Differences of 2, 3 and 4 give 3 ± 2.48, though each strategy's own interval is about ± 20.
        ([14, 23, 32], 2, ("a",)),
        # Differences of 1, 2 and 3 give 2 ± 2.48.
        ([13, 22, 31], 1, ()),
        ([12.0001, 20.0001, 28.0001], 1, ()),
    ],
)
def test_strategies_are_compared_seed_by_seed(costs, rank, beaten_by):
    found = overall({"a": {"sessions_cost": [12, 20, 28]}, "b": {"sessions_cost": costs}})
    assert [(s.rank, s.beaten_by) for s in found.values()] == [(1, ()), (rank, beaten_by)]


@pytest.mark.parametrize(
    ("mine", "theirs", "beats"),
    [
        ({}, {}, False),
        ({"link_bytes": 999}, {}, True),
        ({"mean_charge_hours": 4}, {}, True),
        ({}, {"violation_slots": [0, 1, 0]}, True),
        ({"sessions_cost": 10, "link_bytes": 1001}, {}, False),
        ({"sessions_cost": 10, "mean_charge_hours": 6}, {}, False),
        # A shorter wait on average, by 0.33 ± 2.87 hours, may be a longer one.
        ({"sessions_cost": 10, "mean_charge_hours": [4, 4, 6]}, {}, False),
        ({"sessions_cost": 10, "violation_slots": [0, 0, 1]}, {"violation_slots": [9, 9, 0]}, False),
        ({"violation_slots": 3}, {"violation_slots": 4}, True),
        ({"sessions_cost": 10, "unmet_kwh": [0, 0, 1.1]}, {}, False),
        ({"sessions_cost": 10, "unmet_kwh": 0.9}, {}, True),
        ({"sessions_cost": 19.8, "unmet_kwh": 0.9}, {}, False),
    ],
)
def test_to_beat_another_is_to_be_no_worse_in_anything_and_better_in_something(mine, theirs, beats):
    assert overall({"a": mine, "b": theirs})["b"].beaten_by == (("a",) if beats else ())


def test_one_scenario_in_which_it_is_worse_keeps_a_strategy_from_beating_another():
    (ranking,) = rankings(*study({"a": {"link_bytes": 0}, "b": {}}, {"a": {"link_bytes": 1001}, "b": {}}))
    tables = (ranking.overall, *ranking.by_scenario.values())
    assert [[s.beaten_by for s in each] for each in tables] == [[(), ()], [(), ("a",)], [("b",), ()]]


@pytest.mark.parametrize("fate", ["failed", "missing"])
def test_a_strategy_that_lacks_a_run_is_not_compared(fate):
    best = {"sessions_cost": 10}
    record, rows = study({"a": best, "b": {}}, {"a": best | {"status": ["ok", "ok", "failed"]}, "b": {}})
    if fate == "missing":
        del rows[Case(1, 2, "a")]
    (ranking,) = rankings(record, rows)
    b, a = ranking.overall
    assert (a.rank, a.finished, a.estimates, a.beaten_by, b.rank, b.beaten_by) == (None, 5, {}, None, 1, ())
    assert [(s.label, s.rank) for s in ranking.by_scenario["x"]] == [("a", 1), ("b", 2)]
    assert ranking_tables.cost_table(ranking).rows[1][2].text == "1 of 3 unfinished"
    assert dict(ranking_tables.caveats(record, [ranking]))["Not ranked"].endswith(": a.")


def test_with_one_seed_only_holding_decides():
    found = overall({"a": {}, "b": {"sessions_cost": 10}, "c": {"violation_slots": 1}}, seeds=1)
    assert ranks(found) == [("b", 1), ("a", 1), ("c", 3)]
    assert {standing.beaten_by for standing in found.values()} == {None}


@pytest.mark.parametrize(("prices", "own"), [((0.2, 0.2), {}), ((0.1, 0.3), {"requested_kwh": 0})])
def test_a_scenario_with_one_price_or_no_cars_is_left_out_of_the_cost(prices, own):
    record, rows = study({"a": {"sessions_cost": 15}}, {"a": own}, prices=[(0.1, 0.3), prices])
    (ranking,) = rankings(record, rows)
    assert ranking.overall[0].estimates["cost_pct"].mean == pytest.approx(25)
    assert "leaves out y:" in dict(ranking_tables.caveats(record, [ranking]))["No price range"]


def test_each_varied_value_has_its_own_ranking_and_prices():
    settings = ({"a": {"sessions_cost": cost}} for cost in (12, 140, 16, 180))
    vary = {"scenario": ["x", "y"], "key": [1, 10]}
    found = rankings(*study(*settings, vary=vary, prices=[(0.1, 0.3), (1, 3)] * 2))
    assert [(each.values, each.overall[0].estimates["cost_pct"].mean) for each in found] == [
        ({"key": 1}, pytest.approx(20)),
        ({"key": 10}, pytest.approx(30)),
    ]


def test_foresight_is_marked_also_where_it_beats_another():
    seer = {"sessions_cost": 10, "foresight": "full"}
    (ranking,) = rankings(*study({"a": seer, "b": {}}, {"a": seer | {"foresight": "plug-in"}, "b": {}}))
    first, second = ranking_tables.overall_table(ranking).rows
    assert (first[0].text, second[0].text, second[-1].text) == ("a*", "b", "a*")
    assert next(ranking.table())[:4] == ("all", 1, "a", "full, plug-in")
