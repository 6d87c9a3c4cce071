"""What a tick really did, and the reward for it. The agent observes none of this."""

from dataclasses import dataclass

from chargebed_grid.arrays import Floats


@dataclass(frozen=True)
class Effects:
    """What really happened in one tick, whatever the links let through. A reward function gets it.

    Attributes:
        tick: Counts from the start of the lead-in.
        hours: The length of a tick.
        in_span: False in the lead-in and the run-out, which the summary leaves out.
        charging_kw: What each charger drew.
        cost: Of that energy, in the tariff's currency.
        unmet_kwh: What the cars that left at the end of this tick still lacked, and could have had at full
            rate.
        broken_limits: In the last tick of a violation slot, the kinds of limit that the EVs broke. Otherwise
            empty.
        load_kw: The whole draw from the source.
        available_kw: The limit on `load_kw`.
        losses_kw: In lines and transformers.
        loading_pct: Of each transformer.
        voltage_pu: At each house.
        link_bytes: The link traffic, of control and meters, since the step before, as the summary counts it.
    """

    tick: int
    hours: float
    in_span: bool
    charging_kw: Floats
    cost: float
    unmet_kwh: float
    broken_limits: tuple[str, ...]
    load_kw: float
    available_kw: float
    losses_kw: float
    loading_pct: Floats
    voltage_pu: Floats
    link_bytes: int


def default_reward(effects: Effects) -> float:
    """Minus the cost, minus 2 for each unmet kWh, minus 5 for each violation slot."""
    return -(effects.cost + 2 * effects.unmet_kwh + 5 * bool(effects.broken_limits))
