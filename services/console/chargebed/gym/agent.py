"""The controller that turns messages into an observation, and an action into setpoints.

The environment and a trained agent's strategy both use it, so an agent meets in a run what it trained on.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chargebed_core.errors import InputError
from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.builtin.parameters import FallbackParameters, NonNegative, Ticks
from chargebed_core.strategies.builtin.setpoints import LLF, Need, Setpoint
from chargebed_core.strategies.controller import Controller, ControllerContext
from chargebed_core.strategies.strategy import Meter, Parameters, Strategy
from chargebed_grid.arrays import Floats

Observation = dict[str, NDArray[np.float32]]
METERS: tuple[Meter, ...] = ("substation", "transformers", "voltages", "phases")
_METER_OF_KIND: dict[str, Meter] = {
    "available_power": "substation",
    "transformer": "transformers",
    "min_voltage": "voltages",
}
_HOURS_AHEAD = 24
# What float32 arithmetic may add to a share of exactly 0 or 1.
_SLACK = 1e-6
_FALLBACK = FallbackParameters()


class AgentParameters(Parameters, frozen=True, kw_only=True):
    expiry_ticks: Ticks = _FALLBACK.expiry_ticks
    fallback_kw: NonNegative = _FALLBACK.fallback_kw
    resend_ticks: Ticks = 1

    def __post_init__(self) -> None:
        if self.resend_ticks > self.expiry_ticks:
            raise ValueError("with `resend_ticks` above `expiry_ticks`, setpoints would lapse")


class Agent(Controller[AgentParameters]):
    """A trained agent as a controller. Subclass it, write `act`, and call `strategy`.

    Set up its state in `on_start`. If you override `on_message` or `on_tick`, call the inherited one too.
    """

    def __init__(self, context: ControllerContext, parameters: AgentParameters) -> None:
        super().__init__(context, parameters)
        chargers = self.site.chargers
        self.__max_kw = np.array([charger.rating.max_kw for charger in chargers])
        self.__needs: dict[str, Need] = {}
        # By charger: the last rate sent, for which car, and when.
        self.__sent: dict[str, tuple[tuple[float, int], int]] = {}
        limits = [margin.limit for margin in self.margins()]
        self.__is_voltage = np.array([limit.kind == "min_voltage" for limit in limits])
        self.__is_metered = np.array([_METER_OF_KIND.get(e.kind, "phases") in self._meters for e in limits])
        self.__behind = np.array([[each.name in limit.chargers for each in chargers] for limit in limits])

    _meters = METERS

    @classmethod
    def strategy(
        cls, name: str, *, meters: Iterable[Meter] = METERS, parameters: Mapping[str, Any] | None = None
    ) -> Strategy:
        """This agent as a strategy. Give it the `meters` and `parameters` that its environment had."""
        chosen: tuple[Any, ...] = (meters,) if isinstance(meters, str) else tuple(meters)
        if unobserved := [meter for meter in chosen if meter not in METERS]:
            raise InputError(f"An agent observes the meters {', '.join(METERS)}, but not {unobserved[0]}.")
        controller = type(cls.__name__, (cls,), {"_meters": chosen, "__module__": cls.__module__})
        strategy = Strategy(
            name=name,
            summary="A trained agent",
            controller=controller,
            policy=LLF.policy,
            messages=LLF.messages,
            meters=chosen,
            parameters=AgentParameters(),
        )
        return replace(strategy, parameters=strategy.tuned(parameters or {}))

    def act(self, observation: Observation) -> ArrayLike:
        """The action for this tick: for each charger, a share of its rating from 0 to 1."""
        raise NotImplementedError(f"{type(self).__name__} needs a method act(self, observation)")

    def on_message(self, sender: str, message: Signal) -> None:
        if isinstance(message, Need):
            held = self.__needs.get(sender, message)
            if (message.tick, message.seq) >= (held.tick, held.seq):
                self.__needs[sender] = message

    def on_tick(self) -> None:
        self._send_setpoints(self._rates_kw(self.act(self._observe())))

    def _observe(self) -> Observation:
        site, tick, timing = self.site, self.tick, self.site.timing
        ahead = np.arange(_HOURS_AHEAD) * 3600 // timing.tick_s + tick
        slots = np.minimum(ahead // timing.ticks_per_slot, timing.slots - 1).tolist()
        needs = [self.__current_need(charger.name) for charger in site.chargers]
        seen: dict[str, ArrayLike] = {
            "hours": [tick * timing.tick_hours - site.lead_in_slots * timing.slot_hours],
            "price_per_kwh": [site.price_per_kwh[slot] for slot in slots],
            "available_kw": [site.available_kw_at(slot) for slot in slots],
            "max_kw": self.__max_kw,
            "wanted_kw": [need.wanted_kw if need else 0 for need in needs],
            "drawn_kw": [need.drawn_kw if need else 0 for need in needs],
            "needed_kwh": [need.needed_kwh if need else 0 for need in needs],
            "hours_left": [
                max(0, need.plug_out_tick - tick) * timing.tick_hours if need and need.wanted_kw else 0
                for need in needs
            ],
            "request_age_ticks": [tick - need.tick if need else 0 for need in needs],
            **self.__limits_seen(),
        }
        return {name: np.array(values, dtype=np.float32) for name, values in seen.items()}

    def __limits_seen(self) -> dict[str, Floats]:
        margins, metered = self.margins(), self.__is_metered
        if not metered.any():
            return {}
        spare = np.array([margin.spare or 0.0 for margin in margins])
        age_ticks = np.array([self.tick - (m.reading.tick if m.reading else -1) for m in margins], float)
        seen = {
            "limit_spare": spare[metered],
            "limit_room_kw": np.array([margin.room_kw() for margin in margins])[metered],
            "limit_age_ticks": age_ticks[metered],
        }
        for name, kind in (("load_spare", ~self.__is_voltage), ("voltage_spare_pu", self.__is_voltage)):
            if (rows := metered & kind).any():
                least = np.where(self.__behind[rows], spare[rows, None], np.inf).min(axis=0)
                seen[name] = np.where(np.isfinite(least), least, 1.0)
        return seen

    def __current_need(self, charger: str) -> Need | None:
        need = self.__needs.get(charger)
        # A last request, for nothing, only tells what was drawn in the tick before.
        if need and self.tick - need.tick <= (self.parameters.expiry_ticks if need.wanted_kw else 1):
            return need
        return None

    def _rates_kw(self, action: ArrayLike) -> list[float]:
        """An action out of range is refused, not clipped: kilowatts would pass for full rate."""
        wanted = f"An action is {len(self.__max_kw)} numbers from 0 to 1, a share of each charger's rating"
        try:
            shares = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{wanted}. This {type(action).__name__} is not.") from None
        if shares.shape != self.__max_kw.shape:
            raise InputError(f"{wanted}. This {type(action).__name__} has the shape {shares.shape}.")
        if (wrong := ~((shares >= -_SLACK) & (shares <= 1 + _SLACK))).any():
            first = int(wrong.argmax())
            raise InputError(f"{wanted}. That of {self.site.chargers[first].name} is {shares[first]:g}.")
        return [round(rate_kw, 3) for rate_kw in (shares.clip(0, 1) * self.__max_kw).tolist()]

    def _send_setpoints(self, rates_kw: list[float]) -> None:
        for charger, rate_kw in zip(self.site.chargers, rates_kw, strict=True):
            need = self.__current_need(name := charger.name)
            if not (need and need.wanted_kw):
                self.__sent.pop(name, None)
                continue
            order, last = (rate_kw, need.plug_out_tick), self.__sent.get(name)
            if last is None or last[0] != order or self.tick - last[1] >= self.parameters.resend_ticks:
                self.__sent[name] = order, self.tick
                self.send(name, Setpoint(rate_kw))
