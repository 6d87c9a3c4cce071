"""What a controller or a charger is configured with, and what a charger knows of its car."""

import math

import msgspec

# Less than this left to charge counts as full.
FULL_KWH = 1e-9
# A tapering battery never accepts less than this share of the charger's rating.
TAPER_FLOOR = 0.25


class Timing(msgspec.Struct, frozen=True):
    tick_s: int
    ticks_per_slot: int
    slots: int

    @property
    def ticks(self) -> int:
        return self.slots * self.ticks_per_slot

    @property
    def tick_hours(self) -> float:
        return self.tick_s / 3600

    @property
    def slot_hours(self) -> float:
        return self.tick_s * self.ticks_per_slot / 3600


class Rating(msgspec.Struct, frozen=True):
    """The grid-side rates that a charger can signal: 0, or from `min_kw` to `max_kw` in steps."""

    max_kw: float
    min_kw: float = 0.0
    # 0 means any rate.
    step_kw: float = 0.0

    def floor_kw(self, rate_kw: float) -> float:
        """The highest rate that the charger can signal without passing `rate_kw`."""
        # The allowances keep a rate that is a whole number of amps from losing one to rounding.
        if rate_kw >= self.max_kw - 1e-9:
            return self.max_kw
        if self.step_kw:
            steps = math.floor(rate_kw / self.step_kw + 1e-3)
            # Setpoints and schedules travel in whole watts, which a step need not be.
            if (
                rate_kw > steps * self.step_kw + 0.001
                and abs(round((steps + 1) * self.step_kw, 3) - rate_kw) < 1e-9
            ):
                steps += 1
            rate_kw = steps * self.step_kw
        return min(rate_kw, self.max_kw) if rate_kw >= self.min_kw - 1e-9 else 0.0


class Connection(msgspec.Struct, frozen=True):
    """A charge point in the utility's register."""

    name: str
    area: int
    phases: tuple[int, ...]
    rating: Rating


class PhaseLimit(msgspec.Struct, frozen=True):
    """One metered phase of a transformer, rated in kVA, or of a feeder's head, rated in amperes."""

    name: str
    # The feeder phases whose chargers load it.
    phases: tuple[int, ...]
    rating_kva: float = 0.0
    rating_a: float = 0.0


class Site(msgspec.Struct, frozen=True):
    """All that a controller knows before the first message."""

    timing: Timing
    seed: int
    # The lowest, if it varies in time.
    available_kw: float
    min_voltage_pu: float
    # A price per slot.
    price_per_kwh: tuple[float, ...]
    transformer_kva: tuple[float, ...]
    # For each area, the transformers between it and the source, nearest first.
    area_transformers: tuple[tuple[int, ...], ...]
    # For each phase of each feeder, its area.
    phase_areas: tuple[int, ...]
    chargers: tuple[Connection, ...]
    # Whether some cars become known only when they plug in.
    unannounced_cars: bool
    # Those that the scenario counts, for a strategy with the meter "phases".
    phase_limits: tuple[PhaseLimit, ...] = ()
    # Empty if available power is constant.
    available_kw_by_slot: tuple[float, ...] = ()
    # The slots before the scenario's start: they let the cars that are plugged in by then arrive in time.
    lead_in_slots: int = 0

    def available_kw_at(self, slot: int) -> float:
        return self.available_kw_by_slot[slot] if self.available_kw_by_slot else self.available_kw


class Car(msgspec.Struct, frozen=True):
    """A charging session, as its charge point knows it."""

    # Counts a charge point's sessions from 0.
    session: int
    plug_in_tick: int
    # As the driver stated it. The car may leave earlier or later.
    plug_out_tick: int
    # Grid-side energy still wanted at the start of this tick.
    needed_kwh: float
    willingness_to_pay: float = 1.0
    # With less than this still needed, the battery takes less than the charger's rating.
    taper_kwh: float = 0.0
    # Grid-side energy for a charge from empty. 0 if unknown.
    capacity_kwh: float = 0.0


def accepted_kw(max_kw: float, needed_kwh: float, taper_kwh: float) -> float:
    """The most that a battery takes: falls in line with what it still needs, once it tapers."""
    # Rounding can leave a full car needing a hair less than nothing.
    if needed_kwh >= taper_kwh or not taper_kwh:
        return max_kw
    return max_kw * max(TAPER_FLOOR, needed_kwh / taper_kwh)


def usable_kw(max_kw: float, needed_kwh: float, taper_kwh: float, tick_hours: float) -> float:
    """The same as a mean over a tick, in which the battery may fill up."""
    return min(accepted_kw(max_kw, needed_kwh, taper_kwh), needed_kwh / tick_hours)
