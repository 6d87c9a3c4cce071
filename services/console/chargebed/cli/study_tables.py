"""A study's closing tables. They are Markdown, to read as they are or to paste into a page."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from chargebed.cli.terminal import WIDTH
from chargebed.report import ranking_tables, study_words
from chargebed.report.page import Table
from chargebed.report.study_notes import judged_limits, warnings
from chargebed.results.study import hosting
from chargebed.results.study.intervals import estimates
from chargebed.results.study.ranking import rankings
from chargebed.results.study.reading import Rows, Study, read_rows, settings_of

_MAX_SETTINGS, _SETTINGS_A_TABLE = 20, 5


def sweep_tables(columns: Sequence[str], study: Study) -> Iterator[str]:
    record, rows = study.record, read_rows(study)
    settings, found = settings_of(record), estimates(rows)
    if not found:
        return
    ranked = rankings(record, rows)
    if (len(settings) if columns else len(ranked)) > _MAX_SETTINGS:
        yield f"{len(settings)} settings are too many to print: see report.html and the CSV files."
        return
    seeds, marks = len(record["seeds"]), study_words.foresight_marks(rows)
    names = study_words.setting_names(record, rows)
    per_table = math.ceil(len(settings) / math.ceil(len(settings) / _SETTINGS_A_TABLE))
    for column in columns:
        yield f"\n{column}" + (f" by {', '.join(record['vary'])}" if record["vary"] else "")
        for first in range(0, len(settings), per_table):
            shown = range(first, min(len(settings), first + per_table))
            cells = (
                [
                    label + marks.get(label, ""),
                    *(study_words.mean_text(found.get((i, label), {}).get(column), seeds) for i in shown),
                ]
                for label in record["strategies"]
            )
            yield from _markdown([["Strategy", *(names[index] for index in shown)], *cells])
    for ranking in ranked:
        for table in (ranking_tables.cost_table(ranking), ranking_tables.overall_table(ranking)):
            yield f"\n{table.title}"
            yield from markdown_of(table)
    yield from _remarks(
        *(f"{lead}: {text}" for lead, text in ranking_tables.METHOD.items() if ranked),
        *(text for _, text in ranking_tables.caveats(record, ranked)),
        study_words.interval_note(seeds),
        study_words.FORESIGHT_MARK if marks else "",
        *_caveats(study, rows),
    )


def capacity_tables(study: Study) -> Iterator[str]:
    record, rows = study.record, read_rows(study)
    spreads = hosting.spreads(hosting.Search(record, rows).capacities())
    if not spreads:
        return
    seeds, marks = len(record["seeds"]), study_words.foresight_marks(rows)
    cells = (
        [label + marks.get(label, ""), *study_words.capacity_cells(spreads.get(label), seeds)]
        for label in record["strategies"]
    )
    yield from _markdown(
        [["Strategy", *study_words.capacity_headings(record["search"])], *cells], last_words=2
    )
    yield from _remarks(
        study_words.capacity_means(record["search"]),
        study_words.interval_note(seeds),
        hosting.RULES[record["search"]],
        study_words.irregular_note(spreads),
        study_words.FORESIGHT_MARK if marks else "",
        *_caveats(study, rows),
    )


def _caveats(study: Study, rows: Rows) -> Iterator[str]:
    yield from (f"{lead}: {text}" for lead, text in judged_limits(rows).entries)
    yield from (text for _, text in warnings(study, rows).entries)


def markdown_of(table: Table) -> Iterator[str]:
    cells = ([cell if isinstance(cell, str) else cell.text for cell in row] for row in table.rows)
    last = table.rows[0][-1]
    headings = [heading.replace("\n", ", ") for heading in table.headings]
    return _markdown([headings, *cells], last_words=not isinstance(last, str) and last.tone == "words")


def _markdown(table: list[list[str]], *, last_words: int = 0) -> Iterator[str]:
    rows = [[cell.replace("|", "\\|") for cell in row] for row in table]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    on_left = [index == 0 or index >= len(widths) - last_words for index in range(len(widths))]
    rows.insert(
        1, ["-" * (width - 1) + ("-" if left else ":") for width, left in zip(widths, on_left, strict=True)]
    )
    yield ""
    for row in rows:
        padded = (c.ljust(w) if left else c.rjust(w) for c, w, left in zip(row, widths, on_left, strict=True))
        yield f"| {' | '.join(padded)} |"


def _remarks(*remarks: str) -> Iterator[str]:
    yield ""
    for remark in remarks:
        yield from textwrap.wrap(remark, WIDTH, break_on_hyphens=False)
