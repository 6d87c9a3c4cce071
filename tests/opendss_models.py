"""Small OpenDSS models, and plain OpenDSS to check them against."""

from datetime import UTC, datetime
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np
import opendssdirect

from chargebed.readers.opendss import reader
from chargebed.scenario.network import NetworkSettings
from chargebed.timeline import Timeline
from chargebed_grid.network import Outlet
from chargebed_grid.opendss.powerflow import PowerFlow

# Six lines. Buses lv, mid and far, at 400 V.
STREET = """Set DefaultBaseFrequency=50
New Circuit.street basekv=11
New Transformer.tx buses=[sourcebus lv] conns=[delta wye] kvs=[11 0.4] kvas=[100 100] xhl=4
New Linecode.cable r1=0.3 x1=0.08 r0=0.9 x0=0.3 units=km
New Line.one bus1=lv bus2=mid linecode=cable length=0.1 units=km
New Line.two bus1=mid bus2=far linecode=cable length=0.1 units=km
"""
HOME = "New Load.home phases=1 bus1=far.1 kv=0.23 kw=2 pf=0.9"


def timeline(start="2025-01-01 00:00", hours=24, slot_minutes=60, zone="UTC"):
    start_utc = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    return Timeline(start_utc, ZoneInfo(zone), hours * 60 // slot_minutes, 60 * slot_minutes, 60)


def write(folder, master, files=None):
    for name, content in {"Master.dss": master, **(files or {})}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "Master.dss"


def read(path, when=None, **settings):
    """In this process, since one of its own doubles the time. `describe_network` and runs use one."""
    with mock.patch.object(reader, "confined", lambda work, _: work()):
        return reader.read_feeder(NetworkSettings(file=path, **settings), when or timeline())


def flow_with_chargers(feeder, demand=None):
    """A charger at every house, on all of its phases."""
    outlets = [Outlet(index, house.phases) for index, house in enumerate(feeder.network.houses)]
    return PowerFlow(feeder.network, demand or feeder.demand(), outlets)


def plain_opendss(path, *commands):
    """The model as OpenDSS itself reads it, with loads at constant power, solved."""
    dss = opendssdirect.dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{path}"')
    for kind in ("load", "generator", "pvsystem"):
        dss.Text.Command(f"batchedit {kind}..* vminpu=0.5 vmaxpu=2")
    for command in ("set tolerance=1e-9 maxiterations=200 maxcontroliter=100", *commands, "solve"):
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    return dss


def source_kw(dss):
    return -dss.Circuit.TotalPower()[0]


def across_v(dss, bus, high, low=0):
    dss.Circuit.SetActiveBus(bus)
    volts = {0: 0, **dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.Voltages()).view(complex), strict=True))}
    return abs(volts[high] - volts[low])
