"""Whole runs on real feeders, meter data, charging sessions and prices."""

import csv

import pytest

import chargebed
from tests.running import PAPER, cli, sets, summary

pytestmark = pytest.mark.reports


def test_the_ieee_feeder_runs_unchanged_over_mqtt_with_every_strategy(shared_data, tmp_path):
    overrides = {
        "network.file": shared_data / "feeders/ieee-european-lv/Master.dss",
        "fleet.penetration": 0.2,
    }
    overrides |= {"time.slot_minutes": 30, "time.tick_seconds": 900}
    run = chargebed.run(overrides=overrides, out=tmp_path)
    assert run.strategies == PAPER
    assert run["cccm"].voltage_v.shape == (48, 55)
    assert (run.summary["available_kw"] == 800).all()
    assert (run.summary["energy_kwh"] > 0.99 * run.summary["requested_kwh"]).all()
    assert not any(row["faults"] for row in summary(tmp_path).values())


def test_a_real_feeder_meters_sessions_and_prices_in_one_run_over_mqtt(shared_data, tmp_path):
    prices = shared_data / "prices/entsoe/Day-ahead Prices_202401010000-202501010000.csv"
    overrides = {
        "network.file": shared_data / "feeders/nando-lv/LVcircuit-master.txt",
        "households.file": shared_data / "households/low-carbon-london/UKPN-LCL-smartmeter-sample.csv",
        "fleet.sessions_file": shared_data / "sessions/norway-trondheim/Dataset 1_EV charging reports.csv",
        "tariff.file": prices,
        # Over the night on which the clocks go forward.
        "time": {
            "start": "2024-03-30 12:00",
            "zone": "Europe/Berlin",
            "slot_minutes": 30,
            "tick_seconds": 600,
        },
    }
    run = chargebed.run(strategies="uncoordinated,en-aimd,cccm", overrides=overrides, out=tmp_path)

    lines = prices.read_text().splitlines()
    first = next(index for index, line in enumerate(lines) if line.lstrip('"').startswith("30.03.2024 12:00"))
    per_mwh = [float(row[1]) for row in csv.reader(lines[first : first + 26]) if row[1]][:24]
    assert run.inputs.series["price_per_kwh"][::2].tolist() == pytest.approx([p / 1000 for p in per_mwh])
    assert len(run.record["input_checksums"]) >= 4
    assert run.summary["requested_kwh"]["cccm"] > 0
    assert run.summary["unmet_kwh"]["uncoordinated"] == pytest.approx(0, abs=1e-3)
    assert run.summary["cost"]["cccm"] < run.summary["cost"]["uncoordinated"]


def test_a_collapsed_voltage_is_reported(tmp_path):
    (tmp_path / "weak.dss").write_text(
        "new circuit.weak basekv=0.4 bus1=a\nnew line.l bus1=a bus2=b r1=1.5 r0=1.5 x1=0 x0=0 length=1\n"
        "new load.h phases=1 bus1=b.1 kv=0.23 kw=1\n"
    )
    settings = {"network.file": tmp_path / "weak.dss", "fleet.penetration": 1, "fleet.charger_kw": 7.4}
    done = cli(
        "run",
        "--strategy",
        "uncoordinated",
        "--transport",
        "memory",
        *sets(settings),
        "--out",
        tmp_path / "run",
    )
    # Through 1.5 ohm, 230 V can give at most 8.8 kW.
    assert summary(tmp_path / "run")["uncoordinated"]["unserved_kwh"] > 1
    assert "the voltage collapsed" in done.stdout
