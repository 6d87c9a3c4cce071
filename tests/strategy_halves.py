"""The public harnesses, for built-in strategies by name."""

from dataclasses import replace
from types import SimpleNamespace

from chargebed_core.strategies import Car, Connection, Rating, Timing
from chargebed_core.strategies.builtin import BUILT_IN
from chargebed_core.strategies.builtin.setpoints import Need, Request
from chargebed_core.strategies.testing import ControllerHarness, PolicyHarness, make_site

MINUTES = Timing(60, 1, 600)
TEN_KW = Rating(10.0)
# 6 to 32 A at 250 V, which keeps the sums exact.
AMPS = Rating(8.0, 1.5, 0.25)
THIRSTY = Car(0, 0, 600, 1000.0)


def hours(slots):
    """A tick and a slot are an hour, so a kW is a kWh."""
    return Timing(3600, 1, slots)


def connection(name, area=0, rating=TEN_KW):
    return Connection(name, area, (0,), rating)


def site(timing=MINUTES, **changes):
    """With no metered phase."""
    return make_site(timing, **{"phase_areas": ()} | changes)


class Utility(ControllerHarness):
    def __init__(self, name, site, *, restart_tick=0, **settings):
        strategy = BUILT_IN[name]
        if Request in strategy.messages:
            # One test serves all that take requests, with the fuller kind.
            strategy = replace(strategy, messages=(*strategy.messages, Need))
        super().__init__(strategy, site, parameters=settings, tick=restart_tick)
        self.context = self._context
        # Tests name chargers and phases freely, without listing them in the site.
        self.context.check_audience = lambda *audience: None


class Charger(PolicyHarness):
    """Every random number that it draws is `dice`."""

    def __init__(
        self, name, car=THIRSTY, *, timing=MINUTES, rating=TEN_KW, dice=0.0, foreseen=(), **settings
    ):
        place = {"timing": timing, "rating": rating, "foreseen": foreseen}
        draws = SimpleNamespace(random=lambda: dice)
        super().__init__(BUILT_IN[name], car, parameters=settings, draws=draws, **place)
