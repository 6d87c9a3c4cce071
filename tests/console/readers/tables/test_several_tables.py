"""Two tables in one sheet are never read as one, and one table is never taken for two."""

from datetime import datetime, timedelta
from itertools import zip_longest

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import meter_facts, price_facts, session_facts, write


def rows(form, hours=1, count=72, first=datetime(2024, 5, 13)):
    times = [first + timedelta(hours=hours * at) for at in range(count)]
    return [
        form.format(t=time, later=time + timedelta(hours=2), end=time + timedelta(hours=hours))
        for time in times
    ]


def beside(*tables):
    blanks = [";" * table[0].count(";") for table in tables]
    return [
        ";".join(own or blank for own, blank in zip(row, blanks, strict=True)) for row in zip_longest(*tables)
    ]


HOURS, DAYS = rows("{t};0,5"), rows("{t:%F};20", 24, 3)
LAST_YEAR = rows("{t};0,25", first=datetime(2023, 5, 13))
# The tables, and for the position of each one's values its kWh and its start.
SIDE_BY_SIDE = {
    "days and hours": ([["Päivä;kWh", *DAYS], ["Aika;kWh", *HOURS]], {2: (60, "2024"), 4: (36, "2024")}),
    "two years": ([["Czas;kWh", *HOURS], ["Rok temu;kWh", *LAST_YEAR]], {2: (36, "2024"), 4: (18, "2023")}),
    "an empty column between": (
        [["time;kWh", *LAST_YEAR], [""], ["time;kWh", *HOURS]],
        {2: (18, "2023"), 5: (36, "2024")},
    ),
    "values first": (
        [["kWh;time", *rows("0,5;{t}")], ["kWh;day", *rows("20;{t:%F}", 24, 3)]],
        {1: (36, "2024"), 3: (60, "2024")},
    ),
    "three, with labels": (
        [["name;time;kWh", *(f"x;{row}" for row in own)] for own in (HOURS, LAST_YEAR, DAYS)],
        {3: (36, "2024"), 6: (18, "2023"), 9: (60, "2024")},
    ),
}


@pytest.mark.parametrize("case", SIDE_BY_SIDE)
def test_tables_side_by_side_are_named_and_each_can_be_read(tmp_path, case):
    tables, expected = SIDE_BY_SIDE[case]
    file = write(tmp_path, beside(*tables))
    with pytest.raises(InputError, match=f"{len(expected)} tables side by side.*households.columns"):
        meter_facts(file)
    for column, (kwh, year) in expected.items():
        facts = meter_facts(file, columns=column)
        assert (facts["import_kwh"], facts["start"], facts["end"]) == (
            kwh,
            f"{year}-05-13 00:00",
            f"{year}-05-16 00:00",
        )


@pytest.mark.parametrize(
    "other",
    [["Aika;kWh", *HOURS], ["day;kWh", *rows("{t};")], ["day;state", *rows("{t};ok")]],
    ids=lambda own: own[0],
)
def test_a_short_table_keeps_its_dates_whatever_stands_beside_it(tmp_path, other):
    facts = meter_facts(write(tmp_path, beside(["day;kWh", *DAYS[:2]], other)), columns=2)
    assert (facts["import_kwh"], facts["end"]) == (40, "2024-05-15 00:00")


def test_prices_side_by_side(tmp_path):
    file = write(tmp_path, beside(["day;ct/kWh", *DAYS], ["time;EUR/kWh", *HOURS]))
    with pytest.raises(InputError, match=r"2 tables side by side.*tariff.column"):
        price_facts(file)
    facts = price_facts(file, column="ct/kWh")
    assert (facts["mean_per_kwh"], facts["end"]) == (pytest.approx(0.2), "2024-05-16 00:00")


NEXT_DAYS = rows("{t};0,25", first=datetime(2024, 5, 16))
ONE_BELOW_ANOTHER = {
    "other headings": ["time;import kWh", *HOURS, "time;export kWh", *NEXT_DAYS],
    "another language": ["Aika;Osto kWh", *HOURS, "", "Hetki;Ulos", *NEXT_DAYS],
    "another sign": ["time;A+ kWh", *HOURS, "time;A- kWh", *NEXT_DAYS],
    "another meter's number": ["time;1001", *HOURS, "time;1002", *NEXT_DAYS],
    "another unit above": ["In kWh", "time;value", *HOURS, "", "In kW", "time;value", *NEXT_DAYS],
    "another direction above": ["Bezug", "time;kWh", *HOURS, "", "Einspeisung", "time;kWh", *NEXT_DAYS],
    "gas": ["Electricity", "time;kWh", *HOURS, "", "Gas", "time;kWh", *NEXT_DAYS],
    "another home": ["House 1", "time;kWh", *HOURS, "", "House 2", "time;kWh", *NEXT_DAYS],
    "other days below hours": ["time;kWh", *LAST_YEAR, "", "time;kWh", *DAYS],
    "days above hours": ["time;kWh", *DAYS, "", "time;kWh", *HOURS],
    "days below hours, with nothing between": ["time;kWh", *HOURS, *DAYS],
    "newest first": ["time;kWh", *DAYS[::-1], "", *HOURS[::-1]],
    "one day's total": ["time;kWh", *HOURS[:24], "", "time;kWh", "2024-05-13;12"],
    "totals among the hours": ["time;kWh", "2024-05-13;12", *HOURS[:24], "2024-05-14;12", *HOURS[24:48]],
}


@pytest.mark.parametrize("case", ONE_BELOW_ANOTHER)
def test_tables_one_below_another_are_named(tmp_path, case):
    with pytest.raises(InputError, match=r"two tables.*[Rr]ows \d+"):
        meter_facts(write(tmp_path, ONE_BELOW_ANOTHER[case]))


def test_sessions_one_below_another(tmp_path):
    lines = "start;end;kWh", rows("{t};{later};9", 24, 3), "start;end;cost", rows("{t};{later};3", 24, 3)
    with pytest.raises(InputError, match="one below another, from rows 2 and 6"):
        session_facts(write(tmp_path, *lines))


ONE_TABLE = {
    "months joined": ["May in kWh", "time;value", *HOURS[:24], "", "June in kWh", "TIME;Value", *HOURS[24:]],
    "files joined with their byte-order marks": ["time;kWh", *HOURS[:24], '\ufeff"time";"kWh"', *HOURS[24:]],
    "a shorter table at the same times": beside(
        ["time;kWh", *HOURS], ["time;volts", *rows("{t};230", count=9)]
    ),
    "years of one home": ["Home 2023", "time;kWh", *HOURS[:24], "", "Home 2024", "time;kWh", *HOURS[24:]],
    "a supplier's name": [
        *("City Gas", "Usage", "time;kWh", *HOURS[:24]),
        *("Max;0,5", "City Gas", "Usage", "time;kWh", *HOURS[24:]),
    ],
    "a remark": ["time;kWh", *HOURS[:24], "Note;meter replaced", *HOURS[24:]],
    "a subtotal": ["time;kWh", *HOURS[:24], "", "Day total;12", *HOURS[24:]],
    "a row with no time": [
        "time;value;unit;status",
        *rows("{t};0,5;kWh;ok")[:9],
        ";;kWh;lost",
        *rows("{t};0,5;kWh;ok")[9:],
    ],
    "a finer step later": [
        "time;kWh",
        *HOURS[:24],
        "time;kWh",
        *rows("{t};0,25", 0.5, 96, datetime(2024, 5, 14)),
    ],
    "UTC after the values": ["local;kWh;UTC;volts", *rows("{later};0,5;{t};230")],
    "an end after the values": ["start;kWh;end;volts", *rows("{t};12;{end};230", 24, 3)],
    "the date of the export": ["exported;account no;time;kWh", *rows("2024-06-01;17;{t};0,5")],
    "details beside it": beside(["time;kWh", *HOURS], ["exported;account", "2024-06-01;17"]),
    "costs beside it": beside(["time;kWh", *HOURS], ["day;cost", *DAYS]),
}


@pytest.mark.parametrize("case", ONE_TABLE)
def test_one_table_is_still_one(tmp_path, case):
    assert meter_facts(write(tmp_path, ONE_TABLE[case]))["import_kwh"] == 36
