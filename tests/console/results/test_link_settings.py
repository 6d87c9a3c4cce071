"""What the keys of `links` and the counted span do to a run's figures, against closed forms."""

from unittest import mock

import msgspec
import pandas as pd
import pytest

import chargebed
from chargebed.testbed import runner
from chargebed_core import participant
from chargebed_grid.cosim.reports import Reports
from tests.console.results.street import House, run, scenario
from tests.running import SMALL, signal_rows, summary

HOUSES = [House(f"house{number}", 25, 2, (2,) * 6) for number in range(3)]


def talk(folder, timetable, tick_s=60, **links):
    """The control row of a run in which three chargers listen for six 10-minute slots."""
    overrides = scenario(folder, HOUSES, 10, tick_s) | {"links": links, "strategies.talk": timetable}
    stored = run(folder, "talk", overrides)
    (row,) = (row for row in signal_rows(stored / "talk") if row["plane"] == "control")
    return {column: int(text) for column, text in row.items() if text.isdecimal()}


@pytest.mark.parametrize(
    ("links", "extra_bytes", "copies"),
    [({}, 104, 3), ({"tls": True}, 126, 3), ({"multicast": True}, 104, 1), ({"qos": 1}, 188, 3)],
)
def test_a_broadcast(links, extra_bytes, copies, tmp_path):
    row = talk(tmp_path, {"notices": {5: "hello"}}, **links)
    assert row["link_bytes"] == copies * (row["wire_bytes"] + extra_bytes)
    assert (row["resent"], row["delay_ms"]) == (0, 0)


def test_with_multicast_at_qos_1_each_listener_still_acknowledges(tmp_path):
    row = talk(tmp_path, {"notices": {5: "hello"}}, qos=1, multicast=True)
    assert row["link_bytes"] == row["wire_bytes"] + 2 + 52 + 3 * (4 + 52 + 26 + 52)


@pytest.mark.parametrize(("tls", "extra_bytes"), [(False, 104), (True, 126)])
def test_bandwidth_goes_by_the_size_on_the_link(tls, extra_bytes, tmp_path):
    row = talk(tmp_path, {"orders": {5: "hello"}}, tls=tls, bandwidth_bps=80)
    assert row["delay_ms"] == 100 * (row["wire_bytes"] + extra_bytes)


@pytest.mark.parametrize(("delay_s", "delivered"), [(0, 3), (5, 0)])
def test_what_arrives_after_the_end_is_not_delivered(delay_s, delivered, tmp_path):
    row = talk(tmp_path, {"replies": {59: "bye"}}, delay_s=delay_s)
    assert (row["delivered"], row["undelivered"]) == (delivered, 3 - delivered)


def test_at_qos_1_loss_costs_bytes_and_time_and_no_signal(tmp_path):
    """A packet takes 1/(1 − p) tries. The k-th loss, with probability pᵏ, adds 2ᵏ⁻¹ s up to 60 s."""
    loss = 0.2
    folder = run(tmp_path, "dpf", {"links": {"qos": 1, "loss": loss}})
    found, rows = summary(folder)["dpf"], pd.read_csv(folder / "dpf/messages.csv").dropna()
    assert list(rows["dropped"]) == [0, 0]
    assert rows["delivered"].iloc[1] == rows["published"].iloc[1] == 1440
    # The few others were waiting for a repeat as their car became full.
    assert rows["undelivered"].sum() <= 5
    copies = rows["delivered"].sum()
    assert found["link_resent"] / copies == pytest.approx(loss / (1 - loss), rel=0.04)
    delay_s = sum(loss**k * min(2 ** (k - 1), 60) for k in range(1, 30))
    assert found["link_mean_delay_s"] == pytest.approx(delay_s, rel=0.08)
    sent_bytes = rows["delivered_bytes"].sum() + (2 + 52) * copies
    assert found["link_bytes"] == pytest.approx(sent_bytes / (1 - loss) + 134 * copies, rel=0.005)


def small(out, strategies, **overrides):
    return summary(run(out, strategies, SMALL | overrides))


def test_a_strategy_without_messages_needs_no_connection(tmp_path):
    folder = run(tmp_path, "iterate", scenario(tmp_path, HOUSES, 10, 60))
    assert [summary(folder)["iterate"][column] for column in ("link_bytes", "standing_bytes")] == [0, 0]


@pytest.mark.parametrize("mode", ["full", "plug-in"])
def test_the_counted_ticks_and_start_up(mode, tmp_path):
    labels, overrides, grid_setup = ["dpf", "dsc", "cccm"], {"foresight.mode": mode}, runner.grid_setup
    whole = small(tmp_path / "whole", labels, **overrides)
    with mock.patch.object(
        runner,
        "grid_setup",
        lambda *a, **k: msgspec.structs.replace(grid_setup(*a, **k), counted_ticks=(60, 70)),
    ):
        part = small(tmp_path / "part", labels, **overrides)
    assert (part["dpf"]["meter_published"], part["dpf"]["control_published"]) == (10, 1 + 10)
    assert part["dsc"]["link_bytes"] == whole["dsc"]["link_bytes"] > 0
    assert part["cccm"]["link_meter_bytes"] == whole["cccm"]["link_meter_bytes"] > 0
    assert (part["cccm"]["link_bytes"] == whole["cccm"]["link_bytes"]) == (mode == "full")
    # Six chargers connect, subscribe and unsubscribe in tick 0, and ping five times a tick.
    assert part["dsc"]["standing_bytes"] == 6 * (421 + 10 * 5 * 160)


def test_a_lead_in_and_a_run_out_add_no_traffic(tmp_path):
    hour = {"time.start": "21:00", "time.hours": 1, "time.max_extension_hours": 24}
    row = small(tmp_path, "dpf", **hour)["dpf"]
    assert row["sessions_beyond_span"] > 0
    # One price is that of the very first tick.
    assert (row["meter_published"], row["control_published"]) == (12, 1 + 12)
    assert row["link_meter_bytes"] == row["meter_bytes"] + 12 * 104
    assert row["link_bytes_per_charger_month"] == pytest.approx(row["link_bytes"] / 6 * 24 * 30)


def test_a_sender_that_gives_no_compact_size_leaves_that_column_empty(tmp_path):
    with mock.patch.object(participant, "compact_bytes", lambda _: None):
        row = small(tmp_path, "icic")["icic"]
    assert (row["link_compact_bytes"], row["link_bytes"] > 0) == ("", True)


def test_a_grid_of_the_first_release_gives_no_figures(tmp_path):
    result = Reports.result
    with mock.patch.object(
        Reports, "result", lambda *a: msgspec.structs.replace(result(*a), standing_bytes=None)
    ):
        row = small(tmp_path / "plain", "dpf")["dpf"]
    assert (row["link_bytes"], row["standing_bytes_per_charger_month"]) == ("", "")


@pytest.mark.parametrize("links", [{"qos": 2}, {"qos": True}, {"keepalive_s": -1}, {"keepalive_s": 65_536}])
def test_a_bad_value_is_named(links, tmp_path):
    with pytest.raises(chargebed.InputError, match=f"links.{next(iter(links))}"):
        small(tmp_path, "dpf", links=links)
