"""The feedback strategies away from the reference: other chargers, ticks, networks and currencies."""

import html
import json

import pytest

import chargebed
from tests.console.results.street import House, run, scenario
from tests.running import FEEDBACK, SMALL, cli, rows, sets, summary

pytestmark = pytest.mark.reports

TIME_OF_USE = [f"{name}-tou" for name in FEEDBACK]


def parameters(folder):
    return {
        k: v["parameters"] for k, v in json.loads((folder / "run.json").read_text())["strategies"].items()
    }


def tariff(low, high):
    ends = [("20:00", "17:00", low), ("17:00", "20:00", high)]
    return {
        "tariff.bands": [{"start": start, "end": end, "price_per_kwh": price} for start, end, price in ends]
    }


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        # Six chargers share 30 kW, and prices are 30 cents apart.
        ({}, {"alpha_kw": 0.1, "max_alpha_kw": 1.25, "min_price": 0.05, "kappa": 3}),
        ({"fleet.charger_kw": 5.55}, {"alpha_kw": 0.15, "min_price": 0.05 / 1.5}),
        ({"fleet.charger_kw": 22}, {"alpha_kw": 0.04 * 5}),
        ({"time.tick_seconds": 30}, {"alpha_kw": 0.05, "max_alpha_kw": 0.625, "kappa": 1.5}),
        ({"time.tick_seconds": 300}, {"alpha_kw": 0.04 * 5, "kappa": 3}),
        ({}, {"delta_kw_per_cent": 150 / 474.4 * 30 / 30}),
        (tariff(0.1, 0.1), {"delta_kw_per_cent": 10 * 30 / 474.4}),
        (
            {"strategies.en-dpf-tou": {"alpha_kw": 0.1}, "fleet.charger_kw": 22},
            {"alpha_kw": 0.1, "max_alpha_kw": 0},
        ),
        ({"strategies.en-dpf-tou": {"delta_kw_per_cent": 10}}, {"delta_kw_per_cent": 10}),
    ],
)
def test_the_values_in_force(tmp_path, changes, expected):
    street = SMALL | {
        "time.start": "19:30",
        "time.hours": 1,
        "time.tick_seconds": 60,
        "network.available_kw": 30,
    }
    street |= {"network.areas": [12]} | tariff(0.1, 0.4)
    found = parameters(run(tmp_path, "en-dpf-tou", street | changes))["en-dpf-tou"]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_prices_in_another_currency_change_no_schedule(tmp_path):
    names = [*TIME_OF_USE, "spread"]
    euros = run(tmp_path / "euros", [*names, "icic"], SMALL | tariff(0.07, 0.31))
    kronor = run(tmp_path / "kronor", names, SMALL | tariff(0.7, 3.1))
    for name in names:
        assert rows(euros / name / "charging_kw.csv") == rows(kronor / name / "charging_kw.csv"), name
    assert summary(euros)["icic-tou"]["cost"] < summary(euros)["icic"]["cost"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_time_of_use_delivers_under_spot_prices_on_a_small_street(shared_data, tmp_path, seed):
    prices = shared_data / "prices/entsoe/Day-ahead Prices_202401010000-202501010000.csv"
    street = {
        "tariff.file": prices,
        "time.start": "2024-05-11 12:00",
        "network.areas": [20, 20],
        "seed": seed,
    }
    for row in summary(run(tmp_path, TIME_OF_USE, street)).values():
        assert row["unmet_kwh"] <= 0.01 * row["requested_kwh"]


@pytest.fixture
def short_stay(tmp_path):
    """A 22 kW charger on an idle street has an hour for 20 kWh."""
    street = scenario(tmp_path, [House("ash", 400, 1, (1,) * 12)], 5, 60, [("a", 0, 12, 20)])
    return street | {"network.available_kw": 400}


def test_a_car_that_is_short_of_time_ramps_faster_where_the_strategy_knows_of_departures(
    tmp_path, short_stay
):
    stated = {"strategies.stated": {"use": "en-aimd", "alpha_kw": 0.1}}
    found = summary(run(tmp_path, "en-aimd,en-dpf,spread,aimd,stated", short_stay | stated))
    assert [found[name]["unmet_kwh"] for name in ("en-aimd", "en-dpf", "spread")] == pytest.approx([0, 0, 0])
    # 37 equal steps to 22 kW and 23 minutes there, or 60 steps of 0.1 kW.
    assert found["aimd"]["unmet_kwh"] == pytest.approx(20 - 22 * (19 + 23) / 60, abs=1e-3)
    assert found["stated"]["unmet_kwh"] == pytest.approx(20 - 0.1 * 61 / 2)
    assert found["aimd"]["unmet_with_room_kwh"] == found["aimd"]["unmet_kwh"]


def test_the_terminal_the_report_and_a_capacity_search_blame_the_ramp(tmp_path, short_stay):
    blame = "the strategy's ramp or waiting, not the network"
    done = cli(
        "run", "--strategy", "aimd", "--transport", "memory", *sets(short_stay), "--out", tmp_path / "run"
    )
    assert f"had room for 4.6 of the 4.6 kWh that aimd left unmet. The cause is {blame}" in " ".join(
        done.stdout.split()
    )
    assert "ramp or waiting, not the network" in (tmp_path / "run/report.html").read_text()
    del short_stay["fleet.penetration"]
    chargebed.capacity(strategies="aimd", overrides=short_stay, seeds=1, out=tmp_path / "study")
    (row,) = rows(tmp_path / "study/capacity.csv")
    assert (row["limited_by"], row["had_room"]) == ("energy", "1")
    assert f"energy: {blame}" in html.unescape((tmp_path / "study/report.html").read_text())


def test_a_full_network_is_not_blamed_on_the_ramp(tmp_path, short_stay):
    row = summary(run(tmp_path, "icic", short_stay | {"network.available_kw": 10}))["icic"]
    assert row["unmet_kwh"] > 10
    assert row["unmet_with_room_kwh"] == 0
