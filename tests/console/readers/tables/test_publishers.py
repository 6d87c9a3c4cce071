"""The formats and conventions of single publishers."""

from datetime import UTC, datetime

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import (
    demand,
    hinted_settings,
    meter_facts,
    noted,
    price_facts,
    prices,
    session_facts,
    timeline,
    write,
)

DUBLIN = "Europe/Dublin"


@pytest.mark.parametrize(
    ("day", "date", "half_hours"),
    [
        (195, "2009-07-14", range(1, 49)),
        (298, "2009-10-25", range(1, 51)),
        (452, "2010-03-28", [1, *range(4, 49)]),
        (730, "2010-12-31", range(1, 49)),
    ],
)
def test_cer_days_are_read_in_order(tmp_path, day, date, half_hours):
    """The days of 46 and 50 readings are numbered as the data's archive describes them."""
    file = write(tmp_path, (f"1392 {day}{at:02} {at % 7 / 10 + 0.1:.1f}" for at in half_hours))
    house_kw = demand(file, timeline(date, len(half_hours) / 2, DUBLIN), unit="kWh").house_kw[:, 0]
    assert house_kw == pytest.approx([at % 7 / 5 + 0.2 for at in half_hours])


def test_cer_codes_that_a_program_saved_as_fractions(tmp_path):
    lines = (f"{meter}.0,380{at:02}.0,0.5" for meter in (1001, 1002) for at in range(1, 49))
    facts = meter_facts(write(tmp_path, "meter_id,daytime,kwh", lines), DUBLIN)
    assert (facts["homes"], facts["import_kwh"], facts["start"]) == (2, 48, "2010-01-15 00:00")


def test_a_cer_code_that_names_no_time_is_counted(tmp_path):
    file = write(tmp_path, (f"1392 380{at:02} 0.5" for at in [*range(1, 50), 95]))
    facts = meter_facts(file, DUBLIN, unit="kWh")
    assert (facts["import_kwh"], facts["rows_left_out"]) == (24, {"no time": 2})


@pytest.mark.parametrize("heading", ["n", "time", "daytime", "time step"])
def test_a_whole_number_is_a_date_only_if_the_user_says_so(tmp_path, heading):
    file = write(tmp_path, f"{heading},kWh", (f"{45_290 + at},{10 + at % 3}" for at in range(90)))
    with pytest.raises(InputError, match=r"holds dates.*falls on 2023-12-30") as error:
        meter_facts(file)
    assert meter_facts(file, **hinted_settings(error.value)[0])["start"] == "2023-12-30 00:00"


@pytest.mark.parametrize(("header", "clock"), [("Date,kWh", ""), ("n,time,kWh", ",00:00")])
def test_a_heading_or_a_clock_time_makes_it_one(tmp_path, header, clock):
    facts = meter_facts(write(tmp_path, header, (f"{45_301 + at}{clock},{10 + at % 3}" for at in range(48))))
    assert (facts["start"], facts["end"]) == ("2024-01-10 00:00", "2024-02-27 00:00")
    assert noted(facts["notes"], "spreadsheet's count of days")


def test_aemo_time_ignores_summer_time_unless_the_user_gives_a_zone(tmp_path):
    lines = (f"SA1,2024/01/15 0{hour}:00:00,{hour}0" for hour in range(1, 5))
    file = write(tmp_path, "REGION,SETTLEMENTDATE,RRP", lines)
    assert price_facts(file, "UTC", unit="per_mwh")["start"] == "2024-01-14 14:00"
    assert price_facts(file, "UTC", unit="per_mwh", zone="UTC")["start"] == "2024-01-15 00:00"


def test_omie_with_two_prices_on_a_day_of_25_hours(tmp_path):
    def row(name, first):
        return ";".join([name, *(f"{first + at},50" for at in range(25)), ""])

    file = write(
        tmp_path,
        "OMIE - Mercado de electricidad;Fecha Emisión :26/10/2024 - 13:00;;27/10/2024;Precio (EUR/MWh);;",
        ";".join(["", *map(str, range(1, 26)), ""]),
        [
            row("Precio español (EUR/MWh)", 40),
            row("Precio portugués (EUR/MWh)", 60),
            row("Energía (MWh)", 900),
        ],
        encoding="cp1252",
    )
    with pytest.raises(InputError, match=r"español.*portugués[^,]*tariff.column"):
        price_facts(file)
    run = timeline("2024-10-26 23:00", 25, "Europe/Lisbon", 60)
    assert prices(file, run, column="Precio portugués") == pytest.approx(
        [(60.5 + at) / 1000 for at in range(25)]
    )


def test_omies_table_of_many_days_is_an_ordinary_one(tmp_path):
    title = "OMIE - Mercado de electricidad;Fecha Emisión :14/01/2024 - 13:00;;15/01/2024;Precio;"
    rows = (f"15/01/2024;{hour};{hour},50;" for hour in range(1, 25))
    facts = price_facts(write(tmp_path, title, "", "Fecha;Hora;Precio (EUR/MWh);", rows))
    assert facts["mean_per_kwh"] == pytest.approx(0.013)


def a44(tmp_path, *series, kind="A44"):
    root = '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:0">'
    return write(
        tmp_path, root, f"<type>{kind}</type>", series, "</Publication_MarketDocument>", name="p.xml"
    )


def price_series(points, curve="A03", minutes=60, hours=(0, 4), unit="MWH"):
    start, end = (f"2024-01-15T{hour:02}:00Z" for hour in hours)
    return (
        f"<TimeSeries><in_Domain.mRID>10YBE</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>{unit}</price_Measure_Unit.name><curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval><resolution>PT{minutes}M</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{p}</price.amount></Point>"
            for at, p in points.items()
        )
        + "</Period></TimeSeries>"
    )


HOURS = timeline("2024-01-15", 4, "UTC", 60)


def test_a_point_left_out_repeats_the_price_up_to_the_periods_end(tmp_path):
    file = a44(tmp_path, price_series({3: -1.125, 1: 80}))
    assert prices(file, HOURS) == pytest.approx([0.08, 0.08, -0.001125, -0.001125])
    assert noted(price_facts(file)["notes"], "repeat the price before them: 2")


def test_it_is_a_gap_in_a_curve_of_fixed_blocks(tmp_path):
    with pytest.raises(InputError, match="no price for 2024-01-15 01:00"):
        prices(a44(tmp_path, price_series({1: 80, 3: 70, 4: 60}, "A01")), HOURS)


def test_the_unit_of_measure_counts(tmp_path):
    assert prices(a44(tmp_path, price_series({1: 0.08}, unit="KWH")), HOURS).tolist() == [0.08] * 4


def test_a_finer_resolution_may_follow_but_a_rival_must_be_chosen(tmp_path):
    quarters = price_series({1: 10, 3: 30}, minutes=15, hours=(2, 4))
    following = a44(tmp_path, price_series({1: 80}, hours=(0, 2)), quarters)
    assert prices(following, HOURS) == pytest.approx([0.08, 0.08, 0.02, 0.03])
    rivals = a44(tmp_path, price_series({1: 80}), quarters)
    with pytest.raises(InputError, match=r'"10YBE PT60M", "10YBE PT15M". Set tariff.area'):
        price_facts(rivals)
    for area in ("10YBE PT60M", "pt60m"):
        assert prices(rivals, HOURS, area=area).tolist() == [0.08] * 4


@pytest.mark.parametrize(
    ("series", "kind", "message"),
    [
        (price_series({5: 80}), "A44", "do not fit its length"),
        (price_series({1: 80}, minutes=0), "A44", "resolution"),
        (price_series({1: 80}), "A25", "Prices are type A44"),
        ("", "A44", "no rows of data"),
        (price_series({1: 80}).replace("<end>2024", "<end>2099"), "A44", "or more intervals"),
        ("<TimeSeries>" * 9, "A44", "nested too deeply"),
    ],
)
def test_a_document_that_cannot_be_used_says_why(tmp_path, series, kind, message):
    with pytest.raises(InputError, match=message):
        price_facts(a44(tmp_path, series, kind=kind))


def entry(tag, body, address, *related):
    links = [("self", address), ("up", address.rpartition("/")[0]), *(("related", to) for to in related)]
    head = "".join(f'<link rel="{relation}" href="{to}"/>' for relation, to in links)
    return f"<entry>{head}<content><espi:{tag}>{body}</espi:{tag}></content></entry>"


def usage_point(number, kind=0):
    body = f"<ServiceCategory><kind>{kind}</kind></ServiceCategory>"
    return entry("UsagePoint", body, f"Point/{number}", f"Point/{number}/Meter")


def meter_reading(point, number, values, length_s=3600, **says):
    first_s = int(datetime(2024, 7, 15, 7, tzinfo=UTC).timestamp())
    address, kind = f"Point/{point}/Meter/{number}", f"Type/{point}{number}"
    says = "".join(f"<{key}>{value}</{key}>" for key, value in ({"uom": 72} | says).items())
    readings = "".join(
        f"<IntervalReading><cost>77</cost><timePeriod><duration>{length_s}</duration>"
        f"<start>{first_s + at * length_s}</start></timePeriod><value>{value}</value></IntervalReading>"
        for at, value in enumerate(values)
    )
    meter = entry("MeterReading", "", address, f"{address}/Block", kind)
    return entry("IntervalBlock", readings, f"{address}/Block/1") + meter + entry("ReadingType", says, kind)


def feed(tmp_path, *entries):
    root = '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">'
    return write(tmp_path, '<?xml version="1.0" encoding="UTF-8"?>', root, entries, "</feed>", name="m.xml")


def test_each_reading_has_its_own_multiplier_direction_and_home(tmp_path):
    facts = meter_facts(
        feed(
            tmp_path,
            usage_point(1) + usage_point(2) + usage_point(3, kind=1),
            meter_reading(1, 1, [1_500_000, 500_000] * 12, powerOfTenMultiplier=-3, flowDirection=1),
            meter_reading(1, 2, [0, 1] * 12, powerOfTenMultiplier=3, flowDirection=19),
            meter_reading(1, 3, [24_000], 86_400),
            meter_reading(1, 4, [300] * 24, uom=73),
            meter_reading(2, 1, [400] * 48, 1800, uom=38),
            meter_reading(3, 1, [9000] * 24),
        )
    )
    assert (facts["homes"], facts["import_kwh"], facts["export_kwh"]) == (2, pytest.approx(24 + 9.6), 12)
    assert noted(facts["notes"], "exported are left out: 48") and noted(
        facts["notes"], "as power are left out: 1"
    )


def test_a_californian_evening_stays_an_evening(tmp_path):
    local = "<dstOffset>3600</dstOffset><dstStartRule>360E2000</dstStartRule><tzOffset>-28800</tzOffset>"
    readings = meter_reading(1, 1, [500 + 900 * (hour == 18) for hour in range(24)])
    file = feed(tmp_path, entry("LocalTimeParameters", local, "Time/1"), readings)
    assert demand(file, timeline("2025-07-14", slot_minutes=60)).house_kw.argmax() == 18


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (meter_reading(1, 1, [1, 2], uom=169), "no readings of electricity"),
        (meter_reading(1, 1, ["many", 2]), "not a usable number"),
        (meter_reading(1, 1, []), "no rows of data"),
        (
            meter_reading(1, 1, [1]).replace("related", "x") + meter_reading(1, 2, [1]),
            "their unit is unknown",
        ),
        (meter_reading(1, 1, [1])[:-30], "not valid XML"),
    ],
)
def test_a_feed_that_cannot_be_used_says_why(tmp_path, entries, message):
    with pytest.raises(InputError, match=message):
        meter_facts(feed(tmp_path, entries))


def test_xml_serves_only_its_own_purpose(tmp_path):
    with pytest.raises(InputError, match=r"only as households.file"):
        price_facts(feed(tmp_path, meter_reading(1, 1, [500, 600])))
    for read in (meter_facts, session_facts):
        with pytest.raises(InputError, match=r"only as tariff.file"):
            read(a44(tmp_path, price_series({1: 80})))


def test_entities_are_neither_expanded_nor_fetched(tmp_path):
    other = write(tmp_path, "500", name="other.txt")
    for entity in ('"500"', f'SYSTEM "{other.as_uri()}"'):
        text = feed(tmp_path, meter_reading(1, 1, ["&a;", 600])).read_text()
        file = write(tmp_path, text.replace("<feed", f"<!DOCTYPE feed [<!ENTITY a {entity}>]><feed"))
        with pytest.raises(InputError, match="defines entities"):
            meter_facts(file)
