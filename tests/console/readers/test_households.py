from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import demand, intervals, meter_facts, noted, timeline, write

ISO = "%Y-%m-%d %H:%M"
DAY = timeline("2024-01-15")


def one_day(tmp_path, header, cells, minutes=30, last="2024-01-16"):
    """`cells` gives each row's values by its number, or None to leave the row out."""
    starts = enumerate(start for start, _ in intervals("2024-01-15", last, minutes))
    return write(tmp_path, header, (f"{a:{ISO}},{cells(at)}" for at, a in starts if cells(at) is not None))


@pytest.mark.parametrize("minutes", [1, 10, 45, 60, 360])
@pytest.mark.parametrize("slot_minutes", [5, 15, 60])
def test_resampling_keeps_energy(tmp_path, minutes, slot_minutes):
    watts = [300 + at * 7919 % 2000 for at in range(1440 // minutes)]
    file = one_day(tmp_path, "time,W", watts.__getitem__, minutes)
    house_kw = demand(file, timeline("2024-01-15", slot_minutes=slot_minutes)).house_kw[:, 0]
    assert house_kw == pytest.approx(np.repeat(watts, minutes).reshape(-1, slot_minutes).mean(axis=1) / 1000)


def test_daily_totals_are_flat_and_say_so(tmp_path):
    file = write(tmp_path, "date,kWh", "2024-03-30,12", "2024-03-31,23", "2024-04-01,6")
    result = demand(file, timeline("2024-03-30", 71, slot_minutes=60))
    assert result.house_kw[:, 0] == pytest.approx([0.5] * 24 + [1] * 23 + [0.25] * 24)
    assert noted(result.notes, "peaks are lost")


def test_a_meter_that_changes_its_interval(tmp_path):
    rows = intervals("2024-01-15", "2024-01-15 12:00", 30) + intervals("2024-01-15 12:00", "2024-01-16", 10)
    file = write(tmp_path, "time,W", (f"{start:{ISO}},600" for start, _ in rows))
    assert meter_facts(file)["import_kwh"] == pytest.approx(14.4)


def test_a_logger_that_drifts(tmp_path):
    times = [datetime(2024, 1, 15) + timedelta(seconds=60 * at + at * at % 7) for at in range(1500)]
    file = write(tmp_path, "time,W", (f"{time},{500 if time.hour < 12 else 1500}" for time in times))
    assert demand(file, DAY).house_kw[:, 0] == pytest.approx([0.5] * 24 + [1.5] * 24, abs=0.005)


def test_a_stated_end_stamp_moves_readings_back(tmp_path):
    file = one_day(tmp_path, "time,kW", lambda at: 1 + (at == 20))
    assert demand(file, timeline("2024-01-15 09:00", 1.5), stamp="end").house_kw[:, 0].tolist() == [1, 2, 1]


@pytest.mark.parametrize("missing", [None, "", "Null", "#VALUE!", "99999"])
def test_a_short_gap_is_bridged_but_not_in_the_total(tmp_path, missing):
    file = one_day(tmp_path, "time,kW", lambda at: missing if at in (10, 11) else 1 if at < 10 else 3)
    result = demand(file, DAY)
    assert result.house_kw[9:13, 0].tolist() == [1, 2, 2, 3]
    assert noted(result.notes, "gaps of up to 2 hours get the mean power of the readings on each side: 1")
    assert meter_facts(file)["import_kwh"] == (10 * 1 + 36 * 3) / 2


def test_a_day_with_a_long_gap_is_replaced(tmp_path):
    file = one_day(tmp_path, "time,kW", lambda at: None if 10 <= at < 20 else 1 + at // 48, last="2024-01-17")
    result = demand(file, DAY, cumulative=False)
    assert set(result.house_kw[:, 0]) == {2}
    assert noted(result.notes, "the longest 5 hours")


def test_a_file_with_no_whole_day_says_what_it_covers(tmp_path):
    with pytest.raises(InputError, match="covers 2024-01-15 00:00 to 2024-01-15 06:00"):
        demand(one_day(tmp_path, "time,kW", lambda at: 1, last="2024-01-15 06:00"), DAY)


def test_duplicates(tmp_path):
    file = one_day(tmp_path, "time,kW", lambda at: 1)
    file.write_text(file.read_text() + "2024-01-15 03:00,1\n2024-01-15 04:00,2\n")
    result = demand(file, DAY)
    assert result.house_kw[6:10, 0].tolist() == [1, 1, 1.5, 1]
    assert noted(result.notes, "count once: 1") and noted(result.notes, "get their mean: 1")


def test_a_running_total_survives_a_dropout_and_a_new_meter(tmp_path):
    file = one_day(
        tmp_path, "time,kWh", lambda at: 0 if at == 9 else at / 2 + 7000 * (at < 60), last="2024-01-17 01:00"
    )
    assert set(demand(file, timeline("2024-01-15", 48)).house_kw[:, 0]) == {1}


def test_a_replaced_meter_is_one_home(tmp_path):
    assert meter_facts(one_day(tmp_path, "time,meter,kW", lambda at: f"M{at // 24},1"))["homes"] == 1


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Each reading tells its own day of 2019 and hour: 0.365_23 kW is 23:00 on the last day."""
    hours = [start for start, _ in intervals("2019-01-01", "2020-01-01", 60)]
    lines = (f"{start:{ISO}},0.{start:%j%H}" for start in hours)
    return write(tmp_path_factory.mktemp("year"), "time,kW", lines)


def origin(kw):
    day, hour = divmod(round(kw * 100_000), 100)
    return date(2018, 12, 31) + timedelta(days=day), hour


@pytest.mark.parametrize(("start", "hours"), [("2024-01-05 12:00", 24), ("2024-10-26 12:00", 49)])
def test_houses_draw_different_days_of_the_same_kind_and_season(year, start, hours):
    run = timeline(start, hours, slot_minutes=60)
    house_kw = demand(year, run, houses=20).house_kw
    for local, row in zip(run.local_times(), house_kw, strict=True):
        days, hours_drawn = zip(*map(origin, row), strict=True)
        assert len(set(days)) == 20
        assert set(hours_drawn) == {local.hour}
        assert {day.weekday() > 4 for day in days} == {local.weekday() > 4}
        apart = [(day - local.date().replace(year=2019)).days % 365 for day in days]
        assert max(min(days, 365 - days) for days in apart) <= 46


def test_the_draw_depends_on_the_seed_but_not_on_the_number_of_houses(year):
    run = timeline("2024-01-15 12:00")
    many = demand(year, run, houses=160)
    assert (demand(year, run, houses=3).house_kw == many.house_kw[:, :3]).all()
    assert (demand(year, run, houses=3, seed=2).house_kw != many.house_kw[:, :3]).any()
    assert len(np.unique(many.house_kw, axis=1).T) == 160
    assert noted(many.notes, "repeat another house's day")


def test_only_the_first_house_gets_the_runs_own_date(year):
    drawn = [origin(kw)[0] for kw in demand(year, timeline("2019-06-12"), houses=30).house_kw[0]]
    assert drawn[0] == date(2019, 6, 12) and len(set(drawn)) == 30


def test_one_day_serves_a_run_across_midnight_in_another_season(tmp_path):
    result = demand(one_day(tmp_path, "time,kW", lambda at: 1 + at // 24), timeline("2031-07-05 12:00"), 2)
    assert result.house_kw.tolist() == [[2, 2]] * 24 + [[1, 1]] * 24
    assert noted(result.notes, "too few of those")


def test_homes_with_the_runs_dates_are_preferred(tmp_path):
    file = one_day(
        tmp_path, "time,a kW,b kW,c kW", lambda at: "1,2,3" if at >= 48 else ",,3", last="2024-01-17"
    )
    assert {demand(file, DAY, seed=seed).house_kw[0, 0] for seed in range(6)} == {3}
    assert len({demand(file, timeline("2024-01-16"), seed=seed).house_kw[0, 0] for seed in range(9)}) > 1


@pytest.mark.parametrize(
    ("stamp", "settings"),
    [
        (lambda time: f"{time.astimezone(UTC):%FT%TZ}", {"zone": "Australia/Sydney"}),
        (lambda time: time.isoformat(), {}),
        (lambda time: f"{time:{ISO}}", {"zone": "Australia/Sydney"}),
    ],
    ids=["UTC", "offsets", "local"],
)
def test_evenings_abroad_stay_evenings(tmp_path, stamp, settings):
    rows = intervals("2012-03-28", "2012-04-05", 60, "Australia/Sydney")
    file = write(tmp_path, "time,kW", (f"{stamp(start)},{1 + (start.hour == 18)}" for start, _ in rows))
    house_kw = demand(file, timeline("2024-04-02", slot_minutes=60), houses=6, **settings).house_kw
    assert house_kw.argmax(axis=0).tolist() == [18] * 6


def test_a_summer_in_utc_is_an_hour_later_on_the_wall(tmp_path):
    file = write(tmp_path, "time,kW", (f"2013-07-01 {hour:02}:00,{1 + (hour == 17)}" for hour in range(24)))
    run = timeline("2024-07-01 12:00", 10, "Europe/London", 60)
    assert demand(file, run, zone="UTC").house_kw.argmax() == 18 - 12


@pytest.mark.parametrize(
    ("header", "cells", "message", "setting", "homes", "kwh"),
    [
        ("time,value", "0.5", "names no unit.*households.unit to kW or kWh", {"unit": "kwh"}, 1, 24),
        ("time,kW", "500", "implausible.*households.unit to W or Wh", {"unit": "W"}, 1, 12),
        ("time,Wh", "0.5", "implausible.*households.unit", {"unit": "kWh"}, 1, 24),
        ("time,kW", "60", "implausible.*unit=kW if they are right", {"unit": "kW"}, 1, 1440),
        ("time,load kWh,usage kWh", "0.5,1", "told twice.*households.registers", {"columns": [2, 3]}, 2, 72),
        (
            "time,Total kWh,Day kWh",
            "1,0.5",
            "told twice.*households.registers",
            {"columns": "total kwh"},
            1,
            48,
        ),
        (
            "time,load kW,PV kW,export kW",
            "2,1,0.5",
            "told twice.*households.registers",
            {"registers": {"load kW": "import", "PV kW": "export"}},
            1,
            48,
        ),
    ],
)
def test_doubt_stops_and_the_named_setting_resolves_it(tmp_path, header, cells, message, setting, homes, kwh):
    file = one_day(tmp_path, header, lambda at: cells)
    with pytest.raises(InputError, match=message):
        meter_facts(file)
    facts = meter_facts(file, **setting)
    assert (facts["homes"], facts["import_kwh"]) == (homes, kwh)


@pytest.mark.parametrize("labels", [("Mains", "Roof"), ("Import", "Roof")])
def test_unknown_registers_are_not_taken_for_homes(tmp_path, labels):
    rows = intervals("2024-01-15", "2024-01-16")
    lines = (f"{a:{ISO}},{label},{kw}" for a, _ in rows for label, kw in zip(labels, (2, 0.5), strict=True))
    file = write(tmp_path, "time,channel,kW", lines)
    with pytest.raises(InputError, match=r"Roof.*households.registers"):
        meter_facts(file)
    result = demand(file, DAY, registers={labels[0]: "import", "roof": "export"})
    assert set(result.house_kw[:, 0]) == {1.5}


def test_readings_that_only_rise_are_not_guessed_at(tmp_path):
    file = one_day(tmp_path, "time,kWh", lambda at: at / 4)
    with pytest.raises(InputError, match=r"households.cumulative"):
        meter_facts(file)
    assert meter_facts(file, cumulative=True)["import_kwh"] == 47 / 4
    assert meter_facts(file, cumulative=False)["import_kwh"] == 47 * 48 / 8


@pytest.mark.parametrize("title", ["Connection: 9 kW", "Peak (kW),4.2"])
def test_a_rating_in_the_title_is_not_the_unit(tmp_path, title):
    with pytest.raises(InputError, match="names no unit"):
        meter_facts(one_day(tmp_path, f"{title}\n\ntime,value", lambda at: 0.5))


def test_households_logged_one_after_another_are_still_several(tmp_path):
    assert meter_facts(one_day(tmp_path, "time,household,kW", lambda at: f"{at // 24},1"))["homes"] == 2


def test_a_home_and_its_appliances_are_not_several_homes(tmp_path):
    with pytest.raises(InputError, match=r"parts of one.*households.columns"):
        meter_facts(one_day(tmp_path, "time,house_kw,heat_pump_kw", lambda at: "1,0.5"))


def test_a_solar_sensor_is_not_a_home(tmp_path):
    sensors = ("sensor.house_power,900", "sensor.solar_power,400")
    lines = (f"{sensor},{a:{ISO}}" for sensor in sensors for a, _ in intervals("2024-01-15", "2024-01-16"))
    file = write(tmp_path, "entity_id,state,last_changed", lines)
    assert set(demand(file, DAY, houses=2, unit="W").house_kw.flat) == {0.5}


def test_fractions_of_an_hour_are_not_homes(tmp_path):
    lines = (
        f"{a:%F},{a.hour + a.minute / 60},0.{a.hour + 1}" for a, _ in intervals("2024-01-15", "2024-01-18")
    )
    with pytest.raises(InputError, match="No column gives the time of day"):
        meter_facts(write(tmp_path, "date,hour,kWh", lines))
