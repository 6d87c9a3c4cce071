"""Makes something happen in mid-run."""

from chargebed.testbed.watcher import Watcher
from chargebed_grid.messages import Pace
from tests.running import SMALL

# Everyone is plugged in from slot 3 to the end, and is still charging at the time of the fault.
NIGHT = SMALL | {
    "network.available_kw": 45,
    "time.hours": 15,
    "fleet.plug_in": "17:30",
    "fleet.plug_in_sd_minutes": 0,
    "fleet.plug_out": "08:00",
    "fleet.plug_out_sd_minutes": 0,
    "fleet.energy_kwh": 15,
}
FAULT_SLOT = 8


class Saboteur(Watcher):
    """Slows the last strategy down, acts once, and lets it run on when `recovered` says so."""

    wants_views = True
    wants_report = False

    def __init__(self, act, recovered=lambda frame: True):
        self._act, self._recovered = act, recovered
        self.acted_slot = None
        self._slow = False

    def on_prepared(self, inputs, labels):
        self._last = labels[-1]

    def on_strategy(self, label):
        self._slow = label == self._last

    def on_frame(self, frame):
        if self._slow and self.acted_slot is None and frame.slots_done >= FAULT_SLOT:
            self.acted_slot = frame.slots_done
            self._act(frame)
        elif self.acted_slot is not None and self._recovered(frame):
            self._slow = False

    def pace(self):
        return Pace((6000 if self.acted_slot is None else 1200) if self._slow else None)


def faults(run, label):
    return {(fault["who"], fault["what"]) for fault in run[label].transport["faults"]}


class Unreported(Watcher):
    wants_report = False
