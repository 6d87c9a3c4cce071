"""A value for each of a row of slots, in few bytes."""

from collections.abc import Iterable
from itertools import groupby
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
        start = next((index for index, value in enumerate(row) if value), None)
        if start is None:
            return cls()
        runs = [(value, len(list(same))) for value, same in groupby(row[start:])]
        if 3 * len(runs) > 2 * (len(row) - start):
            return cls(first_slot + start, tuple(row[start:]))
        return cls(first_slot + start, *zip(*runs, strict=True))

    @property
    def end_slot(self) -> int:
        """The first slot after its values."""
        return self.first_slot + (sum(self.lengths) if self.lengths else len(self.values))

    def between(self, first_slot: int, end_slot: int) -> list[float]:
        """A value for each slot from `first_slot` up to, but not including, `end_slot`."""
        count, slot = max(0, end_slot - first_slot), self.first_slot
        row: list[float] = [0] * min(count, max(0, slot - first_slot))
        if not self.lengths:
            row += self.values[max(0, first_slot - slot) : max(0, end_slot - slot)]
        for value, length in zip(self.values, self.lengths, strict=False):
            row += [value] * (min(slot + length, end_slot) - max(slot, first_slot))
            slot += length
        return row + [0] * (count - len(row))
