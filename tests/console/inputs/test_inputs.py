"""What is drawn from a scenario."""

import numpy as np
import pytest

from chargebed.inputs.prepare import prepare
from chargebed.scenario.loading import load_scenario
from chargebed_core.errors import InputError

COARSE = {"network.areas": [10, 10], "time.slot_minutes": 30, "time.tick_seconds": 1800}


def inputs(**more):
    return prepare(
        load_scenario(None, COARSE | {key.replace("__", "."): value for key, value in more.items()})
    )


def test_a_higher_penetration_only_adds_cars():
    few, many = inputs(fleet__penetration=0.25), inputs(fleet__penetration=1)
    assert (len(few.chargers), len({charger.house for charger in many.chargers})) == (5, 20)
    assert few.chargers == many.chargers[:5]
    assert few.sessions.items() <= many.sessions.items()
    assert few.sessions != inputs(fleet__penetration=0.25, seed=2).sessions


@pytest.mark.parametrize(
    ("start", "slots_between"), [("2024-03-30", 46), ("2024-06-01", 48), ("2024-10-26", 50)]
)
def test_cars_and_tariff_keep_local_time_across_a_clock_change(start, slots_between):
    punctual = {"fleet__plug_in": "18:00", "fleet__plug_in_sd_minutes": 0, "fleet__plug_out_sd_minutes": 0}
    drawn = inputs(time__start=f"{start} 12:00", time__zone="Europe/Berlin", time__hours=48, **punctual)
    first, second = drawn.sessions["cp001"]
    assert (first.plug_in_slot, second.plug_in_slot) == (12, 12 + slots_between)
    assert np.flatnonzero(drawn.price_per_kwh == 0.26)[[0, 4]].tolist() == [10, 10 + slots_between]


def test_a_stay_cut_by_the_run_keeps_its_share_of_the_energy():
    fixed = {"fleet__plug_in": "19:00", "fleet__plug_in_sd_minutes": 0, "fleet__plug_out_sd_minutes": 0}
    fixed |= {"time__start": "00:00", "fleet__energy_sd_kwh": 0}
    assert [session.energy_kwh for session in inputs(**fixed).sessions["cp001"]] == [10, 10]
    morning, evening = inputs(time__max_extension_hours=0, **fixed).sessions["cp001"]
    assert (morning.energy_kwh, evening.energy_kwh) == pytest.approx((10 * 7 / 12, 10 * 5 / 12))


def test_pv_exports_at_noon_and_not_at_night():
    summer = {"time__start": "2024-06-21 00:00", "time__zone": "Europe/Dublin"}
    without_kw, with_kw = (
        inputs(pv__share=s, **summer).reported().demand.house_kw.array() for s in (0, 0.25)
    )
    pv_kw = without_kw - with_kw
    assert (pv_kw.max(axis=0) > 0).sum() == 5
    assert pv_kw.sum(axis=1).argmax() in (25, 26)
    assert not pv_kw[:8].any()


def test_link_overrides_reach_only_their_links():
    overrides = [
        {"area": "area2", "direction": "down", "loss": 0.5},
        {"charger": "cp001", "preset": "perfect"},
        {"direction": "meter", "outages": [{"start": "23:00", "end": "01:00"}]},
    ]
    drawn = inputs(links__preset="cellular", links__delay_s=2, links__overrides=overrides, time__hours=48)
    quality = {name: drawn.links.qualities[index] for name, index in drawn.links.quality_of.items()}
    assert not {"up/cp001", "down/cp001"} & quality.keys()
    for charger in drawn.chargers[1:]:
        down, up = quality[f"down/{charger.name}"], quality[f"up/{charger.name}"]
        assert (down.loss, up.loss) == (0.5 if charger.connection.area == 1 else 0.01, 0.01)
        assert (down.delay_s, down.outages_s) == (2, ())
    assert quality["meter/substation"].outages_s == ((11 * 3600, 13 * 3600), (35 * 3600, 37 * 3600))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"links__overrides": [{"area": "area9"}]}, "no area area9"),
        ({"links__overrides": [{"charger": "cp001", "direction": "meter"}]}, "no link in common"),
        ({"links__outages": [{"start": "2020-01-01 10:00", "end": "11:00"}]}, "covers none of the run"),
        ({"fleet__external": {"cp099": {}}}, "cp001 to cp010"),
        ({"tariff__column": "Price"}, "tariff.file, which is not set"),
        ({"fleet__sessions__mode": "replay"}, "fleet.sessions_file, which is not set"),
        ({"fleet__min_current_a": 20}, "16.1 A"),
        ({"network__areas": [50_000], "time__hours": 240}, "Lower time.hours"),
    ],
)
def test_what_cannot_be_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        inputs(**settings)


def test_a_lead_in_leaves_the_households_of_the_span_as_they_are():
    extended, cut = (inputs(time__start="00:00", time__max_extension_hours=hours) for hours in (24, 0))
    assert extended.timeline.slots > cut.timeline.slots
    assert (extended.reported().demand.house_kw.array() == cut.demand.house_kw.array()).all()
