"""Ratings and voltages are those that a model states, however and wherever it does, and never a default."""

import random
import re
from pathlib import Path

import pytest

from chargebed.readers.opendss import describe_network
from chargebed.results.scope import scope
from chargebed.scenario.loading import load_scenario, parse_overrides
from chargebed_core.errors import InputError
from examples.solve_again import solve_again
from tests.console.results.street import run
from tests.opendss_models import HOME, STREET, plain_opendss, read, write
from tests.running import ROOT, rows, summary

CASES = ROOT / "tests/console/readers/opendss/cases"
OHMS = "r1=0.1 r0=0.1 x1=0.1 x0=0.1"
WIRE = "rac=0.3 runits=km gmrac=0.5 gmrunits=cm diam=1.5 radunits=cm"
CABLE = f"{WIRE} k=6 diastrand=0.1 gmrstrand=0.04 rstrand=9 epsr=2.3 inslayer=0.5 diains=2.6 diacable=3"
LIBRARY = f"""
New Linecode.bare {OHMS}
New Linecode.rated {OHMS} normamps=250
New WireData.phase {WIRE} normamps=200
New WireData.thin {WIRE} normamps=50
New WireData.plain {WIRE}
New CNData.cable {CABLE} normamps=160
New LineSpacing.pole nconds=4 nphases=3 x=[0 0.5 1 1.5] h=[8 8 8 8] units=m
New LineSpacing.trench nconds=4 nphases=3 x=[0 0.5 1 1.5] h=[-1 -1 -1 -1] units=m
"""
GEOMETRY = "nconds=4 nphases=3 spacing=pole"
# What follows the buses of `New Line.L`, and the rating of each conductor. C is a name of its own.
LINES = [
    (OHMS, [None] * 3),
    (f"{OHMS} normamps=400", [400] * 3),
    (f"{OHMS} norma=(60 2 *)", [120] * 3),
    (f"{OHMS} normamps=0", [None] * 3),
    (f"{OHMS} normamps=-1", [None] * 3),
    (f"{OHMS} emergamps=90", [None] * 3),
    (f"{OHMS} linetype=oh 75", [75] * 3),
    (f"{OHMS}\n~ normamps=70\nLine.L.normamps=80", [80] * 3),
    ("switch=yes", [None] * 3),
    ("linecode=bare", [None] * 3),
    ("linecode=bare normamps=400", [400] * 3),
    ("linecode=rated", [250] * 3),
    ("linecode=rated r1=0.2", [250] * 3),
    ("linecode=rated normamps=300", [300] * 3),
    ("linecode=rated normamps=0", [None] * 3),
    ("normamps=100 linecode=bare", [100] * 3),
    ("normamps=100\n~ linecode=bare", [100] * 3),
    ("normamps=100 linecode=rated", [100] * 3),
    ("normamps=300 linecode=rated", [250] * 3),
    (f"{OHMS} normamps=100\nEdit Line.L linecode=rated", [250] * 3),
    ("linecode=rated normamps=100\nEdit Line.L linecode=bare", [None] * 3),
    ("\nNew Linecode.C like=rated\nLine.L.linecode=C", [250] * 3),
    ("\nNew Linecode.C like=bare normamps=400\nLine.L.linecode=C", [400] * 3),
    ("\nNew Linecode.C\nLine.L.linecode=C\nBatchEdit Linecode.^C$ normamps=60", [60] * 3),
    ("\nNew Linecode.C normamps=90\nLine.L.linecode=C\nLinecode.C.normamps=400", [400] * 3),
    ("\nNew Linecode.C\nEdit Line.L linecode=C normamps=90\nLinecode.C.normamps=60", [90] * 3),
    ("\nNew Linecode.C normamps=90\nLine.L.linecode=C\nNew Linecode.C r1=0.01 normamps=300", [90] * 3),
    ("\nNew Linecode.C\nNew Line.C linecode=C enabled=no\nLine.L.like=C\nLinecode.C.normamps=60", [60] * 3),
    ("\nNew Line.C normamps=90 enabled=no\nLine.L.like=C\nLine.C.normamps=300", [90] * 3),
    ("\nNew Line.C enabled=no\nEdit Line.L normamps=90 like=C", [90] * 3),
    (f"\nNew LineGeometry.C {GEOMETRY} wires=[phase phase phase thin]\nLine.L.geometry=C", [200] * 3 + [50]),
    (f"\nNew LineGeometry.C {GEOMETRY} wires=[thin thin thin phase]\nLine.L.geometry=C", [50] * 3 + [200]),
    (f"\nNew LineGeometry.C {GEOMETRY} wires=[plain plain plain plain]\nLine.L.geometry=C", [None] * 4),
    (f"\nNew LineGeometry.C {GEOMETRY} wires=[plain plain plain thin]\nLine.L.geometry=C", [None] * 3 + [50]),
    (f"\nNew LineGeometry.C {GEOMETRY} wires=[phase phase phase plain]\nLine.L.geometry=C", [200] * 4),
    (
        f"\nNew LineGeometry.C {GEOMETRY} wires=[phase phase phase thin]\nLine.L.geometry=C\n"
        "LineGeometry.C.normamps=220",
        [220] * 3 + [50],
    ),
    (
        f"\nNew LineGeometry.C {GEOMETRY} wires=[phase phase phase thin]\nEdit Line.L geometry=C normamps=40",
        [40] * 4,
    ),
    (
        f"\nNew WireData.C like=plain\nNew LineGeometry.C {GEOMETRY} wires=[phase phase phase phase]\n"
        "Line.L.geometry=C\nEdit LineGeometry.C cond=4 wire=C\nWireData.C.normamps=30",
        [200] * 3 + [30],
    ),
    (f"\nNew WireData.C {WIRE} emergamps=150\nEdit Line.L spacing=pole wires=[C C C C]", [100] * 3),
    ("spacing=pole wires=[phase phase phase thin]", [200] * 3),
    ("normamps=120 spacing=pole wires=[phase phase phase thin]", [120] * 3),
    ("spacing=trench cncables=[cable cable cable] wires=[thin]", [160] * 3),
    (
        "\nNew LineGeometry.C nconds=4 nphases=3 spacing=trench cncable=cable cond=2 cncable=cable\n"
        "~ cond=3 cncable=cable cond=4 wire=thin\nLine.L.geometry=C",
        [160] * 3 + [50],
    ),
]
# What follows the buses of `New Transformer.L`, and its rating.
KVS = "kvs=[11 0.4]"
TRANSFORMERS = [
    (KVS, None),
    (f"{KVS} kvas=[1000 1000]", 1000),
    (f"{KVS} kvas=[100]", 100),
    (f"{KVS} kva=100", 100),
    (f"kva=100 windings=2 {KVS}", 100),
    (f"{KVS} kva=100 normhkva=110", 100),
    (f"{KVS} kva=100\nTransformer.L.normhkva=80", 80),
    (f"{KVS} kva=100 normhkva=80\nTransformer.L.kva=250", 250),
    (f"\nNew XfmrCode.C {KVS}\nTransformer.L.xfmrcode=C", None),
    (f"\nNew XfmrCode.C {KVS} kva=160\nTransformer.L.xfmrcode=C", 160),
    (f"\nNew XfmrCode.C {KVS} kva=160\nEdit Transformer.L xfmrcode=C kva=200", 200),
    (f"\nNew XfmrCode.C {KVS}\nEdit Transformer.L kva=200 xfmrcode=C", 200),
    (f"\nNew XfmrCode.C {KVS} kva=160\nTransformer.L.xfmrcode=C\nXfmrCode.C.kvas=[50 50]", 50),
    (f"\nNew Transformer.C {KVS} kva=63 enabled=no\nTransformer.L.like=C", 63),
]


def each_named(cases, first):
    """Every case gets names of its own, so that one model holds them all."""
    texts = (f"{first} {text}" for text, _ in cases)
    return "\n".join(re.sub(r"\b[LC]\b", rf"\g<0>{at}", text) for at, text in enumerate(texts))


def inspected(path, *settings):
    return describe_network(load_scenario(None, parse_overrides([f"network.file={path}", *settings])).network)


def says(notes, *words):
    return any(all(word in note for word in words) for note in notes)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    lines = each_named(LINES, "New Line.L bus1=far.1.2.3.0 bus2=L.1.2.3.0 length=0.001")
    transformers = each_named(TRANSFORMERS, "New Transformer.L buses=[sourcebus t#L]")
    # `like=` copies whether an element is enabled.
    text = f"{STREET}{HOME}\n{LIBRARY}{lines}\n{transformers}\nBatchEdit Line.^L enabled=yes\n"
    return read(
        write(tmp_path_factory.mktemp("stated"), f"{text}BatchEdit Transformer.^L enabled=yes")
    ).network


@pytest.mark.parametrize("at", range(len(LINES)))
def test_a_line(network, at):
    (line,) = (line for line in network.lines if line.name == f"l{at}")
    text, ratings_a = LINES[at]
    assert [line.conductor_a(place) for place in range(len(ratings_a))] == ratings_a, text


@pytest.mark.parametrize("at", range(len(TRANSFORMERS)))
def test_a_transformer(network, at):
    (unit,) = (unit for unit in network.transformers if unit.name == f"l{at}")
    text, rating_kva = TRANSFORMERS[at]
    phases_kva = [each.rating_kva for each in network.transformer_phases if each.element == unit.element]
    assert (unit.rating_kva if unit.is_rated else None) == rating_kva, text
    assert phases_kva == ([rating_kva / 3] * 3 if rating_kva else [])


@pytest.mark.parametrize(
    "words",
    [
        ("not by that of OpenDSS", "l15 (100 A, not 400)"),
        ("not by that of OpenDSS", "l4 (100 kVA, not 1000)", "l12 (50 kVA, not 160)"),
        ("changed after elements were made", "linecode.c26."),
        ("judged by its own wire", "l30 (200 A, 200 A, 200 A, 50 A)", "l33 (none, none, none, 50 A)"),
        ("wires state no rating", "plain"),
        ("neutrals are not judged", "thin (50 A)"),
        ("only emergamps", "c38"),
        ("state no kVA", "l0, l8."),
        ("judged by their normhkva", "l6 (80 kVA)."),
        ("not by their higher normhkva", "l5 (110 kVA)."),
    ],
)
def test_each_departure_from_opendss_has_a_note(network, words):
    assert says(network.notes, *words), network.notes


@pytest.mark.parametrize("seed", range(3))
def test_a_rating_at_the_end_counts_as_opendss_counts_one_at_the_start(tmp_path, seed):
    draw, early, late = random.Random(seed), [STREET + HOME, LIBRARY], []

    def define(element, text, key, rating):
        early.append(f"New {element} {text} <{key}={rating}>")
        late.append(f"Edit {element} {key}={rating}")

    for at in range(3):
        define(f"Linecode.c{at}", OHMS, "normamps", draw.randrange(20, 390))
        define(f"WireData.w{at}", WIRE, "normamps", draw.randrange(20, 390))
        define(f"XfmrCode.x{at}", f"{KVS} wdg={draw.choice('12')}", "kva", draw.randrange(20, 900))
        early.append(f"New LineGeometry.g{at} {GEOMETRY} wires=[{f'w{draw.randrange(at + 1)} ' * 4}]")
    for at in range(12):
        n, own = draw.randrange(3), draw.random() < 0.3
        ways = [f"linecode=c{n}", f"geometry=g{n}", f"spacing=pole wires=[{f'w{n} ' * 4}]"]
        way = draw.choice(ways + ["like=l0"] * (at > 0)) if at else ways[0]
        early.append(f"New Line.l{at} {way} bus1=far.1.2.3.0 bus2=b{at}.1.2.3.0 {'normamps=77' * own}")
        way = draw.choice([f"xfmrcode=x{n}", *["like=t0"] * (at > 0)])
        early.append(f"New Transformer.t{at} {way} buses=[sourcebus t{at}] {'kva=77' * own}")
    dss = plain_opendss(write(tmp_path, re.sub("[<>]", "", "\n".join(early))))
    expected = {line.Name(): line.NormAmps() for line in dss.Lines if line.Name()[0] == "l"}
    expected |= {unit.Name(): unit.kVA() for unit in dss.Transformers}

    at_once = read(tmp_path / "Master.dss")
    afterwards = read(write(tmp_path, re.sub("<.*>", "", "\n".join(early + late))))
    for feeder in (at_once, afterwards):
        found = {line.name: line.rating_a for line in feeder.network.lines if line.rating_a}
        assert found | {unit.name: unit.rating_kva for unit in feeder.network.transformers} == expected
        assert says(feeder.notes, "OpenDSS") == (feeder is afterwards)


def test_a_rating_that_is_added_at_the_end():
    facts = inspected(CASES / "rated-afterwards.dss")
    assert facts["line_currents_a"] == {"main": pytest.approx(87.7, abs=0.05)}
    assert round(facts["max_line_loading_pct"]) == 146
    assert says(facts["notes"], "main (60 A, not 400)")


def test_a_thin_neutral_in_inspect_and_in_a_run(tmp_path):
    facts = inspected(CASES / "thin-neutral.dss")
    assert (round(facts["max_line_current_a"]), round(facts["max_line_loading_pct"])) == (87, 174)
    settings = {"network.file": CASES / "thin-neutral.dss", "network.replace_below_kw": 0, "time.hours": 1}
    folder = run(tmp_path, "uncoordinated", settings | {"fleet.penetration": 0})
    row = summary(folder)["uncoordinated"]
    assert (round(row["max_line_loading_pct"]), row["base_violation_slots"]) == (174, 12)
    assert round(solve_again(folder, "uncoordinated", 0)["max_line_loading_pct"]) == 174


@pytest.mark.parametrize(
    ("old", "new", "nominal_v", "words"),
    [
        ("", "", 230, "is the kV of the load: 230 V"),
        (" kv=0.23", "", 250, "is the kV of the transformer or source that feeds it: 250 V"),
        ("Calcvoltagebases", "Calcvoltagebases\nSet VoltageBases=[11 0.416]", 230, "the kV of the load"),
        ("Calcvoltagebases", "Calcvoltagebases\nSetkVBase b 0.416", 240.2, ""),
        ("Calcvoltagebases", "Set VoltageBases=[11 0.416]\nCalcv", 240.2, ""),
        ("Calcvoltagebases", "Set VoltageBases=[11 0.48]\nCalcv", 277.1, "far from the load's kV: h1 (277 V"),
    ],
)
def test_default_voltage_bases_are_none(tmp_path, old, new, nominal_v, words):
    facts = inspected(write(tmp_path, (CASES / "no-voltage-bases.dss").read_text().replace(old, new)))
    assert facts["nominal_voltages_v"] == [nominal_v]
    assert says(facts["notes"], "1 p.u.", words) == bool(words)


def test_a_default_kv_is_no_voltage(tmp_path):
    with pytest.raises(InputError, match=r"Nothing states the voltage at a: vsource\.source has no kV"):
        read(write(tmp_path, "New Circuit.c\nNew Load.a bus1=sourcebus\nCalcv"))
    stated = read(write(tmp_path, "New Circuit.c basekv=13\nNew Load.a bus1=sourcebus kv=12.47"))
    assert stated.network.houses[0].nominal_v == pytest.approx(12470 / 3**0.5)
    assert says(read(write(tmp_path, STREET.replace(KVS, "wdg=2 kv=0.4") + HOME)).notes, "lack a kV", ".tx")


def test_ratings_that_cannot_be_meant(tmp_path):
    notes = inspected(CASES / "va-for-kva.dss")["notes"]
    assert says(notes, "Warning", "cannot be meant", "t (250,000 kVA)")
    assert says(notes, "Every house is on one phase", "t (3 houses on a)")
    assert not says(inspected(CASES / "no-voltage-bases.dss")["notes"], "one phase")
    odd = "Transformer.tx.kva=0.4\nLine.one.normamps=0.27\nLine.two.normamps=99999\nLoad.home.kw=0.01"
    notes = inspected(write(tmp_path, f"{STREET}{HOME}\n{odd}"))["notes"]
    assert says(notes, "Warning", "tx (0.4 kVA)")
    assert says(notes, "Warning", "(0.27 A)", "(99,999 A)")


@pytest.mark.parametrize(
    "line", ["Line.one.normamps=inf", "Linecode.cable.normamps=1e-310", "Transformer.tx.kvas=[100 1e-310]"]
)
def test_a_rating_that_is_no_number_to_divide_by(tmp_path, line):
    with pytest.raises(InputError, match=r"Master\.dss, line 8: .* is no rating"):
        read(write(tmp_path, f"{STREET}{HOME}\n{line}"))


def test_a_scenario_rates_by_line_code(tmp_path):
    codes = {"4C_.06": "", "601": "normamps=500", "spare": ""}
    text = "".join(
        f"New Linecode.{code} {OHMS} {own}\nNew Line.l{at} bus1=b{at} bus2=b{at + 1} linecode={code}\n"
        for at, (code, own) in enumerate(codes.items())
    )
    text += "New Line.switch bus1=b3 bus2=b4 switch=yes\nNew Load.home phases=1 bus1=b4.1 kv=0.23 kw=1"
    master = write(tmp_path, f"New Circuit.c basekv=0.4 bus1=b0\n{text}")

    def ratings_a(*settings):
        facts = inspected(master, *settings)
        loadings = facts["line_loadings_pct"].items()
        return {name: round(100 * facts["line_currents_a"][name] / pct) for name, pct in loadings}, facts[
            "notes"
        ]

    found, notes = ratings_a()
    assert found == {"l1": 500}
    assert says(notes, "no rating for 2 of 3 lines", "network.line_code_ratings_a for 4c_.06, spare")
    found, notes = ratings_a("network.line_code_ratings_a={4C_.06: 80, 601: 60}", "network.line_rating_a=90")
    assert found == {"l0": 80, "l1": 60, "l2": 90}
    assert says(notes, "rates 2 of 3 lines", "601 (60 A, not 500)") and says(notes, "90 A to 1 of 3 lines")
    assert ratings_a("network.line_code_ratings_a.4c_.06=80")[0] == {"l0": 80, "l1": 500}
    with pytest.raises(InputError, match=r"has 4c_06, which is no line's code\. Did you mean 4c_\.06"):
        ratings_a("network.line_code_ratings_a.4c_06=80")
    for key in ("line_code_ratings_a.spare", "line_rating_a", "available_kw"):
        with pytest.raises(InputError, match=key):
            ratings_a(f"network.{key}=1e-310")


def test_a_transformer_with_no_kva_is_not_judged(tmp_path):
    second = f"New Transformer.bare buses=[sourcebus far2] conns=[delta wye] {KVS}"
    master = write(tmp_path, f"{STREET}{HOME}\n{second}\n{HOME.replace('home', 'b').replace('far', 'far2')}")
    settings = {"network.file": master, "network.line_code_ratings_a": {"cable": 70}, "fleet.penetration": 1}
    time = {"time.start": "18:00", "time.hours": 2, "time.slot_minutes": 30, "time.tick_seconds": 900}
    folder = run(tmp_path, "icic,cccm", settings | time)
    assert [row["rating_kva"] for row in rows(folder / "inputs/transformers.csv")] == ["100.0", ""]
    assert [row["rating_a"] for row in rows(folder / "inputs/lines.csv")] == ["70.0", "70.0"]
    assert list(rows(folder / "icic/loading_pct.csv")[0]) == ["slot", "tx"]
    assert [row["unmet_kwh"] for row in summary(folder).values()] == pytest.approx([0, 0], abs=0.01)
    not_judged = dict(scope(summary(folder).items()))["Not judged"]
    assert "available power" in not_judged and "1 transformer with no rating" in not_judged


# Mended as their errors advise.
MENDED = {"H": "Disable Load.load1", "W": "BatchEdit Line..* enabled=yes"}


def test_public_feeders_are_judged_by_what_their_files_state(shared_data, tmp_path):
    """The files are searched as plain text."""
    masters = sorted(path for path in (shared_data / "feeders").rglob("*") if "master" in path.name.lower())
    assert len(masters) == 7
    for master in masters:
        feeder = read(write(tmp_path, f'Redirect "{master}"\n{MENDED.get(master.parent.name, "")}'))
        network, scripts = feeder.network, (path for path in feeder.files if "profile" not in path.name)
        text = "\n".join(Path.read_text(path) for path in scripts).lower()
        defined = dict(re.findall(r"^new\s+(\S+)(.*)", text, re.MULTILINE))
        for line in network.lines:
            own = defined[f"line.{line.name}"]
            own += "".join(defined[f"linecode.{code}"] for code in re.findall(r"linecode=(\S+)", own))
            stated_a = [float(amps) for amps in re.findall(r"normamps?=(\S+)", own)]
            assert [line.rating_a] == (stated_a[:1] or [None]), (master, line.name)
        for unit in network.transformers:
            assert unit.rating_kva == float(re.findall(r"\skvas?=\[?([\d.]+)", defined[unit.element])[0])
        listed = "".join(re.findall(r"^set voltagebases=\[(.*)\]", text, re.MULTILINE))
        bases_v = [1000 * float(kv) / 3**0.5 for kv in re.findall(r"[\d.]+", listed)]
        for volts in {house.nominal_v for house in network.houses}:
            is_base = any(volts == pytest.approx(base_v) for base_v in bases_v)
            assert is_base or (f"kv={volts / 1000:g}" in text and says(feeder.notes, f"load: {volts:g} V"))
        assert not says(feeder.notes, "Warning"), master


@pytest.mark.parametrize("rating", ["emergamps=90", "seasons=2 ratings=[60 70]"])
def test_a_rating_that_is_not_used_is_named(tmp_path, rating):
    text = f"{STREET}{HOME}\nNew Linecode.c {OHMS} {rating}\nNew Line.on bus1=far bus2=on linecode=c"
    notes = describe_network(load_scenario(None, {"network.file": write(tmp_path, text)}).network)["notes"]
    assert any(note.endswith("seasonal ratings are not used: c.") for note in notes)
