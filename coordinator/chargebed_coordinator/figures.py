"""Figures that are worked out after a run, so that they add nothing to a strategy's traffic or `compute_s`.

A controller leaves a figure's data in its context's `figure_data`, under the name of the figure's records.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from chargebed_coordinator.planning import odvf_error
from chargebed_core.strategies.builtin.odvf import ERROR_RECORD


class Figure(NamedTuple):
    # Begins a sentence, with a place for the strategy's label.
    title: str
    # From the data, and the true sessions of each simulated charger: pairs of a tick and a value.
    work_out: Callable[[object, Mapping[str, Sequence[Any]]], list[tuple[int, float]]]


FIGURES = {ERROR_RECORD: Figure("The error of {} against clvm", odvf_error.errors_kw2)}
