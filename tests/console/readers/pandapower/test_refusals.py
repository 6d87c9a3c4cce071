"""What is not converted is named, and each hint leads on."""

import pickle
import random
import zipfile

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.pandapower.cases import VILLAGE, changed, entries_of, rows_of, saved, table
from tests.opendss_models import read

MATPOWER = """% A case of two buses.
function mpc = street
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [
1 3 0 0 0 0 1 1 0 0.4 1 1.1 0.9;
2 1 0.02 0 0 0 1 1 0 0.4 1 1.1 0.9;
];
mpc.gen = [
1 0 0 1 -1 1 1 1 1 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
1 2 0.5 0.1 0 0 0 0 0 0 1 -360 360;
];
"""
CIM = """<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
  xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"></rdf:RDF>"""


@pytest.mark.parametrize(
    ("name", "values", "fault"),
    [
        ("gen", {"bus": 24}, r"gen 4 \(generators that hold a voltage\)"),
        ("trafo3w", {"hv_bus": 11}, r"trafo3w 4 \(three-winding transformers\)"),
        ("impedance", {"from_bus": 22}, "impedance 4"),
        ("motor", {"bus": 22}, "motor 4"),
        ("invented_later", {"bus": 22}, "invented_later 4"),
    ],
)
def test_an_element_that_is_not_converted(tmp_path, name, values, fault):
    with pytest.raises(InputError, match=f"^net.json: .*{fault}.*set their in_service to False"):
        read(changed(tmp_path, (name, 4, values | {"in_service": True})))
    assert read(changed(tmp_path, (name, 4, values | {"in_service": False}))).as_written.load_kw == 86


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (("line", 2, {"to_bus": 99}), "line 2: Its to_bus is 99, and there is no such bus"),
        (("line", 2, {"length_km": None}), "line 2: It has no length_km"),
        (("line", 2, {"length_km": "0,2"}), "line 2: length_km must be a number, not '0,2'"),
        (("line", 2, {"parallel": 0}), "line 2: parallel must be above 0"),
        (("load", 1, {"in_service": "False"}), "load 1: in_service must be true or false"),
        (("trafo", 0, {"vkr_percent": 9}), "trafo 0: vkr_percent must be from 0 to below vk_percent"),
        (("trafo", 0, {"tap_step_degree": 5}), "trafo 0: Its tap changer shifts the phase"),
        (("trafo", 0, {"tap_changer_type": "Ideal"}), "trafo 0: Its tap changer shifts the phase"),
        (("trafo", 0, {"tap_dependency_table": True}), "trafo 0: Its taps follow a characteristic table"),
        (("shunt", 0, {"step_dependency_table": True}), "shunt 0: Its power comes from a characteristic"),
        (
            ("switch", 0, {"element": 5}),
            "switch 0: It is open, but its element is no line that ends at bus 12",
        ),
        (("ext_grid", 0, {"in_service": False}), "No ext_grid is in service"),
        (("load", 0, {"p_kw": 4}), "from pandapower 1, whose units and signs differ"),
    ],
)
def test_a_fault_is_given_its_table_and_row(tmp_path, change, fault):
    with pytest.raises(InputError, match=f"^net.json: .*{fault}"):
        read(changed(tmp_path, change))


@pytest.mark.parametrize(
    ("changes", "hint", "remedy"),
    [
        (
            [("line", 11, {"in_service": True}), ("trafo", 1, {"shift_degree": 0})],
            "line 11: It closes a loop .* Take it out of service",
            [("line", 11, {"in_service": False})],
        ),
        (
            [("line", 2, {"r_ohm_per_km": 0, "x_ohm_per_km": 0})],
            "line 2: It has no impedance. Join its buses by a switch instead",
            [("line", 2, {"in_service": False}), ("switch", 9, {"bus": 21, "element": 22, "et": "b"})],
        ),
        ([("bus", 27, {"vn_kv": 0.42})], "line 6: .*Give them one vn_kv", [("bus", 27, {"vn_kv": 0.4})]),
    ],
)
def test_a_hint_about_a_branch(tmp_path, changes, hint, remedy):
    with pytest.raises(InputError, match=hint):
        read(changed(tmp_path, *changes))
    assert read(changed(tmp_path, *changes, *remedy)).as_written.load_kw == 86


def test_profiles_that_are_not_a_year(tmp_path):
    entries = entries_of(changed(tmp_path, ("load", 0, {"profile": "H0"})))
    day = {hour: {"time": f"01.06.2016 {hour:02}:00", "H0_pload": 1} for hour in range(24)}
    with pytest.raises(InputError, match=r"profiles\.load must span a year.*Or delete `net\.profiles`"):
        read(saved(tmp_path, entries | {"profiles": {"load": table(day)}}))
    assert not read(saved(tmp_path, entries)).shaped.any()


@pytest.mark.parametrize(
    ("name", "content", "fault"),
    [
        ("case.m", MATPOWER, "is a MATPOWER case.*from_mpc"),
        ("case.txt", MATPOWER.replace("function mpc = street", ""), "is a MATPOWER case"),
        ("case.mat", b"MATLAB 5.0 MAT-file\x00\x01", "is a MATLAB file, perhaps a MATPOWER case"),
        ("grid_EQ.xml", CIM, r"is part of a CIM \(CGMES\) model.*from_cim"),
        ("grid.rdf", CIM.encode("utf-16"), "is part of a CIM"),
        ("net.json", "<!DOCTYPE html><html></html>", "is XML or HTML"),
        ("net.p", pickle.dumps({"bus": []}), "is a Python pickle.*to_json"),
        ("net.json", '{"bus": {"1": {"vm": 1}}, "baseMVA": 100}', "is JSON, but not a network"),
        ("net.json", "[]", "is JSON, but not a network"),
        ("net.json", '{"bus": {}, "ext_grid": {}}', "not as pandapower 2 and 3 write them"),
        ("net.json", VILLAGE.read_text()[:3000], r"not valid JSON: .* at line \d+"),
        ("net.json", "[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_another_format_is_called_by_its_name(tmp_path, name, content, fault):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=f"^{name}.*{fault}"):
        read(tmp_path / name)


def test_a_zipped_cim_model(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "A grid.")
        archive.writestr("grid_EQ.xml", CIM)
    with pytest.raises(InputError, match="is an archive of a CIM"):
        read(tmp_path / "grid.zip")


def test_nothing_that_the_file_names_is_imported_or_opened(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')\nclass Control: pass")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "planted", "_class": "Control", "_object": "{}"}
    entries = entries_of(VILLAGE) | {"extra": named, "controller": table({0: {"object": named}})}
    entries["bus"]["_module"] = "planted"
    assert read(saved(tmp_path, entries)).as_written.load_kw == 86
    assert not (tmp_path / "imported").exists()
    # pandas would take this for a file to read.
    (tmp_path / "loads.json").write_text(entries["load"]["_object"])
    entries["load"]["_object"] = str(tmp_path / "loads.json")
    with pytest.raises(InputError, match="The table load is not valid JSON"):
        read(saved(tmp_path, entries))


def test_any_value_in_any_cell_gives_a_network_or_a_message(tmp_path):
    draws, entries, refused = random.Random(1), entries_of(VILLAGE), 0
    odd = [None, 0, -1, 1.5, 1e-300, 1e300, float("inf"), "", "x", True, [], {"a": 1}, 10**400]
    for _ in range(60):
        name = draws.choice(["bus", "line", "trafo", "switch", "load", "sgen", "shunt", "ext_grid"])
        rows = rows_of(entries[name])
        row = rows[draws.choice(list(rows))]
        row[draws.choice(list(row))] = draws.choice(odd)
        try:
            read(saved(tmp_path, entries | {name: table(rows)}))
        except InputError as error:
            refused += 1
            assert str(error).startswith("net.json: ")
    assert 12 < refused < 48
