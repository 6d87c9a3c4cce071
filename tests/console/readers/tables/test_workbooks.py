"""Workbooks as openpyxl writes them: the 1904 system, formulas and merged cells."""

from datetime import datetime, timedelta

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import MAC_EPOCH

from chargebed_core.errors import InputError
from tests.console.readers.files import HOUR, meter_facts, warned

TIMES = [datetime(2024, 5, 13) + at * HOUR for at in range(48)]
TWO_DAYS = (24, "2024-05-13 00:00", "2024-05-15 00:00")


def facts_of(folder, header, rows, *, epoch=None, merged=(), second_format=None):
    book = Workbook()
    book.epoch = epoch or book.epoch
    for row in (header, *rows):
        book.active.append(row)
    for cell in book.active["B"] if second_format else ():
        cell.number_format = second_format
    for span in merged:
        book.active.merge_cells(span)
    book.save(folder / "data.xlsx")
    return meter_facts(folder / "data.xlsx")


def span(facts):
    return facts["import_kwh"], facts["start"], facts["end"]


def test_a_count_of_days_is_in_the_workbooks_own_system(tmp_path):
    rows = [((time - datetime(1904, 1, 1)) / timedelta(1), 0.5) for time in TIMES]
    assert span(facts_of(tmp_path, ("time", "kWh"), rows, epoch=MAC_EPOCH)) == TWO_DAYS


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
def test_a_day_may_end_at_24_00(tmp_path, epoch):
    rows = [(time.date(), (time.hour + 1) / 24, 0.5) for time in TIMES]
    facts = facts_of(tmp_path, ("date", "end time", "kWh"), rows, epoch=epoch, second_format="hh:mm")
    assert span(facts) == TWO_DAYS


def test_a_merged_date_holds_for_its_rows_and_a_merged_amount_counts_once(tmp_path):
    rows = [(time.date(), time.time(), 0.5) for time in TIMES]
    assert span(facts_of(tmp_path, ("date", "time", "kWh"), rows, merged=["A2:A25", "A26:A49"])) == TWO_DAYS
    assert facts_of(tmp_path, ("date", "time", "kWh"), rows, merged=["C2:C3"])["import_kwh"] == 23.5


def test_formulas_with_no_result_are_named(tmp_path):
    facts = facts_of(tmp_path, ("time", "A kWh", "B kWh"), [(time, 0.5, "=1/2") for time in TIMES])
    assert warned(facts, "no result count as empty: C2, C3, C4 and 45 more")
    for row in ((TIMES[0], "=1/2"), ("=NOW()", 0.5)):
        with pytest.raises(InputError, match="Formulas that were saved with no result"):
            facts_of(tmp_path, ("time", "kWh"), [row] * 9)
