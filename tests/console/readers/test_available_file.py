"""`network.available.file`, from the file to the power of each slot."""

from zoneinfo import ZoneInfo

import pytest

from chargebed.readers.available_file import read_available_kw
from chargebed.readers.slot_means import listed_means
from chargebed.scenario.available import AvailableSettings
from chargebed_core.errors import InputError
from tests.console.readers.files import BERLIN, noted, timeline, write

KW = [1200 - 25 * hour for hour in range(24)]


def hourly(folder, header, cells, day="2024-01-15"):
    return write(folder, header, (f"{day} {hour:02}:00,{cells(kw)}" for hour, kw in enumerate(KW)))


def read(file, **settings):
    return read_available_kw(AvailableSettings(file=file, **settings), ZoneInfo(BERLIN))


def slots(file, start="2024-01-15", hours=24, slot_minutes=60, **settings):
    run = timeline(start, hours, slot_minutes=slot_minutes)
    return listed_means(read(file, **settings)[0], run, file.name, "available power").tolist()


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Limit (kW)", str),
        ("Limit (K W)", str),
        ("limit_w", lambda kw: kw * 1000),
        ("Limit (MW)", lambda kw: kw / 1000),
        ("Limit (M W)", lambda kw: kw / 1000),
        ("Limit", "{} kW".format),
    ],
)
def test_the_unit_is_the_files(tmp_path, heading, cells):
    assert slots(hourly(tmp_path, f"time,{heading}", cells)) == pytest.approx(KW)


def test_a_row_for_each_day(tmp_path):
    header = ",".join(["date", *(f"{hour:02}:00" for hour in range(24))])
    assert slots(write(tmp_path, header, ",".join(map(str, ["2024-01-15", *KW]))), unit="kW") == KW


@pytest.mark.parametrize(
    ("settings", "slot_minutes", "kw"),
    [
        ({}, 30, [950, 950, 925, 925]),
        ({}, 120, [937.5]),
        ({"stamp": "end"}, 60, [925, 900]),
        ({"zone": "UTC"}, 60, [975, 950]),
        ({"unit": "W"}, 60, [0.95, 0.925]),
    ],
)
def test_a_slot_gets_the_mean_over_its_time(tmp_path, settings, slot_minutes, kw):
    file = hourly(tmp_path, "time,kW", str)
    assert slots(file, "2024-01-15 10:00", 2, slot_minutes, **settings) == pytest.approx(kw)


@pytest.mark.parametrize(
    ("header", "cells", "message", "settings"),
    [
        ("time,firm kW,spare kW", "{},9".format, "available.column", {"column": "firm kW"}),
        ("time,limit", str, "available.unit to kW, W or MW", {"unit": "kW"}),
        ("time,limit kWh", str, "an energy.*available.unit to kW.$", {"unit": "kW"}),
    ],
)
def test_doubt_stops_and_the_named_setting_resolves_it(tmp_path, header, cells, message, settings):
    file = hourly(tmp_path, header, cells)
    with pytest.raises(InputError, match=message):
        read(file)
    assert slots(file, **settings) == KW


def test_a_value_in_the_skipped_hour_shows_that_times_are_not_local(tmp_path):
    file = hourly(tmp_path, "time,kW", str, "2024-03-31")
    with pytest.raises(InputError, match=r"not local time.*available.zone"):
        read(file)
    assert slots(file, "2024-03-31 12:00", 1, zone="UTC") == [950]


@pytest.mark.parametrize("cell", ["", "n/a", "#REF!"])
def test_a_missing_value_is_never_filled_in(tmp_path, cell):
    file = hourly(tmp_path, "time,kW", lambda kw: cell if kw == 950 else kw)
    assert noted(read(file)[1], "rows with no value, which a run cannot include: 1.")
    with pytest.raises(InputError, match=r"no available power for 2024-01-15 10:00.*00:00 to .* 10:00"):
        slots(file)
    assert slots(file, hours=10) == KW[:10]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (lambda kw: kw - 950, r'falls to "0" in row 12\. Available power must stay above 0\.$'),
        (lambda kw: "high", r"found no available power among"),
        (lambda kw: f"{kw} kW" if kw > 1000 else "0.9 MW", "mixes the units"),
    ],
)
def test_a_fault_that_no_setting_mends_is_named(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        read(hourly(tmp_path, "time,limit (kW)", cells))
