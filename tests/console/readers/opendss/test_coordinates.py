"""Bus coordinates reach the network's buses, and never stop a run."""

import numpy as np
import pytest

from tests.opendss_models import HOME, STREET, flow_with_chargers, plain_opendss, read, write


def places(dss):
    found = {}
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        if dss.Bus.Coorddefined():
            found[bus] = (dss.Bus.X(), dss.Bus.Y())
    return found


def places_of(feeder):
    return {bus.name: bus.xy for bus in feeder.network.buses if bus.xy}


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("BusCoords xy.csv", "Bus,X,Y\nLV, 1.5, 2\r\nfar,3,-4e0\nelsewhere,0,0"),
        (r"busc .\XY.CSV", "// made by hand\nlv\t1.5\t2\t99\n\nfar 9 9\nfar 3 -4 ! moved"),
        ("LatLongCoords xy.csv", "lv 2 1.5\nfar -4 3"),
        ("SetBusXY lv 1.5 2\nSetBusXY y=-4 b=FAR x=(6 2 /)", ""),
        ("BusCoords xy.csv\nSetBusXY bus=far x=3 y=-4\nSetBusXY absent 1 1", "lv 1.5 2\nfar 0 0"),
        ("New Line.off bus1=far bus2=shed enabled=no\nBusCoords xy.csv", "lv 1.5 2\nfar 3 -4\nshed 5 5"),
    ],
)
def test_every_way_to_place_a_bus(tmp_path, command, file):
    feeder = read(write(tmp_path, f"{STREET}{command}\n{HOME}", {"xy.csv": file}))
    assert places_of(feeder) == {"lv": (1.5, 2), "far": (3, -4)}
    assert not any("coordinates" in note for note in feeder.notes)
    assert flow_with_chargers(feeder).solve(0, np.array([3.0])).source_kw == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize(
    ("command", "file", "note", "placed"),
    [
        ("BusCoords absent.csv", "", "line 8: There is no file absent.csv", []),
        ("BusCoords", "", "names no file", []),
        ("BusCoords xy.csv", b"PK\x03\x04\x00\x00", "not a text file", []),
        ("BusCoords xy.csv", "lv;1;2", "name none of its buses", []),
        ("BusCoords xy.csv", "lv 1 2\nmid 1\nfar nan 2", "not two numbers: mid, far", ["lv"]),
        ("BusCoords xy.csv", "lv 1 2\nfar 1,5 2,5", "not two numbers: far", ["lv"]),
        ("SetBusXY far east 2", "", "not two numbers: far", []),
        ("SetBusXY far 1,5 2,5", "", "not two numbers: far", []),
    ],
)
def test_damaged_coordinates_give_a_note(tmp_path, command, file, note, placed):
    feeder = read(write(tmp_path, f"{STREET}{HOME}\n{command}", {"xy.csv": file}))
    assert any(note in each for each in feeder.notes), feeder.notes
    assert list(places_of(feeder)) == placed


@pytest.mark.parametrize("name", ["ieee-european-lv", "smart-ds-p12udt1277"])
def test_public_feeders_are_placed_as_in_plain_opendss(shared_data, name):
    master = shared_data / "feeders" / name / "Master.dss"
    expected = places(plain_opendss(master))
    assert len(expected) > 200
    found = places_of(read(master))
    assert found.keys() == expected.keys()
    assert np.array([found[bus] for bus in expected]) == pytest.approx(np.array([*expected.values()]), 1e-12)
