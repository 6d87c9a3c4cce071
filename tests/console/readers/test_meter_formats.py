"""One known demand, written in the layouts of many utilities, must come back the same."""

import json
import random
from datetime import UTC, timedelta, timezone
from itertools import accumulate, groupby, pairwise

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import comma, demand, intervals, meter_facts, timeline, write

SPANS = {
    "winter": ("2024-01-13", "2024-01-16"),
    "23-hour day": ("2024-03-30", "2024-04-02"),
    "25-hour day": ("2024-10-26", "2024-10-29"),
}
ISO = "%Y-%m-%d %H:%M"


def truth(span):
    """Start, end, kWh imported and kWh exported, for each half hour."""
    draw = random.Random(1)
    return [
        (start, end, draw.randrange(50, 900) / 1000, draw.randrange(400) / 1000 * (10 <= start.hour < 15))
        for start, end in intervals(*SPANS[span])
    ]


def net(rows):
    return [(start, end, round(used - sold, 3)) for start, end, used, sold in rows]


def by_day(rows):
    return [(day, list(own)) for day, own in groupby(rows, lambda row: row[0].date())]


def each(header, line):
    return lambda rows: [header, *(line(*row) for row in net(rows))]


def both(header, line):
    return lambda rows: [header, *(line(*row) for row in rows)]


def running_totals(rows):
    night = list(accumulate((used * (start.hour < 7) for start, _, used, _ in rows), initial=8000))
    day = list(accumulate((used * (start.hour >= 7) for start, _, used, _ in rows), initial=5000))
    sold = list(accumulate((row[3] for row in rows), initial=300))
    times = [rows[0][0], *(row[1] for row in rows)]
    yield "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W"
    for at, time in enumerate(times):
        yield f"{time:{ISO}},{night[at]:.3f},{day[at]:.3f},12.000,{sold[at]:.3f},{900 + at % 7}"


def numbered_periods(rows):
    yield "CUPS;Fecha;Hora;Consumo_kWh;Energia_vertida_kWh;Metodo_obtencion"
    for day, own in by_day(rows):
        for number, (_, _, used, sold) in enumerate(own, 1):
            yield f"ES0000000000000000AA;{day:%d/%m/%Y};{number};{comma(used)};{comma(sold)};R"


def nem12(rows):
    market = [(start.astimezone(timezone(timedelta(hours=10))), used, sold) for start, _, used, sold in rows]
    before, after = market[0][0].hour * 2, 46 - market[-1][0].hour * 2
    yield "100,NEM12,202411010000,MDP,RETAILER"
    for channel, at in (("E1", 1), ("B1", 2), ("Q1", 1)):
        yield f"200,4000000001,E1B1Q1,{channel},{channel},N1,M1,{'kVArh' if channel == 'Q1' else 'kWh'},30,"
        values = [0] * before + [row[at] for row in market] + [0] * after
        for day in range(len(values) // 48):
            cells = ",".join(map(str, values[day * 48 : day * 48 + 48]))
            yield f"300,{market[0][0] + timedelta(days=day):%Y%m%d},{cells},A,,,20241101000000,"
    yield "900"


def old_clock_end(start):
    return start.replace(tzinfo=None) + timedelta(minutes=30)


FORMATS = {
    "kW": each("time,power_kw", lambda a, b, kwh: f"{a:{ISO}},{kwh * 2}"),
    "W with thousands": each("Time,Load (W)", lambda a, b, kwh: f'{a:{ISO}},"{kwh * 2000:,.1f}"'),
    "Wh in UTC": each("timestamp,Wh", lambda a, b, kwh: f"{a.astimezone(UTC):%FT%TZ},{kwh * 1000:.0f}"),
    "UTC in the header": each("Time (UTC),kWh", lambda a, b, kwh: f"{a.astimezone(UTC):{ISO}},{kwh}"),
    "Unix time": each("ts,kwh", lambda a, b, kwh: f"{a.timestamp():.0f},{kwh}"),
    "Unix milliseconds": each("timestamp\tkwh", lambda a, b, kwh: f"{a.timestamp() * 1000:.0f}\t{kwh}"),
    "compact": each("Zeit;kWh", lambda a, b, kwh: f"{a:%Y%m%d%H%M};{comma(kwh)}"),
    "American": each("Date/Time,kWh", lambda a, b, kwh: f"{a.month}/{a.day}/{a.year} {a:%I:%M %p},{kwh}"),
    "two-digit year": each("Datum;kWh", lambda a, b, kwh: f"{a:%d.%m.%y %H:%M};{comma(kwh)}"),
    "month names": each("When|Usage (kWh)", lambda a, b, kwh: f"{a:%a %d-%b-%Y %H:%M:%S}|{kwh}"),
    "Japanese": each(
        "日付,時刻,使用量（kWh）", lambda a, b, kwh: f"{a:%Y}年{a.month}月{a.day}日,{a:%H:%M},{kwh}"
    ),
    "unit in cells": each("time,value", lambda a, b, kwh: f"{a:{ISO}},{kwh} kWh"),
    "unit row": each("time,demand\n,kWh", lambda a, b, kwh: f"{a:{ISO}},{kwh}"),
    "unit in the title": each("Readings in kWh\n\ntime,value", lambda a, b, kwh: f"{a:{ISO}},{kwh}"),
    "row numbers": lambda rows: [
        ",time,kWh,temperature",
        *(f"{at},{a:{ISO}},{kwh},{at % 9}.5" for at, (a, _, kwh) in enumerate(net(rows))),
    ],
    "ends": each("Interval End,kWh", lambda a, b, kwh: f"{b:{ISO}},{kwh}"),
    "ends by the old clock": each("Period ending,kWh", lambda a, b, kwh: f"{old_clock_end(a):{ISO}},{kwh}"),
    "ends at 24:00": each(
        "Fecha;Hora;Consumo (kWh)",
        lambda a, b, kwh: f"{a:%Y/%m/%d};{b:%H:%M};{comma(kwh)}".replace(";00:00", ";24:00"),
    ),
    "midnight under the old date": each("Date,Time,kWh", lambda a, b, kwh: f"{a:%F},{b:%H:%M},{kwh}"),
    "clock ranges": each("Day;Interval;kWh", lambda a, b, kwh: f"{a:%F};{a:%H:%M}-{b:%H:%M};{comma(kwh)}"),
    "French load curve": each(
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Unite\n"
        "00000000000001;Courbe de charge;13/01/2024;29/10/2024;Energie active;W\nHorodate;Valeur",
        lambda a, b, kwh: f"{b.isoformat()};{kwh * 2000:.0f}",
    ),
    "Californian download": each(
        'Name,SAMPLE\nAddress,"1 MAIN ST, TOWN"\nAccount Number,1234567890\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda a, b, kwh: f"Electric usage,{a:%F},{a:%H:%M},{a:%H}:{a.minute + 29},{kwh},kWh,${kwh / 3:.2f},",
    ),
    "British supplier": each(
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
        lambda a, b, kwh: f"{kwh}, {kwh * 24:.2f}, {a.isoformat()}, {b.isoformat()}",
    ),
    "Norwegian hub": each(
        "Fra;Til;KWH 30 Forbruk", lambda a, b, kwh: f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{comma(kwh)}"
    ),
    "Finnish hub": each(
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu",
        lambda a, b, kwh: (
            f"643000000000000001;8716867000030;PT30M;kWh;BN01;{a.astimezone(UTC):%FT%TZ};{comma(kwh)};OK"
        ),
    ),
    "German portal": both(
        "Datum;Uhrzeit von;Uhrzeit bis;Netzbezug [kWh];Einspeisung [kWh];Blindarbeit [kvarh]",
        lambda a, b, used, sold: f"{a:%d.%m.%Y};{a:%H:%M};{b:%H:%M};{comma(used)};{comma(sold)};0,1",
    ),
    "OBIS codes": both(
        "Zeitstempel;1-1:1.29.0 kWh;1-1:2.29.0 kWh",
        lambda a, b, used, sold: f"{a:%d.%m.%Y %H:%M};{comma(used)};{comma(sold)}",
    ),
    "export with a minus": both("time,load_kwh,pv_kwh", lambda a, b, used, sold: f"{a:{ISO}},{used},{-sold}"),
    "inverter portal": both(
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)",
        lambda a, b, used, sold: (
            f"{a:%m/%d/%Y %H:%M},{sold * 1000 + 70:.0f},{used * 1000 + 70:.0f},"
            f"{sold * 1000:.0f},{used * 1000:.0f}"
        ),
    ),
    "power and energy": each("time,kW,kWh", lambda a, b, kwh: f"{a:{ISO}},{kwh * 2},{kwh}"),
    "Texan portal": both(
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,"
        "USAGE_KWH,CONSUMPTION_SURPLUSGENERATION",
        lambda a, b, used, sold: "\n".join(
            f"'10000000000000001,{a:%m/%d/%Y},{a:%m/%d/%Y} 23:07:11,{a:%H:%M},{b:%H:%M},{kwh},{label}"
            for kwh, label in ((used, "Consumption"), (sold, "Surplus Generation"))
        ),
    ),
    "running totals": running_totals,
    "numbered periods": numbered_periods,
    "NEM12": nem12,
    "JSON": lambda rows: [
        json.dumps({"results": [{"kwh": kwh, "interval_start": a.isoformat()} for a, _, kwh in net(rows)]})
    ],
}


def check(file, span, **settings):
    rows = truth(span)
    run = timeline(SPANS[span][0], hours=len(rows) / 2)
    result = demand(file, run, **settings)
    assert result.house_kw[:, 0] == pytest.approx([kwh * 2 for _, _, kwh in net(rows)], abs=1e-6)
    assert "on the run's own dates" in result.notes[-1]


@pytest.mark.parametrize("span", ["23-hour day", "25-hour day"])
@pytest.mark.parametrize("layout", FORMATS)
def test_layout_gives_the_known_demand(tmp_path, layout, span):
    check(write(tmp_path, FORMATS[layout](truth(span))), span)


@pytest.mark.parametrize("span", ["23-hour day", "25-hour day"])
@pytest.mark.parametrize(
    "layout", ["kW", "ends", "ends at 24:00", "midnight under the old date", "clock ranges"]
)
def test_newest_first(tmp_path, layout, span):
    header, *lines = FORMATS[layout](truth(span))
    check(write(tmp_path, header, lines[::-1]), span)


def test_rows_in_no_order(tmp_path):
    header, *lines = FORMATS["kW"](truth("23-hour day"))
    random.Random(2).shuffle(lines)
    check(write(tmp_path, header, lines), "23-hour day")


def test_no_header(tmp_path):
    check(write(tmp_path, FORMATS["kW"](truth("winter"))[1:]), "winter", unit="kW")


@pytest.mark.parametrize("span", ["23-hour day", "25-hour day"])
@pytest.mark.parametrize("run_zone", ["Europe/Dublin", "UTC", "America/Chicago"])
def test_totals_hold_when_the_run_is_in_another_zone(tmp_path, span, run_zone):
    facts = meter_facts(write(tmp_path, FORMATS["German portal"](truth(span))), run_zone)
    assert facts["import_kwh"] == pytest.approx(sum(row[2] for row in truth(span)))
    assert any("changes as in Europe/Berlin" in note for note in facts["notes"])


HALF_HOURS = [f"{minutes // 60 % 24}:{minutes % 60:02}" for minutes in range(0, 1441, 30)]


@pytest.mark.parametrize(
    "columns",
    [
        HALF_HOURS[1:],
        HALF_HOURS[:-1],
        [f"hh_{n}" for n in range(48)],
        map("-".join, pairwise(HALF_HOURS)),
    ],
    ids=["ends", "starts", "numbered", "ranges"],
)
def test_a_row_for_each_day(tmp_path, columns):
    header = f"Customer,Generator Capacity,Postcode,Consumption Category,date,{','.join(columns)},Row Quality"
    lines = [
        f"{customer},1.5,2000,{label},{day:%d/%m/%Y},{','.join(str(row[at] * share) for row in own)},"
        for customer in (1, 2)
        for day, own in by_day(truth("winter"))
        for label, at, share in (("GC", 2, 0.75), ("CL", 2, 0.25), ("GG", 3, 1))
    ]
    file = write(tmp_path, "Solar homes (kWh)", header, lines)
    assert meter_facts(file)["homes"] == 2
    check(file, "winter")


def wide(header):
    return lambda rows: [
        header,
        *(f"{a:{ISO}},{used * 1000:.0f},{used * 2000:.0f},{used * 3000:.0f}" for a, _, used, _ in rows),
    ]


def long(header, homes):
    return lambda rows: [
        header,
        *(
            f"{home},{a:{ISO}},{used * 1000 * scale:.0f}"
            for scale, home in enumerate(homes, 1)
            for a, _, used, _ in rows
        ),
    ]


THREE_HOMES = {
    "named": wide("time,House A,House B,House C"),
    "numbered": wide("time,1001,1002,1003"),
    "meter names": wide(",MT_001,MT_002,MT_003"),
    "loads": wide("time,load_1,load_2,load_3"),
    "two header rows": wide(",house north,house middle,house south\ntime,Wh,Wh,Wh"),
    "with a total": lambda rows: [
        "time,a,b,c,Total",
        *(f"{line},{row[2] * 6000:.0f}" for line, row in zip(wide("")(rows)[1:], rows, strict=True)),
    ],
    "load and PV": lambda rows: [
        "time,h1_load,h1_pv,h2_load,h2_pv,h3_load",
        *(
            f"{a:{ISO}},{used * 1000 + 40:.0f},40,{used * 2000 + 9:.0f},9,{used * 3000:.0f}"
            for a, _, used, _ in rows
        ),
    ],
    "long": long("household,time,value", ["x", "y", "z"]),
    "long, zeros that matter": long("meter_id,time,value", ["1", "01", "001"]),
    "long, unknown heading": long("asunto,time,value", ["x", "y", "z"]),
    "long, no header": lambda rows: long("", ["x", "y", "z"])(rows)[1:],
    "long, numbers, no header": lambda rows: long("", [1001, 1002, 1003])(rows)[1:],
}


@pytest.mark.parametrize("layout", THREE_HOMES)
def test_three_homes(tmp_path, layout):
    rows = truth("25-hour day")
    file = write(tmp_path, THREE_HOMES[layout](rows))
    house_kw = demand(file, timeline("2024-10-26", hours=73), houses=3, unit="Wh").house_kw
    assert house_kw.tolist() == [pytest.approx([used * 2, used * 4, used * 6]) for _, _, used, _ in rows]


@pytest.mark.parametrize("header", [",north,middle,south\ntime,Wh,Wh,Wh", ""])
def test_three_homes_that_only_the_user_can_call_homes(tmp_path, header):
    rows = truth("25-hour day")
    file, run = write(tmp_path, wide(header)(rows)), timeline("2024-10-26", hours=73)
    with pytest.raises(InputError, match=r"households.columns"):
        demand(file, run, houses=3, unit="Wh")
    house_kw = demand(file, run, houses=3, unit="Wh", columns="2-4").house_kw
    assert house_kw.tolist() == [pytest.approx([used * 2, used * 4, used * 6]) for _, _, used, _ in rows]


@pytest.mark.parametrize("name", ["h{}_kwh", "T{}", "L{}", "B{}", "{}", "Meter {} import (kWh)"])
def test_no_home_of_many_is_mistaken_for_a_tariff_or_a_phase(tmp_path, name):
    header = ",".join(["time", *map(name.format, [*range(1, 13), 180, 181, 280, 1290])])
    facts = meter_facts(write(tmp_path, header, (f"2024-01-15 0{h}:00{',0.5' * 16}" for h in range(4))))
    assert (facts["homes"], facts["import_kwh"]) == (16, 32)


@pytest.mark.parametrize(
    ("heading", "kwh"), [("Import/Export kWh", 1), ("Net load with PV (kWh)", 1), ("Net generation kWh", 0)]
)
def test_the_direction_of_a_net_column(tmp_path, heading, kwh):
    file = write(tmp_path, f"time,{heading}", "2024-01-15 00:00,0.5", "2024-01-15 01:00,0.5")
    assert meter_facts(file)["import_kwh"] == kwh
