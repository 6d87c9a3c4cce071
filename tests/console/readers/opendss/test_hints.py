"""Each hint of the network reader, followed as it is written, leads to the right reading."""

import re

import opendssdirect
import pytest

from chargebed.readers.opendss import demand, describe_network
from chargebed.scenario.network import NetworkSettings
from chargebed_core.errors import InputError
from tests.opendss_models import HOME, STREET, across_v, plain_opendss, read, timeline, write

SOUND = f"{STREET}{HOME}\n"
AT_60_HZ = SOUND.replace("Set DefaultBaseFrequency=50\n", "")
SHED = "New Load.shed phases=1 bus1=shed.1 kv=0.23 kw=1\n"
FLAT = "New Loadshape.s npts=2 interval=12 mult="


def reading(master, **settings):
    feeder = read(master, **settings)
    return feeder.demand().house_kw.array().mean(axis=0).tolist(), feeder.as_written.house_v.tolist()


@pytest.fixture(scope="module")
def home_v(tmp_path_factory):
    return across_v(plain_opendss(write(tmp_path_factory.mktemp("sound"), SOUND)), "far", 1)


@pytest.mark.parametrize(
    ("model", "hint", "old", "new"),
    [
        (SOUND + "~ kw=2,0", "Write a point", "2,0", "2.0"),
        (SOUND + "Edti Load.home kw=2", r"Did you mean edit\?", "Edti", "edit"),
        (SOUND + "Edit Laod.home kw=2", r"Did you mean load\?", "Laod", "load"),
        (SOUND + "Edit Line.two lenght=0.1", r"Did you mean length\?", "lenght", "length"),
        (SOUND + "Set lodmult=1", r"Did you mean loadmult\?", "lodmult", "loadmult"),
        (SOUND + "Edit kw=2", "followed by an object such as Line.a", "Edit kw", "Edit Load.home kw"),
        (
            "New Circuit.first\n" + SOUND,
            "Put `Clear` before the second",
            "New Circuit.s",
            "Clear\nNew Circuit.s",
        ),
        (SOUND + "New Isource.i bus1=far amps=9", "or set enabled=no", "amps=9", "amps=9 enabled=no"),
        (SOUND + "New Isource.i bus1=far amps=9", "Remove it", "New Isource.i bus1=far amps=9", ""),
        (SOUND + "New Generator.g bus1=lv kv=0.4 kw=0 usermodel=a.dll", "Remove it", "usermodel=a.dll", ""),
        (SOUND + "MakePosSeq", "Delete the line", "MakePosSeq", ""),
        (
            f"{SOUND}~ daily=s\n{FLAT}[1 1]",
            "Define it before this line",
            "New Load.h",
            f"{FLAT}[1 1]\nNew Load.h",
        ),
        (SOUND + SHED, "or disable the loads", SHED, SHED + "Disable Load.shed"),
        (SOUND + SHED, "a misspelt bus", "shed.1 kv=0.23 kw=1", "far.1 kv=0.23 kw=0"),
        (SOUND + "Open Line.two 1", "open or disabled: line.two", "Open", "Close"),
        (
            SOUND.replace(" basekv=11", ""),
            "the source's basekV",
            "Circuit.street",
            "Circuit.street basekv=11",
        ),
        (SOUND.replace("11 0.4", "11 0"), "needs a kV", "11 0]", "11 0.4]"),
        (SOUND + "~ kw=2000 vminpu=0 vlowpu=0", "a load in W where kW is meant", "2000", "2"),
        (SOUND + "~ bus1=far.1.4", "the neutrals", "far.1.4", "far.1.0"),
        (
            SOUND + "New Load.n phases=4 bus1=far kv=0.4 kw=0.001",
            r"at most three phases. A neutral is a node, as in bus1=a\.1\.2\.3\.4",
            "phases=4 bus1=far",
            "phases=3 bus1=far.1.2.3.4",
        ),
    ],
)
def test_a_hint_about_a_script(tmp_path, home_v, model, hint, old, new):
    with pytest.raises(InputError, match=hint):
        read(write(tmp_path, model))
    assert old in model
    kw, volts = reading(write(tmp_path, model.replace(old, new)))
    assert (sum(kw), volts[0]) == pytest.approx((2, home_v), abs=0.002)


@pytest.mark.parametrize(
    "model",
    [
        AT_60_HZ + "Set frequency=50",
        AT_60_HZ + "Set DefaultBaseFrequency=50",
        AT_60_HZ.replace("=11\n", "=11 frequency=50\n"),
        SOUND + "Set frequency=60",
        SOUND.replace("=11\n", "=11 frequency=60\n"),
    ],
)
def test_the_hint_about_frequency(tmp_path, home_v, model):
    with pytest.raises(
        InputError, match=r"Put `(.*)` \(or 60\) before `New Circuit`, and delete any"
    ) as told:
        read(write(tmp_path, model))
    command = re.search(r"Put `(.*?)`", str(told.value))[1]
    mended = re.sub(r"(?i)(set )?\w*frequency=\d+", "", model).replace(
        "New Circuit", f"{command}\nNew Circuit"
    )
    assert reading(write(tmp_path, mended))[1] == pytest.approx([home_v], abs=0.002)


@pytest.mark.parametrize(
    "command",
    ["Remove Line.spur keepload=no", "Reconductor line1=one line2=two linecode=thin"],
)
def test_what_opendss_saves_after_a_command_that_reworks_the_circuit(tmp_path, command):
    more = f"""New Linecode.thin r1=2 x1=0.1 r0=6 x0=0.3 units=km
        New Line.spur phases=1 bus1=mid.1 bus2=shed.1 length=0.01 units=km
        {SHED}New EnergyMeter.m Transformer.tx
        Set voltagebases=[11 0.4]\nCalcVoltageBases\nSolve\n{command}"""
    master = write(tmp_path, SOUND + more)
    with pytest.raises(InputError, match="Run the model in OpenDSS and use what `Save Circuit` writes"):
        read(master)
    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.DataPath(str(tmp_path))
    for line in (f'redirect "{master}"', f'save circuit dir="{tmp_path / "saved"}"', "solve"):
        dss.Text.Command(line)
    kw, volts = reading(tmp_path / "saved/Master.dss")
    assert (sum(kw), min(volts)) == pytest.approx(
        (2 + ("Remove" not in command), across_v(dss, "far", 1)), abs=0.01
    )


@pytest.mark.parametrize("command", ["Obfuscate", "Distribute kw=5", "Rephase Line.two .2"])
def test_a_command_that_only_renames_or_writes_needs_no_hint(tmp_path, home_v, command):
    assert reading(write(tmp_path, SOUND + command))[1] == pytest.approx([home_v], abs=0.002)


@pytest.mark.parametrize(
    ("array", "rows", "hint", "mended_array", "mended_rows", "kw"),
    [
        ("(file=s.csv)", "0,5\n1,5", "Write decimal points", "(file=s.csv)", "0.5\n1.5", 2),
        ("(file=s.csv)", "0,5\n1,5", r"say which: \(file=... col=1\)", "(file=s.csv col=1)", "0,5\n1,5", 1),
        ("(file=s.csv col=2)", "0;3\n1;5", "commas or blanks", "(file=s.csv col=2)", "0,3\n1,5", 8),
        ("(file=s.csv col=0)", "1\n3", "counted from 1", "(file=s.csv col=1)", "1\n3", 4),
    ],
)
def test_a_hint_about_a_shape_file(tmp_path, array, rows, hint, mended_array, mended_rows, kw):
    with pytest.raises(InputError, match=hint):
        read(write(tmp_path, f"{STREET}{FLAT}{array}\n{HOME} daily=s", {"s.csv": rows}))
    mended = write(tmp_path, f"{STREET}{FLAT}{mended_array}\n{HOME} daily=s", {"s.csv": mended_rows})
    assert reading(mended)[0] == pytest.approx([kw])


def test_the_hints_about_which_file(tmp_path):
    parts = {"loads.dss": HOME, "Loads.dss": HOME + " kw=3", "empty.dss": "! nothing"}
    master = write(tmp_path, f"{STREET}Redirect LOADS.dss", parts)
    for part in ("loads.dss", "empty.dss"):
        with pytest.raises(InputError, match="Name the master file: it holds `New Circuit`"):
            read(tmp_path / part)
    with pytest.raises(InputError, match="Spell it exactly"):
        read(master)
    assert reading(write(tmp_path, f"{STREET}Redirect Loads.dss"))[0] == [3]


def test_the_hint_about_too_many_values(tmp_path, monkeypatch):
    monkeypatch.setattr(demand, "MAX_LOAD_SLOTS", 30)
    master = write(tmp_path, SOUND)
    with pytest.raises(InputError, match=r"Lower time\.hours or raise time\.slot_minutes"):
        read(master, timeline(hours=48))
    for when in (timeline(hours=24), timeline(hours=48, slot_minutes=120)):
        assert read(master, when).demand().house_kw.array().shape == (24, 1)


@pytest.mark.parametrize(
    ("key", "value", "fact", "expected"),
    [
        ("available_kw", 80, "available_kw", 80),
        ("nominal_voltage_v", 240, "nominal_voltages_v", [240]),
        ("replace_below_kw", 0, "replaced_load_kw", 0),
    ],
)
def test_a_note_that_names_a_key_goes_when_the_key_is_set(tmp_path, key, value, fact, expected):
    master = write(tmp_path, f"New Circuit.c basekv=0.4 bus1=far\n{HOME}")
    before, after = (describe_network(NetworkSettings(file=master, **more)) for more in ({}, {key: value}))
    hint = rf"[sS]et network\.{key}|network\.{key}={value}"
    assert re.search(hint, " ".join(before["notes"])) and not re.search(hint, " ".join(after["notes"]))
    assert after[fact] == expected != before[fact]
