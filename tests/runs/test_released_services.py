"""A release's services under today's console, and the other way round, on a network whose cable counts."""

import contextlib
import subprocess

import pytest

import chargebed
from tests.console.results.street import run
from tests.console.testbed.test_host_steps import services
from tests.released import FIRST, SECOND, command_of
from tests.running import command, rows, running_broker, sets, signal_rows, summary
from tests.runs.test_solved_again import CABLE

PACKAGES = {"grid": "chargebed_grid", "coordinator": "chargebed_coordinator", "chargers": "chargebed_charger"}
STREET = {"network.file": CABLE, "fleet.penetration": 0.1, "time.start": "20:00", "time.hours": 1}
STREET |= {"time.slot_minutes": 30, "time.tick_seconds": 900, "time.max_extension_hours": 1}
LOSSY = STREET | {"links.loss": 0.2, "links.qos": 1}


@contextlib.contextmanager
def released(commit, outside, folder):
    """Starts those services as they were, and gives the options of a run in which they take part."""
    with running_broker(folder / "broker") as address:
        url = f"mqtt://{address.host}:{address.port}"
        with services(*(command_of(commit, PACKAGES[service], "--broker", url) for service in outside)):
            yield {"transport": "mqtt", "broker": url, "outside": outside, "hosts": 1, "overwrite": True}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return run(tmp_path_factory.mktemp("today"), "odvf,icic", LOSSY)


def assert_same_charging_and_traffic(folder, today):
    for label in ("odvf", "icic"):
        assert signal_rows(folder / label) == signal_rows(today / label) != []
        for table in ("charging_kw.csv", "traffic.csv"):
            assert rows(folder / label / table) == rows(today / label / table)
        assert summary(folder)[label]["standing_bytes"] == summary(today)[label]["standing_bytes"]


@pytest.mark.parametrize("outside", [["coordinator", "chargers"], ["grid"]], ids=" and ".join)
def test_the_second_releases_services_take_part(outside, today, tmp_path):
    with released(SECOND, outside, tmp_path) as options:
        folder = run(tmp_path, "odvf,icic", LOSSY, **options)
    assert_same_charging_and_traffic(folder, today)
    warnings = chargebed.load(folder).record["warnings"]
    assert ("grid service is of an earlier release" in str(warnings)) == (outside == ["grid"])
    # What its coordinator records for ODVF's error is left out.
    assert set(chargebed.load(folder)["odvf"].records["name"]) == {
        "planned_variance_kw2",
        "rounds_to_converge",
    }


def test_the_second_releases_console_which_sends_no_tables_runs_todays_services(today, tmp_path):
    with running_broker(tmp_path / "broker") as address:
        words = ["run", "--strategy", "odvf,icic", *sets(LOSSY), "--out", tmp_path / "run", "--hosts", 1]
        words += ["--broker", address, "--outside", ",".join(PACKAGES)]
        names = ("grid-sim", "coordinator", "charger-sim")
        with services(*(command(name, "--broker", address) for name in names)):
            subprocess.run(command_of(SECOND, "chargebed", *words), check=True)
    assert_same_charging_and_traffic(tmp_path / "run", today)


@pytest.mark.parametrize("service", ["grid", "coordinator"])
def test_it_runs_without_the_meters_that_it_does_not_know(tmp_path, service):
    with released(FIRST, [service], tmp_path) as options:
        found = summary(run(tmp_path, "icic,cccm", STREET, **options))
        on_change = STREET | {"meters.report": "on-change", "meters.heartbeat_s": 3600}
        with pytest.raises(
            chargebed.RunError, match=f"{service} is of an earlier release, which ignores the"
        ):
            run(tmp_path, "icic", on_change, **options)
        with pytest.raises(chargebed.RunError, match=f"{service} is of an earlier release.* meter losses"):
            run(tmp_path, "min-losses", STREET, **options)
        if service == "grid":
            with pytest.raises(chargebed.RunError, match="earlier release, whose slopes name no phase"):
                run(tmp_path, "soc-priority", STREET, **options)
    # The substation and the transformer, in 4 ticks of the span. An earlier grid counts all 12.
    assert found["icic"]["meter_published"] == 2 * (12 if service == "grid" else 4)
    for row in found.values():
        assert (row["rejected_messages"], row["faults"], row["unmet_kwh"]) == (
            0,
            0,
            pytest.approx(0, abs=0.01),
        )
        assert ("line" in row["limits_judged"].split()) == (service != "grid")
