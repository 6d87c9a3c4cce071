"""Arrays in a form that a JSON message can carry without rounding."""

from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]


class Packed(msgspec.Struct, frozen=True):
    """Little-endian doubles in row order; base64 on the wire."""

    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        array = np.asarray(values, dtype="<f8")
        return cls(array.shape, array.tobytes())

    def array(self) -> Floats:
        """A read-only view."""
        return np.frombuffer(self.data, dtype="<f8").reshape(self.shape)

    def rows(self, chosen: slice) -> Self:
        return self.of(self.array()[chosen])
