"""A curve against the plain list that it stands for, and its compact size against MessagePack's rules."""

import random

import pytest

from chargebed_core.protocol.curves import Curve
from chargebed_core.protocol.wire import compact_bytes


def test_any_span_of_a_curve_is_that_of_its_list():
    draws = random.Random(1)
    for _ in range(500):
        runs = [[draws.randrange(3)] * draws.choice((1, 1, 2, 9)) for _ in range(draws.randrange(6))]
        values, first = [value for run in runs for value in run], draws.randrange(5)
        whole, start, end = [0] * first + values + [0] * 60, draws.randrange(30), draws.randrange(50)
        assert Curve.of(first, values).between(start, end) == whole[start:end]


def test_a_curve_takes_the_shorter_form_with_no_zeros_at_its_ends():
    assert Curve.of(3, [0, 5, 5, 5, 0, 0, 7, 0]) == Curve(4, (5, 0, 7), (3, 2, 1))
    assert Curve.of(3, [0, 5, 6, 6, 7, 0]) == Curve(4, (5, 6, 6, 7))


def test_runs_that_are_empty_or_very_long_are_not_unrolled():
    curve = Curve(0, (1, 2, 3, 4), (10_000_000, 0, 1, 10_000_000))
    assert curve.between(9_999_999, 10_000_003) == [1, 3, 4, 4]


@pytest.mark.parametrize(
    ("values", "size"), [((1, 200, 3700), 1 + 1 + 2 + 3), ((0.5,) * 16, 3 + 16 * 5), ((1, 0.5), 1 + 1 + 5)]
)
def test_the_compact_size_of_a_list_of_numbers(values, size):
    assert compact_bytes(values) == size
