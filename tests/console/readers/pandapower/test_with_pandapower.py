"""Against pandapower itself. These need an environment with the extra, and with simbench."""

import json
import re

import pytest

from chargebed_core.errors import InputError
from tests.console.readers.pandapower.cases import by_index
from tests.console.readers.pandapower.test_refusals import MATPOWER
from tests.opendss_models import read
from tests.running import EVERY, cli, sets, summary

pytestmark = pytest.mark.slow
GRIDS = ["rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6"]


@pytest.fixture
def pandapower():
    return pytest.importorskip("pandapower", reason="pip install 'chargebed[pandapower]' simbench")


@pytest.fixture
def simbench_grid(pandapower, tmp_path):
    def save(name):
        net = pytest.importorskip("simbench").get_simbench_net(f"1-LV-{name}--0-sw")
        pandapower.to_json(net, str(tmp_path / "net.json"))
        return net, tmp_path / "net.json"

    return save


@pytest.mark.parametrize("name", GRIDS)
def test_simbench_agrees_with_pandapowers_power_flow(pandapower, simbench_grid, name):
    net, path = simbench_grid(name)
    pandapower.runpp(net, numba=False)
    facts = json.loads(cli("inspect", "network", path, "--json").stdout)
    voltages, loadings = by_index(facts["bus_voltages_pu"]), by_index(facts["line_loadings_pct"])
    assert voltages == pytest.approx(net.res_bus.vm_pu.to_dict(), abs=1e-4)
    assert loadings == pytest.approx(net.res_line.loading_percent.to_dict(), abs=0.01)


def test_every_strategy_runs_on_a_simbench_grid_over_mqtt(simbench_grid, tmp_path):
    settings = {"network.file": simbench_grid("semiurb4")[1], "time.start": "2016-01-12 12:00"}
    settings |= {"time.slot_minutes": 15, "time.tick_seconds": 300}
    strategies = [word for name in EVERY for word in ("--strategy", name)]
    done = cli("run", *strategies, *sets(settings), "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    rows = summary(tmp_path / "run")
    assert list(rows) == EVERY
    assert all(row["energy_kwh"] > 0.9 * row["requested_kwh"] for row in rows.values())


def test_the_hint_for_a_matpower_case(pandapower, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "street.m").write_text(MATPOWER)
    with pytest.raises(InputError) as told:
        read(tmp_path / "street.m")
    exec(re.search(r"`(import .*?)`", str(told.value))[1], {"FILE": "street.m"})
    feeder = read(tmp_path / "net.json")
    # 0.02 p.u. of power through 0.5 p.u. of resistance.
    assert feeder.as_written.load_kw == pytest.approx(20)
    assert min(feeder.as_written.bus_pu.values()) == pytest.approx(0.5 + (0.25 - 0.01) ** 0.5, abs=1e-5)


def test_the_hint_for_a_generator_that_holds_a_voltage(pandapower, tmp_path):
    net = pandapower.networks.case9()
    pandapower.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(InputError, match="gen 0, 1") as told:
        read(tmp_path / "net.json")
    exec(re.search(r"`(pandapower.*?)`", str(told.value))[1], {"pandapower": pandapower, "net": net})
    pandapower.to_json(net, str(tmp_path / "net.json"))
    expected_pu = net.res_bus.vm_pu.to_dict()
    assert by_index(read(tmp_path / "net.json").as_written.bus_pu) == pytest.approx(expected_pu, abs=1e-3)
