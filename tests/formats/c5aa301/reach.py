"""A user's strategy that uses every hook, and writes down every attribute that its two halves can reach."""

import inspect
import json
import os
import random
from pathlib import Path

from chargebed_core.strategies import (
    FOLLOW_SETPOINTS,
    Car,
    Controller,
    Parameters,
    Policy,
    Request,
    Setpoint,
    Signal,
    Strategy,
)

WITNESS_TICK = 5


def signature(function):
    return [
        str(each.replace(annotation=each.empty)) for each in inspect.signature(function).parameters.values()
    ]


def reach(path, value):
    """Of a list or a mapping, the length and the first entry."""
    if value is None or isinstance(value, str | int | float):
        yield path, value
    elif isinstance(value, random.Random):
        yield f"{path}.random()", value.random()
    elif isinstance(value, tuple | list | dict):
        yield f"len({path})", len(value)
        for key in list(value if isinstance(value, dict) else range(len(value)))[:1]:
            yield from reach(f"{path}[{key!r}]", value[key])
    elif callable(value):
        yield f"{path}()", signature(value)
    else:
        for name in dir(value):
            if not name.startswith("_"):
                yield from reach(f"{path}.{name}", getattr(value, name))


def write(name, value):
    file = Path(os.environ["REACHED"], f"{name}.json")
    if not file.exists():
        file.write_text(json.dumps(dict(reach(name, value))))


class Offer(Signal, frozen=True):
    kind = "offer"
    rate_kw: float


class Reply(Signal, frozen=True):
    kind = "reply"
    hooks: str


class Settings(Parameters, frozen=True):
    rate_kw: float = 2.0


class Utility(Controller):
    def on_start(self):
        self.record("restarted", self.restarted)

    def on_message(self, sender, message):
        write(message.kind, message)
        self.record(f"{message.kind} from {sender}", message.seq)
        if isinstance(message, Reply):
            self.record(message.hooks, self.slot)

    def on_tick(self):
        if self.tick == WITNESS_TICK:
            write("controller", self)
            write("margins", self.margins())
            self.broadcast(Offer(0.0))
            self.broadcast(Offer(0.0), area=0)
            self.broadcast(Offer(0.0), phase=self.site.chargers[0].phases[0])
            self.await_replies()

    def on_round(self):
        self.send(self.site.chargers[0].name, Offer(self.parameters.rate_kw))


class Charger(Policy):
    def on_start(self):
        self._hooks, self._rate_kw = ["start"], self.max_kw

    def on_plug_in(self, car):
        assert isinstance(car, Car)
        self._hooks.append("plug_in")

    def on_finish(self, car):
        self.send(Reply("finish"))

    def on_message(self, message):
        self._hooks.append("message")
        self._rate_kw = self.context.connection.rating.floor_kw(message.rate_kw) or self.max_kw

    def on_tick(self):
        self._hooks.append("tick")

    def rate_kw(self, car):
        self._hooks.append("rate")
        return self._rate_kw

    def after_draw(self, car):
        if self.tick == WITNESS_TICK and self.context.connection.name == "cp001":
            write("policy", self)
            self.record("drawn_kw", self.power_kw)
        self.send(Reply(" ".join([*self._hooks, "draw"])))
        self._hooks.clear()

    def listening(self):
        return super().listening()

    def next_wake_tick(self):
        return super().next_wake_tick()


class Halving(Controller):
    def on_message(self, sender, message):
        write("request", message)
        self.send(sender, Setpoint(rate_kw=message.wanted_kw / 2))


METERS = ("substation", "transformers", "voltages", "forecast", "sensitivities")
METERS += ("phases", "limits", "losses")
REACH = Strategy("reach", "Touches everything", Utility, Charger, (Offer, Reply), METERS, Settings(), True)
HALVING = Strategy(name="halving", controller=Halving, policy=FOLLOW_SETPOINTS, messages=(Request, Setpoint))
