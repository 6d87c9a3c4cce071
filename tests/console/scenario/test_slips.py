"""Settings that could be lost or bent without a word, and ones at their extremes."""

import pytest

from chargebed.inputs.prepare import prepare
from chargebed.scenario.loading import load_scenario, parse_overrides
from chargebed.scenario.strategies import select_strategies
from chargebed.scenario.template import commented_scenario
from chargebed_core.errors import InputError
from tests.running import SMALL


def from_text(tmp_path, text, *settings):
    (tmp_path / "scenario.yaml").write_text(text, encoding="utf-8")
    return load_scenario(tmp_path / "scenario.yaml", parse_overrides(settings))


def test_an_empty_section_keeps_a_dotted_key_above_it(tmp_path):
    scenario = from_text(tmp_path, "links.loss: 0.2\ntime.hours: 48\n" + commented_scenario())
    assert (scenario.links.loss, scenario.time.hours) == (0.2, 48)


def test_a_key_given_dotted_and_nested_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"gives links\.loss twice"):
        from_text(tmp_path, "links.loss: 0.2\nlinks: {loss: 0.1}\n")


def test_an_override_replaces_or_unsets_what_the_file_gives(tmp_path):
    scenario = from_text(tmp_path, "links: {loss: 0.1, delay_s: 5}\n", "links.loss=0.3", "links.delay_s=")
    assert (scenario.links.loss, scenario.links.delay_s) == (0.3, None)


def test_registers_that_are_set_one_by_one_add_up():
    settings = ["households.registers.Mains=import", "households.registers.P.V.=export"]
    registers = load_scenario(None, parse_overrides(settings)).households.registers
    assert registers == {"Mains": "import", "P.V.": "export"}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"fleet.energy_kwh": 30}, r"largest battery holds \(20 kWh\).*fleet.battery_kwh"),
        ({"network.nominal_voltage_v": 0.23}, "nominal_voltage_v cannot be 0.23"),
        ({"network.max_voltage_pu": 0.9}, "must be above network.min_voltage_pu"),
        ({"network.limits": ["line", "transfomer"]}, r"Did you mean transformer\?$"),
        ({"network.limits": []}, "at least one kind"),
        ({"network.nominal_voltage_v": 400}, "nominal_voltage_v cannot be 400"),
        ({"tariff.file": "~$prices.xlsx"}, r"tariff.file: there is no file .*~\$prices"),
        ({"tariff.file": "x" * 300}, "tariff.file: .*xxx"),
        ({"fleet.min_current_a": 1e308, "fleet.current_step_a": 0.001}, "fleet.min_current_a cannot be"),
        ({"fleet.mix": [{"share": 1e308}] * 2}, "share cannot be"),
        ({"strategies.dpf.min_price": 1e-5}, "0.001.*min_price"),
        ({"strategies.dpf.min_price": 500}, r"min_price \(500\) is above max_price"),
        ({"strategies.en-dpf.max_price": 0.01}, r"above max_price \(0.01\)"),
    ],
)
def test_a_value_that_cannot_work_is_named(overrides, cause):
    with pytest.raises(InputError, match=cause):
        scenario = load_scenario(None, SMALL | overrides)
        select_strategies(scenario, "dpf")
        prepare(scenario)


def test_sessions_that_a_small_battery_caps_are_counted():
    mix = [{"share": 1, "battery_kwh": 3}, {"share": 1, "battery_kwh": 60}]
    exact = {"fleet.energy_sd_kwh": 0, "fleet.plug_in_sd_minutes": 0, "fleet.plug_out_sd_minutes": 0}
    inputs = prepare(load_scenario(None, SMALL | exact | {"fleet.mix": mix}))
    energies_kwh = [session.energy_kwh for sessions in inputs.sessions.values() for session in sessions]
    assert set(energies_kwh) == {3, 5}
    assert f"{energies_kwh.count(3)} charging sessions would want more than their battery" in inputs.notes[1]


def test_an_outage_may_last_for_ever():
    outage = {"start": "2015-01-14 18:00", "end": "9999-12-31 23:59"}
    inputs = prepare(
        load_scenario(None, SMALL | {"time.zone": "America/New_York", "links.outages": [outage]})
    )
    [(start_s, end_s)] = inputs.links.qualities[0].outages_s
    assert start_s == 3600
    assert end_s > 7 * 3600
