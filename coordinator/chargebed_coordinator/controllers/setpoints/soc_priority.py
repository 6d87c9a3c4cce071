"""The most power within the network's limits, weighted by how empty each battery is: equations 17 and 18."""

from functools import cached_property

import numpy as np
from scipy.optimize import linprog

from chargebed_coordinator.controllers.setpoints.allocation import Allocator, Headroom, covering_kw
from chargebed_coordinator.controllers.setpoints.end_voltages import EndVoltages
from chargebed_coordinator.planning.forecast import Floats, Forecast
from chargebed_core.errors import RunError
from chargebed_core.protocol.forecasts import Part
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.setpoints import Request
from chargebed_core.strategies.builtin.soc_priority import SocPriorityParameters, StateOfCharge

# Taken for a battery whose charger cannot tell.
UNKNOWN_SOC = 0.5
# A battery that is all but full still gets the power that no other can use.
LEAST_WEIGHT = 0.001
# A car that is charging counts as this much emptier, or cars of like charge would swap in every tick.
HYSTERESIS = 0.02


class SocPriority(Allocator):
    parameters: SocPriorityParameters

    def on_start(self) -> None:
        super().on_start()
        self._forecast = Forecast(self.site.timing.slots)
        self._places = {name: place for place, name in enumerate(self.chargers)}

    def on_message(self, sender: str, message: Signal) -> None:
        super().on_message(sender, message)
        if isinstance(message, Part):
            self._forecast.add(message)

    @cached_property
    def _ends(self) -> EndVoltages:
        return EndVoltages(self.site, self._forecast, self.parameters.voltage_margin_pu)

    def allocate(self, requests: dict[str, Request], headroom: Headroom) -> dict[str, float]:
        if not self._forecast.complete:
            return {}
        chargers, places = [self.chargers[name] for name in requests], [self._places[n] for n in requests]
        shares = np.zeros((len(headroom.limits), len(chargers)))
        for column, name in enumerate(requests):
            for limit, share in headroom.shares[name]:
                shares[limit, column] = share
        rows = np.vstack([shares, self._ends.falls[:, places]])
        room_by_end, unread_phases = self._voltage_room()
        room = np.concatenate([headroom.spare_kw, room_by_end])
        most_kw = np.array(
            [
                0.0 if unread_phases & set(each.phases) else covering_kw(each.rating, request.wanted_kw)
                for each, request in zip(chargers, requests.values(), strict=True)
            ]
        )
        weights = np.array([_weight(request) for request in requests.values()])
        best_kw = _weightiest_kw(weights, most_kw, rows, room)
        rates_kw = np.array([each.rating.floor_kw(kw) for each, kw in zip(chargers, best_kw, strict=True)])
        # What rounding down has left goes to the emptiest battery that can use it.
        room -= rows @ rates_kw
        for index in np.argsort(-weights, kind="stable"):
            if rates_kw[index] < most_kw[index]:
                taken = rows[:, index]
                extra_kw = max(0.0, (room[taken > 0] / taken[taken > 0]).min())
                rate_kw = chargers[index].rating.floor_kw(min(most_kw[index], rates_kw[index] + extra_kw))
                room -= taken * (rate_kw - rates_kw[index])
                rates_kw[index] = rate_kw
        return dict(zip(requests, rates_kw.tolist(), strict=True))

    def _voltage_room(self) -> tuple[Floats, set[int]]:
        """How far the EVs together may lower each end, and the phases whose meter is overdue."""
        drawn_kw = np.zeros(len(self._places))
        for name, request in self.requests.items():
            drawn_kw[self._places[name]] = request.drawn_kw
        # A reading is of the tick before.
        slot = max(0, self.tick - 1) // self.site.timing.ticks_per_slot
        room, unread = np.full(len(self._ends.falls), np.inf), set()
        for margin in self.margins(self.parameters.expiry_ticks):
            if margin.limit.kind != "min_voltage":
                continue
            phase = margin.limit.meter
            if margin.spare is None:
                unread.add(phase)
            else:
                measured = self.when_measured(("end", phase), margin, (slot, drawn_kw))
                room[self._ends.phases == phase] = self._ends.room(phase, margin.spare, *measured)
        return room, unread


def _weight(request: Request) -> float:
    share = request.state_of_charge if isinstance(request, StateOfCharge) else None
    weight = max(LEAST_WEIGHT, 1 - (UNKNOWN_SOC if share is None else share))
    return weight + HYSTERESIS * min(1.0, request.drawn_kw / request.wanted_kw)


def _weightiest_kw(weights: Floats, most_kw: Floats, rows: Floats, room: Floats) -> Floats:
    if (rows @ most_kw <= room).all():
        return most_kw
    reachable = rows.clip(0) @ most_kw > room
    bounds = np.column_stack([np.zeros(len(most_kw)), most_kw])
    found = linprog(-weights, rows[reachable], room[reachable], bounds=bounds, method="highs-ds")
    if not found.success:
        raise RunError(f"HiGHS found no rates: {found.message}")
    return np.asarray(found.x.clip(0, most_kw))
