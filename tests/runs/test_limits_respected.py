"""The strategies that meter or plan for lines and phases keep within them, where those count."""

import pytest

from tests.console.results.street import run
from tests.running import rows, summary
from tests.runs.test_solved_again import CABLE, FULL_STREET

METERING = ["en-aimd", "en-dpf", "icic", "edf", "llf", "round-robin"]


@pytest.fixture(scope="module")
def cable(tmp_path_factory):
    """Twelve cars of 7.4 kW would put 129 A on a cable of 100 A, beside the houses."""
    settings = {"network.file": CABLE, "fleet.penetration": 1 / 3, "fleet.charger_kw": 7.4}
    settings |= {"time.start": "01:00", "time.hours": 3, "time.max_extension_hours": 0}
    settings |= {"fleet.plug_in": "00:50", "fleet.plug_in_sd_minutes": 0, "fleet.plug_out": "04:00"}
    settings |= {"fleet.plug_out_sd_minutes": 0, "fleet.energy_kwh": 12}
    return run(tmp_path_factory.mktemp("cable"), ["uncoordinated", *METERING, "cccm"], settings)


def test_the_cable_is_overloaded_without_control(cable):
    assert summary(cable)["uncoordinated"]["max_line_loading_pct"] > 130


@pytest.mark.parametrize("strategy", [*METERING, "cccm"])
def test_the_cable_is_used_and_kept_within_its_rating(cable, strategy):
    assert 85 < summary(cable)[strategy]["max_line_loading_pct"] <= 100


@pytest.mark.parametrize("strategy", METERING)
def test_the_readings_of_the_phases_are_counted(cable, strategy):
    """Three phases each of the transformer and of the cable's head, in each of 180 ticks."""
    published = {row["kind"]: int(row["published"]) for row in rows(cable / strategy / "messages.csv")}
    assert published["phase"] == 6 * 180


def test_strategies_follow_available_power_as_it_changes(tmp_path):
    settings = {"network.areas": [6, 6], "fleet.penetration": 1, "network.available_kw": 60}
    settings |= {
        "time.start": "22:00",
        "time.hours": 4,
        "time.max_extension_hours": 0,
        "fleet.energy_kwh": 18,
    }
    settings |= {"fleet.plug_in": "22:00", "fleet.plug_in_sd_minutes": 0, "fleet.plug_out": "02:00"}
    settings["network.available.bands"] = [{"start": "00:00", "end": "01:00", "kw": 30}]
    found = run(tmp_path, "uncoordinated,en-aimd,icic,cccm", settings)
    for strategy in ("uncoordinated", "en-aimd", "icic", "cccm"):
        load_kw = [float(row["load_kw"]) for row in rows(found / strategy / "grid.csv")]
        # Feedback needs a few ticks after the step.
        assert (max(load_kw[25:36]) <= 30) == (strategy != "uncoordinated"), strategy
        assert max(load_kw[:24]) > 35, strategy


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_a_real_cable_is_kept_and_the_cars_are_charged(shared_data, tmp_path, seed):
    settings = {"network.file": shared_data / "feeders/nando-lv/LVcircuit-master.txt", "seed": seed}
    for row in summary(run(tmp_path, "en-aimd,cccm", FULL_STREET | settings)).values():
        assert row["max_line_loading_pct"] <= 100
        assert row["unmet_kwh"] <= 0.01 * row["requested_kwh"]
