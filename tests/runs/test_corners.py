"""Whole amps at other voltages than 230 V, and folders and terminals that are out of the ordinary."""

import math
import os
from pathlib import Path

import pytest

import chargebed
from chargebed.results.folder import check_destination, new_folder
from chargebed_coordinator.controllers.dpf import next_price
from chargebed_core.site import Rating
from chargebed_core.strategies.builtin.dpf import DpfParameters
from tests.running import SMALL, cli

pytestmark = pytest.mark.reports


@pytest.mark.parametrize("line_v", [380, 400, 415, 416, 433])
def test_a_setpoint_in_whole_watts_keeps_its_amps(line_v):
    step_kw = round(line_v / 3**0.5 / 1000, 6)
    rating = Rating(round(32 * step_kw, 6), round(6 * step_kw, 6), step_kw)
    for amps in range(6, 33):
        setpoint_kw = round(amps * step_kw, 3)
        assert rating.floor_kw(setpoint_kw) == pytest.approx(amps * step_kw)
        assert rating.floor_kw(setpoint_kw - 0.002) == pytest.approx((amps > 6) * (amps - 1) * step_kw)


def test_round_robin_ends_with_a_very_fine_step(tmp_path):
    overrides = SMALL | {"fleet.current_step_a": 1e-5, "network.available_kw": 100}
    run = chargebed.run(strategies="round-robin", overrides=overrides, out=tmp_path, transport="memory")
    assert run.summary["energy_kwh"].item() == pytest.approx(run.inputs.sessions["energy_kwh"].sum(), 1e-3)


def test_a_price_comes_to_rest_on_its_floor():
    assert next_price(0.07, -0.25, DpfParameters(min_price=0.066666)) == 0.066666


def test_a_broken_link_for_the_runs_folder_is_named(tmp_path):
    (tmp_path / "runs").symlink_to(tmp_path / "unmounted" / "runs")
    with pytest.raises(chargebed.InputError, match="broken link"):
        new_folder(tmp_path / "runs")


def test_new_folders_differ(tmp_path):
    assert len({new_folder(tmp_path / "runs") for _ in range(3)}) == 3


def test_a_folder_that_cannot_be_looked_at_is_named():
    with pytest.raises(chargebed.InputError, match="Cannot write the run folder xxx"):
        check_destination(Path("x" * 300), overwrite=False)


def test_a_certificate_with_no_broker_is_refused(tmp_path):
    with pytest.raises(chargebed.InputError, match="--broker-ca needs --broker"):
        chargebed.run(broker_ca="ca.pem", out=tmp_path)


def test_a_terminal_without_greek_letters():
    done = cli("strategies", "aimd", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, "")
    assert "alpha_kw" in done.stdout


@pytest.mark.parametrize(
    ("wanted_kwh", "taken_kwh"),
    # Two hours at 7.4 kW. Under 12 kWh, what is left decays with a time constant of 12 / 7.4 hours.
    [(40, 14.8), (12, 12 * (1 - math.exp(-2 * 7.4 / 12)))],
)
def test_a_car_that_cannot_fill_meets_only_its_part_of_the_taper(wanted_kwh, taken_kwh, tmp_path):
    fleet = {"charger_kw": 7.4, "battery_kwh": 60, "taper_from_soc": 0.8, "energy_kwh": wanted_kwh}
    fleet |= {"plug_in": "17:00", "plug_out": "19:00", "penetration": 0.1}
    fleet |= {"energy_sd_kwh": 0, "plug_in_sd_minutes": 0, "plug_out_sd_minutes": 0}
    overrides = SMALL | {"time.hours": 2, "time.tick_seconds": 60, "fleet": fleet}
    run = chargebed.run(strategies="uncoordinated", overrides=overrides, out=tmp_path, transport="memory")
    row = run.summary.loc["uncoordinated"]
    assert row["energy_kwh"] == pytest.approx(taken_kwh, rel=0.005)
    assert row["unmet_kwh"] == pytest.approx(0, abs=1e-5)
    assert row["energy_kwh"] + row["beyond_window_kwh"] == pytest.approx(wanted_kwh)
