"""Series become homes, or add up, only on evidence. A doubt stops, with a hint that leads aright."""

import math
import random
from itertools import accumulate

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import hinted_settings, intervals, meter_facts, warned, write

TIMES = [f"{start:%Y-%m-%d %H:%M}" for start, _ in intervals("2024-05-13", "2024-05-15")]
HOURS = [at % 48 / 2 for at in range(len(TIMES))]


def drawn(seed):
    draw = random.Random(seed)
    return [draw.randrange(50, 900) for _ in TIMES]


def each(rule, *series):
    return list(map(rule, *series))


def total(*series):
    return list(map(sum, zip(*series, strict=True)))


def running(series):
    return list(accumulate(series[1:], initial=5_000_000))


# In Wh.
A, B, C, D = map(drawn, range(4))
PV = [round(900 * max(0, math.sin((hour - 6) / 13 * math.pi))) for hour in HOURS]
BOUGHT, SOLD = each(lambda a, pv: max(0, a - pv), A, PV), each(lambda a, pv: max(0, pv - a), A, PV)
OWN_USE = each(min, A, PV)
DAY, PEAK = (each(lambda a, hour, s=s, e=e: a * (s <= hour < e), A, HOURS) for s, e in ((7, 23), (17, 19)))
NIGHT, OFF_PEAK = (each(int.__sub__, A, part) for part in (DAY, PEAK))
MANY = dict(zip(["Al", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal", "Io"], map(drawn, range(9)), strict=True))
ROUNDED = [wh // 25 * 25 for wh in A]
CODED = {f"{at}f{name}{at}": own for at, (name, own) in enumerate(MANY.items())}
IDLE = {f"Kanal {at + 1}": each(lambda wh: wh * (wh > 700), own) for at, own in enumerate(MANY.values())}


def wide(folder, series):
    rows = zip(TIMES, *series.values(), strict=True)
    return write(folder, ",".join(["time", *series]), (",".join(map(str, row)) for row in rows))


def long(heading):
    def written(folder, series):
        lines = (f"{TIMES[at]},{label},{wh}" for label, own in series.items() for at, wh in enumerate(own))
        return write(folder, f"time,{heading},value", lines)

    return written


def reading(file, **settings):
    facts = meter_facts(file, unit="Wh", **settings)
    return facts["homes"], round(facts["import_kwh"] * 1000), round(facts["export_kwh"] * 1000)


def one(*bought, sold=()):
    return 1, sum(map(sum, bought)), sum(sold)


def homes(*bought, sold=()):
    return len(bought), sum(map(sum, bought)), sum(sold)


READ = {
    "tariffs in an unknown language": (wide, {"päivä": DAY, "yö": NIGHT}, one(A)),
    "a peak tariff of known direction": (wide, {"Spotřeba VT": PEAK, "Spotřeba NT": OFF_PEAK}, one(A)),
    "numbered meters that take turns": (wide, {"Zähler 1": DAY, "Zähler 2": NIGHT}, one(A)),
    "an unknown tariff beside a known": (wide, {"Consumption": DAY, "yö": NIGHT}, one(A)),
    "running totals that take turns": (
        wide,
        {"hoog stand": running(DAY), "laag": running(NIGHT)},
        one(A[1:]),
    ),
    "OBIS total and tariffs": (
        wide,
        {"1.8.0": running(A), "1.8.1": running(DAY), "1.8.2": running(NIGHT)},
        one(A[1:]),
    ),
    "a running total beside its steps": (wide, {"Teller Wh": running(A), "Verbrauch Wh": A}, one(A)),
    "unused tariffs": (wide, {"Verbrauch Einheit": A, "Verbrauch Hoch": [0] * len(A)}, one(A)),
    "phases in brackets": (wide, {"Wh (A)": A, "Wh (B)": B, "Wh (C)": C}, one(A, B, C)),
    "feed-in is no fee": (wide, {"Consumption": BOUGHT, "FeedIn": SOLD}, one(BOUGHT, sold=SOLD)),
    "tariffs as rows": (long("tariffi"), {"päivä": DAY, "yö": NIGHT}, one(A)),
    "gas as rows": (long("type"), {"Electricity": A, "Gas": B}, one(A)),
    "whole readings under a bare House": (wide, {"House": ROUNDED, "Solar": PV}, one(ROUNDED, sold=PV)),
    "called homes": (wide, {"House Smith": A, "House Jones": B}, homes(A, B)),
    "numbered homes": (wide, {"asunto 1": A, "asunto 2": B}, homes(A, B)),
    "four numbered": (wide, {"P1": A, "P2": B, "P3": C, "P4": D}, homes(A, B, C, D)),
    "many codes that behave as homes": (wide, CODED, homes(*MANY.values())),
    "numbers as rows": (long("asunto"), {"101": A, "102": B}, homes(A, B)),
    "serial numbers as rows": (long("sensor_id"), {"a3f91": A, "77bc2": B}, homes(A, B)),
}


@pytest.mark.parametrize("case", READ)
def test_evidence_settles_it(tmp_path, case):
    layout, series, expected = READ[case]
    assert reading(layout(tmp_path, series)) == expected


# The layout, the series, what the user puts for CHOOSE, and where each hint then leads.
ASKED = {
    "import and export": (
        wide,
        {"osto": BOUGHT, "ulos": SOLD},
        ["import", "export"],
        [one(BOUGHT, sold=SOLD)],
    ),
    "export beside a known column": (
        wide,
        {"Consumption": BOUGHT, "ulos": SOLD},
        ["import", "export"],
        [one(BOUGHT, sold=SOLD)],
    ),
    "own use": (
        wide,
        {"vett": BOUGHT, "eladott": SOLD, "saját": OWN_USE},
        ["import", "export", "ignore"],
        [one(BOUGHT, sold=SOLD)],
    ),
    "a peak tariff": (wide, {"csúcs": PEAK, "völgy": OFF_PEAK}, ["import"] * 2, [one(A)]),
    "phases": (wide, {"Fáze 1": A, "Fáze 2": B, "Fáze 3": C}, ["import"] * 3, [homes(A, B, C), one(A, B, C)]),
    "channels": (wide, {"E1": A, "E2": B}, ["import"] * 2, [homes(A, B), one(A, B)]),
    "clamps": (
        wide,
        {"CT1": A, "CT2": B, "CT3": C, "CT4": D},
        ["import"] * 4,
        [homes(A, B, C, D), one(A, B, C, D)],
    ),
    "names with quotes": (wide, {"O'Neil: 1a": A, "Ó Sé #2": B}, ["import"] * 2, [homes(A, B), one(A, B)]),
    "an unknown total": (
        wide,
        {"House 1": A, "House 2": B, "Yht": total(A, B)},
        [],
        [homes(A, B), one(A, B)],
    ),
    "a total and its rooms": (
        wide,
        {"Total": total(A, B), "hall": A, "attic": B},
        [],
        [homes(A, B), one(A, B)],
    ),
    "many with their total": (
        wide,
        MANY | {"Yht": total(*MANY.values())},
        [],
        [homes(*MANY.values()), one(*MANY.values())],
    ),
    "named homes with export": (
        wide,
        {"Smith import": BOUGHT, "Smith export": SOLD, "Jones import": B, "Jones export": PV},
        ["import", "export"] * 2,
        [homes(BOUGHT, B, sold=SOLD + PV), one(BOUGHT, B, sold=SOLD + PV)],
    ),
    "the meter and what is behind it": (
        wide,
        {"House load": A, "Roof PV": PV, "import": BOUGHT, "export": SOLD},
        [],
        [homes(A, BOUGHT, sold=SOLD), one(BOUGHT, sold=SOLD)],
    ),
    "many under any names": (wide, MANY, ["import"] * 9, [homes(*MANY.values()), one(*MANY.values())]),
    "many numbered circuits": (wide, IDLE, ["import"] * 9, [homes(*IDLE.values()), one(*IDLE.values())]),
    "a house and an outbuilding": (
        wide,
        {"House": A, "Building heat": B},
        ["import"] * 2,
        [homes(A, B), one(A, B)],
    ),
    "this year and last": (
        wide,
        {"Consumption 2024": A, "Consumption 2023": B},
        ["import", "ignore"],
        [homes(A, B), one(A)],
    ),
    "import beside the PV that it already reflects": (
        wide,
        {"Import": BOUGHT, "PV": PV},
        ["ignore"],
        [one(BOUGHT)],
    ),
    "a meter for export": (
        wide,
        {"Meter 1": BOUGHT, "Meter 2": SOLD},
        ["import", "export"],
        [homes(BOUGHT, SOLD), one(BOUGHT, sold=SOLD)],
    ),
    "a meter for export, as rows": (
        long("MPAN"),
        {"1900001": BOUGHT, "1900002": SOLD},
        ["import", "export"],
        [homes(BOUGHT, SOLD), one(BOUGHT, sold=SOLD)],
    ),
    "a meter for the night, as rows": (
        long("EAN"),
        {"5414001": DAY, "5414002": NIGHT},
        ["import"] * 2,
        [homes(DAY, NIGHT), one(A)],
    ),
    "directions as rows": (
        long("suunta"),
        {"osto": BOUGHT, "ulos": SOLD},
        ["import", "export"],
        [one(BOUGHT, sold=SOLD)],
    ),
    "coded directions": (
        long("suunta"),
        {"1": BOUGHT, "2": SOLD},
        ["import", "export"],
        [one(BOUGHT, sold=SOLD)],
    ),
    "sensors as rows": (
        long("entity_id"),
        {"sensor.mains": A, "sensor.fridge": B},
        ["import", "ignore"],
        [homes(A, B), one(A)],
    ),
}


@pytest.mark.parametrize("case", ASKED)
def test_a_doubt_stops_and_each_hint_leads_where_it_says(tmp_path, case):
    layout, series, choices, expected = ASKED[case]
    file = layout(tmp_path, series)
    with pytest.raises(InputError) as error:
        reading(file)
    assert [reading(file, **settings) for settings in hinted_settings(error.value, *choices)] == expected


def test_a_hint_pasted_with_its_blanks_is_refused(tmp_path):
    with pytest.raises(InputError) as error:
        reading(wide(tmp_path, {"osto": BOUGHT, "ulos": SOLD}))
    with pytest.raises(
        InputError, match="osto cannot be CHOOSE: it should be 'import', 'export' or 'ignore'"
    ):
        hinted_settings(error.value)


def test_the_hint_for_very_many_columns_is_a_range(tmp_path):
    series = {
        f"{name} {side}": each(lambda wh: wh * (wh > 400), own)
        for name, own in MANY.items()
        for side in ("east", "west", "south")
    }
    with pytest.raises(InputError, match=r'columns=\["2-28"\]') as error:
        reading(file := wide(tmp_path, series))
    assert reading(file, **hinted_settings(error.value)[0]) == homes(*series.values())


def test_a_left_out_column_that_follows_the_sun_is_warned_of(tmp_path):
    facts = meter_facts(file := wide(tmp_path, {"Consumption": A, "aurinko": PV}), unit="Wh")
    assert warned(facts, '"aurinko" is not read') and facts["numeric_columns_left_out"] == ["aurinko"]
    assert reading(file, registers={"Consumption": "import", "aurinko": "export"}) == one(A, sold=PV)


def test_pv_taken_off_the_import_of_several_homes_is_warned_of(tmp_path):
    file = wide(tmp_path, {"House 1 import": A, "House 1 PV": PV, "House 2 import": B, "House 2 PV": PV})
    assert reading(file) == homes(A, B, sold=PV + PV)
    assert warned(meter_facts(file, unit="Wh"), "generation is taken off import")
    assert reading(file, registers={"House 1 PV": "ignore", "House 2 PV": "ignore"}) == homes(A, B)


@pytest.mark.parametrize(
    ("heading", "remarks"),
    [
        ("sky", ["wind", "solar", "rain"]),
        ("plan", ["Solar Saver"]),
        ("filled", ["", "export", "import", "import | export"]),
        ("tariff_id", ["1"] * 14 + ["2"] * 34),
    ],
)
@pytest.mark.parametrize("settings", [{}, {"registers": {"import": "import"}}, {"columns": "import"}])
def test_a_column_of_remarks_changes_nothing(tmp_path, heading, remarks, settings):
    file = wide(tmp_path, {"import": A, heading: [remarks[at % len(remarks)] for at in range(len(A))]})
    assert reading(file, **settings) == one(A)


def test_labels_that_may_be_registers_or_remarks_are_asked_about(tmp_path):
    file = wide(tmp_path, {"Wh": A, "Weather type": ["wind", "solar", "rain"] * 32})
    with pytest.raises(InputError, match="may or may not") as error:
        reading(file)
    remarks, registers = hinted_settings(error.value, "import")
    assert (reading(file, **remarks), reading(file, **registers)) == (one(A), one(A[2::3], sold=A[1::3]))


def test_a_label_for_the_direction_of_each_row(tmp_path):
    labels = ["Import" if wh else "Export" for wh in BOUGHT]
    assert reading(wide(tmp_path, {"Wh": total(BOUGHT, SOLD), "Suunta": labels})) == one(BOUGHT, sold=SOLD)


def test_a_label_that_the_user_left_out_is_not_added_by_a_guess(tmp_path):
    file = long("type")(tmp_path, {"Mains": A, "Roof": PV})
    with pytest.raises(InputError) as error:
        reading(file, registers={"Mains": "import"})
    assert reading(file, **hinted_settings(error.value, "ignore")[0]) == one(A)
    assert reading(file, registers={"Roof": "export"}) == one(A, sold=PV)


def test_a_stated_role_wins_over_the_words(tmp_path):
    file = long("type")(tmp_path, {"Gas": A, "Export": B})
    assert reading(file, registers={"Gas": "import", "Export": "import"}) == one(A, B)


def test_homes_that_overlap_only_briefly_get_a_hint_that_helps(tmp_path):
    file = long("asunto")(tmp_path, {"north": A, "south": B[:12]})
    with pytest.raises(InputError, match="several different values") as error:
        reading(file)
    assert reading(file, **hinted_settings(error.value)[0]) == homes(A, B[:12])


def test_no_setting_is_named_where_none_can_help(tmp_path):
    file = write(tmp_path, "time,Wh", (f"{TIMES[at]},{wh}" for own in (A, B) for at, wh in enumerate(own)))
    with pytest.raises(InputError, match="Keep one row for each time") as error:
        reading(file)
    assert "households." not in str(error.value)


def test_every_row_and_column_of_numbers_is_accounted_for(tmp_path):
    lines = [
        f"{h},{time},{kind},{wh},230.1"
        for h in "xy"
        for kind in ("import", "gas")
        for time, wh in zip(TIMES, A, strict=True)
    ]
    odd = [
        lines[0],
        "x,soon,import,5,230.1",
        f",{TIMES[0]},import,5,230.1",
        "x,2024-05-15 00:00,import,,230.1",
    ]
    facts = meter_facts(write(tmp_path, "home,time,register,Wh,voltage", odd[:1], lines, odd[1:]))
    assert (facts["rows_used"], facts["import_kwh"]) == (192, pytest.approx(2 * sum(A) / 1000))
    assert facts["rows_left_out"] == {
        "no time": 1,
        "no home": 1,
        "register not counted": 192,
        "no value": 1,
        "same time as another row": 1,
    }
    assert facts["columns_used"] == ["home", "time", "register", "Wh"]
    assert facts["numeric_columns_left_out"] == ["voltage"]


@pytest.mark.parametrize(
    ("cell", "text"), [("fault", "not numbers"), ("999999", "above 250 kW"), ("", "gaps of up to 2 hours")]
)
@pytest.mark.parametrize(("faults", "warns"), [(2, False), (9, True)])
def test_a_repair_of_many_readings_is_a_warning(tmp_path, cell, text, faults, warns):
    cells = [cell if at % 10 == 5 and at < 10 * faults else wh for at, wh in enumerate(A)]
    notes = meter_facts(wide(tmp_path, {"Wh": cells}))["notes"]
    assert [note.startswith("Warning") for note in notes if text in note] == [warns]
    assert notes[0].startswith("Warning") == warns


def test_a_stated_unit_is_used_with_a_warning(tmp_path):
    facts = meter_facts(wide(tmp_path, {"value": [60] * 96}), unit="kW")
    assert facts["import_kwh"] == 60 * 48 and warned(facts, "implausible 60 kW")
