"""Which columns of a charging log hold the plug-in, the plug-out, the energy and the charge point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple, TypeVar

import numpy as np

from chargebed.readers.tables.evidence import MAX_MISFIT, hardly_falls, misfit, settle_column
from chargebed.readers.tables.header_terms import DURATION, END, IDENTIFIER, MONEY, START, STATUS, Terms
from chargebed.readers.tables.numbers import is_numeric, rough_numbers, units_in_cells
from chargebed.readers.tables.table import Column, Floats, Table, clean
from chargebed.readers.tables.time_columns import TimeSource, stated_source, time_sources
from chargebed.readers.tables.units import energy_unit
from chargebed.scenario.data_files import SessionLogSettings

_PLUG = Terms("*plug* *connect* arriv* depart* park* ankunft abfahrt")
_NOT_PLUGGING = Terms("charg* done* created modified updated request* transaction_date")
_CATEGORY = Terms("category")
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
_METER = Terms("meter* zahler*")
_DISTANCE = Terms("km mi mile* kilomet* odo*")
_MAX_COMPARED = 16
_ROWS_COMPARED = 2000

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


class _Energy(NamedTuple):
    column: Column
    meter_at_start: Column | None = None

    @property
    def name(self) -> str:
        return self.column.name


def session_columns(table: Table, settings: SessionLogSettings) -> SessionColumns:
    sources = time_sources(table)
    timed = [source for source in sources if any(parts.clock_s is not None for parts in source.sample)]
    starts = [source for source in timed if source.edge == "start"]
    unnamed = [source for source in timed if source.edge is None]
    plug_in = settle_column(
        table,
        "plug_in_column",
        "plug-in date and time",
        stated=lambda name: stated_source(table, sources, name, "plug_in_column"),
        headed=_of_plugging(starts or (unnamed[:1] if len(timed) <= 2 else unnamed)),
        possible=timed,
    )

    def stated_plug_out(name: str) -> TimeSource | Column:
        joined = [source for source in sources if source.name.casefold() == name.casefold()]
        column = joined[0].columns[-1] if joined else table.column(name, "plug_out_column")
        return next((source for source in sources if column in source.columns and source != plug_in), column)

    timed = [source for source in timed if source != plug_in]
    plug_out = settle_column(
        table,
        "plug_out_column",
        "plug-out time or duration",
        stated=stated_plug_out,
        headed=_plug_outs(table, timed),
        possible=timed,
    )
    taken = [column for source in sources for column in source.columns] + [plug_out]
    others = [column for column in table.columns if column not in taken]
    energy, at_start = _energy(table, others)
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


def _preferring(found: list[Found], *tests: Callable[[str], object]) -> list[Found]:
    for test in tests:
        found = [item for item in found if test(item.heading)] or found
    return found


def _of_plugging(found: list[Found]) -> list[Found]:
    """Logs may also tell when charging began and ended, and give each time both local and in UTC."""
    return _preferring(found, _PLUG, lambda heading: not _NOT_PLUGGING(heading), Terms("*utc gmt"))


def _plug_outs(table: Table, timed: list[TimeSource]) -> Sequence[TimeSource | Column]:
    ends = [source for source in timed if source.edge == "end"]
    durations = [column for column in table.columns if DURATION(column.name) and column.sample]
    durations = _preferring([column for column in durations if not _CATEGORY(column.name)], _PLUG)
    # A car stays after it has finished charging.
    whole_session = [
        column for column in durations if _WHOLE_SESSION(column.name) and not _NOT_PLUGGING(column.name)
    ]
    if whole_session and all(_NOT_PLUGGING(end.heading) for end in ends):
        ends, durations = [], whole_session
    if ends or not durations:
        return _of_plugging(ends or [source for source in timed if source.edge is None])
    return _of_plugging(durations)


def _energy(table: Table, others: list[Column]) -> _Energy:
    possible = [column for column in others if is_numeric(column) and not IDENTIFIER(column.name)]
    numeric = [column for column in possible if not (MONEY(column.heading) or _NOT_DELIVERED(column.name))]

    def unit(column: Column) -> str:
        return energy_unit(" ".join([column.heading, *units_in_cells(column)[:1]])) or ""

    found = [c for c in numeric if unit(c).endswith("h") or (_ENERGY(c.name) and not unit(c))]
    proved = _register_differences([c for c in numeric if not _DISTANCE(c.heading)], found)
    readings = dict.fromkeys([*found, *(column for column in numeric if _METER(column.name))])
    first, last = ([column for column in readings if edge(column.name)] for edge in (START, END))
    if first and last:
        found = [column for column in found if not (START(column.name) or END(column.name))]
    if not table.has_header:
        found = [column for column in numeric if not column.is_whole_numbers] or numeric
    headed = list(map(_Energy, _preferring(found, energy_unit)))
    if not found and len(first) == len(last) == 1:
        headed = [_Energy(last[0], first[0])]
    return settle_column(
        table,
        "energy_column",
        "energy",
        stated=lambda name: _Energy(table.column(name, "energy_column")),
        proved=[energy for energy in proved if energy in headed][:1] or proved,
        headed=headed,
        possible=list(map(_Energy, possible)),
    )


def _register_differences(numeric: list[Column], named: list[Column]) -> list[_Energy]:
    """The energy, by a meter's readings before and after each session. `named` are headed as energy."""
    compared = dict.fromkeys([*named, *numeric][:_MAX_COMPARED])
    numbers = {column: rough_numbers(column, slice(_ROWS_COMPARED)) for column in compared}
    found: list[_Energy] = []
    for first, last in permutations(numbers, 2):
        if not _are_one_register(numbers[first], numbers[last]):
            continue
        rest = [column for column in numbers if column not in (first, last)]
        equal = [c for c in rest if misfit(numbers[last] - numbers[first], numbers[c]) <= MAX_MISFIT / 5]
        # An odometer counts up too, so a heading must name energy, unless none does.
        if own := [column for column in equal if column in named]:
            found += map(_Energy, own)
        elif (equal and (last in named or not named)) or {first, last} == set(named):
            found.append(_Energy(last, first))
    # A log may give only the reading before each session, or only that after it, and be newest first.
    for register, energy in permutations(named, 2) if len(named) == 2 and not found else ():
        steps = np.abs(np.diff(readings := numbers[register]))
        fit = min(misfit(steps, numbers[energy][rows]) for rows in (slice(1, None), slice(-1)))
        if len(steps) > 2 and fit <= MAX_MISFIT / 5 and (hardly_falls(readings) or hardly_falls(-readings)):
            found.append(_Energy(energy))
    return list(dict.fromkeys(found))


def _are_one_register(first: Floats, last: Floats) -> bool:
    """Whether sessions go on from where others ended. A total and one of its parts do not."""
    used = last > first
    if used.sum() < 3 or (last < first).sum() > used.sum() / 20:
        return False
    first, last = first[used], last[used]
    order = np.argsort(first)
    apart = (first[order][1:] >= last[order][:-1]).mean() > 0.9
    # Small parts lie apart by chance, but they neither fill their range nor keep the order of the rows.
    fills = (last - first).sum() > np.ptp(last) / 2
    in_order = len(first) > 5 and abs(np.sign(np.diff(first)).mean()) > 0.9
    # The ranges of several meters overlap.
    chained = len(np.unique(last)) > 0.9 * len(last) and np.isin(first, last).mean() > 0.6
    return bool((apart and (fills or in_order)) or chained)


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
