"""A street small enough for Ohm's law: each house is alone behind a transformer that is a plain resistor."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import chargebed
from chargebed.testbed.watcher import Watcher
from tests.running import rows

START = datetime(2024, 1, 10, 1, 0)
STRATEGIES = Path(__file__).with_name("scripted.py")


@dataclass(frozen=True)
class Flow:
    source_kw: float
    losses_kw: float
    loading_pct: float
    voltage_pu: float


@dataclass(frozen=True)
class House:
    name: str
    rating_kva: float
    resistance_pct: float
    # For each slot.
    demand_kw: tuple[float, ...]
    power_factor: float = 1.0
    nominal_v: float = 230.0

    @property
    def resistance_ohm(self):
        return self.resistance_pct / 100 * self.nominal_v**2 / (1000 * self.rating_kva)

    def kvar(self, slot):
        return self.demand_kw[slot] * math.tan(math.acos(self.power_factor))

    def flow(self, slot, charging_kw=0.0):
        """E = V + RI with S = VI* gives V⁴ − (E² − 2RP)V² + R²|S|² = 0."""
        kw, kvar, ohm = self.demand_kw[slot] + charging_kw, self.kvar(slot), self.resistance_ohm
        apparent_va = 1000 * math.hypot(kw, kvar)
        half = self.nominal_v**2 / 2 - ohm * 1000 * kw
        voltage_v = math.sqrt(half + math.sqrt(half**2 - (ohm * apparent_va) ** 2))
        losses_kw = (apparent_va / voltage_v) ** 2 * ohm / 1000
        loading_pct = 100 * math.hypot(kw + losses_kw, kvar) / self.rating_kva
        return Flow(kw + losses_kw, losses_kw, loading_pct, voltage_v / self.nominal_v)

    def kw_at(self, voltage_pu):
        """What is drawn at that voltage, at unity power factor."""
        voltage_v = voltage_pu * self.nominal_v
        return voltage_v * (self.nominal_v - voltage_v) / self.resistance_ohm / 1000


class NoReport(Watcher):
    wants_report = False


def scenario(folder, houses, slot_minutes, tick_seconds, sessions=None):
    """`sessions` are (charge point, first slot, slot of leaving, kWh). Default: 40 kWh, all run long."""
    slots = len(houses[0].demand_kw)
    (folder / "street.dss").write_text(_model(houses, slot_minutes))
    sessions = sessions or [(house.name, 0, slots, 40) for house in houses]
    lines = ["charger,plug in,plug out,energy (kWh)"]
    for point, first, last, energy_kwh in sessions:
        plug_in, plug_out = (START + timedelta(minutes=slot * slot_minutes) for slot in (first, last))
        lines.append(f"{point},{plug_in},{plug_out},{energy_kwh}")
    (folder / "log.csv").write_text("\n".join(lines))
    return {
        "time.start": f"{START:%Y-%m-%d %H:%M}",
        "time.zone": "Europe/Berlin",
        "time.hours": slots * slot_minutes / 60,
        "time.max_extension_hours": 0,
        "time.slot_minutes": slot_minutes,
        "time.tick_seconds": tick_seconds,
        "network.file": str(folder / "street.dss"),
        "fleet.penetration": 1,
        "fleet.charger_kw": 22,
        "fleet.sessions_file": str(folder / "log.csv"),
        "fleet.sessions.mode": "replay",
    }


def run(folder, strategies, overrides, **options):
    """Returns the run folder."""
    options = {"transport": "memory", "strategy_files": [STRATEGIES], "_watcher": NoReport()} | options
    chargebed.run(strategies=strategies, overrides=overrides, out=folder / "run", **options)
    return folder / "run"


def columns(path):
    """A CSV file by column, with numbers as numbers."""
    table = rows(path)
    return {name: [_number(row[name]) for row in table] for name in table[0]}


def _number(text):
    try:
        return float(text)
    except ValueError:
        return text


def _model(houses, slot_minutes):
    lines = ["Set DefaultBaseFrequency=50", "New Circuit.street basekv=11 mvasc3=1e7 mvasc1=1e7"]
    # A shape starts at midnight.
    before = (0,) * (60 * START.hour // slot_minutes)
    for house in houses:
        name, kv, shape = house.name, house.nominal_v / 1000, (*before, *house.demand_kw)
        lines += [
            f"New Transformer.to_{name} phases=1 buses=[sourcebus.1 {name}.1] kvs=[{11 / math.sqrt(3)} {kv}]"
            f" kvas=[{house.rating_kva} {house.rating_kva}] %loadloss={house.resistance_pct} xhl=0.0001",
            f"New Loadshape.{name} npts={len(shape)} minterval={slot_minutes}"
            f" mult=[{' '.join(map(str, shape))}]",
            f"New Load.{name} phases=1 bus1={name}.1 kv={kv} kw=1 pf={house.power_factor} daily={name}",
        ]
    return "\n".join(lines)
