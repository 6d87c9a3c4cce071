"""The price that holds ODVF within the substation's limit (equation 22), by the method of multipliers.

Chargers take only a price, and a fixed price on excess leaves some excess. So if the load settles past
the limit, each slot gets a surcharge, which rises while the slot has an excess and falls while it has room.

What charging adds to the losses is not known here. The plan leaves an allowance for them where it can. Where
it cannot, all slots give up the same share of theirs. With like losses in all slots, that keeps the limit if
any plan does.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chargebed_coordinator.planning.forecast import Floats
from chargebed_core.site import Site

# As a share of the charging.
LOSS_ALLOWANCE = 0.15
# Chargers with a minimum current keep to their plans only on average. The plan leaves room for this many
# standard deviations of their scatter, and for their being early or late at a step of the limit. A car that
# tapers is the earliest.
_SCATTER, _EARLY_HOURS, _LATE_HOURS = 2.0, 1.0, 0.5
# The first profiles are far from any plan. A load that is slow to settle is judged after so many rounds.
_PATIENCE = 20
# A plan may miss its aim by this share of the limit, plus this share of the allowance.
_TOLERANCE, _SLACK = 0.0005, 0.05
# While a slot's error changes by less than this share, its surcharge's steps double, up to a bound.
_STALLED, _MAX_HASTE = 0.1, 64.0


class LimitPrice:
    """Prices are in kW, as the load to which they are added. Arrays have a value for each slot of the run."""

    def __init__(self, site: Site, base_kw: Floats, weight: float) -> None:
        self._weight = weight
        feeding = set.intersection(*map(set, site.area_transformers))
        limit_kw = np.minimum(
            np.broadcast_to(site.available_kw_by_slot or site.available_kw, len(base_kw)),
            min((site.transformer_kva[index] for index in feeding), default=np.inf),
        )
        self._tolerance_kw = _TOLERANCE * limit_kw
        # More than the fleet can draw would only stretch the range of the signal.
        most_kw = 2 * sum(charger.rating.max_kw for charger in site.chargers)
        self._spare_kw = (limit_kw - base_kw).clip(0, most_kw)
        self._room_kw = _room_kw(limit_kw, base_kw, site).clip(0, most_kw / 2)
        self._slack_kw = self._tolerance_kw + _SLACK * (self._spare_kw - self._room_kw)
        # A slot is filled past its room only at a surcharge that fills all others up to theirs, and past its
        # limit only at one that fills all others up to theirs. No surcharge goes higher, so an excess that
        # cannot be avoided is the same in every slot that has to share it.
        top_kw = (base_kw + self._room_kw).max()
        self._at_room_kw = top_kw - base_kw - self._room_kw
        self._at_spare_kw = top_kw + self._spare_kw.max() - np.minimum(limit_kw, base_kw + most_kw)
        self._surcharge_kw, self._off_kw, self._haste = np.zeros((3, len(base_kw)))
        self._iterations, self.in_force = 0, False

    def begin_pass(self, slots: slice) -> None:
        self._iterations, self._haste[:], self._off_kw[:] = 0, 1, 0
        self.in_force = bool(self._surcharge_kw[slots].any())

    def added_to(self, load_kw: Floats, planned_kw: Floats) -> Floats:
        """The division keeps the steeper price within the bound on γ."""
        return (load_kw + self._price_kw(planned_kw, self._weight)) / (1 + self._weight)

    def adjust(self, planned_kw: Floats, slots: slice, gain: float, *, calm: bool) -> bool:
        """After each iteration. Says whether the surcharges can stay as they are."""
        self._iterations += 1
        if not (self._weight and (calm or self.in_force or self._iterations > _PATIENCE)):
            return True
        off_kw = (self._price_kw(planned_kw, self._weight) - self._surcharge_kw) / self._weight
        if (np.abs(off_kw) <= self._slack_kw)[slots].all():
            return True
        # A small excess would take long to raise its slot's price to that of the next best slot.
        stalled = calm & (np.abs(off_kw - self._off_kw) < _STALLED * np.abs(off_kw))
        self._haste *= np.where(stalled, 2, np.where(off_kw * self._off_kw > 0, 0.5, 0))
        self._haste, self._off_kw = self._haste.clip(1, _MAX_HASTE), off_kw
        self._surcharge_kw[slots] = self._price_kw(planned_kw, gain * self._haste * self._weight)[slots]
        self.in_force = True
        return False

    def excess_kw(self, planned_kw: Floats, slots: slice) -> float:
        """The most by which the plan passes the limit, before losses. 0 if it does not."""
        excess_kw = (planned_kw - self._spare_kw)[slots]
        return float(excess_kw[excess_kw > 2 * self._tolerance_kw[slots]].max(initial=0.0))

    def cut_allowance(self, planned_kw: Floats, slots: slice) -> float | None:
        """Where the plan eats into the allowance: the least that it leaves, as a share of the charging."""
        cut = planned_kw > self._room_kw + 2 * self._slack_kw
        shares = self._spare_kw[slots][cut[slots]] / planned_kw[slots][cut[slots]] - 1
        return max(0.0, float(shares.min())) if len(shares) else None

    def _price_kw(self, planned_kw: Floats, weight: Floats | float) -> Floats:
        """The surcharge after a step of `weight` for each kW of excess."""
        asked_kw = self._surcharge_kw + weight * (planned_kw - self._room_kw)
        rise_kw = self._at_spare_kw - self._at_room_kw
        width_kw = rise_kw + weight * (self._spare_kw - self._room_kw)
        used = ((asked_kw - self._at_room_kw) / np.maximum(width_kw, 1e-9)).clip(0, 1)
        return np.asarray(asked_kw.clip(0, self._at_room_kw) + used * rise_kw)


def _room_kw(limit_kw: Floats, base_kw: Floats, site: Site) -> Floats:
    """What to plan up to. Chargers that switch between 0 and m give a mean of x a variance of up to x·m."""
    switched_kw = np.mean([max(each.rating.min_kw, each.rating.step_kw) for each in site.chargers])
    if switched_kw:
        early, late = (math.ceil(hours / site.timing.slot_hours) for hours in (_EARLY_HOURS, _LATE_HOURS))
        limit_kw = sliding_window_view(np.pad(limit_kw, (early, late), "edge"), early + 1 + late).min(axis=1)
    # The root of (1 + allowance)·x + scatter·√(x·m) = spare power.
    half, gain = _SCATTER * math.sqrt(switched_kw) / 2, 1 + LOSS_ALLOWANCE
    return np.asarray(((np.sqrt(half**2 + gain * (limit_kw - base_kw).clip(0)) - half) / gain) ** 2)
