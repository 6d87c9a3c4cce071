"""Writes small files and reads them as a run would."""

import re
import shlex
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

from chargebed.readers.households import metered_demand
from chargebed.readers.meter_file import read_meter_file
from chargebed.readers.price_file import read_price_file
from chargebed.readers.prices import slot_prices
from chargebed.readers.session_log import read_session_log
from chargebed.readers.sessions import logged_sessions
from chargebed.scenario.data_files import HouseholdSettings, SessionLogSettings, TariffSettings
from chargebed.scenario.loading import load_scenario, parse_overrides
from chargebed.timeline import Timeline

BERLIN = "Europe/Berlin"
HOUR = timedelta(hours=1)


def write(folder, *lines, name="data.csv", encoding="utf-8"):
    """Each argument is a line, or several."""
    path = folder / name
    flat = [line for item in lines for line in ([item] if isinstance(item, str) else item)]
    path.write_bytes("".join(f"{line}\n" for line in flat).encode(encoding))
    return path


def instant(local, zone=BERLIN):
    return datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)


def timeline(start, hours=24, zone=BERLIN, slot_minutes=30):
    return Timeline(
        instant(start, zone), ZoneInfo(zone), round(hours * 60 / slot_minutes), slot_minutes * 60, 60
    )


def intervals(first, last, minutes=30, zone=BERLIN):
    """The local start and end of each interval between two local times."""
    start, step = instant(first, zone), timedelta(minutes=minutes)
    edges = [start + n * step for n in range((instant(last, zone) - start) // step + 1)]
    local = [edge.astimezone(ZoneInfo(zone)) for edge in edges]
    return list(pairwise(local))


def comma(number):
    return str(round(number, 6)).replace(".", ",")


def meter_facts(file, run_zone=BERLIN, **settings):
    return read_meter_file(file, HouseholdSettings(**settings), ZoneInfo(run_zone)).describe(
        ZoneInfo(run_zone)
    )


def session_facts(file, run_zone=BERLIN, **settings):
    return read_session_log(file, SessionLogSettings(**settings), ZoneInfo(run_zone)).describe(
        ZoneInfo(run_zone)
    )


def price_facts(file, run_zone=BERLIN, **settings):
    return read_price_file(file, TariffSettings(**settings), ZoneInfo(run_zone)).describe(ZoneInfo(run_zone))


def demand(file, run, houses=1, seed=1, **settings):
    return metered_demand(HouseholdSettings(file=file, **settings), run, houses, seed)


def sessions_of(file, run, chargers=1, seed=1, **settings):
    ratings = {f"ev{number}": 7.4 for number in range(chargers)}
    return logged_sessions(file, SessionLogSettings(**settings), run, ratings, seed)


def prices(file, run, **settings):
    return slot_prices(TariffSettings(file=file, **settings), run).price_per_kwh


def hinted_settings(message, *choices):
    """Each `--set` of a message, read as a shell and the command line would. `choices` fill in its blanks."""
    found = []
    for flag in re.findall(r"--set ((?:'[^']*'|\"'\"|[^\s'])+)", str(message)):
        (text,) = shlex.split(flag)
        for choice in choices:
            text = text.replace("CHOOSE", choice, 1)
        scenario = load_scenario(None, parse_overrides([text]))
        sections = (scenario.households, scenario.fleet.sessions, scenario.tariff)
        found.append({k: v for own in sections for k, v in own.model_dump(exclude_unset=True).items()})
    return found


def warned(facts, text):
    return facts["notes"][0].startswith("Warning: ") and text in facts["notes"][0]


def noted(notes, text):
    return any(text in note for note in notes)
