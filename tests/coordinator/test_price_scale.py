"""The unit of prices changes no schedule."""

import random

import pytest

from chargebed_core.charging import price_levels
from tests.coordinator.optima import NIGHT, REAL_CHARGERS, Outcome
from tests.running import rows

# Equal prices far apart, a change within a slot, and a price halfway up the span.
PRICES = {"16:00": 0.31, "21:10": 0.07, "22:40": 0.19, "00:00": 0.07, "01:05": 0.13, "03:00": 0.19}
STRATEGIES = ("dsc", "cccm", "cccm-mpc")


@pytest.mark.parametrize("chargers", [{}, REAL_CHARGERS], ids=["ideal", "real"])
def test_prices_ten_times_as_high_change_no_schedule(tmp_path, chargers):
    settings = NIGHT | chargers | {"network.available_kw": 24, "foresight.load_error": 0.1}
    starts = list(PRICES)
    for factor in (1, 10):
        bands = [
            {"start": start, "end": end, "price_per_kwh": round(factor * PRICES[start], 6)}
            for start, end in zip(starts, starts[1:] + starts[:1], strict=True)
        ]
        run = Outcome(tmp_path / str(factor), STRATEGIES, settings | {"tariff.bands": bands})
    assert run.summary["cccm"]["cost"] > 1.02 * run.summary["dsc"]["cost"]
    for name in STRATEGIES:
        assert rows(tmp_path / "1" / name / "charging_kw.csv") == rows(run.folder / name / "charging_kw.csv")


def test_levels_are_the_same_in_any_unit():
    draws = random.Random(1)
    for _ in range(300):
        prices = [draws.randint(-50, draws.choice((78, 206, 900))) / 1000 for _ in range(24)]
        for factor in (10, 7.46, 0.01):
            assert price_levels([factor * price for price in prices]) == price_levels(prices)


def test_prices_that_differ_only_by_rounding_are_equal():
    assert price_levels([0.3, 0.1 + 0.2]) == [0, 0]
    low, high, same = price_levels([0.1, 0.3, 0.1 + 0.2])
    assert low < high == same
