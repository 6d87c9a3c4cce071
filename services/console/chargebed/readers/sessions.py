"""The charging sessions of each charger, from a log of charging sessions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chargebed.readers.charging_session import ChargingSession
from chargebed.readers.session_log import SessionLog, read_session_log
from chargebed.readers.tables.utc_offsets import is_weekend, shown_time
from chargebed.scenario.data_files import SessionLogSettings
from chargebed.timeline import DAY_S, Timeline
from chargebed.wording import counted
from chargebed_core.errors import InputError
from chargebed_core.random_streams import stream


@dataclass(frozen=True)
class LoggedSessions:
    sessions: dict[str, tuple[ChargingSession, ...]]
    notes: tuple[str, ...]


class _LoggedSession(NamedTuple):
    """In seconds from the run's start."""

    in_s: int
    out_s: int
    energy_kwh: float


_ByCharger = dict[str, list[_LoggedSession]]


def logged_sessions(
    file: Path,
    settings: SessionLogSettings,
    timeline: Timeline,
    charger_kw: Mapping[str, float],
    seed: int,
    margin_s: int = 0,
) -> LoggedSessions:
    """Those that come within `margin_s` of the run, whole. A charger's are in order, and never overlap."""
    log = read_session_log(file, settings, timeline.zone)
    choose = _replayed if settings.mode == "replay" else _sampled
    logged, how = choose(log, timeline, list(charger_kw), seed, margin_s)
    sessions = {charger: _on_slots(own, timeline, margin_s) for charger, own in logged.items()}
    return LoggedSessions(sessions, (*log.notes, f"{log.name}: {how}"))


def _replayed(
    log: SessionLog, timeline: Timeline, chargers: list[str], seed: int, margin_s: int
) -> tuple[_ByCharger, str]:
    start_s, end_s = int(timeline.start_utc.timestamp()), int(timeline.end_utc.timestamp())
    # A log is taken to cover its first and last day whole.
    first_s, last_s = log.plug_in_s.min(), log.plug_out_s.max()
    days = [shown_time(moment_s, timeline.zone)[:10] for moment_s in (first_s, start_s, end_s - 1, last_s)]
    during = (log.plug_in_s < end_s) & (log.plug_out_s > start_s)
    if days != sorted(days) or not during.any():
        fault = "has no session during" if days == sorted(days) else "does not cover"
        raise InputError(
            f"{log.name} {fault} the run, {days[1]} to {days[2]}. It covers {days[0]} to {days[3]}. "
            "Set time.start and time.hours to fit, or fleet.sessions.mode to sample."
        )
    near = (log.plug_in_s < end_s + margin_s) & (log.plug_out_s > start_s - margin_s)
    free = np.unique(log.point[during]).tolist()
    how = (
        f"replayed by date: {min(len(free), len(chargers)):,} of the {len(free):,} charge points in use "
        f"during the run, on {counted(len(chargers), 'charger')}."
    )
    logged: _ByCharger = {charger: [] for charger in chargers}
    for charger in chargers[: len(free)]:
        point = free.pop(stream(seed, "replayed point", charger).randrange(len(free)))
        for row in np.flatnonzero(near & (log.point == point)):
            in_s, out_s = int(log.plug_in_s[row]) - start_s, int(log.plug_out_s[row]) - start_s
            logged[charger].append(_LoggedSession(in_s, out_s, float(log.energy_kwh[row])))
    return logged, how


def _sampled(
    log: SessionLog, timeline: Timeline, chargers: list[str], seed: int, margin_s: int
) -> tuple[_ByCharger, str]:
    """Days begin at the run's time of day, so that a one-day run takes one logged day."""
    opening = timeline.local_time(0).replace(tzinfo=None)
    opening_s = opening.hour * 3600 + opening.minute * 60 + opening.second
    day, into_day_s = np.divmod(log.home_clock.wall_s(log.plug_in_s) - opening_s, DAY_S)
    firsts = np.flatnonzero(np.append(True, (np.diff(log.point) != 0) | (np.diff(day) != 0)))
    stops = np.append(firsts[1:], len(day))
    # Drawn in order of time, because charge points with no name are numbered by their row.
    by_time = np.lexsort((log.energy_kwh[firsts], log.plug_in_s[firsts]))
    on_weekend = is_weekend(day[firsts[by_time]])
    pools = {kind: by_time[on_weekend == kind] if kind in on_weekend else by_time for kind in (False, True)}
    days = math.ceil((timeline.local_time(timeline.slots).replace(tzinfo=None) - opening) / timedelta(days=1))
    # The day before the run leaves the cars that are already plugged in. The margins' days are drawn last,
    # so that they change no other.
    more = math.ceil(margin_s / DAY_S)
    numbers = (*range(-1, days + more), *range(-2, -more - 1, -1))
    logged: _ByCharger = {charger: [] for charger in chargers}
    for charger in chargers:
        draw = stream(seed, "sampled days", charger)
        for begins in (opening + timedelta(days=number) for number in numbers):
            pool = pools[begins.weekday() >= 5]
            picked = pool[draw.randrange(len(pool))]
            for row in range(firsts[picked], stops[picked]):
                in_s = round(timeline.elapsed_s(begins + timedelta(seconds=int(into_day_s[row]))))
                out_s = in_s + int(log.plug_out_s[row] - log.plug_in_s[row])
                logged[charger].append(_LoggedSession(in_s, out_s, float(log.energy_kwh[row])))
    how = (
        f"sampled by time of day: each day, every charger draws one of {counted(len(firsts), 'logged day')} "
        "on which a charge point was used. Days with no charging are not drawn (fleet.sessions.mode)."
    )
    return logged, how


def _on_slots(logged: list[_LoggedSession], timeline: Timeline, margin_s: int) -> tuple[ChargingSession, ...]:
    sessions: list[ChargingSession] = []
    for in_s, out_s, energy_kwh in _one_at_a_time(logged):
        if out_s <= -margin_s or in_s >= timeline.slots * timeline.slot_s + margin_s:
            continue
        first = math.floor(in_s / timeline.slot_s + 0.5)
        last = max(math.floor(out_s / timeline.slot_s + 0.5), first + 1)
        if sessions and first < sessions[-1].plug_out_slot:
            # Two sessions within one slot.
            previous = sessions.pop()
            first, energy_kwh = previous.plug_in_slot, energy_kwh + previous.energy_kwh
        sessions.append(ChargingSession(first, last, energy_kwh))
    return tuple(sessions)


def _one_at_a_time(logged: list[_LoggedSession]) -> list[_LoggedSession]:
    """A plug-in ends the session before it, which keeps its energy."""
    apart: list[_LoggedSession] = []
    for session in sorted(logged):
        if apart and session.in_s == apart[-1].in_s:
            session = session._replace(energy_kwh=session.energy_kwh + apart.pop().energy_kwh)
        elif apart and session.in_s < apart[-1].out_s:
            apart[-1] = apart[-1]._replace(out_s=session.in_s)
        apart.append(session)
    return apart
