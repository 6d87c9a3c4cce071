"""Many overlaps, or many stays of weeks, are signs of a misreading and not faults to mend."""

from datetime import datetime, timedelta

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import hinted_settings, noted, session_facts, warned, write


def log(tmp_path, heading, label, days=10):
    """Two sites with two sockets each, all four in use every day."""
    lines = (
        f"S{site},2024-01-{day + 13} 0{8 + socket}:00,2024-01-{day + 13} 17:00,10,{label(socket, day)}"
        for site in range(2)
        for socket in range(2)
        for day in range(days)
    )
    return write(tmp_path, f"station,start,end,kWh,{heading}", lines)


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("pistoke", "12"),
        ("side", ["left", "right"]),
        ("Plug type", ["T2", "CCS"]),
        ("Outlet kW", ["22", "50"]),
    ],
)
def test_a_column_that_ends_the_overlaps_is_the_connector(tmp_path, heading, labels):
    facts = session_facts(log(tmp_path, heading, lambda socket, day: labels[socket]))
    assert (facts["charge_points"], facts["columns"]["charger"]) == (4, f"station + {heading}")
    assert not noted(facts["notes"], "end when")


@pytest.mark.parametrize(
    ("label", "days", "settings", "points"),
    [
        (lambda socket, day: socket, 10, {"charger_column": "station"}, 4),
        (lambda socket, day: socket, 2, {}, 4),
        (lambda socket, day: f"card {socket} {day % 4}", 10, {}, 16),
    ],
    ids=["the user has said", "too few to be sure", "more like drivers"],
)
def test_else_it_is_offered_in_a_warning(tmp_path, label, days, settings, points):
    file = log(tmp_path, "tunniste", label, days)
    facts = session_facts(file, **settings)
    assert facts["charge_points"] == 2 and warned(facts, f"begins: {2 * days}. That is 50 %")
    followed = session_facts(file, **hinted_settings(facts["notes"][0])[0])
    assert followed["charge_points"] == points and not noted(followed["notes"], "end when")


def test_overlaps_that_no_column_explains_are_warned_of(tmp_path):
    facts = session_facts(log(tmp_path, "colour", lambda socket, day: "ab"[day % 2]))
    assert facts["charge_points"] == 2 and warned(facts, "No other column tells them apart.")


def test_it_may_take_two_columns_to_end_the_overlaps(tmp_path):
    lines = (
        f"S,{hall},{bay},2024-01-{day + 13} 08:{hall}{bay},2024-01-{day + 13} 17:00,10"
        for hall in range(2)
        for bay in range(2)
        for day in range(10)
    )
    facts = session_facts(write(tmp_path, "station,halli,paikka,start,end,kWh", lines))
    assert (facts["charge_points"], facts["columns"]["charger"]) == (4, "station + halli + paikka")


@pytest.mark.parametrize(
    ("name", "heading", "cell"),
    [
        ("device_id", "evse_voltage", "23{}"),
        ("user", "evse_voltage", "23{}"),
        ("user", "station_lat", "59.{}1"),
        ("Charging station", "Station remark", "note {}"),
        ("charger", "charger_operator", "firm {}"),
    ],
)
def test_what_describes_a_charge_point_does_not_name_it(tmp_path, name, heading, cell):
    lines = (f"A,{cell.format(at)},2024-01-2{at} 08:00,2024-01-2{at} 17:00,10" for at in range(4))
    facts = session_facts(write(tmp_path, f"{name},{heading},start,end,kWh", lines))
    assert (facts["charge_points"], facts["columns"]["charger"]) == (1, name)


def test_an_offset_in_the_cells_outweighs_utc_in_the_heading(tmp_path):
    file = write(tmp_path, "start_utc,end_utc,kWh", "2024-01-15T20:00-05:00,2024-01-15T22:00-05:00,9")
    facts = session_facts(file)
    assert facts["start"] == "2024-01-16 02:00" and not noted(facts["notes"], "local time is UTC")


def stays(tmp_path, *hours):
    starts = (datetime(2024, 1, 20, 18) + timedelta(days=at) for at in range(len(hours)))
    lines = (f"{start},{start + timedelta(hours=h)},9" for start, h in zip(starts, hours, strict=True))
    return write(tmp_path, "start,end,kWh", lines)


def test_many_stays_of_a_month_are_warned_of(tmp_path):
    assert warned(session_facts(stays(tmp_path, *[800] * 3, *[8] * 17)), "3 of 20 stays last over 20 days")
    assert not noted(session_facts(stays(tmp_path, 800, *[8] * 19))["notes"], "Warning")


def test_many_skipped_rows_are_warned_of(tmp_path):
    assert warned(session_facts(stays(tmp_path, *[-1] * 3, *[8] * 17)), "skipped 3 of 20 rows")


def test_a_wrong_date_order_is_named(tmp_path):
    file = write(
        tmp_path, "start,end,kWh", (f"0{d}/03/2024 18:00,0{d + 1}/03/2024 07:00,9" for d in range(1, 8))
    )
    with pytest.raises(InputError, match=r"Check fleet.sessions.date_order"):
        session_facts(file, date_order="month-first")
    assert session_facts(file, date_order="day-first")["median_hours"] == 13


def test_a_column_can_be_named_as_a_message_shows_it(tmp_path):
    energy = "Energy delivered to the vehicle as measured by the certified meter, in kWh"
    header = f'Start date,Start time,Begin date,Begin time,End date,End time,"{energy}",Other kWh'
    file = write(tmp_path, header, "2024-01-15,18:00,2024-01-15,19:00,2024-01-16,07:00,9,8")
    settings = {"plug_out_column": "End date + End time"}
    for key in ("plug_in_column", "energy_column"):
        with pytest.raises(InputError, match=key) as error:
            session_facts(file, **settings)
        settings[key] = str(error.value).split('"')[1]
    facts = session_facts(file, **settings)
    assert (facts["median_hours"], facts["energy_kwh"]) == (13, 9)
    assert facts["numeric_columns_left_out"] == ["Other kWh"]


@pytest.mark.parametrize(
    ("header", "row"),
    [("start,end,who", "{0} 18:00,{0} 19:00,A"), ("day,kWh", "{0},9"), ("start,kWh", "{0} 18:00,9")],
)
def test_no_setting_is_named_for_a_column_that_is_not_there(tmp_path, header, row):
    with pytest.raises(InputError, match="found no") as error:
        session_facts(write(tmp_path, header, row.format("2024-01-15")))
    assert "fleet.sessions" not in str(error.value)
