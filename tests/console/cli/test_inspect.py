import csv
import json
import signal

import pytest

from chargebed.cli.main import main
from tests.console.readers.files import write
from tests.running import ROOT

SAMPLES = ROOT / "examples" / "data"


@pytest.fixture
def inspect(capsys, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*words):
        status = main(["inspect", *map(str, words)])
        return status, *capsys.readouterr()

    return run


def sample(inspect, kind):
    file = SAMPLES / f"{kind}.csv"
    status, out, _ = inspect(kind, file, "--json")
    assert status == 0
    return json.loads(out), list(csv.reader(file.read_text().splitlines()))[2:]


def test_households(inspect):
    facts, rows = sample(inspect, "households")
    assert (facts["homes"], facts["interval_minutes"]) == (4, 30)
    assert facts["import_kwh"] == pytest.approx(sum(float(cell) for row in rows for cell in row[1:]))


def test_sessions(inspect):
    facts, rows = sample(inspect, "sessions")
    assert (facts["sessions"], facts["skipped"]) == (len(rows), 0)
    assert facts["energy_kwh"] == pytest.approx(sum(float(row[3]) for row in rows))


def test_prices(inspect):
    facts, rows = sample(inspect, "prices")
    per_kwh = [float(row[1]) / 1000 for row in rows]
    assert (facts["intervals"], facts["interval_minutes"]) == (len(rows), 60)
    assert (facts["min_per_kwh"], facts["max_per_kwh"]) == (min(per_kwh), max(per_kwh))


def test_network(inspect, tmp_path):
    master = write(
        tmp_path,
        "new circuit.c basekv=11 pu=1",
        "new transformer.t buses=[sourcebus lv] conns=[delta wye] kvs=[11 0.4] kvas=[100 100]",
        "new line.l bus1=lv bus2=end length=0.05 units=km",
        (f"new load.h{phase} bus1=end.{phase} phases=1 kv=0.23 kw=1" for phase in (1, 2)),
        name="street.dss",
    )
    facts = json.loads(inspect("network", master, "--json")[1])
    assert (facts["houses"], facts["transformers"]) == (2, 1)
    assert facts["min_voltage_pu"] == pytest.approx(1, abs=0.01)
    assert ["houses", "2"] in map(str.split, inspect("network", master)[1].splitlines())


def test_a_networks_houses_and_lines_are_listed_worst_first(inspect, tmp_path):
    master = write(
        tmp_path,
        "new circuit.c basekv=0.4 bus1=b0 r1=0 x1=1e-6 r0=0 x0=1e-6",
        (f"new line.l{n} bus1=b0 bus2=b{n} r1=0.1 x1=0 c1=0 {'normamps=50' * (n > 1)}" for n in range(1, 8)),
        (f"new load.h{n} bus1=b{n} kv=0.4 kw={n} pf=1" for n in range(1, 8)),
        name="street.dss",
    )
    # Each load is alone behind 0.1 ohm.
    pu = {n: 0.5 + (0.25 - 1000 * n * 0.1 / 400**2) ** 0.5 for n in range(7, 0, -1)}
    amps = {n: 1000 * n / (3**0.5 * 400 * pu[n]) for n in pu}
    facts = json.loads(inspect("network", master, "--json")[1])
    assert list(facts["house_voltages_pu"].values()) == pytest.approx(list(pu.values()), abs=1e-5)
    assert facts["line_loadings_pct"] == pytest.approx({f"l{n}": 2 * amps[n] for n in pu if n > 1}, abs=1e-3)
    assert (facts["lines"], facts["unrated_lines"]) == (7, 1)
    rated = json.loads(inspect("network", master, "--json", "--set", "network.line_rating_a=2")[1])
    assert rated["max_line_loading_pct"] == pytest.approx(50 * amps[1], abs=1e-3)
    brief, whole = (inspect("network", master, *flag)[1] for flag in ([], ["--all"]))
    assert f"{pu[7]:.4f}  h7" in brief and "  h1\n" not in brief and "and 2 more, which --all" in brief
    assert f"{pu[1]:.4f}  h1" in whole and "--all" not in whole


def test_a_doubt_exits_with_2_and_set_resolves_it(inspect, tmp_path):
    file = write(tmp_path, "time,value", "2024-01-15 00:00,0.5", "2024-01-15 00:30,0.7")
    status, out, err = inspect("households", file)
    assert (status, out) == (2, "") and "households.unit" in err
    status, out, _ = inspect(
        "households", file, "--set", "households.unit=kW", "--set", "time.zone=Asia/Tokyo"
    )
    assert status == 0 and ["import_kwh", "0.6"] in map(str.split, out.splitlines()) and "Asia/Tokyo" in out


def test_a_missing_file(inspect, tmp_path):
    status, _, err = inspect("prices", tmp_path / "none.csv")
    assert status == 2 and "no file" in err


@pytest.mark.parametrize("second_column", ["", ",other EUR/MWh"])
def test_names_are_shown_as_text(inspect, tmp_path, second_column):
    header = f"time,[red]\x1b]0;x\x07price\x1b[2J[/red] EUR/MWh{second_column}"
    rows = (f"2024-01-15 0{hour}:00,80{',70' * bool(second_column)}" for hour in range(3))
    _, out, err = inspect("prices", write(tmp_path, header, rows))
    assert "[red]" in out + err and (out + err).replace("\n", "").isprintable()
