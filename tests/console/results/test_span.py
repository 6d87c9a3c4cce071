"""A run reports the span that was asked for, and simulates what its sessions need beyond that."""

import pytest

import chargebed
from chargebed.report import verdict
from chargebed.report.run_view import RunView
from chargebed.results.best import answers
from tests.console.results.street import House, columns, run, scenario
from tests.running import summary

# Four slots of 30 minutes from 01:00, at 4 kW. One car came at midnight and is full at 01:30. The other comes
# at 02:30, is full at 03:30 and leaves at 04:30. Together with the houses, each passes the available 4.5 kW.
SESSIONS = [("ash", -2, 2, 6), ("ash", 3, 7, 4)]
SUMMARY = {
    "sessions_cut": 0,
    "sessions_beyond_span": 2,
    # Half of the first session's 6 kWh and a quarter of the second's 4, at 0.1 each.
    "sessions_cost": 0.4,
    "violation_slots_outside": 3,
    "limits_exceeded_outside": "available_power",
}


def run_street(folder, overrides):
    settings = scenario(folder, [House("ash", 500, 0.001, (1,) * 4)], 30, 1800, SESSIONS)
    (folder / "street.dss").write_text(
        (folder / "street.dss").read_text().replace("mult=[0 0 ", "mult=[1 1 ")
    )
    settings |= {"time.max_extension_hours": 24, "fleet.charger_kw": 4, "network.available_kw": 4.5}
    flat = {"tariff.bands": [{"start": "00:00", "end": "00:00", "price_per_kwh": 0.1}]}
    return run(folder, "uncoordinated,dpf", settings | flat | overrides)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_street(tmp_path_factory.mktemp("span"), {})


@pytest.mark.parametrize("column", SUMMARY)
def test_summary(folder, column):
    assert summary(folder)["uncoordinated"][column] == pytest.approx(SUMMARY[column])


def test_the_series_and_the_counts_cover_the_span_alone(folder):
    assert columns(folder / "uncoordinated/charging_kw.csv")["cp001"] == [4, 0, 0, 4]
    assert columns(folder / "uncoordinated/sessions.csv")["share_in_span"] == [0.5, 0.25]
    row = summary(folder)["uncoordinated"]
    assert (row["energy_kwh"], row["requested_kwh"], row["violation_slots"]) == (4, 4, 2)
    # A price and a reading in each of the span's four ticks, and the price of the start-up.
    assert [summary(folder)["dpf"][column] for column in ("control_published", "meter_published")] == [5, 4]
    assert "a lead-in of 1 h and a run-out of 1.5 h" in chargebed.load(folder).record["notes"][0]


def test_a_verdict_names_the_limits_that_only_the_lead_in_exceeds(tmp_path):
    """The houses alone pass the limit there. The car waits for the span under the second strategy."""
    settings = scenario(tmp_path, [House("ash", 500, 0.001, (1,) * 4)], 30, 1800, [("ash", -2, 4, 2)])
    model = tmp_path / "street.dss"
    model.write_text(model.read_text().replace("mult=[0 0 ", "mult=[9 9 "))
    settings |= {"time.max_extension_hours": 1, "fleet.charger_kw": 4, "network.available_kw": 6}
    settings["strategies.script.rates_kw"] = [[0, 0, 4, 0, 0, 0]]
    view = RunView(chargebed.load(run(tmp_path, "uncoordinated,script", settings)))
    assert verdict.headline(view) == (
        "2 of 2 strategies held every judged limit and charged the cars. But a limit was exceeded in the "
        "lead-in or run-out."
    )
    assert dict(verdict.findings(view).entries)["Outside the span"].endswith(
        "available power, under uncoordinated (1 violation slot) and script (no worse than with no EVs)."
    )
    assert next(answers(view.rows)).endswith("script. But a limit was exceeded in the lead-in or run-out.")
    assert [row[1].text for row in verdict.summary_table(view).rows] == ["held in the span"] * 2


@pytest.mark.parametrize(("hours", "cut"), [(0, 2), (1, 1)])
def test_the_first_note_counts_the_sessions_that_are_cut(tmp_path, hours, cut):
    folder = run_street(tmp_path, {"time.max_extension_hours": hours})
    assert summary(folder)["uncoordinated"]["sessions_cut"] == cut
    assert chargebed.load(folder).record["notes"][0].startswith(f"The run's start or end cuts {cut} charging")


def test_prices_that_end_with_the_span_leave_only_the_lead_in(tmp_path):
    lines = (f"2024-01-10 {hour:02}:00,0.1" for hour in range(3))
    (tmp_path / "prices.csv").write_text("\n".join(["time,price (EUR/kWh)", *lines]))
    settings = scenario(tmp_path, [House("ash", 500, 0.001, (1,) * 4)], 30, 1800, SESSIONS)
    settings |= {"time.max_extension_hours": 24, "tariff.file": str(tmp_path / "prices.csv")}
    first, second, *_ = chargebed.load(run(tmp_path, "uncoordinated", settings)).record["notes"]
    assert "cuts 1 charging session" in first
    assert "prices.csv" in first
    assert "with a lead-in of 1 h." in second


def test_a_day_from_midnight_is_like_one_from_noon(tmp_path):
    found = run(tmp_path, "uncoordinated", {"time.start": "2015-01-14", "time.tick_seconds": 300})
    assert columns(found / "uncoordinated/grid.csv")["ev_kw"][0] < 60
    assert summary(found)["uncoordinated"]["peak_kw"] == pytest.approx(678, rel=0.05)
