"""Which columns of a charging log hold the plug-in, the plug-out, the energy and the charge point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from chargebed.readers.tables.header_terms import DURATION, END, IDENTIFIER, MONEY, START, STATUS, Terms
from chargebed.readers.tables.numbers import is_numeric, rough_numbers, units_in_cells
from chargebed.readers.tables.table import Column, Table, clean, names, quotes
from chargebed.readers.tables.time_columns import TimeSource, stated_source, time_sources
from chargebed.readers.tables.units import energy_unit
from chargebed.scenario.data_files import SessionLogSettings

_PLUG = Terms("*plug* *connect* arriv* depart* park* ankunft abfahrt")
_NOT_PLUGGING = Terms("charg* done* created modified updated request* transaction_date")
_WHOLE_SESSION = Terms("total *plug* *connect* park*")
_ENERGY = Terms(
    "*energ* consum* conso verbrauch verbruik forbruk forbrug forbrukning volume geladen charged usage"
)
_NOT_DELIVERED = Terms(
    "*request* capacity battery soc % per / solar pv green saved savings max* min avg average mean rated"
)
_POINT = Terms(
    "cp_id cp charger* charge_point* charging_point* charge_box* evse* station* wallbox* lade_punkt* "
    "lade_station* laadpaal laadpunt lader ladd* borne* pdc cargador* device* serial*"
)
_OWNER = Terms(
    "user* participant* driver* vehicle* car ev customer* house* home* bruker* nutzer* fahrzeug* rfid*"
)
_SOCKET = Terms("connector* port outlet socket")
_ATTRIBUTE = Terms(
    "*type* model kw power rating category group make postal* zip* count level session* transaction* event*"
)
_MEASURE = Terms("volt* amp amps amper* current temp temperatur* phase* source firmware version")
_OF_A_NAME = Terms("name naam nom nombre nome navn namn charg* ev point")

Found = TypeVar("Found", Column, TimeSource)


@dataclass(frozen=True)
class SessionColumns:
    plug_in: TimeSource
    plug_out: TimeSource | Column
    """A time, or a duration."""
    energy: Column
    meter_at_start: Column | None
    """If given, `energy` is the meter's reading at the end."""
    charger: list[Column]
    labels: list[Column]
    """The other columns that could name something, such as a connector."""


def session_columns(table: Table, settings: SessionLogSettings) -> SessionColumns:
    sources = time_sources(table)
    timed = [source for source in sources if any(parts.clock_s is not None for parts in source.sample)]
    if settings.plug_in_column:
        plug_in = stated_source(table, sources, settings.plug_in_column, "plug_in_column")
    else:
        starts = [source for source in timed if source.edge == "start"]
        unnamed = [source for source in timed if source.edge is None]
        starts = starts or (unnamed[:1] if len(timed) <= 2 else unnamed)
        plug_in = _one(table, _of_plugging(starts), "plug-in date and time", "plug_in_column", timed)
    plug_out: TimeSource | Column
    if settings.plug_out_column:
        joined = [s for s in sources if s.name.casefold() == settings.plug_out_column.casefold()]
        stated = (
            joined[0].columns[-1] if joined else table.column(settings.plug_out_column, "plug_out_column")
        )
        plug_out = next((s for s in sources if stated in s.columns and s != plug_in), stated)
    else:
        plug_out = _plug_out(table, [source for source in timed if source != plug_in])
    taken = [column for source in sources for column in source.columns] + [plug_out]
    others = [column for column in table.columns if column not in taken]
    energy, at_start = _energy(table, settings, others)
    labels = [
        column
        for column in others
        if not any(terms(column.name) for terms in (STATUS, MONEY, DURATION, _ENERGY))
        and not (energy_unit(column.name) or "").endswith("h")
        and column not in (energy, at_start)
        and column.blank().mean() < 0.5
    ]
    charger = _charger(table, settings, list(filter(_could_name_a_point, labels)))
    return SessionColumns(
        plug_in, plug_out, energy, at_start, charger, [c for c in labels if c not in charger]
    )


def _one(
    table: Table, found: Sequence[Found], what: str, setting: str, possible: Sequence[Found] = ()
) -> Found:
    if not found:
        rest = quotes(item.name for item in possible)
        hint = f" If one of {rest} is, set {table.key(setting)} to it." if possible else ""
        raise table.error(f"found no {what} among {names(table.columns)}.{hint}")
    if len(found) > 1:
        several = quotes(item.name for item in found)
        raise table.error(f"several columns could be the {what}: {several}. Set {table.key(setting)} to one.")
    return found[0]


def _preferring(found: list[Found], *tests: Callable[[str], object]) -> list[Found]:
    for test in tests:
        found = [item for item in found if test(item.heading)] or found
    return found


def _of_plugging(found: list[Found]) -> list[Found]:
    """Logs may also tell when charging began and ended, and give each time both local and in UTC."""
    return _preferring(found, _PLUG, lambda heading: not _NOT_PLUGGING(heading), Terms("*utc gmt"))


def _plug_out(table: Table, timed: list[TimeSource]) -> TimeSource | Column:
    ends = [source for source in timed if source.edge == "end"]
    durations = [column for column in table.columns if DURATION(column.name) and column.sample]
    durations = _preferring([column for column in durations if not Terms("category")(column.name)], _PLUG)
    # A car stays after it has finished charging.
    whole_session = [
        column for column in durations if _WHOLE_SESSION(column.name) and not _NOT_PLUGGING(column.name)
    ]
    if whole_session and all(_NOT_PLUGGING(end.heading) for end in ends):
        ends, durations = [], whole_session
    if ends or not durations:
        ends = ends or [source for source in timed if source.edge is None]
        return _one(table, _of_plugging(ends), "plug-out time or duration", "plug_out_column", timed)
    return _one(table, _of_plugging(durations), "time plugged in", "plug_out_column")


def _energy(table: Table, settings: SessionLogSettings, others: list[Column]) -> tuple[Column, Column | None]:
    if settings.energy_column:
        return table.column(settings.energy_column, "energy_column"), None
    possible = [column for column in others if is_numeric(column) and not IDENTIFIER(column.name)]
    numeric = [column for column in possible if not (MONEY(column.heading) or _NOT_DELIVERED(column.name))]

    def unit(column: Column) -> str:
        return energy_unit(" ".join([column.heading, *units_in_cells(column)[:1]])) or ""

    found = [c for c in numeric if unit(c).endswith("h") or (_ENERGY(c.name) and not unit(c))]
    readings = [column for column in numeric if column in found or Terms("meter* zahler*")(column.name)]
    first, last = ([column for column in readings if edge(column.name)] for edge in (START, END))
    if first and last:
        found = [column for column in found if column not in first + last]
    if not found and len(first) == len(last) == 1:
        return last[0], first[0]
    if not table.has_header:
        found = [column for column in numeric if not column.is_whole_numbers] or numeric
    return _one(table, _preferring(found, energy_unit), "energy", "energy_column", possible), None


def _could_name_a_point(column: Column) -> bool:
    """As opposed to describing one, as its type, its voltage or its latitude do."""
    describes = _ATTRIBUTE(column.name) or _MEASURE(column.name) or energy_unit(column.name)
    return not describes and not (is_numeric(column) and (rough_numbers(column) % 1 > 0).mean() > 0.5)


def _is_a_name(heading: str, of: Terms) -> bool:
    """ "Station" and "EVSE ID" are, but "Station owner" may be shared by many."""
    return IDENTIFIER(heading) or not _OF_A_NAME.removed_from(of.removed_from(heading))


def _charger(table: Table, settings: SessionLogSettings, filled: list[Column]) -> list[Column]:
    if stated := settings.charger_column:
        parts = [stated] if table.find(stated) else clean(stated).split(" + ")
        return [table.column(part, "charger_column") for part in parts]
    for terms in (_POINT, _OWNER, _SOCKET):
        if found := [column for column in filled if terms(column.name)]:
            found = [column for column in found if _is_a_name(column.name, terms)] or found
            point = max(found, key=lambda column: (len(column.distinct), column.name))
            return [point, *(column for column in filled if _SOCKET(column.name) and column is not point)]
    repeating = [column for column in filled if not is_numeric(column) and len(column.distinct) < len(table)]
    return repeating if not table.has_header and len(repeating) == 1 else []
