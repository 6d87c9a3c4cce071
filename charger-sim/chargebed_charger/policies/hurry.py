"""The ramp of a car that is short of time."""

from chargebed_core.charging import RemainingDemand
from chargebed_core.site import Car
from chargebed_core.strategies.policy import P, Policy


def full_rate_ticks(policy: Policy[P], car: Car) -> float:
    """How long the car takes with no limit."""
    rating, timing = policy.context.connection.rating, policy.timing
    demand = RemainingDemand(timing, rating, policy.tick, policy.slot + 1, car.needed_kwh, car.taper_kwh)
    return demand.full_rate_hours / timing.tick_hours


def needed_step_kw(policy: Policy[P], car: Car, rate_kw: float) -> float:
    """The step at which the rest of the ramp costs a quarter of the time that the car can spare."""
    spare_ticks = car.plug_out_tick - policy.tick - full_rate_ticks(policy, car)
    return 2 * (policy.max_kw - rate_kw) ** 2 / policy.max_kw / max(1e-9, spare_ticks)
