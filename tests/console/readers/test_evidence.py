"""What the user set counts first, then what the numbers prove, then what the headings say."""

import random
from datetime import datetime, timedelta
from itertools import accumulate

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import meter_facts, noted, session_facts, warned, write

TIMES = [datetime(2024, 5, 13) + timedelta(minutes=30 * at) for at in range(49)]
# Wh in each half hour of one day.
A, B = (random.Random(seed).choices(range(50, 900), k=48) for seed in (1, 2))
DAY, NIGHT = ([wh * ((14 <= at < 44) == by_day) for at, wh in enumerate(A)] for by_day in (True, False))


def table(folder, columns):
    rows = zip(*columns.values(), strict=True)
    return write(folder, ";".join(columns), (";".join(map(str, row)) for row in rows))


def register(wh, digits=3, first=5_000_000):
    """In kWh, at each of TIMES."""
    return [f"{total / 1000:.{digits}f}".replace(".", ",") for total in accumulate(wh, initial=first)]


def day(file, **settings):
    facts = meter_facts(file, **settings)
    wh = (round(facts[key] * 1000) for key in ("import_kwh", "export_kwh"))
    return facts["homes"], *wh, facts["start"], facts["end"]


def whole_day(bought, sold=(), homes=1):
    return homes, sum(bought), sum(sold), "2024-05-13 00:00", "2024-05-14 00:00"


def blanks(wh):
    return [own or "" for own in wh]


# Registers, energies, and the right reading.
BESIDE = {
    "another language": ({"lukema kWh": register(A)}, {"kulutus Wh": A}, whole_day(A)),
    "a register that no heading names": ({"x": register(A)}, {"Wh": A}, whole_day(A)),
    "a rounded register": ({"stan kWh": register(A, 1)}, {"Wh": A}, whole_day(A)),
    "lost readings": ({"kWh": register(A)}, {"Wh": [*A[:9], *[""] * 9, *A[18:]]}, whole_day(A)),
    "tariff registers": ({"VT kWh": register(DAY), "NT kWh": register(NIGHT)}, {"Wh": A}, whole_day(A)),
    "tariffs that leave cells empty": (
        {"kWh": register(A)},
        {"HT Wh": blanks(DAY), "NT Wh": blanks(NIGHT)},
        whole_day(A),
    ),
    "both directions": (
        {"1.8.0 kWh": register(A), "2.8.0 kWh": register(B)},
        {"Wh": A, "diff Wh": B},
        whole_day(A, B),
    ),
    "an idle export": (
        {"Import kWh": register(A), "Export kWh": register([0] * 48, first=2000)},
        {"Import Wh": A, "Export Wh": [0] * 48},
        whole_day(A),
    ),
}


@pytest.mark.parametrize("edge", ["start", "end"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("case", BESIDE)
def test_a_register_shows_whether_times_start_or_end_intervals(tmp_path, case, order, edge):
    registers, energies, expected = BESIDE[case]
    rows = slice(48) if edge == "start" else slice(1, None)
    columns = {name: cells[rows] for name, cells in ({"aika": TIMES} | registers).items()} | energies
    assert day(table(tmp_path, {name: cells[::order] for name, cells in columns.items()})) == expected


def test_the_energy_between_two_readings_in_one_row(tmp_path):
    wh = [100 + 37 * at % 90 for at in range(48)]
    times = (datetime(2024, 5, 13) + timedelta(hours=at) for at in range(48))
    totals = accumulate(wh, initial=5_000_000)
    rows = (f"{time},{old},{old + used},{used}" for time, old, used in zip(times, totals, wh, strict=False))
    facts = meter_facts(write(tmp_path, "time,old Wh,new Wh,amount Wh", rows))
    assert (facts["import_kwh"], facts["start"]) == (pytest.approx(sum(wh) / 1000), "2024-05-13 00:00")


def test_each_home_has_its_own_register(tmp_path):
    registers = register(A)[1:] + register(B, first=70_000)[1:]
    columns = {"home": "x" * 48 + "y" * 48, "time": TIMES[1:] * 2, "kWh": registers, "Wh": A + B}
    assert day(table(tmp_path, columns)) == whole_day(A + B, homes=2)


def test_a_flow_with_only_a_register_is_not_taken_for_energy(tmp_path):
    columns = {"Import kWh": register(A), "Import Wh": ["", *A], "Export kWh": register(B, first=900_000)}
    assert day(table(tmp_path, {"time": TIMES} | columns)) == whole_day(A, B)


def test_the_setting_beats_the_register_which_beats_the_heading(tmp_path):
    file = table(tmp_path, {"start": TIMES[1:], "kWh": register(A)[1:], "Wh": A})
    for settings, start, text in (
        ({}, "00:00", "heading says"),
        ({"stamp": "start"}, "00:30", "is followed"),
    ):
        facts = meter_facts(file, **settings)
        assert facts["start"] == f"2024-05-13 {start}" and warned(facts, text)
    assert day(file, columns="Wh") == whole_day(A)
    assert day(file, cumulative=True)[1] == sum(A[1:])


def test_a_sum_of_the_column_shows_nothing_of_its_times(tmp_path):
    file = table(tmp_path, {"time": TIMES[:48], "Wh": A, "so far kWh": register(A, first=0)[1:]})
    assert day(file) == whole_day(A)


def test_a_date_names_its_day_whenever_the_register_was_read(tmp_path):
    days = [f"2024-05-{at:02}" for at in range(1, 31)]
    facts = meter_facts(table(tmp_path, {"day": days, "kWh": register(A)[1:31], "Wh": A[:30]}), unit="Wh")
    assert (facts["start"], facts["import_kwh"]) == ("2024-05-01 00:00", pytest.approx(sum(A[:30]) / 1000))


@pytest.mark.parametrize("label", ["Electric usage", "Verbrauch", "Solar"])
def test_a_label_in_every_row_does_not_turn_a_column_round(tmp_path, label):
    file = table(tmp_path, {"type": [label] * 48, "time": TIMES[:48], "Bezug Wh": A, "Einspeisung Wh": B})
    assert day(file) == whole_day(A, B)
    assert day(file, registers={"Bezug Wh": "export", "Einspeisung Wh": "import"}) == whole_day(B, A)
    assert day(file, registers={"Einspeisung Wh": "export"}) == whole_day([], B)


def test_rows_of_another_quantity_stay_out_of_a_stated_column(tmp_path):
    file = table(tmp_path, {"time": TIMES[:48] * 2, "value": A + B, "unit": ["Wh"] * 48 + ["varh"] * 48})
    assert day(file, registers={"value": "import"}) == whole_day(A)


@pytest.mark.parametrize("code", ["C00{}", "P{}", "W-{}", "KR 1{}", "CT{}07"])
def test_a_code_is_not_an_amount(tmp_path, code):
    names = [code.format(home) for home in (1, 2) for _ in A]
    assert day(table(tmp_path, {"customer": names, "time": TIMES[:48] * 2, "Wh": A + B})) == whole_day(
        A + B, homes=2
    )


WH = [wh * 20 + at for at, wh in enumerate(A[:12])]
KWH, SOLAR = ([f"{wh * share / 1000:.3f}".replace(".", ",") for wh in WH] for share in (1, 0.1))
GRID = [f"{wh * 0.9 / 1000:.3f}".replace(".", ",") for wh in WH]
BEFORE, AFTER = register(WH)[:-1], register(WH)[1:]
ODOMETER = list(accumulate(B[:12], initial=20_000))
TWO_METERS = [register(WH[:6]), register(WH[6:], first=5_001_000)]
SESSIONS = {
    "three in kWh": {"alussa kWh": BEFORE, "lopussa kWh": AFTER, "ladattu kWh": KWH},
    "no heading helps": {"a": AFTER, "b": WH, "c": BEFORE},
    "only the registers": {"přede kWh": BEFORE, "po kWh": AFTER},
    "the one of two that the registers bear out": {"a": BEFORE, "b": AFTER, "net kWh": GRID, "kWh": KWH},
    "two meters": {
        "a kWh": TWO_METERS[0][:-1] + TWO_METERS[1][:-1],
        "b kWh": TWO_METERS[0][1:] + TWO_METERS[1][1:],
        "Wh": WH,
    },
    "one driver's sessions of many": {
        "a kWh": [70 * at for at in range(12)],
        "b kWh": [f"{70 * at + wh / 1000:.4f}" for at, wh in enumerate(WH)],
        "Wh": WH,
    },
    "the reading after alone": {"lukema kWh": AFTER, "ladattu kWh": KWH},
    "the reading before alone": {"lukema kWh": BEFORE, "ladattu Wh": WH},
    "an odometer": {"a": ODOMETER[:-1], "b": ODOMETER[1:], "c": B[:12], "kWh": KWH},
}


def log(folder, columns):
    starts = [datetime(2024, 5, at + 1, 18) for at in range(12)]
    return table(folder, {"start": starts, "end": [at + timedelta(hours=9) for at in starts]} | columns)


@pytest.mark.parametrize("case", SESSIONS)
def test_the_difference_of_two_registers_is_the_energy(tmp_path, case):
    assert session_facts(log(tmp_path, SESSIONS[case]))["energy_kwh"] == pytest.approx(sum(WH) / 1000)


def test_a_total_and_its_parts_are_not_registers(tmp_path):
    file = log(tmp_path, {"yht kWh": KWH, "verkko kWh": GRID, "aurinko kWh": SOLAR})
    with pytest.raises(InputError, match=r"Set fleet.sessions.energy_column"):
        session_facts(file)


def test_a_stated_column_beats_the_registers(tmp_path):
    facts = session_facts(log(tmp_path, SESSIONS["three in kWh"] | {"x": SOLAR}), energy_column="x")
    assert facts["energy_kwh"] == pytest.approx(sum(WH) / 10_000, abs=0.01) and not noted(
        facts["notes"], "less"
    )
