"""A user who does what a message says gets the right reading. Hints about homes are in test_meter_homes."""

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.files import (
    hinted_settings,
    meter_facts,
    noted,
    price_facts,
    session_facts,
    warned,
    write,
)

STAY = "2024-01-15 18:00,2024-01-16 07:00"


def hours(*rows, day="2024-01-15", count=24):
    return [row.format(t=f"{day} {hour:02}:00", h=hour) for row in rows for hour in range(count)]


# The reader, the file, the message, the setting that it names, and the facts that this gives.
NAMED = {
    "two columns of time": (
        meter_facts,
        ["read,logged,kWh", *hours("{t},2024-01-20 {h:02}:30,1")],
        '"read", "logged". Set households.time_column',
        {"time_column": "read"},
        {"start": "2024-01-15 00:00", "import_kwh": 24},
    ),
    "readings under a misleading name": (
        meter_facts,
        ["time,Current usage (kWh)", *hours("{t},0.5")],
        r'"Current usage \(kWh\)" does, set households.columns',
        {"columns": "Current usage (kWh)"},
        {"import_kwh": 12},
    ),
    "export with no unit": (
        meter_facts,
        ["time,export", *hours("{t},0.5")],
        "Set households.unit",
        {"unit": "kWh"},
        {"export_kwh": 12},
    ),
    "a wrong unit": (
        meter_facts,
        ["time,kWh", *hours("{t},500")],
        r"not in kWh, set households.unit to W or Wh\.$",
        {"unit": "Wh"},
        {"import_kwh": 12},
    ),
    "several zones": (
        meter_facts,
        ["time,time zone,kWh", *hours("{t},Europe/Paris,1"), *hours("{t},Europe/Rome,1", day="2024-01-16")],
        "or set households.zone",
        {"zone": "Europe/Paris"},
        {"import_kwh": 48},
    ),
    "a long day in another zone": (
        meter_facts,
        ["date,hour,kWh", *(f"2024-11-03,{hour},1" for hour in range(1, 26))],
        "past the end of its day.*households.zone",
        {"zone": "America/New_York"},
        {"import_kwh": 25, "start": "2024-11-03 05:00", "end": "2024-11-04 06:00"},
    ),
    "prices under a misleading name": (
        price_facts,
        ["time,market", *hours("{t},0.25")],
        '"market" is, set tariff.column',
        {"column": "market"},
        {"mean_per_kwh": 0.25},
    ),
    "prices only in the skipped hour": (
        price_facts,
        ["time,EUR/kWh", "2024-03-31 02:00,0.2", "2024-03-31 02:30,0.4"],
        "Set tariff.zone",
        {"zone": "UTC"},
        {"mean_per_kwh": 0.3, "start": "2024-03-31 04:00"},
    ),
    "energy under an unknown name": (
        session_facts,
        ["start,end,ladattu", f"{STAY},9.5"],
        '"ladattu" is, set fleet.sessions.energy_column',
        {"energy_column": "ladattu"},
        {"energy_kwh": 9.5},
    ),
    "energy that could be kWh or Wh": (
        session_facts,
        ["start,end,energy", f"{STAY},120"],
        "Set fleet.sessions.unit",
        {"unit": "kWh"},
        {"energy_kwh": 120},
    ),
    "energy in the wrong unit": (
        session_facts,
        ["start,end,kWh", f"{STAY},9500"],
        "energy. Set fleet.sessions.unit",
        {"unit": "Wh"},
        {"energy_kwh": 9.5},
    ),
    "two ends": (
        session_facts,
        ["start,end A,end B,kWh", f"{STAY},2024-01-16 08:00,9"],
        "Set fleet.sessions.plug_out_column",
        {"plug_out_column": "end B"},
        {"median_hours": 14},
    ),
    "a plug-in that is named like an end": (
        session_facts,
        ["to charger,end,kWh", f"{STAY},9"],
        "set fleet.sessions.plug_in_column",
        {"plug_in_column": "to charger"},
        {"median_hours": 13},
    ),
}


def some(facts, keys):
    return {key: facts[key] for key in keys}


@pytest.mark.parametrize("case", NAMED)
def test_a_named_setting_leads_aright(tmp_path, case):
    read, lines, message, settings, expected = NAMED[case]
    with pytest.raises(InputError, match=message):
        read(file := write(tmp_path, lines))
    assert some(read(file, **settings), expected) == pytest.approx(expected)


PASTED = {
    "thousands in readings": (meter_facts, ["time;Wh", *hours("{t};1.500")], {"import_kwh": 36}),
    "thousands in a session": (
        session_facts,
        ["start;end;Wh", f"{STAY.replace(',', ';')};18,390"],
        {"energy_kwh": 18.39},
    ),
    "a large home": (meter_facts, ["time,kW", *hours("{t},60")], {"import_kwh": 1440}),
    "homes beside registers": (
        meter_facts,
        [
            "time,asunto,type,kWh",
            *hours(*(f"{{t}},{who},{way}" for who in ("Aho", "Elo") for way in ("import,2", "export,1"))),
        ],
        {"homes": 2, "import_kwh": 96, "export_kwh": 48},
    ),
    "areas that overlap briefly": (
        price_facts,
        ["time,alue,EUR/kWh", *hours("{t},north,0.2"), *hours("{t},south,0.4", count=5)],
        {"intervals": 24, "mean_per_kwh": 0.2},
    ),
}


@pytest.mark.parametrize("case", PASTED)
def test_a_pasted_setting_leads_aright(tmp_path, case):
    read, lines, expected = PASTED[case]
    with pytest.raises(InputError) as error:
        read(file := write(tmp_path, lines))
    assert some(read(file, **hinted_settings(error.value)[0]), expected) == pytest.approx(expected)


@pytest.mark.parametrize(("heading", "settings"), [("kWh", {}), ("value", {}), ("kWh", {"unit": "W"})])
def test_no_unit_is_offered_for_the_demand_of_a_region(tmp_path, heading, settings):
    with pytest.raises(InputError, match="home") as error:
        meter_facts(write(tmp_path, f"time,{heading}", hours("{t},800000")), **settings)
    assert "households." not in str(error.value)


def test_the_note_on_a_skipped_hour_leads_to_its_reading(tmp_path):
    file = write(tmp_path, "time,kWh", hours("{t},1", day="2024-03-31"))
    assert noted(meter_facts(file)["notes"], "set households.zone")
    facts = meter_facts(file, zone="UTC")
    assert (facts["rows_used"], facts["rows_left_out"], facts["import_kwh"]) == (24, {}, 24)


def test_the_warning_on_a_falling_total_leads_to_its_readings(tmp_path):
    file = write(tmp_path, "time,kWh", (f"2024-01-15 {h:02}:00,{1 + h % 2}" for h in range(24)))
    assert noted(meter_facts(file, cumulative=True)["notes"], "Check households.cumulative")
    assert meter_facts(file, cumulative=False)["import_kwh"] == 36


def test_a_duration_is_read_once_its_heading_has_the_unit_shown(tmp_path):
    with pytest.raises(InputError, match="Add the unit") as error:
        session_facts(write(tmp_path, "start,duration,kWh", "2024-01-15 18:00,45,3"))
    file = write(tmp_path, f"start,{str(error.value).split(chr(34))[-2]},kWh", "2024-01-15 18:00,45,3")
    assert session_facts(file)["median_hours"] == 0.75


def test_a_stated_unit_of_price_wins_with_a_warning(tmp_path):
    file = write(tmp_path, "time,EUR/kWh", hours("{t},9"))
    with pytest.raises(InputError, match=r"implausible.*Set tariff.unit"):
        price_facts(file)
    facts = price_facts(file, unit="per_kwh")
    assert facts["mean_per_kwh"] == 9 and warned(facts, "implausible 9 per kWh")
