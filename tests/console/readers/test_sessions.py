import json
import random
from datetime import UTC, timedelta
from itertools import pairwise

import pytest

from chargebed.readers.sessions import ChargingSession
from chargebed_core.errors import InputError
from tests.console.readers.files import (
    HOUR,
    comma,
    instant,
    noted,
    session_facts,
    sessions_of,
    timeline,
    write,
)

HEADER = "charger,plug in,plug out,kWh"
ISO = "%Y-%m-%d %H:%M"
# Charge point, plug-in, plug-out, kWh; the first night is an hour longer than the wall clock shows.
LOG = [
    ("A", "2024-10-26 18:00", "2024-10-27 07:00", 21.5),
    ("A", "2024-10-27 13:30", "2024-10-27 15:00", 4.25),
    ("B", "2024-10-27 00:00", "2024-10-27 09:30", 10.0),
]
EXPECTED = {(ChargingSession(12, 40, 21.5), ChargingSession(53, 56, 4.25)), (ChargingSession(24, 45, 10.0),)}


def each(header, line):
    def local(text):
        return instant(text).astimezone(timeline(text).zone)

    return [header, *(line(point, local(a), local(b), kwh) for point, a, b, kwh in LOG)]


def hours(a, b):
    return (b.astimezone(UTC) - a.astimezone(UTC)) / HOUR


def clock(length):
    return f"{int(length)}:{round(length % 1 * 60):02}:00"


FORMATS = {
    "plain": each(HEADER, lambda p, a, b, e: f"{p},{a:{ISO}},{b:{ISO}},{e}"),
    "capitals": each(
        "CPID,STARTDATE,STARTTIME,ENDDATE,ENDTIME,ENERGY", lambda p, a, b, e: f"{p},{a:%F,%T},{b:%F,%T},{e}"
    ),
    "lower case": each(
        "stationid,connectiontime,disconnecttime,donechargingtime,kwhdelivered",
        lambda p, a, b, e: f"{p},{a:{ISO}},{b:{ISO}},{a + HOUR:{ISO}},{e}",
    ),
    "one date": each("Wallbox,Date,Start,End,Wh", lambda p, a, b, e: f"{p},{a:%F,%R},{b:%R},{e * 1000:.0f}"),
    "arrival": each("ev_id,arrival,departure,energy_kwh", lambda p, a, b, e: f"{p},{a:{ISO}},{b:{ISO}},{e}"),
    "hours": each("user,start,duration_h,energy", lambda p, a, b, e: f"{p},{a:{ISO}},{hours(a, b)},{e}"),
    "minutes": each(
        "user,start,Duration (min),Energy (kWh)",
        lambda p, a, b, e: f"{p},{a:{ISO}},{hours(a, b) * 60:.0f},{e}",
    ),
    "spelt duration": each(
        "Charger,Started,Plugged in duration,Charging time,Energy",
        lambda p, a, b, e: f"{p},{a:{ISO}},{int(hours(a, b))}h {hours(a, b) % 1 * 60:.0f}m,1h 0m,{e} kWh",
    ),
    "German": each(
        "Ladepunkt;Ladebeginn;Ladeende;Dauer;Energie [kWh];Kosten [€];Zählerstand Start;Zählerstand Ende",
        lambda p, a, b, e: (
            f"{p};{a:%d.%m.%Y %R};{b:%d.%m.%Y %R};{clock(hours(a, b))};{comma(e)};3,10;100;{comma(100 + e)}"
        ),
    ),
    "French": each(
        "Borne;Date de début;Date de fin;Énergie (Wh);Montant",
        lambda p, a, b, e: f"{p};{a:%d/%m/%Y %Hh%M};{b:%d/%m/%Y %Hh%M};{e * 1000:_.0f};2,5".replace(
            "_", "\u202f"
        ),
    ),
    "Dutch open data": each(
        "TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,StartCard,ConnectedTime,"
        "ChargeTime,TotalEnergy,MaxPower",
        lambda p, a, b, e: (
            f"{a:%H}7,one,{ord(p)},{a.astimezone(UTC):{ISO}},{b.astimezone(UTC):{ISO}},"
            f"c,{hours(a, b)},1.2,{e},3.7"
        ),
    ),
    "American portal": each(
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date (Pacific Time),"
        "Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),GHG Savings (kg),"
        "Port Type,Fee,User ID",
        lambda p, a, b, e: (
            f"{p},{a:%m/%d/%Y %R,%Z},{b:%m/%d/%Y %R,%Z},{b:%m/%d/%Y %R},"
            f"{clock(hours(a, b))},1:00:00,{e},2.1,Level 2,0,7"
        ),
    ),
    "OCPP transactions": each(
        "transactionId,chargeBoxId,startTimestamp,meterStart,stopTimestamp,meterStop",
        lambda p, a, b, e: f"{a:%H},{p},{a.isoformat()},500000,{b.isoformat()},{500000 + e * 1000:.0f}",
    ),
    "Unix time": each(
        "device,start,stop,kwh", lambda p, a, b, e: f"{p},{a.timestamp():.0f},{b.timestamp():.0f},{e}"
    ),
    "no header": each("", lambda p, a, b, e: f"{p},{a:{ISO}},{b:{ISO}},{e}")[1:],
    "JSON lines": each(
        "", lambda p, a, b, e: json.dumps({"evse": p, "start": str(a), "end": str(b), "energy": {"kwh": e}})
    )[1:],
}


@pytest.mark.parametrize("layout", FORMATS)
def test_layout_gives_the_known_visits(tmp_path, layout):
    result = sessions_of(write(tmp_path, FORMATS[layout]), timeline("2024-10-26 12:00", 30), 2, mode="replay")
    assert set(result.sessions.values()) == EXPECTED


def acn_text():
    item = {
        "connectionTime": "Mon, 25 Mar 2019 16:00:00 GMT",
        "disconnectTime": "Tue, 26 Mar 2019 01:00:00 GMT",
        "doneChargingTime": None,
        "kWhDelivered": 6.146,
        "stationID": "19-1",
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 20.0}],
    }
    return json.dumps({"_meta": {"site": "x"}, "_items": [item]}, indent=2)


def test_acn_sessions_are_sampled_at_their_own_time_of_day(tmp_path):
    file = write(tmp_path, acn_text(), name="acn.json")
    assert sessions_of(file, timeline("2024-01-15")).sessions == {"ev0": (ChargingSession(18, 36, 6.146),)}


def test_a_download_that_was_cut_short_is_named(tmp_path):
    with pytest.raises(InputError, match=r"not valid JSON.*cut short"):
        session_facts(write(tmp_path, acn_text()[:-5], name="acn.json"))


def test_unusable_rows_are_counted_by_reason(tmp_path):
    good = "A,2024-01-15 18:00,2024-01-16 07:00,10"
    file = write(
        tmp_path,
        HEADER,
        "A,2024-01-14 18:00,NA,5",
        good,
        good,
        "B,2024-01-15 18:00,2024-01-16 07:00,10",
        "A,soon,2024-01-17 07:00,5",
        "A,2024-01-18 18:00,2024-01-18 17:00,5",
        "A,2024-01-19 18:00,2024-01-19 19:00,0",
        "A,2024-01-20 18:00,2024-01-20 19:00,",
        "A,2024-01-21 18:00,2024-01-21 18:01,30",
        "A,2024-01-22 18:00,2025-01-22 18:00,30",
        "Total,,,105",
    )
    facts = session_facts(file)
    assert (facts["sessions"], facts["skipped"], facts["energy_kwh"]) == (2, 8, 20)
    assert facts["skipped_by_reason"] == {
        "no plug-in time": 1,
        "no plug-out time": 1,
        "plug-out not after plug-in": 1,
        "longer than 60 days": 1,
        "no energy": 2,
        "over 250 kWh or 400 kW": 1,
        "duplicate": 1,
    }
    assert noted(facts["notes"], "no plug-out time (1, the first in row 2)")


def test_sessions_across_the_runs_edges_stay_whole(tmp_path):
    file = write(
        tmp_path, HEADER, "A,2024-01-15 09:00,2024-01-15 13:00,8", "A,2024-01-16 10:00,2024-01-16 20:00,30"
    )
    result = sessions_of(file, timeline("2024-01-15 12:00"), mode="replay")
    assert result.sessions["ev0"] == (ChargingSession(-6, 2, 8.0), ChargingSession(44, 64, 30.0))


def test_overlapping_and_brief_sessions_keep_their_energy(tmp_path):
    file = write(
        tmp_path,
        HEADER,
        "A,2024-01-15 08:00,2024-01-15 12:00,8",
        "A,2024-01-15 10:00,2024-01-15 14:00,4",
        "A,2024-01-15 18:01,2024-01-15 18:04,0.25",
        "A,2024-01-15 18:05,2024-01-15 20:00,6",
    )
    result = sessions_of(file, timeline("2024-01-15"), mode="replay")
    assert result.sessions["ev0"] == (
        ChargingSession(16, 20, 8),
        ChargingSession(20, 28, 4),
        ChargingSession(36, 40, 6.25),
    )


def test_a_session_within_the_repeated_hour(tmp_path):
    file = write(tmp_path, HEADER, "A,2024-10-27 02:45,2024-10-27 02:15,2")
    assert session_facts(file)["median_hours"] == 0.5


def test_replay_says_what_the_log_covers(tmp_path):
    with pytest.raises(InputError, match=r"covers 2024-10-26 to 2024-10-27.*fleet.sessions.mode"):
        sessions_of(write(tmp_path, FORMATS["plain"]), timeline("2024-10-27 12:00"), mode="replay")


def test_replay_leaves_spare_chargers_idle(tmp_path):
    result = sessions_of(
        write(tmp_path, FORMATS["plain"]), timeline("2024-10-26 12:00", 30), 3, mode="replay"
    )
    assert set(result.sessions.values()) == {*EXPECTED, ()}


def test_samples_keep_the_time_of_day_and_the_kind_of_day(tmp_path):
    friday, saturday = "A,2019-06-14 18:00,2019-06-14 22:00,5", "A,2019-06-15 09:00,2019-06-15 10:00,7"
    # From a Friday to a Monday, with a 23-hour Sunday.
    result = sessions_of(
        write(tmp_path, HEADER, friday, saturday), timeline("2024-03-29", 95, slot_minutes=60)
    )
    assert result.sessions["ev0"] == (
        ChargingSession(18, 22, 5),
        ChargingSession(33, 34, 7),
        ChargingSession(56, 57, 7),
        ChargingSession(89, 93, 5),
    )


def messy_log(seed):
    draw, first = random.Random(seed), instant("2023-05-01")
    for _ in range(300):
        start = first + timedelta(minutes=draw.randrange(30 * 1440))
        end = start + timedelta(minutes=draw.choice([3, 20, 300, 800, 4000]))
        yield f"P{draw.randrange(6)},{start:{ISO}},{end:{ISO}},{draw.randrange(1, 150) / 10}"


@pytest.mark.parametrize("mode", ["sample", "replay"])
def test_sessions_never_overlap_and_all_reach_into_the_run(tmp_path, mode):
    run = timeline("2023-05-10 07:00", 96)
    for seed in range(5):
        result = sessions_of(write(tmp_path, HEADER, messy_log(seed)), run, 6, seed, mode=mode)
        assert sum(map(len, result.sessions.values())) > 12
        for own in result.sessions.values():
            assert all(v.plug_in_slot < v.plug_out_slot and v.energy_kwh > 0 for v in own)
            # Rounding to slots may leave one that only touches the run.
            assert all(v.plug_out_slot >= 0 and v.plug_in_slot <= run.slots for v in own)
            assert all(first.plug_out_slot <= then.plug_in_slot for first, then in pairwise(own))


@pytest.mark.parametrize("mode", ["sample", "replay"])
def test_a_draw_depends_on_the_seed_but_not_on_other_chargers_or_row_order(tmp_path, mode):
    run, lines = timeline("2023-05-10 12:00", 48), list(messy_log(0))
    file, backwards = write(tmp_path, HEADER, lines), write(tmp_path, HEADER, lines[::-1], name="b.csv")
    few = sessions_of(file, run, 3, mode=mode).sessions
    assert few.items() <= sessions_of(backwards, run, 40, mode=mode).sessions.items()
    assert few != sessions_of(file, run, 3, seed=2, mode=mode).sessions


@pytest.mark.parametrize(
    ("header", "row", "message", "setting", "kwh"),
    [
        (HEADER, "A,01/02/2024 18:00,02/02/2024 07:00,9", "date_order", {"date_order": "day-first"}, 9),
        (HEADER, "A,{0},{1},9000", "implausible.*fleet.sessions.unit", {"unit": "Wh"}, 9),
        ("id,start,end,Wh", "A,{0},{1},9.5", "implausible.*fleet.sessions.unit", {"unit": "kWh"}, 9.5),
        ("id,start,end,AC kWh,DC kWh", "A,{0},{1},9,8", "energy_column", {"energy_column": "ac kwh"}, 9),
        ("id,start,end,mäki", "A,{0},{1},9", "found no energy.*energy_column", {"energy_column": "mäki"}, 9),
        ("id,start,end,Wh", 'A,{0},{1},"9,000"', "fleet.sessions.decimal", {"decimal": "point"}, 9),
    ],
)
def test_doubt_stops_and_the_named_setting_resolves_it(tmp_path, header, row, message, setting, kwh):
    file = write(tmp_path, header, row.format("2024-01-15 18:00", "2024-01-16 07:00"))
    with pytest.raises(InputError, match=message):
        session_facts(file)
    assert session_facts(file, **setting)["energy_kwh"] == kwh


def test_a_duration_with_no_unit_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="hours, minutes or seconds"):
        session_facts(write(tmp_path, "start,duration,kWh", "2024-01-15 18:00,45,3"))


def test_a_car_stays_after_it_has_finished_charging(tmp_path):
    file = write(
        tmp_path, "start,charge end,Total Duration,kWh", "2024-01-15 18:00,2024-01-15 19:00,3:00:00,3"
    )
    assert session_facts(file)["median_hours"] == 3
