"""Shapes for loads and generation: SimBench's profiles where the file has them."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chargebed.readers.pandapower.circuit import Circuit
from chargebed.readers.pandapower.tables import Net, Row, columns_of
from chargebed.timeline import DAY_S
from chargebed_core.errors import InputError

_PROFILE_TABLES = {"load": ("load",), "sgen": ("renewables", "powerplants"), "storage": ("storage",)}
_TIME = re.compile(r"(\d\d)\.(\d\d)\.(\d{4}) (\d\d):(\d\d)")
_SOLAR = re.compile(r"(?<![a-z])pv(?![a-z])|solar|photovolt", re.IGNORECASE)
# Half a sine from 06:00 to 18:00, as means over each quarter of an hour.
_CLEAR_DAY = [round(max(-math.cos(math.pi * (quarter + 0.5) / 48), 0), 5) for quarter in range(96)]
_CLOCK_CHANGE_S = 3600


@dataclass(frozen=True)
class _Table:
    columns: dict[str, list[Any]]
    step_s: int
    # The row for each step of the wall clock, which shapes follow.
    rows: NDArray[np.intp]
    year: int


class Profiles:
    def __init__(self, net: Net, circuit: Circuit) -> None:
        entries = net.entries.get("profiles")
        self._entries: dict[str, Any] = entries if isinstance(entries, dict) else {}
        self._circuit = circuit
        self._tables: dict[str, _Table] = {}
        self._shapes: dict[tuple[str, str], str] = {}

    def shape_of(self, row: Row) -> dict[str, str]:
        """The property that gives an element its shape, which is defined at its first use."""
        if profile := row.text("profile"):
            if shape := self._stated(row, profile):
                return {"yearly": shape}
            self._circuit.remark("These name a profile that the file does not hold", row)
        if row.table == "storage":
            self._circuit.remark("Batteries with no profile are idle in a run", row)
            return {"daily": self._assumed("idle", [0.0])}
        if row.table.endswith("sgen") and _SOLAR.search(f"{row.text('type')} {row.text('name')}"):
            self._circuit.remark(
                "These are PV by their type or name and have no profile, so they get a clear day from 06:00 "
                "to 18:00 that peaks at their power",
                row,
            )
            return {"daily": self._assumed("clear_day", _CLEAR_DAY)}
        return {}

    def _assumed(self, name: str, values: list[float]) -> str:
        if ("", name) not in self._shapes:
            self._shapes["", name] = name
            self._circuit.add(name, f"new loadshape.{name}", sinterval=DAY_S / len(values), mult=str(values))
        return name

    def _stated(self, row: Row, profile: str) -> str | None:
        is_load = row.table == "load"
        wanted = {"mult": f"{profile}_pload", "qmult": f"{profile}_qload"} if is_load else {"mult": profile}
        for name in filter(self._entries.__contains__, _PROFILE_TABLES.get(row.table, ())):
            if name not in self._tables:
                self._tables[name] = _read_table(self._entries[name], f"profiles.{name}")
            table = self._tables[name]
            if wanted["mult"] not in table.columns:
                continue
            if (name, profile) not in self._shapes:
                shape = Row("profile", len(self._shapes), {"name": profile}).name
                self._shapes[name, profile] = shape
                values = {
                    key: _values(table, column) for key, column in wanted.items() if column in table.columns
                }
                self._circuit.add(
                    f"profiles.{name}", f"new loadshape.{shape}", sinterval=table.step_s, **values
                )
                self._circuit.remark(
                    f"The file's profiles are of {table.year}. Put time.start in that year to keep their "
                    "weekdays"
                )
            return self._shapes[name, profile]
        return None


def _values(table: _Table, column: str) -> str:
    cells = table.columns[column]
    if not all(type(cell) in (int, float) and abs(cell) < math.inf for cell in cells):
        raise InputError(f"The profile {column[:60]} has a gap, or a value that is no number.")
    return f"[{' '.join(str(cells[row]) for row in table.rows.tolist())}]"


def _read_table(entry: Any, name: str) -> _Table:
    columns = columns_of(entry, name)[1]
    fault = InputError(
        f"The table {name} must span a year from 1 January, as SimBench's do, with times such as "
        "01.01.2016 00:15 in even steps. Or delete `net.profiles`, and the loads have no shapes."
    )
    try:
        fields = [map(int, _TIME.findall(text)[0]) for text in columns["time"]]
        times = [datetime(year, month, day, hour, minute) for day, month, year, hour, minute in fields]
        first = times[0]
    except (KeyError, TypeError, ValueError, IndexError):
        raise fault from None
    since_s = np.array([(each - first).total_seconds() for each in times], np.int64)
    step_s = int(np.median(np.diff(since_s))) if len(times) > 1 else 0
    if (
        (first.month, first.day, first.time()) != (1, 1, time())
        or step_s <= 0
        or since_s[-1] + step_s not in (365 * DAY_S, 366 * DAY_S)
        or not np.isin(np.diff(since_s) - step_s, (0, _CLOCK_CHANGE_S, -_CLOCK_CHANGE_S)).all()
    ):
        raise fault
    # An hour that the clock repeats keeps its first values, and one that it skips takes the next.
    rows = np.searchsorted(np.maximum.accumulate(since_s), np.arange(0, since_s[-1] + 1, step_s))
    return _Table(columns, step_s, rows, first.year)
