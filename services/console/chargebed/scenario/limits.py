"""The kinds of limit. Results, reports, the dashboard, sweeps and capacity all loop over this one table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from chargebed_grid.arrays import Floats
    from chargebed_grid.messages import Series
    from chargebed_grid.network import Network

    # The elements' names, and their values: a row per slot, a column per element.
    Measure = Callable[[Network, Series], tuple[Sequence[str], Floats]]

# A limit counts as broken by the EVs only if they make it worse by more than this.
TOLERANCE_SHARE = 0.001
TOLERANCE_PU = 0.0005


@dataclass(frozen=True)
class LimitKind:
    # As `network.limits` has it, and as a sentence does.
    name: str
    words: str
    # The summary's column for the worst value, and grid.csv's for the slots in which the EVs broke it.
    column: str
    flag: str
    heading: str
    # For the terminal.
    short: str
    unit: Literal["kW", "%", "p.u."]
    element: Literal["source", "transformer", "line", "house", "bus"]
    # The limit itself, or the key of `network` that holds it.
    bound: float | str
    # A quantity that the grid measures (see its opendss/measurements.py), or a function of its series.
    measure: str | Measure
    # Why it cannot be judged, where it cannot.
    unknown: str = ""
    # -1 for a lowest value.
    sign: int = 1
    # The series of the run folder that has every element's values.
    file: str = ""

    @property
    def slots_column(self) -> str:
        return f"{self.flag}_slots"

    @property
    def decimals(self) -> int:
        return 4 if self.unit == "p.u." else 2 if self.element == "bus" else 1

    def text(self, value: float) -> str:
        return f"{value:,.{self.decimals}f} {self.unit}"

    def values(self, network: Network, series: Series) -> tuple[Sequence[str], Floats]:
        """No elements if the network has none, or if the grid service does not measure them."""
        if not isinstance(self.measure, str):
            return self.measure(network, series)
        if measured := series.measured.get(self.measure):
            return measured.elements, measured.values.array()
        return (), series.house_v.array()[:, :0]


def _load_kw(_: Network, series: Series) -> tuple[Sequence[str], Floats]:
    """Ticks that export do not offset those that draw. A slot that only exports has a negative load."""
    net_kw = series.source_kw.array()[:, None]
    drawn_kw = net_kw + _export_kw(_, series)[1]
    return ["substation"], drawn_kw + net_kw * (drawn_kw == 0)


def _export_kw(_: Network, series: Series) -> tuple[Sequence[str], Floats]:
    """A grid service of an earlier release gives only the net power."""
    export_kw = series.export_kw.array() if series.export_kw else (-series.source_kw.array()).clip(min=0)
    return ["substation"], export_kw[:, None]


def _loading_pct(network: Network, series: Series) -> tuple[Sequence[str], Floats]:
    rated = {index: each for index, each in enumerate(network.transformers) if each.is_rated}
    loading_pct = (
        100 * series.transformer_kva.array()[:, list(rated)] / [each.rating_kva for each in rated.values()]
    )
    return [each.name for each in rated.values()], loading_pct


def _voltage_pu(network: Network, series: Series) -> tuple[Sequence[str], Floats]:
    houses = network.houses
    return [house.name for house in houses], series.house_v.array() / [house.nominal_v for house in houses]


_NO_TRANSFORMER = "the model has no transformer with a rating"
PAPER_KINDS = (
    LimitKind(
        name="available_power",
        words="available power",
        column="peak_kw",
        flag="over_available",
        heading="Peak load",
        short="Peak",
        unit="kW",
        element="source",
        bound="available_kw",
        measure=_load_kw,
        unknown="network.available_kw is not set",
    ),
    LimitKind(
        name="transformer",
        words="transformer rating",
        column="max_loading_pct",
        flag="overload",
        heading="Transformer loading",
        short="Trafo",
        unit="%",
        element="transformer",
        bound=100,
        measure=_loading_pct,
        unknown=_NO_TRANSFORMER,
        file="loading_pct",
    ),
    LimitKind(
        name="min_voltage",
        words="minimum voltage",
        column="min_voltage_pu",
        flag="undervoltage",
        heading="Lowest voltage",
        short="Min V",
        unit="p.u.",
        element="house",
        bound="min_voltage_pu",
        measure=_voltage_pu,
        sign=-1,
    ),
)
FURTHER_KINDS = (
    LimitKind(
        name="line",
        words="line rating",
        column="max_line_loading_pct",
        flag="line_overload",
        heading="Line loading",
        short="Line",
        unit="%",
        element="line",
        bound=100,
        measure="line_loading_pct",
        unknown="the model rates no line: set network.line_rating_a",
        file="line_loading_pct",
    ),
    LimitKind(
        name="transformer_phase",
        words="transformer phase rating",
        column="max_phase_loading_pct",
        flag="phase_overload",
        heading="Transformer phase loading",
        short="Phase",
        unit="%",
        element="transformer",
        bound=100,
        measure="phase_loading_pct",
        unknown=_NO_TRANSFORMER,
        file="phase_loading_pct",
    ),
    LimitKind(
        name="max_voltage",
        words="maximum voltage",
        column="max_voltage_pu",
        flag="overvoltage",
        heading="Highest voltage",
        short="Max V",
        unit="p.u.",
        element="house",
        bound="max_voltage_pu",
        measure="highest_voltage_pu",
    ),
    LimitKind(
        name="unbalance",
        words="voltage unbalance",
        column="max_unbalance_pct",
        flag="unbalance",
        heading="Voltage unbalance",
        short="Unbalance",
        unit="%",
        element="bus",
        bound="max_unbalance_pct",
        measure="unbalance_pct",
        unknown="no three-phase bus feeds a house",
        file="unbalance_pct",
    ),
    LimitKind(
        name="export",
        words="export limit",
        column="max_export_kw",
        flag="over_export",
        heading="Peak export",
        short="Export",
        unit="kW",
        element="source",
        bound="export_kw",
        measure=_export_kw,
        unknown="network.export_kw is not set",
    ),
)
KINDS = {kind.name: kind for kind in (*PAPER_KINDS, *FURTHER_KINDS)}
