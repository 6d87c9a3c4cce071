"""The run's slots on the calendar."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

DAY_S = 86_400


@dataclass(frozen=True)
class Timeline:
    """Slots are equal spans of elapsed time, so a clock change moves their local labels, not their length."""

    start_utc: datetime
    zone: ZoneInfo
    slots: int
    slot_s: int
    tick_s: int
    # Of `slots`, those before and after the span that the scenario asks for: simulated, but not reported.
    lead_in_slots: int = 0
    run_out_slots: int = 0

    @property
    def span(self) -> slice:
        return slice(self.lead_in_slots, self.slots - self.run_out_slots)

    def extended(self, lead_in_slots: int, run_out_slots: int) -> "Timeline":
        """The same span, with these margins in place of its own."""
        earlier = lead_in_slots - self.lead_in_slots
        return replace(
            self,
            start_utc=self.start_utc - timedelta(seconds=earlier * self.slot_s),
            slots=self.slots + earlier + run_out_slots - self.run_out_slots,
            lead_in_slots=lead_in_slots,
            run_out_slots=run_out_slots,
        )

    @property
    def end_utc(self) -> datetime:
        return self.start_utc + timedelta(seconds=self.slots * self.slot_s)

    @property
    def slot_hours(self) -> float:
        return self.slot_s / 3600

    @property
    def ticks_per_slot(self) -> int:
        return self.slot_s // self.tick_s

    def local_time(self, slot: int) -> datetime:
        """When a slot starts, by the clock on the wall."""
        return (self.start_utc + timedelta(seconds=slot * self.slot_s)).astimezone(self.zone)

    def local_times(self) -> list[datetime]:
        return [self.local_time(slot) for slot in range(self.slots)]

    def local_dates(self, days_before: int = 0) -> list[date]:
        """The calendar days from the run's start to its end, after so many earlier ones."""
        first, last = self.local_time(0).date(), self.local_time(self.slots).date()
        return [first + timedelta(days=day) for day in range(-days_before, (last - first).days + 1)]

    def elapsed_s(self, moment: datetime) -> float:
        """Seconds from the run's start. A moment with no offset is local time."""
        aware = moment if moment.tzinfo else moment.replace(tzinfo=self.zone)
        return (aware - self.start_utc).total_seconds()
