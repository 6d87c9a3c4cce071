"""The ranking in docs/findings.md. `python -m tests.docs.ranking FOLDER` writes a study's into the page."""

import argparse
import re
import shlex
import sys

from chargebed import Study
from chargebed.cli import sweep
from chargebed.report.ranking_tables import cost_table, overall_table
from chargebed.results.study.ranking import rankings
from chargebed.results.study.reading import read_rows
from tests.running import ROOT

PAGE = ROOT / "docs" / "findings.md"


def command(page):
    """The words after `chargebed` of the command that makes the page's tables."""
    block = re.search(r"## The ranking\n.*?```sh\n(.*?)```", page, re.S)[1]
    return shlex.split(block.replace("\\\n", " "))[1:]


def tables(folder):
    """As Markdown, by the heading under which each stands."""
    study = Study(folder)
    (ranking,) = rankings(study.record, read_rows(study))
    return {
        "Across the scenarios": _markdown(overall_table(ranking), study.record["strategies"]),
        "Cost in each scenario": _markdown(cost_table(ranking), study.record["strategies"]),
    }


def filled(page, folder):
    """Each table replaces the first in its section, or else ends the section."""
    _check_is_the_pages_study(page, Study(folder))
    for heading, table in tables(folder).items():
        start, end = re.search(rf"(?ms)^### {heading}\n.*?(?=\n^#|\Z)", page).span()
        old = re.compile(r"(?m)(^\|.*\n)+").search(page, start, end)
        page = (
            page[: old.start()] + table + page[old.end() :] if old else f"{page[:end]}\n{table}{page[end:]}"
        )
    return page


def _check_is_the_pages_study(page, study):
    parser = argparse.ArgumentParser()
    sweep.add_arguments(parser)
    asked, record = parser.parse_args(command(page)[1:]), study.record
    assert study.status == "ok", study
    assert record["vary"] == {"scenario": asked.scenarios}, record["vary"]
    assert record["seeds"] == list(range(1, asked.seeds + 1)), record["seeds"]
    assert set(record["strategies"]) == set(asked.strategy), list(record["strategies"])


def _markdown(table, labels):
    def text(cell):
        words = (cell if isinstance(cell, str) else cell.text).split(", ")
        return ", ".join(
            f"`{w.rstrip('*')}`" + "\\*" * w.count("*") if w.rstrip("*") in labels else w for w in words
        )

    rows = [[heading.replace("\n", ", ") for heading in table.headings], *table.rows]
    head, *body = (f"| {' | '.join(map(text, row))} |\n" for row in rows)
    return "".join([head, "|---" * len(table.headings) + "|\n", *body])


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8"), sys.argv[1]), encoding="utf-8")
