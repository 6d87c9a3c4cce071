"""Each parser that we wrote, called as a command calls it, and the files that its inputs are made from."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import openpyxl

from chargebed.cli.inspect import _describe
from chargebed.readers.available_file import read_available_kw
from chargebed.scenario.loading import load_scenario, parse_overrides
from chargebed.scenario.strategies import select_strategies
from chargebed_bridge.topics_driver.mapping_file import SHIPPED, load_mapping
from tests.fuzz import dialects
from tests.fuzz.mutations import Dialect

ROOT = Path(__file__).parents[2]
SEEDS = Path(__file__).with_name("seeds")
CASES = ROOT / "tests/console/readers/cases"
EXAMPLES = ROOT / "examples/data"


class Parser(NamedTuple):
    read: Callable[[Path, tuple[str, ...]], object]
    dialect: Dialect
    seeds: dict[str, bytes]
    settings: tuple[str, ...] = ()
    """Each input is read with a few of these."""


def _files(*paths):
    return {str(path.relative_to(ROOT)): path.read_bytes() for path in sorted(paths)}


def _tables(kind, *names):
    """The example, and the cases whose names start so, also as JSON and as a workbook."""
    example = EXAMPLES / f"{kind}.csv"
    cases = [path for path in CASES.iterdir() if path.name.startswith(names)]
    rows = list(csv.reader(example.read_text().splitlines()))[1:100]
    records = [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]
    others = {"example.json": json.dumps({"items": records}).encode(), "example.xlsx": _workbook(rows)}
    return _files(example, *cases, *SEEDS.glob(f"{kind}-*")) | others


def _workbook(rows):
    def typed(cell):
        if re.fullmatch(r"[\d-]{10} [\d:]+", cell):
            return datetime.fromisoformat(cell)
        return float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell

    book, saved, timeless = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(list(map(typed, row)))
    book.create_sheet("About").append(["An example"])
    book.save(saved)
    # Without the time of saving, so that a seed gives the same input each time.
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(timeless, "w") as archive:
        for name in source.namelist():
            part = re.sub(rb">[\dT:-]{19}Z<", b">2024-01-01T00:00:00Z<", source.read(name))
            # Excel keeps its texts in a part of their own.
            part = re.sub(rb't="inlineStr"><is><t>start</t></is>', b't="s"><v>0</v>', part)
            archive.writestr(zipfile.ZipInfo(name), part)
        archive.writestr(zipfile.ZipInfo("xl/sharedStrings.xml"), "<sst><si><t>start</t></si></sst>")
    return timeless.getvalue()


def _inspect(kind):
    def read(path, settings):
        # A total that is not a number is a fault too.
        return json.dumps(_describe(kind, path, list(settings)), allow_nan=False)

    return read


def _set(path, _):
    """Each line is a `--set`, but an indented one goes on with the value before it."""
    text = path.read_bytes().decode(errors="surrogateescape").replace("\0", "")
    settings = [own.replace(":", "=", 1) for own in re.split(r"\n(?=\w+[.:])", text)]
    return load_scenario(None, parse_overrides(own for own in settings if not own.startswith("#")))


def _under(section, *settings):
    shared = ("zone=UTC", "date_order=month-first", "decimal=comma", "encoding=cp1252")
    return ("time.zone=America/New_York", *(f"{section}.{setting}" for setting in (*shared, *settings)))


_SCENARIOS = _files(
    *(ROOT / "services/console/chargebed/scenario/builtin").glob("*.yaml"),
    ROOT / "tests/formats/1/scenario.yaml",
)
_METERS = _tables(
    "households", "cer", "customer", "dutch", "green", "opsd", "register", "shelly", "side", "solar"
)
_SESSIONS = _tables("sessions", "day-month", "french", "javascript", "wallbox")
_PRICES = _tables("prices", "aemo", "entsoe", "omie")


def _available(path, settings):
    scenario = load_scenario(None, parse_overrides([f"network.available.file={path}", *settings]))
    return read_available_kw(scenario.network.available, ZoneInfo(scenario.time.zone))


PARSERS = {
    "scenario": Parser(
        lambda path, _: select_strategies(load_scenario(path), None), dialects.YAML, _SCENARIOS
    ),
    "set": Parser(_set, dialects.YAML, _SCENARIOS),
    "mapping": Parser(
        lambda path, _: load_mapping(str(path), "box"), dialects.YAML, _files(*SHIPPED.glob("*.yaml"))
    ),
    "households": Parser(
        _inspect("households"),
        dialects.TABLE,
        _METERS,
        _under("households", "unit=kWh", "stamp=end", "cumulative=true", "columns=2-3", "home_column=1"),
    ),
    "sessions": Parser(
        _inspect("sessions"),
        dialects.TABLE,
        _SESSIONS,
        _under("fleet.sessions", "unit=kWh", "plug_out_column=3", "energy_column=4", "charger_column=1"),
    ),
    "prices": Parser(
        _inspect("prices"),
        dialects.TABLE,
        _PRICES,
        _under("tariff", "unit=per_mwh", "stamp=end", "column=2", "time_column=1", "area=sequence 1"),
    ),
    "available": Parser(
        _available, dialects.TABLE, _files(*SEEDS.glob("available-*")), _under("network.available", "unit=kW")
    ),
    "workbook": Parser(_inspect("households"), dialects.TABLE, {"example.xlsx": _METERS["example.xlsx"]}),
    "opendss": Parser(_inspect("network"), dialects.OPENDSS, _files(*(ROOT / "tests").rglob("*.dss"))),
    "pandapower": Parser(
        _inspect("network"),
        dialects.PANDAPOWER,
        _files(*(ROOT / "tests/console/readers/pandapower").rglob("*.json")),
    ),
}
