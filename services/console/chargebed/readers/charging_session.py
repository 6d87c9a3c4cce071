"""A charging session, logged or drawn. It stands alone because the log's reader loads pandas."""

import math
from typing import NamedTuple


class ChargingSession(NamedTuple):
    """Energies are on the grid's side of the charger. The defaults hold until it has a car and a charger."""

    plug_in_slot: int
    plug_out_slot: int
    energy_kwh: float
    # How much later than the truth the driver says that the car leaves.
    departure_error_slots: int = 0
    # Wanted, but more than the charger could give in the time at full rate.
    beyond_window_kwh: float = 0.0
    capacity_kwh: float = math.inf
    taper_kwh: float = 0.0

    @property
    def stated_plug_out_slot(self) -> int:
        return self.plug_out_slot + self.departure_error_slots

    def share_within(self, slots: slice) -> float:
        """Of its stay."""
        inside: int = min(self.plug_out_slot, slots.stop) - max(self.plug_in_slot, slots.start)
        return max(0, inside) / (self.plug_out_slot - self.plug_in_slot)

    def shifted(self, slots: int) -> "ChargingSession":
        return self._replace(plug_in_slot=self.plug_in_slot + slots, plug_out_slot=self.plug_out_slot + slots)
