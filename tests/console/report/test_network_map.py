"""The map shows each element where the model has it, in the colour of its worst slot."""

import pytest

import chargebed
from chargebed.report.charts.bus_layout import BusLayout
from tests.console.report.pages import charts, words

pytestmark = pytest.mark.reports

MODEL = """
new circuit.c basekv=0.4 bus1=a
new line.thin bus1=a bus2=b r1=0.01 r0=0.01 x1=0 x0=0 normamps=25
new line.thick bus1=b bus2=c r1=0.01 r0=0.01 x1=0 x0=0 normamps=300
new loadshape.flat npts=1 interval=24 mult=[1]
new load.shop phases=1 bus1=b.2 kv=0.23 kw=1 pf=1 daily=flat
new load.home phases=1 bus1=c.1 kv=0.23 kw=1 pf=1 daily=flat
setbusxy a x=0 y=0
setbusxy b x=300 y=0
setbusxy c x=300 y=400
"""


def drawn(figure, mode):
    """The points of each grade of line, or of each grade and shape of mark."""
    traces = (each for each in figure["data"] if each["mode"] == mode)
    return {
        (each["name"], each.get("marker", {}).get("symbol")): sorted(points)
        for each in traces
        if (points := [point for point in zip(each["x"], each["y"], strict=True) if point[0] is not None])
    }


def test_the_overloaded_cable_and_the_charger_are_where_the_model_has_them(tmp_path):
    (tmp_path / "model.dss").write_text(MODEL)
    settings = {"network.file": tmp_path / "model.dss", "time.slot_minutes": 30, "time.tick_seconds": 1800}
    settings |= {"fleet.loads": ["home"], "fleet.penetration": 1, "fleet.charger_kw": 7.4}
    run = chargebed.run(
        strategies="uncoordinated", overrides=settings, transport="memory", out=tmp_path / "run"
    )
    views = charts(run.folder)["Map of the network"]
    # 8.4 kW at 230 V is 36.5 A.
    assert drawn(views["uncoordinated"], "lines") == {
        ("past its limit", None): [(0, 0), (300, 0)],
        ("under 50 % of its limit", None): [(300, 0), (300, 400)],
    }
    assert [name for name, _ in drawn(views["no EVs"], "lines")] == ["under 50 % of its limit"]
    marks = {symbol: points for (_, symbol), points in drawn(views["uncoordinated"], "markers").items()}
    assert (marks["diamond"], marks["circle"]) == ([(300, 400)], [(300, 0)])
    assert "uncoordinated line thin line rating 146." in words(run.folder)


def test_without_coordinates_no_two_buses_or_houses_share_a_place():
    parent_of = {"source": None, "a": "source", "b": "a", "c": "b", "d": "a", "e": "d", "f": "a", "g": "a"}
    layout = BusLayout(parent_of, {}, {"one": "c", "two": "c", "three": "e"})
    assert len(set(layout.buses.values())) == len(parent_of)
    assert len(set(layout.houses.values())) == 3
    assert all(layout.buses[bus][0] > layout.buses[parent_of[bus]][0] for bus in "abcde")
