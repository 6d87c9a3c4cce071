"""A file's own options for its power flow, against what pandapower gives with them."""

import json

import pytest

from chargebed.readers.opendss import describe_network
from chargebed.scenario.network import NetworkSettings
from chargebed_core.errors import InputError
from tests.console.readers.pandapower.cases import OPTIONS, VILLAGE, by_index, changed
from tests.console.readers.pandapower.test_conversion import describe, results

VOLTAGES_PU = json.loads(VILLAGE.with_name("option-voltages.txt").read_text())


def test_hot_lines():
    facts = describe(VILLAGE.with_name("hot-lines.json"))
    assert by_index(facts["bus_voltages_pu"])[3] == pytest.approx(0.92517, abs=1e-5)
    assert "These user_pf_options are followed: consider_line_temperature=True." in facts["notes"]


@pytest.mark.parametrize("case", OPTIONS)
def test_an_option_is_followed(tmp_path, case):
    options, changes = OPTIONS[case]
    facts = describe(changed(tmp_path, *changes, user_pf_options=options))
    expected_pu = {int(bus): pu for bus, pu in VOLTAGES_PU[case].items()}
    assert by_index(facts["bus_voltages_pu"]) == pytest.approx(expected_pu, abs=1e-4)
    assert (expected_pu == pytest.approx(results(VILLAGE, "res_bus", "vm_pu"), abs=2e-4)) == (not options)
    assert any("line temperature has no effect" in note for note in facts["notes"]) == (not options)


def test_what_is_ignored_is_named(tmp_path):
    numpy_false = {"_module": "numpy", "_class": "bool", "_object": "false"}
    options = {"tdpf": True, "trafo_model": "pi", "enforce_p_lims": numpy_false}
    changes = ("sgen", 0, {"max_p_mw": 0.002}), ("line", 0, {"max_loading_percent": 80})
    notes = " ".join(describe(changed(tmp_path, *changes, user_pf_options=options))["notes"])
    assert "are ignored: tdpf=True, trafo_model='pi'. Warning: unlike with tdpf" in notes
    assert "a limit on p_mw has no effect without enforce_p_lims in user_pf_options: sgen 0." in notes
    assert "ignores those for an optimal power flow: line.max_loading_percent." in notes


def test_a_scenario_rates_a_standard_type(tmp_path):
    file = changed(tmp_path, ("line", 0, {"std_type": "NAYY 4x150 SE", "parallel": 2, "df": 0.8}))
    facts = describe_network(NetworkSettings(file=file, line_code_ratings_a={"NAYY 4x150 SE": 100}))
    name = next(name for name in facts["line_currents_a"] if name.endswith("#0"))
    assert facts["line_loadings_pct"][name] == pytest.approx(facts["line_currents_a"][name] / 1.6, abs=0.01)


def test_an_option_that_lacks_its_field(tmp_path):
    with pytest.raises(InputError, match="line 0: It has no temperature_degree_celsius"):
        describe(changed(tmp_path, user_pf_options={"consider_line_temperature": True}))
