"""The charging sessions of each simulated charge point: drawn, or from a log."""

import math
from datetime import datetime, timedelta

from chargebed.inputs.chargers import Charger
from chargebed.readers.charging_session import ChargingSession
from chargebed.scenario.fleet import FleetSettings
from chargebed.scenario.model import Scenario
from chargebed.timeline import DAY_S, Timeline
from chargebed_core.errors import InputError
from chargebed_core.random_streams import stream
from chargebed_core.site import accepted_kw

Sessions = dict[str, tuple[ChargingSession, ...]]


def draw_sessions(
    scenario: Scenario, span: Timeline, chargers: list[Charger], margin_slots: int
) -> tuple[Sessions, list[str]]:
    """Those that come within so many slots of the span, whole. Their slots count from its start."""
    fleet, seed, margin_s = scenario.fleet, scenario.seed, margin_slots * span.slot_s
    simulated = [charger for charger in chargers if not charger.external]
    if fleet.sessions_file:
        from chargebed.readers.sessions import logged_sessions

        ratings_kw = {charger.name: charger.max_kw for charger in simulated}
        logged = logged_sessions(fleet.sessions_file, fleet.sessions, span, ratings_kw, seed, margin_s)
        return logged.sessions, list(logged.notes)
    largest_kwh = max(kind.battery_kwh or fleet.battery_kwh for kind in fleet.mix or (fleet,))
    if simulated and fleet.energy_kwh > largest_kwh:
        raise InputError(
            f"fleet.energy_kwh ({fleet.energy_kwh:g}) is more than the largest battery holds "
            f"({largest_kwh:g} kWh). Lower it, or raise fleet.battery_kwh."
        )
    sessions, capped = {}, 0
    for charger in simulated:
        sessions[charger.name], count = _nightly_sessions(
            fleet, span, charger, seed, math.ceil(margin_s / DAY_S)
        )
        capped += count
    note = f"{capped} charging sessions would want more than their battery holds, and are capped at that."
    return sessions, [note] if capped else []


def _nightly_sessions(
    fleet: FleetSettings, span: Timeline, charger: Charger, seed: int, margin_days: int
) -> tuple[tuple[ChargingSession, ...], int]:
    """The sessions, and how many of those within the span the battery's capacity capped."""
    sessions: list[ChargingSession] = []
    capped, dates = 0, span.local_dates()
    for day in range(-1 - margin_days, len(dates) + margin_days):
        draws, date = stream(seed, "session", charger.name, day), dates[0] + timedelta(days=day)
        leaving_date = date + timedelta(days=fleet.plug_out <= fleet.plug_in)
        in_s = span.elapsed_s(datetime.combine(date, fleet.plug_in))
        out_s = span.elapsed_s(datetime.combine(leaving_date, fleet.plug_out))
        arrives = round(draws.gauss(in_s, 60 * fleet.plug_in_sd_minutes) / span.slot_s)
        leaves = round(draws.gauss(out_s, 60 * fleet.plug_out_sd_minutes) / span.slot_s)
        wanted_kwh = draws.gauss(fleet.energy_kwh, fleet.energy_sd_kwh)
        battery_kwh = min(charger.battery_kwh, wanted_kwh)
        first = max(arrives, sessions[-1].plug_out_slot) if sessions else arrives
        if first < leaves and battery_kwh > 0:
            energy_kwh = battery_kwh / fleet.efficiency * (leaves - first) / (leaves - arrives)
            sessions.append(ChargingSession(first, leaves, energy_kwh))
            capped += battery_kwh < wanted_kwh and sessions[-1].share_within(span.span) > 0
    return tuple(sessions), capped


def margins_needed(sessions: Sessions, span: Timeline) -> tuple[int, int]:
    """The slots before and after the span that hold the rest of its sessions."""
    within = [session for own in sessions.values() for session in own if session.share_within(span.span)]
    first = min((session.plug_in_slot for session in within), default=0)
    end = max((session.plug_out_slot for session in within), default=0)
    return max(0, -first), max(0, end - span.slots)


def fit_sessions(
    scenario: Scenario, timeline: Timeline, chargers: list[Charger], whole: Sessions
) -> tuple[Sessions, int, list[str]]:
    """The sessions on the simulated timeline, how many of the span's its ends cut, and notes.

    A session that is cut keeps the share of its energy that its time inside has.
    """
    fitted: Sessions = {}
    cut = 0
    for charger in chargers:
        own = []
        for session in (each.shifted(timeline.lead_in_slots) for each in whole.get(charger.name, ())):
            if share := session.share_within(slice(0, timeline.slots)):
                cut += share < 1 and session.share_within(timeline.span) > 0
                first, end = max(0, session.plug_in_slot), min(timeline.slots, session.plug_out_slot)
                inside = ChargingSession(first, end, share * session.energy_kwh)
                own.append(_fitted(inside, charger, scenario, timeline))
        fitted[charger.name] = tuple(own)
    shares = [(session, session.share_within(timeline.span)) for own in fitted.values() for session in own]
    beyond_kwh = [
        share * each.beyond_window_kwh for each, share in shares if share and each.beyond_window_kwh
    ]
    note = (
        f"{len(beyond_kwh)} charging sessions want {sum(beyond_kwh):.1f} kWh more than their "
        "chargers can give in the time. No strategy could meet that: it is reported as beyond_window_kwh, "
        "apart from unmet_kwh."
    )
    return fitted, cut, [note] if beyond_kwh else []


def _fitted(
    session: ChargingSession, charger: Charger, scenario: Scenario, timeline: Timeline
) -> ChargingSession:
    fleet, slots = scenario.fleet, session.plug_out_slot - session.plug_in_slot
    # A log may hold a larger car than the scenario's.
    capacity_kwh = max(charger.battery_kwh / fleet.efficiency, session.energy_kwh)
    taper_kwh = (1 - fleet.taper_from_soc) * capacity_kwh
    ticks, tick_hours = slots * timeline.ticks_per_slot, timeline.tick_s / 3600
    most_kwh = _most_kwh(charger.max_kw, taper_kwh, ticks, tick_hours)
    if taper_kwh and session.energy_kwh > most_kwh:
        most_kwh, taper_kwh = _cut_short(charger.max_kw, session.energy_kwh, taper_kwh, ticks, tick_hours)
    energy_kwh = round(min(session.energy_kwh, most_kwh), 6)
    error_slots = 60 * scenario.foresight.departure_error_minutes / timeline.slot_s
    in_span_slot = session.plug_in_slot - timeline.lead_in_slots
    stated = stream(scenario.seed, "departure", charger.name, in_span_slot).gauss(0, error_slots)
    return ChargingSession(
        plug_in_slot=session.plug_in_slot,
        plug_out_slot=session.plug_out_slot,
        energy_kwh=energy_kwh,
        departure_error_slots=min(timeline.slots - session.plug_out_slot, max(1 - slots, round(stated))),
        beyond_window_kwh=round(max(0.0, session.energy_kwh - most_kwh), 6),
        capacity_kwh=capacity_kwh,
        taper_kwh=taper_kwh,
    )


def _cut_short(
    max_kw: float, wanted_kwh: float, taper_kwh: float, ticks: int, tick_hours: float
) -> tuple[float, float]:
    """A car that leaves before it is full meets only part of its taper, or none.

    Returns what it takes with no limit, and the shorter taper under which that lasts the whole session.
    """
    left_kwh = wanted_kwh
    for _ in range(ticks):
        left_kwh = max(0.0, left_kwh - accepted_kw(max_kw, left_kwh, taper_kwh) * tick_hours)
    taken_kwh, low_kwh, high_kwh = wanted_kwh - left_kwh, 0.0, taper_kwh
    while high_kwh - low_kwh > 0.001:
        middle_kwh = (low_kwh + high_kwh) / 2
        if _most_kwh(max_kw, middle_kwh, ticks, tick_hours) >= taken_kwh:
            low_kwh = middle_kwh
        else:
            high_kwh = middle_kwh
    return taken_kwh, low_kwh


def _most_kwh(max_kw: float, taper_kwh: float, ticks: int, tick_hours: float) -> float:
    """Equation 2, walked back from a full battery through its taper."""
    energy_kwh = 0.0
    while ticks and energy_kwh < taper_kwh:
        energy_kwh += accepted_kw(max_kw, energy_kwh, taper_kwh) * tick_hours
        ticks -= 1
    return energy_kwh + max_kw * ticks * tick_hours
