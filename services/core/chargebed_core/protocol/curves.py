"""A value for each of a row of slots, in few bytes."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import accumulate, chain, compress, count, repeat
from operator import ne, sub
from typing import Annotated, Self

import msgspec

_Slots = Annotated[int, msgspec.Meta(ge=0, le=10_000_000)]


class Curve(msgspec.Struct, frozen=True, omit_defaults=True):
    """A value for each of a row of slots, as a compact field of a message. It is zero outside them.

    Attributes:
        first_slot: The slot of the first value.
        values: Whole numbers, such as watts, take the fewest bytes.
        lengths: How many slots each value lasts. Left out, one each.
    """

    first_slot: _Slots = 0
    values: tuple[int | float, ...] = ()
    lengths: tuple[_Slots, ...] = ()

    def __post_init__(self) -> None:
        if self.lengths and len(self.lengths) != len(self.values):
            raise ValueError("a curve needs a length for each value")

    @classmethod
    def of(cls, first_slot: int, values: Iterable[float]) -> Self:
        """From a value for each slot: the shorter of the two forms, with no zeros at either end."""
        row = list(values)
        while row and not row[-1]:
            row.pop()
        if not row:
            return cls()
        zeros = next(compress(count(), row))
        del row[:zeros]
        starts = [0, *compress(count(1), map(ne, row, row[1:]))]
        if 3 * len(starts) > 2 * len(row):
            return cls(first_slot + zeros, tuple(row))
        lengths = tuple(map(sub, [*starts[1:], len(row)], starts))
        return cls(first_slot + zeros, tuple(map(row.__getitem__, starts)), lengths)

    @property
    def end_slot(self) -> int:
        """The first slot after its values."""
        return self.first_slot + (sum(self.lengths) if self.lengths else len(self.values))

    def between(self, first_slot: int, end_slot: int) -> list[float]:
        """A value for each slot from `first_slot` up to, but not including, `end_slot`."""
        slots = max(0, end_slot - first_slot)
        row: list[float] = [0] * min(slots, max(0, self.first_slot - first_slot))
        start, stop = max(0, first_slot - self.first_slot), max(0, end_slot - self.first_slot)
        if not self.lengths:
            row += self.values[start:stop]
        elif start < stop:
            # Only the runs in the span are unrolled, and only as far as they are in it.
            edges = [0, *accumulate(self.lengths)]
            first, end = bisect_right(edges, start) - 1, bisect_left(edges, stop)
            edges = [start, *edges[first + 1 : end], stop]
            row += chain.from_iterable(map(repeat, self.values[first:end], map(sub, edges[1:], edges)))
        return row + [0] * (slots - len(row))
