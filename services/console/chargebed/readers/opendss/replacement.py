"""Which of a model's loads stand for a household, whose demand a run may replace."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chargebed.readers.opendss.demand import ModelDemand
from chargebed.scenario.load_names import chosen
from chargebed.scenario.network import HOUSEHOLD_KW, NetworkSettings
from chargebed_core.errors import some_of
from chargebed_grid.arrays import Floats
from chargebed_grid.network import Network

_LOW_VOLTAGE_LIMIT_V = 1000.0


@dataclass(frozen=True)
class Replacement:
    """An entry for each house."""

    names: list[str]
    shaped: NDArray[np.bool_]
    written_kw: Floats
    size_kw: Floats
    replaceable: NDArray[np.bool_]
    # Why the others are not, to follow "loads".
    reason: str

    def replaced(self, metered: bool) -> NDArray[np.bool_]:
        """Meter data also takes the place of a shape; a synthetic household does not."""
        return self.replaceable & (~self.shaped | metered)

    def notes(self, metered: bool) -> list[str]:
        notes, replaced, count = [], self.replaced(metered), len(self.names)
        if replaced.any():
            by = "the homes of households.file" if metered else "synthetic households"
            notes.append(
                f"In a run, {by} replace {replaced.sum()} of {count} loads"
                f"{'' if metered else ', for want of a load shape'}: "
                f"{self.written_kw[replaced].sum():,.1f} kW of the {self.written_kw.sum():,.1f} kW that the "
                "model is written with." + " network.replace_below_kw=0 keeps them." * (not metered)
            )
        if (kept := ~self.replaceable & (~self.shaped | metered)).any():
            largest_first = np.flatnonzero(kept)[np.argsort(-self.size_kw[kept], kind="stable")]
            notes.append(
                f"The model's own demand is kept for {kept.sum()} of {count} loads, "
                f"{self.written_kw[kept].sum():,.1f} kW as written: "
                f"{some_of((self.names[house] for house in largest_first), most=5)}. That applies to loads "
                f"{self.reason}."
                + " One with no load shape draws its kW day and night."
                * bool((kept & ~self.shaped).any())
            )
        return notes


def plan_replacement(settings: NetworkSettings, network: Network, demand: ModelDemand) -> Replacement:
    houses, limit_kw = network.houses, settings.replace_below_kw
    written_kw, written_kvar, size_kw = demand.house_totals()
    below_kw = HOUSEHOLD_KW if limit_kw is None else limit_kw
    exempt = {f"of {below_kw:g} kW or more (network.replace_below_kw)": size_kw >= below_kw}
    if limit_kw is None:
        # However small, such a load stands for all that is behind a transformer.
        high = np.array([house.nominal_v > _LOW_VOLTAGE_LIMIT_V for house in houses])
        others = {
            "above 1 kV": high,
            "with a NumCust above 1": demand.customers > 1,
            f"of {below_kw:g} kvar or more": (np.abs(written_kvar) >= below_kw) & ~demand.shaped,
        }
        for reason, applies in others.items():
            exempt[f"{reason} (unless network.replace_below_kw is set)"] = applies & (size_kw < below_kw)
    if settings.keep_loads:
        loads = [house.wiring.loads for house in houses]
        exempt["named in network.keep_loads"] = np.array(
            chosen(settings.keep_loads, loads, "network.keep_loads")
        )
    return Replacement(
        [house.name for house in houses],
        demand.shaped,
        written_kw,
        size_kw,
        replaceable=~np.any(list(exempt.values()), axis=0),
        reason=", or ".join(reason for reason, applies in exempt.items() if applies.any()),
    )
