"""The places and ratings in `inputs/`, against the model and the scenario that they come from."""

import pytest

from tests.console.results.street import columns, run
from tests.running import rows

MODEL = """Set DefaultBaseFrequency=50
New Circuit.street basekv=11
New Transformer.north buses=[sourcebus n] conns=[delta wye] kvs=[11 0.4] kvas=[100 100]
New Transformer.south buses=[sourcebus s] conns=[delta wye] kvs=[11 0.4] kvas=[63 63]
New Load.one phases=1 bus1=n.2 kv=0.23 kw=1
New Load.two phases=1 bus1=s.3 kv=0.23 kw=1
New Load.farm phases=3 bus1=s kv=0.4 kw=1
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("places")
    (folder / "street.dss").write_text(MODEL)
    overrides = {
        "time.hours": 0.25,
        "network.file": str(folder / "street.dss"),
        "network.nominal_voltage_v": 230,
        "fleet": {
            "penetration": 1,
            "charger_kw": 11.04,
            "phases": 3,
            "min_current_a": 6,
            "current_step_a": 2,
        },
    }
    return run(folder, "uncoordinated", overrides) / "inputs"


def test_transformers(inputs):
    table = rows(inputs / "transformers.csv")
    assert {row["transformer"]: float(row["rating_kva"]) for row in table} == {"north": 100, "south": 63}


def test_houses(inputs):
    assert columns(inputs / "houses.csv") == {
        "house": ["one", "two", "farm"],
        "area": ["north", "south", "south"],
        "phases": ["north.b", "south.c", "south.a south.b south.c"],
        "nominal_v": [230] * 3,
        "bus": ["n", "s", "s"],
        "loads": ["one", "two", "farm"],
    }


def test_chargers(inputs):
    houses = {row["house"]: row for row in rows(inputs / "houses.csv")}
    chargers = rows(inputs / "chargers.csv")
    assert [row["charger"] for row in chargers] == ["cp001", "cp002", "cp003"]
    assert {row["house"] for row in chargers} == houses.keys()
    for row in chargers:
        house, kw_per_amp = houses[row["house"]], 0.23 * (3 if row["house"] == "farm" else 1)
        assert (row["area"], row["phases"], row["real"]) == (house["area"], house["phases"], "0")
        ratings_kw = [float(row[column]) for column in ("max_kw", "min_kw", "step_kw")]
        assert ratings_kw == pytest.approx([16 * kw_per_amp, 6 * kw_per_amp, 2 * kw_per_amp])
