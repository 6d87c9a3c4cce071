"""What a run folder must show if a plan is optimal. None of this uses the planners' code."""

import numpy as np

import chargebed
from tests.running import rows, series, summary

ALL = ("odvf", "dsc", "clvm", "cccm")
# A night on a small street.
NIGHT = {"network.areas": [6, 6], "time.start": "16:00", "time.hours": 17, "time.slot_minutes": 15}
NIGHT |= {"time.tick_seconds": 300, "time.max_extension_hours": 0}
REAL_CHARGERS = {
    "fleet.charger_kw": 7.4,
    "fleet.battery_kwh": 60,
    "fleet.min_current_a": 6,
    "fleet.current_step_a": 1,
    "fleet.efficiency": 0.9,
    "fleet.taper_from_soc": 0.8,
}


class Outcome:
    def __init__(self, folder, strategies, overrides):
        chargebed.run(strategies=strategies, overrides=overrides, transport="memory", out=folder)
        self.folder, self.summary = folder, summary(folder)
        self.slot_hours = overrides.get("time.slot_minutes", 5) / 60
        inputs = rows(folder / "inputs" / "series.csv")
        self.price, self.base_kw = (
            np.array([float(row[name]) for row in inputs]) for name in ("price_per_kwh", "base_kw")
        )
        self.sessions = [
            (
                row["charger"],
                slice(int(row["plug_in_slot"]), int(row["plug_out_slot"])),
                float(row["energy_kwh"]),
                float(row["max_kw"]),
            )
            for row in rows(folder / "inputs" / "sessions.csv")
        ]

    def charging_kw(self, label):
        return series(self.folder / label / "charging_kw.csv")

    def load_kw(self, label):
        return self.base_kw + sum(self.charging_kw(label).values())

    def shares(self, label):
        """For each session, the share of its energy that it got."""
        kw = self.charging_kw(label)
        return np.array(
            [kw[name][window].sum() * self.slot_hours / kwh for name, window, kwh, _ in self.sessions]
        )

    def published(self, label):
        return {row["kind"]: int(row["published"]) for row in rows(self.folder / label / "messages.csv")}

    def records(self, label, name):
        return [
            float(row["value"]) for row in rows(self.folder / label / "records.csv") if row["name"] == name
        ]

    def cheapest_cost(self):
        cost = 0.0
        for _, window, kwh, max_kw in self.sessions:
            prices = np.sort(self.price[window])
            filled_kwh = np.minimum(kwh, max_kw * self.slot_hours * np.arange(len(prices) + 1))
            cost += np.diff(filled_kwh) @ prices
        return cost

    def valley_gap_kw(self, label):
        """The most by which a slot that a car uses is busier than one in which it could take more."""
        kw, load_kw, gap_kw = self.charging_kw(label), self.load_kw(label), 0.0
        for name, window, _, max_kw in self.sessions:
            rates_kw, seen_kw = kw[name][window], load_kw[window]
            used, free = seen_kw[rates_kw > 0.02], seen_kw[rates_kw < max_kw - 0.02]
            gap_kw = max(gap_kw, used.max(initial=-np.inf) - free.min(initial=np.inf))
        return gap_kw
