"""Strategies that do as their parameters say, so that a test knows every kW and every packet."""

import os
import time
from pathlib import Path

from paho.mqtt import publish

from chargebed_core.strategies import Controller, Parameters, Policy, Signal, Strategy


class Script(Parameters, frozen=True):
    # For each phase, the rate in each tick.
    rates_kw: tuple[tuple[float, ...], ...] = ()


class FollowsScript(Policy):
    def rate_kw(self, car):
        return self.parameters.rates_kw[self.context.connection.phases[0]][self.tick]


SCRIPT = Strategy("script", policy=FollowsScript, parameters=Script())


class Notice(Signal, frozen=True):
    kind = "notice"
    text: str


class Order(Notice, frozen=True):
    kind = "order"


class Reply(Notice, frozen=True):
    kind = "reply"


class Timetable(Parameters, frozen=True):
    # Each maps a tick to the text to send in it.
    notices: dict[int, str] = {}  # noqa: RUF012
    orders: dict[int, str] = {}  # noqa: RUF012
    replies: dict[int, str] = {}  # noqa: RUF012


class TalkingUtility(Controller):
    def on_tick(self):
        if text := self.parameters.notices.get(self.tick):
            self.broadcast(Notice(text))
        if text := self.parameters.orders.get(self.tick):
            self.send("cp002", Order(text))


class TalkingCharger(Policy):
    def rate_kw(self, car):
        if text := self.parameters.replies.get(self.tick):
            self.send(Reply(text))
        return 0


TALK = Strategy(
    "talk",
    controller=TalkingUtility,
    policy=TalkingCharger,
    messages=(Notice, Order, Reply),
    meters=("substation", "transformers"),
    parameters=Timetable(),
)


class Pauses(Parameters, frozen=True):
    controller_s: float = 0
    charger_s: float = 0


class SleepyUtility(Controller):
    def on_tick(self):
        time.sleep(self.parameters.controller_s)


class SleepyCharger(Policy):
    def rate_kw(self, car):
        time.sleep(self.parameters.charger_s)
        return 0


SLEEP = Strategy("sleep", controller=SleepyUtility, policy=SleepyCharger, parameters=Pauses())


class Iterating(Controller):
    def on_tick(self):
        if self.tick < 3:
            self.record("rounds_to_converge", (3, 7, 4)[self.tick])
            self.record("other", 99.5)


ITERATE = Strategy("iterate", controller=Iterating)


class Failing(Controller):
    def on_tick(self):
        if self.tick == 2:
            raise ValueError("out of ideas")


FAIL = Strategy("fail", controller=Failing)


class Departure(Signal, frozen=True):
    kind = "departure"
    plug_out_tick: int


class NotesDepartures(Controller):
    def on_message(self, sender, message):
        if isinstance(message, Departure):
            self.record(sender, message.plug_out_tick)


class TellsDeparture(Policy):
    def on_plug_in(self, car):
        self.send(Departure(car.plug_out_tick))


PLAN = Strategy("plan", "", NotesDepartures, TellsDeparture, (Departure,), plans_ahead=True)
FORECAST = Strategy("forecast", meters=("forecast",), plans_ahead=True)


class Share(Parameters, frozen=True):
    share: float = 1


class DrawsShare(Policy):
    def rate_kw(self, car):
        return self.parameters.share * self.max_kw


class TalksBySeed(Controller):
    def on_start(self):
        for _ in range(self.site.seed**2):
            self.broadcast(Notice("hello"))


SHARE = Strategy("share", "", TalksBySeed, DrawsShare, (Notice,), parameters=Share())


class Mishaps(Parameters, frozen=True):
    folder: str = ""
    broker_port: int = 0


class Unlucky(Controller):
    """Its process dies in ticks 1 and 3. In tick 5 it sends itself two unreadable steps and a stale one."""

    def on_tick(self):
        died = Path(self.parameters.folder) / f"died-{self.tick}"
        if self.tick in (1, 3) and not died.exists():
            died.touch()
            os._exit(1)
        if self.tick == 5:
            topic = "chargebed/v1/bench/sim/to/coordinator/step"
            payloads = ["{", "no", '{"run": "other", "number": 1, "tick": 0}']
            # At QoS 1, the broker has them before the next step.
            messages = [(topic, payload, 1, False) for payload in payloads]
            publish.multiple(messages, "127.0.0.1", self.parameters.broker_port, client_id="rubbish")


UNLUCKY = Strategy("unlucky", controller=Unlucky, parameters=Mishaps())


class WatchesMeters(Controller):
    def on_tick(self):
        if reading := self.readings.substation:
            self.record("sent", reading.tick)
            self.record("overdue", reading.overdue_ticks(self.tick))
        self.record("read", self.margins(2)[0].spare is not None)


class OwnMeters(Parameters, frozen=True):
    meters: int = 0


WATCH = Strategy("watch", controller=WatchesMeters, meters=("substation",))
OWN_METERS = Strategy("own-meters", meters=("substation",), parameters=OwnMeters())
