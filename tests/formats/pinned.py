"""What each release offered, oldest first, and whether today's results are still its own."""

from pathlib import Path

import pytest

from tests.running import summary

FIRST, SECOND = RELEASES = [Path(__file__).parent / name for name in ("1", "c5aa301")]
# Corrected: the release took the size of a slot's mean phasor, which is below the mean of the ticks' sizes.
MAY_RISE_BY = {"max_phase_loading_pct": 0.002, "max_unbalance_pct": 0.01}


def assert_as_released(folder, stored):
    """Counts are exact. The last digits of other figures may depend on the processor."""
    now, then = summary(folder), summary(stored)
    assert [label for label in now if label in then] == list(then)
    for label, row in then.items():
        del row["compute_s"]
        for column, value in row.items():
            exact = isinstance(value, str) or value.is_integer()
            expected = value if exact else pytest.approx(value, rel=1e-7, abs=2e-6)
            has_risen = column in MAY_RISE_BY and 0 < now[label][column] - value <= MAY_RISE_BY[column]
            assert has_risen or now[label][column] == expected, (label, column)
