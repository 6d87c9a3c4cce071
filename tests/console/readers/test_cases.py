"""Small files with the layouts of public ones and invented values. Their right results come with them."""

import json
from pathlib import Path

import pytest

from chargebed.cli.main import main
from chargebed.scenario.loading import load_scenario
from chargebed_core.errors import InputError
from tests.console.readers.files import write

CASES = Path(__file__).parent / "cases"
OPSD = "{DE_XX_residential1_grid_import: import, DE_XX_residential1_grid_export: export}"
CER = {
    "homes": 3,
    "import_kwh": 139.038,
    "interval_minutes": 30,
    "start": "2010-01-15 00:00",
    "end": "2010-01-17 00:00",
    "rows_used": 288,
}
BERLIN, VIENNA = "time.zone=Europe/Berlin", "time.zone=Europe/Vienna"
AUCTION = {"intervals": 120, "mean_per_kwh": 0.0825, "start": "2025-09-30 00:00", "end": "2025-10-02 00:00"}
DAY = {"intervals": 24, "mean_per_kwh": 0.06235, "start": "2024-01-15 00:00", "end": "2024-01-16 00:00"}


@pytest.mark.parametrize(
    ("file", "kind", "settings", "expected"),
    [
        (
            "opsd-interpolated-flags.csv",
            "households",
            ["households.cumulative=true", f"households.registers={OPSD}"],
            {"homes": 1, "import_kwh": 49.048, "export_kwh": 10.721, "rows_used": 97},
        ),
        (
            "dutch-normaal-laag.csv",
            "households",
            ["time.zone=Europe/Amsterdam", "households.unit=kWh"],
            {"homes": 1, "import_kwh": 42.75, "rows_used": 192},
        ),
        ("shelly-phase-a.csv", "households", [], {"homes": 1, "import_kwh": 14.24867, "export_kwh": 0.46341}),
        ("cer-trial.txt", "households", ["households.unit=kWh"], CER),
        ("cer-trial.csv", "households", [], CER),
        (
            "green-button.xml",
            "households",
            ["time.zone=UTC"],
            {"homes": 1, "import_kwh": 38.126, "start": "2024-01-15 00:00", "end": "2024-01-17 00:00"},
        ),
        *(
            (
                "solar-home.csv",
                "households",
                ["time.zone=America/Los_Angeles", *roles],
                {"homes": 1, "import_kwh": 179.2, "export_kwh": 157.4},
            )
            for roles in ([], ["households.registers={IMPORT (kWh): import, EXPORT (kWh): export}"])
        ),
        ("customer-ids.csv", "households", [], {"homes": 3, "import_kwh": 89.786}),
        (
            "register-beside-energy.csv",
            "households",
            [VIENNA],
            {"import_kwh": 55.95, "start": "2025-06-02 00:00", "end": "2025-06-09 00:00", "stamp": "end"},
        ),
        *(
            (
                "side-by-side.csv",
                "households",
                [VIENNA, f"households.{setting}"],
                {
                    "import_kwh": 191.85,
                    "start": "2025-06-02 00:00",
                    "end": "2025-06-22 00:00",
                    "rows_used": rows,
                },
            )
            for setting, rows in (("columns=3", 20), ("time_column=1", 20), ("columns=6", 1920))
        ),
        ("wallbox-de.csv", "sessions", [BERLIN], {"sessions": 20, "energy_kwh": 278.97}),
        (
            "french-connector.csv",
            "sessions",
            ["time.zone=Europe/Paris"],
            {"sessions": 30, "charge_points": 6, "energy_kwh": 528.303},
        ),
        (
            "javascript-dates.csv",
            "sessions",
            ["time.zone=Europe/Paris"],
            {"sessions": 10, "charge_points": 2, "energy_kwh": 176.101, "start": "2024-01-15 09:40"},
        ),
        ("omie-day.txt", "prices", ["time.zone=Europe/Madrid"], DAY),
        ("entsoe-a44.xml", "prices", ["time.zone=Europe/Brussels"], DAY),
        *(
            ("entsoe-two-auctions.xml", "prices", [BERLIN, f"tariff.area={area}"], AUCTION)
            for area in ("sequence 1", "10Y1001A1001A82H sequence 1")
        ),
        (
            "aemo-market-time.csv",
            "prices",
            ["time.zone=Australia/Sydney", "tariff.unit=per_mwh"],
            {"intervals": 48, "mean_per_kwh": 0.06235, "start": "2024-01-15 01:00"},
        ),
    ],
)
def test_a_case_gives_its_right_result(capsys, file, kind, settings, expected):
    assert main(["inspect", kind, str(CASES / file), "--json", *(f"--set={text}" for text in settings)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert {key: facts[key] for key in expected} == pytest.approx(expected, abs=1e-5)
    assert not [note for note in facts["notes"] if any(w in note for w in ("Warning", "gaps", "end when"))]


@pytest.mark.parametrize("settings", [[], ["columns=[3, 6]"], ["columns=3", "time_column=4"]])
def test_two_tables_side_by_side_are_named(capsys, settings):
    flags = (f"--set=households.{text}" for text in settings)
    assert main(["inspect", "households", str(CASES / "side-by-side.csv"), *flags]) == 2
    assert "columns 1 to 3, columns 4 to 6. Set households.columns" in capsys.readouterr().err


def test_two_auctions_are_named_without_their_resolutions(capsys):
    assert main(["inspect", "prices", str(CASES / "entsoe-two-auctions.xml")]) == 2
    assert (
        '"10Y1001A1001A82H sequence 1", "10Y1001A1001A82H sequence 2". Set tariff.area'
        in capsys.readouterr().err
    )


def test_dates_with_day_and_month_swapped_are_refused(capsys):
    file = CASES / "day-month-swapped.csv"
    assert main(["inspect", "sessions", str(file), "--set", "time.zone=Europe/London"]) == 2
    assert "10 of 20 stays last over 20 days" in (error := capsys.readouterr().err) and "swapped" in error


def test_a_quoted_format_version_runs(tmp_path):
    small = ["--set", "network.areas=1", "--set", "time.hours=1", "--transport", "memory"]
    scenario = str(CASES / "quoted-version.yaml")
    assert main(["run", scenario, *small, "--strategy", "uncoordinated", "--out", str(tmp_path / "run")]) == 0
    assert json.loads((tmp_path / "run/run.json").read_text())["scenario"]["format_version"] == 1


def test_a_later_format_version_is_refused_in_quotes_too(tmp_path):
    with pytest.raises(InputError, match="needs a later chargebed"):
        load_scenario(write(tmp_path, 'format_version: "2"'))
