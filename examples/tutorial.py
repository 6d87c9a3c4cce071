"""The code of docs/tutorial.md. Run it in an empty folder, whole or cell by cell."""

# %%
import subprocess
import sys
from pathlib import Path

import chargebed
from chargebed_core.strategies import Policy, Strategy

if not Path("street.yaml").exists():
    subprocess.run([sys.executable, "-m", "chargebed", "init", "street.yaml"], check=True)

# %%
small = {
    "network.areas": [10, 10],
    "network.available_kw": 65,
    "time.slot_minutes": 10,
    "time.tick_seconds": 300,
}


# %%
class JustInTime(Policy):
    def rate_kw(self, car):
        hours_left = max(1, car.plug_out_tick - self.tick) * self.timing.tick_hours
        return min(self.max_kw, car.needed_kwh / hours_left)


strategies = ["uncoordinated", "icic", Strategy("just-in-time", policy=JustInTime)]

# %%
run = chargebed.run("street.yaml", strategies=strategies, overrides=small, out="one-day", overwrite=True)
print(run.summary[["violation_slots", "peak_kw", "unmet_kwh", "cost", "link_bytes"]].round(1).to_string())

# %%
study = chargebed.sweep(
    "street.yaml",
    strategies=strategies,
    overrides=small,
    vary={"fleet.penetration": [0.2, 0.6]},
    seeds=3,
    out="by-penetration",
    overwrite=True,
)

# %%
figure = study.figures["Peak load"]
figure.update_xaxes(title="Share of houses with an EV")
figure.write_html("peak-load.html")
