"""OpenDSS's own iteration, with the currents of all loads worked out at once.

OpenDSS solves Y·V = I(V) over and over, until V stands still. Nearly all of its time goes into setting each
load and asking it for its current. Here numpy gives I(V). The matrix, its factors, the starting point and the
test for convergence stay OpenDSS's, so the steps are the same, and the answers differ only by rounding.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from chargebed_core.errors import RunError
from chargebed_grid.arrays import Floats, Phasors
from chargebed_grid.opendss.engine import Batch, Engine, admittances_s, terminals

# Of a voltage. Rounding stays below the first share, and one step more or less below the second.
_SAME_SHARE, _WRONG_SHARE = 1e-8, 1e-4
# OpenDSS checks the first answer, and each with this many times the load of the last that it checked.
_CHECK_GROWTH = 2.0


class Shortcut:
    """For loads at constant power. A *leg* is one phase of a load."""

    def __init__(self, engine: Engine, loads: Sequence[Batch]) -> None:
        self._engine = engine
        legs: list[tuple[int, int]] = []
        counts: list[int] = []
        for batch in loads:
            for handle, phases, is_delta in zip(
                batch.handles, batch.get_integers("phases"), batch.get_integers("conn"), strict=True
            ):
                (nodes,) = terminals(handle)
                legs += [(nodes[p], nodes[(p + 1) % len(nodes) if is_delta else -1]) for p in range(phases)]
                counts.append(phases)
        self._load_of_leg = np.repeat(np.arange(len(counts)), counts)
        self._va_per_kva = 1000 / np.repeat(counts, counts)
        self._ends = np.array(legs, np.intp).T.copy()
        # A leg takes conj(S / V) from one end and gives it to the other. Real and imaginary parts alternate.
        self._places = (2 * self._ends[..., None] + [0, 1]).ravel()
        self._signs = np.tile([[-1.0, 1.0], [1.0, -1.0]], len(legs))
        self._checked_kw, self._was_trusted = (-1.0, -1.0), False

    @classmethod
    def if_it_fits(cls, engine: Engine, loads: Sequence[Batch]) -> Self | None:
        """Not if anything else draws or gives a current, or if the matrix changes or holds part of a load."""
        if engine.has_controls() or len(engine.batch("pvsystem")) or len(engine.batch("generator")):
            return None
        if any(admittances_s(handle).any() for batch in loads for handle in batch.handles):
            return None
        return cls(engine, loads)

    def solve(self, load_kva: Phasors) -> bool:
        """Whether it converged. It starts from the engine's voltages, and leaves its own there."""
        leg_va, ends = load_kva[self._load_of_leg] * self._va_per_kva, self._ends

        def injected_a(voltages_v: Phasors) -> Floats:
            at_ends_v = voltages_v[ends]
            parts_a = (leg_va / (at_ends_v[0] - at_ends_v[1])).view(np.float64) * self._signs
            return np.bincount(self._places, parts_a.ravel(), 2 * len(voltages_v))  # type: ignore[return-value]

        with np.errstate(all="ignore"):
            return self._engine.iterate(injected_a)

    def is_trusted(self, houses_kw: float, chargers_kw: float) -> bool:
        """If not, have OpenDSS solve from the same start, and call `agrees`."""
        checked_houses_kw, checked_chargers_kw = self._checked_kw
        if abs(houses_kw) > _CHECK_GROWTH * checked_houses_kw:
            self._checked_kw = abs(houses_kw), checked_chargers_kw
        elif abs(chargers_kw) > _CHECK_GROWTH * max(checked_chargers_kw, 0):
            self._checked_kw = checked_houses_kw, abs(chargers_kw)
        else:
            self._was_trusted = True
            return True
        return False

    def agrees(self, own_v: Phasors, rated_v: float) -> bool:
        """With OpenDSS's solve. Raises `RunError` if answers that were used may have been wrong."""
        opendss_v = self._engine.voltages_v()
        apart = np.abs(own_v - opendss_v) / np.maximum(np.abs(opendss_v), rated_v)
        if self._was_trusted and not apart.max() < _WRONG_SHARE:
            raise RunError(
                f"A voltage differs from OpenDSS's own by {100 * apart.max():.2g} %, so earlier ones may be "
                "wrong too. Please report this, with the network."
            )
        return bool(apart.max() < _SAME_SHARE)
