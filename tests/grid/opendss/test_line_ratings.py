"""A line is rated only if its model says so."""

import chargebed
from tests.running import rows

IMPEDANCE = "r1=0.01 r0=0.01 x1=0 x0=0"
# What the line is given, and its rating.
LINES = {
    "bare": (IMPEDANCE, ""),
    "own": (f"{IMPEDANCE} normamps=120", "120.0"),
    "own_400": (f"{IMPEDANCE} normamps=400", "400.0"),
    "bare_code": ("linecode=bare", ""),
    "rated_code": ("linecode=rated", "250.0"),
    "code_400": ("linecode=rated_400", "400.0"),
    "over_its_code": ("linecode=bare normamps=400", "400.0"),
    "zero": (f"{IMPEDANCE} normamps=0", ""),
    "switch": ("switch=yes", ""),
}


def ratings(folder, overrides):
    commands = [
        "new circuit.c basekv=0.4 bus1=b0",
        f"new linecode.bare {IMPEDANCE}",
        f"new linecode.rated {IMPEDANCE} normamps=250",
        f"new linecode.rated_400 {IMPEDANCE} normamps=400",
        *(f"new line.{name} bus1=b{i} bus2=b{i + 1} {LINES[name][0]}" for i, name in enumerate(LINES)),
        f"new load.home phases=1 bus1=b{len(LINES)}.1 kv=0.23 kw=1",
    ]
    (folder / "model.dss").write_text("\n".join(commands))
    settings = {"network.file": folder / "model.dss", "time.hours": 1, "fleet.penetration": 0} | overrides
    chargebed.run(strategies="uncoordinated", overrides=settings, transport="memory", out=folder / "run")
    return {row["line"]: row["rating_a"] for row in rows(folder / "run/inputs/lines.csv")}


def test_the_default_of_opendss_is_no_rating(tmp_path):
    assert ratings(tmp_path, {}) == {name: rating_a for name, (_, rating_a) in LINES.items()}


def test_the_key_rates_the_other_lines_but_no_switch(tmp_path):
    expected = {name: rating_a or "90.0" for name, (_, rating_a) in LINES.items()} | {"switch": ""}
    assert ratings(tmp_path, {"network.line_rating_a": 90}) == expected
