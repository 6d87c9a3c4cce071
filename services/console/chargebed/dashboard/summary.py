"""The comparison of strategies, for the page."""

from collections.abc import Iterable

from chargebed.report.charts.figure import Json
from chargebed.results.comparison_table import figures, footnotes, marks
from chargebed.results.criteria import Row
from chargebed.results.summary import displayed

_COLUMNS = displayed("Grid", "Limits", "Drivers", "Traffic")


def describe_table(rows: Iterable[tuple[str, Row]]) -> Json:
    return {"headings": [shown.axis_title for shown in _COLUMNS.values()], "footnotes": footnotes(rows)}


def describe_row(row: Row | None) -> Json:
    if not row or row["status"] != "ok":
        return {"summary": row}
    return {"summary": row, "marks": marks(row), "figures": figures(row, _COLUMNS)}
