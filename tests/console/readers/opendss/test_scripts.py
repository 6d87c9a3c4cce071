"""Scripts as people write them, faulty ones, and what a script may not do."""

import os

import numpy as np
import pytest

from chargebed.readers.opendss import files, script
from chargebed_core.errors import InputError
from chargebed_grid.opendss.network_builder import build_network
from tests.opendss_models import HOME, STREET, flow_with_chargers, read, timeline, write

BURIED_WIRE = """New WireData.w rac=0.3 gmrac=0.005 diam=0.01
New LineGeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=0
New Line.g bus1=far.1 bus2=shed.1 geometry=g"""


def written_kw(master):
    feeder = read(master)
    return dict(
        zip((h.name for h in feeder.network.houses), feeder.demand().house_kw.array()[0], strict=True)
    )


@pytest.mark.parametrize(
    "call",
    [
        r"Redirect PARTS\my_loads.DSS",
        r"redirect .\Parts\\My_Loads",
        r'Compile "C:\Users\someone\street\Parts\My_Loads.dss"',
        "Redirect /home/someone/street/Parts/My_Loads.dss ! the loads",
        "cd parts\nRedirect (My_Loads.dss)",
        "Set DataPath=parts\nred My_Loads.dss",
        'Set DataPath="D:\\results"\nRedirect file=Parts/My_Loads.dss',
        "var @loads=Parts/My_Loads\nRedirect @loads.dss",
        "Compile Parts/empty.dss\nRedirect My_Loads.dss",
        "Redirect with space.dss",
    ],
)
def test_paths_of_other_systems(tmp_path, call):
    parts = {
        "Parts/My_Loads.dss": r"Redirect ..\HOME.txt",
        "Parts/empty.dss": "",
        "with space.dss": "Redirect home.txt",
        "home.txt": HOME,
    }
    master = write(tmp_path, STREET + call, parts)
    assert written_kw(master) == {"home": 2}
    assert read(master).files[0] == master
    assert tmp_path / "home.txt" in read(master).files


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_windows_text_with_accents_in_names(tmp_path, encoding, line_end):
    text = (
        f"{STREET}New Linecode.Câble_É r1=0.3 x1=0.1\n"
        "New Line.Å bus1=far bus2=ÖST linecode=CÂBLE_é length=0.01\n"
        "New Load.Müller phases=1 bus1=Öst.1 kv=0.23 kw=2"
    )
    feeder = read(write(tmp_path, text.replace("\n", line_end).encode(encoding)))
    assert feeder.network.houses[0].name == "müller"
    assert flow_with_chargers(feeder).solve(0, np.array([3.0])).source_kw == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize(
    "change",
    [
        "~ kw=5",
        "~kw=5 // a comment",
        "~ kw=5// kw=6",
        "~ kw=5 //kw=6",
        "More kW = 5",
        "kw=5",
        "Load.HOME.kW=5",
        "Edit home kw=(10 2 /)",
        "Edit object=Load.home 1 far.1 0.23 5",
        "Select Line.one\nSelect Load.home\nm kw=5",
        "BatchEdit Load..* kw=5",
        "var @power=5\nEdit Load.home kw=@power",
        "var @who=home\nEdit Load.@who kw=5",
        "~ kw=5\n/* off\n~ kw=6\n*/",
        "~ kw=5\nNew Monitor.m element=Line.one\n~ mode=1",
        "New Load.home kw=5",
        "Solve loadmult=2.5",
        "~ kw=5 spectrum=mine\nNew Load.gone bus1=nowhere\nDisable Load.gone",
        f"New Load.gone bus1=far\nClear\n{STREET}{HOME} kw=5",
        "~ kw=5\nNew Fault.f bus1=far enabled=no\nBuscoords absent.csv\nSet mode=faultstudy\nSolve",
    ],
)
def test_every_way_to_change_a_load(tmp_path, change):
    assert written_kw(write(tmp_path, f"{STREET}{HOME}\n{change}")) == pytest.approx({"home": 5})


@pytest.mark.parametrize(
    ("line", "remark"),
    [
        ("New Storage.battery bus1=far kv=0.4", "Batteries are left out, as if idle: storage.battery"),
        ("Edit Load.hone kw=3", "never defined: load.hone"),
        ("New Load.home kw=3", "defined twice"),
        ("New Generator.chp bus1=far kv=0.4 kw=1", "day and night: chp"),
        ("Edit Vsource.source daily=default", "source's voltage is constant"),
        ("New PVSystem.roof bus1=nowhere", "give nothing: pvsystem.roof"),
        ("Set AllowDuplicates=yes\nNew Load.home bus1=mid kv=0.4", "numbered: load.home#2"),
        ("New Storage.s bus1=far\nNew InvControl.i derlist=[Storage.s]", "Batteries are left out"),
        ("Edit Load.home kw=-1", "negative"),
        ("Edit Load.home kw=60", "implausible at 1 of 1 houses: home"),
    ],
)
def test_what_is_left_out_or_odd_is_said(tmp_path, line, remark):
    assert any(remark in note for note in read(write(tmp_path, f"{STREET}{HOME}\n{line}")).notes)


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("Redirect absent.dss", "no file absent.dss"),
        ("Redirect part.dss", "part.dss calls itself"),
        ("Nwe Line.x", "Nwe is not an OpenDSS command. Did you mean new"),
        ("New Lien.x bus1=a", "lien is not an OpenDSS class. Did you mean line"),
        ("New Line.x lenght=3", "no property lenght. Did you mean length"),
        ("New Line.x bus1=far bus2=b linecode=absent", '"absent" not found'),
        ("Edit Load.home kw=lots", "lots"),
        ("Edit Load.home kw=1,5", "comma in 1,5"),
        ("Edit Transformer.tx kvs=[11 0,4]", r"comma in \[11 0,4\]"),
        ("Edit Load.home daily=absent", "no load shape absent"),
        ("New Line.x phases=2000000000", "not between 1 and 100"),
        ("New Isource.i bus1=far amps=10", "cannot simulate isource.i"),
        ("New Load.@result bus1=far", "a variable of OpenDSS"),
        ("New Line.x phases=three", "three is not a number"),
        ("New Line.x phases=(1 x)", "is not a number"),
        ("Edit Load.home phases=4", "at most three phases"),
        ("Remove Line.two", "cannot follow Remove"),
        ("New Circuit.second", "already defined"),
        ("BatchEdit Load.a[ kw=1", "not a regular expression"),
        ("New Generator.g bus1=far usermodel=evil.dll", "would load a program library"),
        ("New Generator.g bus1=far shaftm=evil.dll", "would load a program library"),
    ],
)
def test_a_fault_is_given_its_file_and_line(tmp_path, line, fault):
    master = write(tmp_path, f"{STREET}{HOME}\nRedirect part.dss", {"part.dss": f"! first\n\n{line}"})
    with pytest.raises(InputError, match=f"^part.dss, line 3: .*{fault}"):
        read(master)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "defines no circuit"),
        (HOME, "line 1: load.home comes before any circuit"),
        (STREET, "no enabled load"),
        (STREET.replace("11 0.4", "11 0") + HOME, "transformer.tx needs a kV"),
        (f"{STREET}{HOME}\n{BURIED_WIRE}", "height must be"),
        (f"{STREET}{HOME}\nEdit Line.two length=0", "cannot build.*two"),
        (f"{STREET}{HOME} bus1=far.1.4", r"home \(0 V.*neutrals"),
        (STREET.replace("delta wye", "delta delta") + HOME + " model=2 kw=1e-9", "no connection to earth"),
        (f"{STREET}{HOME}\nOpen Line.two term=1", r"home \(bus far\).*open or disabled: line.two"),
        (f"{STREET}{HOME}\nNew SwtControl.s SwitchedObj=Line.two Action=open", "dead.*line.two"),
        (f"{STREET}{HOME}\nEdit Line.two phases=1 bus1=mid.2 bus2=far.2", "dead"),
        (f"{STREET}{HOME}".replace(" basekv=11", ""), "Even with no load.*home.*basekV"),
        (f"New Circuit.c bus1=far\n{HOME}", "Even with no load.*home.*basekV"),
        (
            f"{STREET}{HOME}".replace("DefaultBaseF", "!").replace("=11\n", "=11 frequency=50\n"),
            "50 Hz.*60 Hz",
        ),
        (f"{STREET}{HOME}\nSet frequency=60", "DefaultBaseFrequency"),
        (f"{STREET}{HOME}\nNew Generator.g bus1=far kv=0.4 kvar=5 pf=1e30", "does not converge"),
        (f"{STREET}{HOME} kw=2000 vminpu=0 vlowpu=0", "does not converge.*2000 kW"),
    ],
)
def test_a_model_that_cannot_serve_its_loads(tmp_path, text, fault):
    with pytest.raises(InputError, match=f"Master.dss.*{fault}"):
        read(write(tmp_path, text))


def test_a_model_writes_nothing_and_runs_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    busy = f"""
        New EnergyMeter.m Line.one action=save
        New Loadshape.s npts=1 interval=24 mult=[1] action=dblsave
        New Generator.g bus1=far kv=0.4 kw=1 daily=s debugtrace=yes
        Set DataPath={tmp_path / "out"} editor=touch recorder=yes demandinterval=yes tracecontrol=yes log=yes
        Solve
        Show voltages
        Export voltages Master.dss
        Save circuit dir=saved
        DOScmd touch {tmp_path / "ran"}
    """
    master = write(tmp_path, f"{STREET}{HOME}{busy}")
    before = master.read_bytes()
    feeder = read(master)
    flow_with_chargers(feeder).solve(0, np.zeros(1))
    assert (list(tmp_path.iterdir()), master.read_bytes()) == ([master], before)
    assert any("DOScmd" in note for note in feeder.notes)


def test_the_commands_stand_without_the_folder(tmp_path):
    curves = "New XYCurve.a npts=2 csvfile=c.csv\nNew XYCurve.b npts=2 xarray=[0 2] yarray=(file=c.csv col=2)"
    pv = "New PVSystem.roof bus1=far kv=0.4 kva=20 pmpp=10 effcurve=a p-tcurve=b temperature=1 daily=s"
    master = write(
        tmp_path, f"{STREET}{HOME}\n{curves}\nNew Loadshape.s mult=[1]\n{pv}", {"c.csv": "0,0.5\n2,0.5"}
    )
    feeder = read(master)
    for path in feeder.files:
        path.unlink()
    flow = flow_with_chargers(feeder).solve(0, np.zeros(1))
    assert flow.source_kw - flow.losses_kw == pytest.approx(2 - 10 * 0.5 * 0.5, abs=1e-3)


@pytest.mark.parametrize(
    "command",
    [
        "doscmd touch x",
        "redirect x.dss",
        "export voltages",
        "set datapath=x",
        "new xycurve.c npts=2 xarray=(file=x.csv)",
        "new xycurve.c npts=2 csv=x.csv",
        "new generator.g bus1=far userm=x.dll",
        "new load.a bus1=far\ndoscmd touch x",
    ],
)
def test_the_grid_service_takes_only_commands_that_describe_a_circuit(command):
    with pytest.raises(InputError, match=r"OpenDSS command 8 .*\n?.*(allowed|line break)"):
        build_network([*STREET.splitlines(), HOME, command])


@pytest.mark.parametrize(
    "name", ["=sum(a1)", "a kw=99", "a!b", "x//y", "<b>+#", "it's", "a,b", "@sum(1)", "l(r:a-b)"]
)
def test_names_stay_text(tmp_path, name):
    text = (
        f'{STREET}New "Line.{name}" bus1=far bus2="{name}" linecode=cable length=0.01 units=km\n'
        f'New "Load.{name}" phases=1 bus1="{name}.1" kv=0.4 kw=2'
    )
    feeder = read(write(tmp_path, text))
    assert feeder.network.houses[0].name == name
    assert flow_with_chargers(feeder).solve(0, np.array([3.0])).source_kw == pytest.approx(5, rel=0.03)


def test_two_files_that_differ_only_in_case_are_not_guessed_between(tmp_path):
    master = write(tmp_path, f"{STREET}Redirect LOADS.dss", {"loads.dss": HOME, "Loads.dss": HOME})
    with pytest.raises(InputError, match=r"could be Loads\.dss or loads\.dss"):
        read(master)


def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="no file pipe"):
        read(write(tmp_path, f"{STREET}Redirect pipe"))


def test_sizes_past_the_limits_are_refused(tmp_path):
    master = write(tmp_path, f"{STREET}Redirect big.dss", {"big.dss": ""})
    os.truncate(tmp_path / "big.dss", files.MAX_SCRIPT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read(master)
    with pytest.raises(InputError, match="limit of 100,000 loads"):
        read(write(tmp_path, STREET + f"{HOME}\n" * (script.MAX_LOADS + 1)))
    with pytest.raises(InputError, match="50 deep"):
        read(write(tmp_path, "Redirect 0", {str(depth): f"Redirect {depth + 1}" for depth in range(60)}))
    many = "".join(f"New Load.h{index} bus1=far kv=0.4 kw=0\n" for index in range(1000))
    with pytest.raises(InputError, match=r"Lower time\.hours"):
        read(write(tmp_path, STREET + many), timeline(hours=2000, slot_minutes=1))
