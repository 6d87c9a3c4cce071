"""Fits the built-in strategies' defaults to a scenario. On the reference they stay as they are written."""

import math
from collections import Counter
from dataclasses import replace
from statistics import fmean

from msgspec import structs

from chargebed.inputs.prepare import Inputs
from chargebed.scenario.strategies import Entry
from chargebed_core.strategies.builtin import BUILT_IN
from chargebed_core.strategies.builtin.aimd import AimdParameters, EnhancedAimdParameters
from chargebed_core.strategies.builtin.dpf import LOWEST_PRICE, DpfParameters, EnhancedDpfParameters
from chargebed_core.strategies.builtin.parameters import PowerCapParameters, days
from chargebed_core.strategies.builtin.spread import SPREAD

# What the written defaults were chosen for.
_CHARGER_KW, _TICK_S, _AVAILABLE_KW, _PRICE_SPREAD = 3.7, 60, 474.0, 0.15
# If every car behind a limit were short of time at once, one tick would add this share of the limit.
_HURRY_SHARE = 0.25


def with_fitted_defaults(entry: Entry, inputs: Inputs) -> Entry:
    """Whatever the scenario states for the strategy is left alone."""
    name, stated = entry.choice.name, inputs.scenario.strategies.get(entry.label, {})
    if name not in BUILT_IN:
        return entry
    if name == SPREAD.name and "report" not in (stated.get("meters") or {}):
        entry = replace(entry, meter_settings=entry.meter_settings.model_copy(update={"report": "on-change"}))
    written, fitted = BUILT_IN[name].parameters, {}
    if isinstance(written, PowerCapParameters) and (spread := _price_spread(inputs)):
        scale = inputs.available_kw / _AVAILABLE_KW * _PRICE_SPREAD / spread
        fitted["delta_kw_per_cent"] = written.delta_kw_per_cent * scale
    if inputs.chargers and isinstance(
        written, AimdParameters | EnhancedAimdParameters | DpfParameters | EnhancedDpfParameters
    ):
        fitted |= _ramp(written, inputs)
        if "alpha_kw" in stated:
            fitted.pop("max_alpha_kw", None)
        if "min_price" in fitted:
            fitted["min_price"] = min(fitted["min_price"], stated.get("max_price", math.inf))
    # Rounded, so that the last digits of a price or a rating change nothing.
    fitted = {key: float(f"{value:.6g}") for key, value in fitted.items() if key not in stated}
    return replace(entry, choice=structs.replace(entry.choice, parameters=entry.choice.parameters | fitted))


def _ramp(
    written: AimdParameters | EnhancedAimdParameters | DpfParameters | EnhancedDpfParameters, inputs: Inputs
) -> dict[str, float]:
    """One α for the fleet, since only equal steps give equal shares."""
    ratings_kw, per_tick = [each.max_kw for each in inputs.chargers], inputs.timeline.tick_s / _TICK_S
    share_kw = _share_kw(inputs)
    # A step of all chargers together should stay within the margin above the target.
    most_kw = max(written.alpha_kw, (1 - written.target_loading) * share_kw)
    fitted = {"alpha_kw": min(written.alpha_kw * fmean(ratings_kw) / _CHARGER_KW * per_tick, most_kw)}
    if isinstance(written, EnhancedAimdParameters | EnhancedDpfParameters):
        fitted["max_alpha_kw"] = min(max(ratings_kw), _HURRY_SHARE * share_kw * min(1, per_tick))
    if isinstance(written, DpfParameters | EnhancedDpfParameters):
        fitted["min_price"] = max(LOWEST_PRICE, written.min_price * min(1, _CHARGER_KW / max(ratings_kw)))
        fitted["kappa"] = written.kappa * min(1, per_tick)
    return fitted


def _share_kw(inputs: Inputs) -> float:
    """The least, over available power and the transformers, of a limit divided by the chargers behind it."""
    network = inputs.network
    behind = Counter(t for each in inputs.chargers for t in network.areas[each.connection.area].transformers)
    shares_kw = (network.transformers[index].rating_kva / count for index, count in behind.items())
    return min([inputs.available_kw / len(inputs.chargers), *shares_kw])


def _price_spread(inputs: Inputs) -> float:
    """The widest of any day, with days as equation 20 counts them."""
    timeline, prices = inputs.timeline, inputs.price_per_kwh.tolist()
    return max(
        max(prices[day]) - min(prices[day])
        for day in days(timeline.slots, timeline.slot_hours, timeline.lead_in_slots)
    )
