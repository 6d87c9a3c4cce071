"""The ramp of a car that is short of time, for the enhanced feedback policies."""

from chargebed_core.charging import RemainingDemand
from chargebed_core.site import Car
from chargebed_core.strategies.policy import P, Policy


def spare_ticks(policy: Policy[P], car: Car) -> float:
    """How long the car could wait, and still be full at its stated departure. Below 0 if it cannot be."""
    rating, timing = policy.context.connection.rating, policy.timing
    demand = RemainingDemand(timing, rating, policy.tick, policy.slot + 1, car.needed_kwh, car.taper_kwh)
    return car.plug_out_tick - policy.tick - demand.full_rate_hours / timing.tick_hours


def needed_step_kw(policy: Policy[P], car: Car, rate_kw: float) -> float:
    """The step at which the rest of the ramp costs a quarter of the time to spare."""
    return 2 * (policy.max_kw - rate_kw) ** 2 / policy.max_kw / max(1e-9, spare_ticks(policy, car))
