"""Ask each tick with the battery's state of charge, and follow the answer."""

from chargebed_charger.policies.setpoints import FollowSetpoints
from chargebed_core.site import Car
from chargebed_core.strategies.builtin.setpoints import Request
from chargebed_core.strategies.builtin.soc_priority import StateOfCharge


class FollowSetpointsWithSoc(FollowSetpoints):
    def request(self, wanted_kw: float, car: Car, needed_kwh: float) -> Request:
        share = round(max(0.0, 1 - needed_kwh / car.capacity_kwh), 3) if car.capacity_kwh else None
        return StateOfCharge(wanted_kw, round(self.power_kw, 3), share)
