"""The central planners where cheap capacity is scarce, chargers taper and the forecast is wrong."""

import numpy as np
import pytest

import chargebed
from tests.docs.pages import page
from tests.running import summary
from tests.runs.test_solved_again import CABLE

pytestmark = pytest.mark.reports

FORESIGHT = {"foresight.mode": "full", "foresight.load_error": 0, "foresight.departure_error_minutes": 0}
NO_TAPER = {"fleet.taper_from_soc": 1}
# The same night on a tenth of the street, in fewer steps.
SMALL = {
    "network.areas": [8, 8],
    "network.available_kw": 44,
    "time.start": "2025-01-14 17:00",
    "time.hours": 15,
}
SMALL |= {"time.max_extension_hours": 0, "time.slot_minutes": 10, "time.tick_seconds": 120, "seed": 7}
WRONG = SMALL | {"foresight.load_error": 0.25}


def run(folder, strategy, overrides):
    options = {"overrides": overrides, "transport": "memory", "out": folder, "overwrite": True}
    chargebed.run("crowded-night", strategies=strategy, **options)
    return summary(folder)[strategy]


def test_taper_costs_cccm_little(tmp_path):
    tapering, steady = (run(tmp_path, "cccm", SMALL | FORESIGHT | more) for more in ({}, NO_TAPER))
    assert tapering["violation_slots"] == 0
    assert tapering["unmet_kwh"] < 0.05
    # The limit binds: some of the energy is dear.
    assert 1.1 * 0.08 * steady["energy_kwh"] < steady["cost"]
    assert tapering["cost"] < 1.15 * steady["cost"]


STREETS = {
    "plain": {},
    "on change": {"meters.report": "on-change"},
    "varying power": {"network.available.bands": [{"start": "02:00", "end": "03:00", "kw": 30}]},
    "phases": {
        "network.limits": "all",
        "network.file": CABLE,
        "fleet.penetration": 1 / 3,
        "network.available_kw": 400,
    },
    "dead meters": {
        "links.overrides": [{"direction": "meter", "outages": [{"start": "23:00", "end": "07:00"}]}]
    },
    "poor links": {"links.loss": 0.2, "links.delay_s": 60},
}


@pytest.mark.parametrize(
    "street",
    [each if each in ("plain", "phases") else pytest.param(each, marks=pytest.mark.slow) for each in STREETS],
)
def test_the_closed_loop_holds_where_the_open_one_does_not(tmp_path, street):
    settings = WRONG | STREETS[street]
    if "network.file" in settings:
        del settings["network.areas"]
    open_loop, closed = (run(tmp_path, name, settings) for name in ("cccm", "cccm-mpc"))
    assert closed["violation_slots"] < (3 if street == "plain" else open_loop["violation_slots"] / 4)
    assert open_loop["violation_slots"] > 3
    # Where the street has next to nothing to spare, the reserve for so wrong a forecast costs energy.
    assert (
        closed["unmet_kwh"] < (0.1 if street in ("phases", "dead meters") else 0.02) * closed["requested_kwh"]
    )


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_the_manuals_table(tmp_path):
    cases = {
        "`cccm` | Full, no taper": ("cccm", FORESIGHT | NO_TAPER),
        "`cccm` | Full": ("cccm", FORESIGHT),
        "`cccm` | The scenario's": ("cccm", {}),
        "`cccm-mpc` | The scenario's": ("cccm-mpc", {}),
    }
    runs = {
        heading: [run(tmp_path, name, overrides | {"seed": seed}) for seed in range(1, 6)]
        for heading, (name, overrides) in cases.items()
    }
    lines = []
    for heading, rows in runs.items():
        columns = ("violation_slots", "cost", "unmet_kwh", "link_bytes", "compute_s")
        print(heading, [[round(row[column], 1) for row in rows] for column in columns])
        slots, cost, unmet_kwh, size = (np.mean([row[column] for row in rows]) for column in columns[:4])
        lines.append(f"| {heading} | {slots:.1f} | {cost:.0f} | {unmet_kwh:.1f} | {size / 1000:,.0f} |")
    print(*lines, sep="\n")
    steady, tapering, _, closed = runs.values()
    for one, other in zip(tapering, steady, strict=True):
        assert one["violation_slots"] == 0
        assert one["cost"] < 1.15 * other["cost"]
    assert np.mean([row["violation_slots"] for row in closed]) < 3
    assert [line for line in lines if line not in page("findings")] == []
