"""Corrects the model of the network by what the meters read.

The substation's and the transformers' meters show how wrong the forecast is. That error is taken to fade with
time, and to move the rows that have no such meter as the households' load does. The meters of voltages and
phases only ever take room away: one that is past its target holds its row below what was drawn then.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chargebed_coordinator.planning.constraints import PER_PU, Limits, network_model
from chargebed_coordinator.planning.forecast import Floats, Forecast
from chargebed_core.protocol.signals import Reading
from chargebed_core.site import Site
from chargebed_core.strategies.builtin.schedules import MpcParameters
from chargebed_core.strategies.limits import Limit, Margin

# Until the meters say otherwise, the forecast is taken to be wrong by this share of the load.
_FIRST_ERROR_SHARE = 0.1
# PV can cancel a load but not its error, so a load counts as at least this share of its mean.
_LEAST_LOAD_SHARE = 0.5
# A meter that is past its target holds its row down for this long.
_HOLD_HOURS = 0.5
_UNLIMITED = 1e9


class Drawn(NamedTuple):
    """For each charger in one tick. The two differ while it is not known which schedule it follows."""

    least_kw: Floats
    most_kw: Floats


@dataclass
class _Error:
    """How far a metered load is above its forecast, in kW of charging."""

    forecast_kva: Any
    kva_per_kw: complex
    behind: Floats
    # For each slot, the load with which the error grows.
    size_kw: Floats
    # Their ratio is the variance of the error as a share of that. Both forget.
    squares: float
    weight: float
    error_kw: float = 0.0
    # With half of the model's marginal losses put back, which the error would otherwise be credited with.
    households_kw: float = 0.0
    reading: Reading | None = None

    def age_ticks(self, tick: int) -> float:
        return self.reading.overdue_ticks(tick) if self.reading else math.inf

    def deviations_kw(self, span: slice) -> Floats:
        return math.sqrt(self.squares / self.weight) * self.size_kw[span]


class CorrectedModel:
    def __init__(
        self, site: Site, forecast: Forecast, parameters: MpcParameters, metered: Sequence[Limit]
    ) -> None:
        self._timing, self._parameters = site.timing, parameters
        self._memory_ticks = 60 * parameters.error_memory_minutes / site.timing.tick_s
        model = self._model = network_model(site, forecast, parameters)
        places = {charger.name: place for place, charger in enumerate(site.chargers)}
        shares = np.zeros((len(metered), len(places)))
        for index, limit in enumerate(metered):
            shares[index, [places[name] for name in limit.chargers]] = list(limit.chargers.values())

        # What each row loses to a kW more of the households' load, from how the two vary together.
        varying_kw = forecast.base_kw - forecast.base_kw.mean()
        self._per_household_kw = -(model.spare @ varying_kw) / max(1e-6, varying_kw @ varying_kw)
        self._per_household_kw[0] = 1 / forecast.zones.source_kw_per_kw

        # For each of `metered`, the rows that it may stand for. Each metered phase gets a row of its own.
        self._rows: list[list[int]] = []
        self._errors: dict[int, _Error] = {}
        phases: list[int] = []
        self.columns = model.limits.columns(range(len(places)))
        steepest = self.columns.argmax(axis=1)
        for index, limit in enumerate(metered):
            if limit.kind == "min_voltage":
                self._rows.append([row for row in model.voltage_rows if shares[index, steepest[row]]])
            elif limit.kind == "available_power":
                self._watch(0, forecast.base_kw, forecast.zones.source_kw_per_kw, shares[index])
            elif limit.kind != "transformer":
                self._rows.append([len(model.spare) + len(phases)])
                phases.append(index)
            elif (row := model.transformer_rows.get(limit.meter)) is not None:
                loads = forecast.transformer_kva[limit.meter], forecast.transformer_kva_per_kw[limit.meter]
                self._watch(row, *loads, shares[index])
            else:
                self._rows.append([])
        self.columns = np.vstack([self.columns, shares[phases]])
        self._limits = Limits(
            sparse.vstack([model.limits.near, sparse.csc_array(shares[phases])], format="csc"),
            np.pad(model.limits.far, ((0, len(phases)), (0, 0))),
            model.limits.zone_of,
            np.pad(model.limits.room, ((0, len(phases)), (0, 0)), constant_values=_UNLIMITED),
        )
        self._read_ticks = [-1] * len(metered)
        # By row: its room, and the slot at which that ends.
        self._holds: dict[int, tuple[float, int]] = {}

    def read(self, margins: Sequence[Margin], drawn: Mapping[int, Drawn]) -> None:
        """Takes in new readings. `drawn` is by tick, and a reading is of the tick before its own."""
        for index, margin in enumerate(margins):
            reading, rows = margin.reading, self._rows[index]
            if (
                not rows
                or not reading
                or reading.tick <= self._read_ticks[index]
                or reading.tick - 1 not in drawn
            ):
                continue
            self._read_ticks[index] = reading.tick
            if rows[0] in self._errors:
                self._learn(self._errors[rows[0]], reading, margin.load_kva, drawn[reading.tick - 1])
            else:
                self._hold(rows, reading, margin, drawn[reading.tick - 1])

    def limits(self, tick: int) -> Limits:
        """To plan within."""
        slot, room = tick // self._timing.ticks_per_slot, self._limits.room.copy()
        room[:, slot:] = self.room(tick, self._timing.slots - slot, reserve=True)
        return replace(self._limits, room=room)

    def room(self, tick: int, slots: int, *, reserve: bool) -> Floats:
        """From the present slot on.

        The reserve covers how far the error may move within a slot. Plans keep it, and it may be used
        up before they change. What the error may have done while a meter was silent is always kept free.
        """
        timing, model = self._timing, self._model
        first_slot = tick // timing.ticks_per_slot
        span = slice(first_slot, min(timing.slots, first_slot + slots))
        errors, deviations, ages = self._estimates(tick, span)
        ahead_ticks = np.maximum(0, np.arange(span.start, span.stop) * timing.ticks_per_slot - tick)
        fading = np.exp(-ahead_ticks / self._memory_ticks)
        moved = np.sqrt(self._new_share(ages + timing.ticks_per_slot))
        if not reserve:
            moved -= math.sqrt(self._new_share(timing.ticks_per_slot))
        spare = model.spare[:, span] - np.outer(errors * np.exp(-ages / self._memory_ticks), fading)
        spare -= self._parameters.reserve_sd * deviations * moved[:, None]
        room = self._limits.room[:, span].copy()
        room[: len(spare)] = np.maximum(spare, model.negligible[:, span])
        for row, (held, end_slot) in self._holds.items():
            ahead = room[row, : max(0, end_slot - first_slot)]
            np.minimum(ahead, held, out=ahead)
        return room

    def _watch(self, row: int, forecast_kva: Any, kva_per_kw: complex, behind: Floats) -> None:
        self._rows.append([row])
        weight = float(self._new_share(self._timing.ticks_per_slot))
        size_kw = np.maximum(np.abs(forecast_kva), max(0.01, _LEAST_LOAD_SHARE * np.abs(forecast_kva).mean()))
        self._errors[row] = _Error(
            forecast_kva, kva_per_kw, behind, size_kw, weight * _FIRST_ERROR_SHARE**2, weight
        )

    def _learn(self, error: _Error, reading: Reading, load_kva: complex, drawn: Drawn) -> None:
        slot = (reading.tick - 1) // self._timing.ticks_per_slot
        added_kw = ((load_kva - error.forecast_kva[slot]) / error.kva_per_kw).real
        gap_ticks = reading.tick - error.reading.tick if error.reading else math.inf
        kept, least_kw = math.exp(-gap_ticks / self._memory_ticks), float(error.behind @ drawn.least_kw)
        expected_kw = kept * error.error_kw
        error.error_kw = min(max(expected_kw, added_kw - error.behind @ drawn.most_kw), added_kw - least_kw)
        error.households_kw = error.error_kw + least_kw * (1 - 1 / error.kva_per_kw.real) / 2
        if error.reading:
            error.squares = kept * error.squares + ((error.error_kw - expected_kw) / error.size_kw[slot]) ** 2
            error.weight = kept * error.weight + self._new_share(gap_ticks)
        error.reading = reading

    def _hold(self, rows: list[int], reading: Reading, margin: Margin, drawn: Drawn) -> None:
        """Steps in when half of the plan's margin is gone, and wins all of it back."""
        assert margin.spare is not None
        slot, is_voltage = (
            (reading.tick - 1) // self._timing.ticks_per_slot,
            margin.limit.kind == "min_voltage",
        )
        wanted = self._parameters.voltage_margin_pu if is_voltage else 1 - self._parameters.target_loading
        if margin.spare >= wanted / 2:
            return
        taken = self.columns[rows] @ drawn.most_kw
        if is_voltage:
            place = int((self._model.spare[rows, slot] - taken).argmin())
            row, room = rows[place], taken[place] - PER_PU * (wanted - margin.spare)
            room = max(room, self._model.negligible[row, slot])
        else:
            row, room = rows[0], max(0.0, taken[0] + margin.room_kw(self._parameters.target_loading))
        self._holds[row] = room, slot + 1 + math.ceil(_HOLD_HOURS / self._timing.slot_hours)

    def _estimates(self, tick: int, span: slice) -> tuple[Floats, Floats, Floats]:
        """For each row of the model: its error, its standard deviation in each slot, and its age in ticks."""
        telling = [row for row in self._errors if self._per_household_kw[row] > 0]
        # The meter that was heard last speaks for the rows with none. The substation's comes first.
        speaker = min(telling, key=lambda row: self._errors[row].age_ticks(tick))
        common, scales = self._errors[speaker], self._per_household_kw / self._per_household_kw[speaker]
        errors = scales * common.households_kw
        deviations = np.outer(np.abs(scales), common.deviations_kw(span))
        ages = np.full(len(scales), float(common.age_ticks(tick)))
        for row, own in self._errors.items():
            if own.age_ticks(tick) <= ages[row] + self._timing.ticks_per_slot:
                errors[row], ages[row] = own.error_kw, own.age_ticks(tick)
                deviations[row] = own.deviations_kw(span)
        return errors, deviations, ages

    def _new_share(self, ticks: Any) -> Any:
        """The share of the error's variance that is new after some ticks."""
        return -np.expm1(-2 * ticks / self._memory_ticks)
