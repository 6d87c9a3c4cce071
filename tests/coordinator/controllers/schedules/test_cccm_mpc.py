"""What cccm-mpc makes of a reading. The first two hours are cheap, and 80 of the 100 kW are forecast."""

import pytest
from msgspec.structs import replace

from chargebed_core.protocol.forecasts import (
    LoadForecast,
    TransformerForecast,
    VoltageForecast,
    VoltageSensitivity,
    Zones,
)
from chargebed_core.protocol.signals import PhaseLoad
from chargebed_core.site import PhaseLimit, Timing
from chargebed_core.strategies.builtin.schedules import Acknowledgement, SessionReport
from tests.strategy_halves import AMPS, Utility, connection, site

SLOTS = 72
STREET = site(
    Timing(60, 5, SLOTS),
    price_per_kwh=(0.1,) * 24 + (0.3,) * 48,
    chargers=tuple(connection(name, rating=AMPS) for name in "ab"),
)


class Street:
    """a needs 16 kWh in three hours, and b in six. Each draws what its last schedule says."""

    def __init__(self, *parts, street=STREET, base_kw=80.0, **settings):
        self.utility = Utility("cccm-mpc", street, **{"reserve_sd": 0} | settings)
        self.schedules, self._acks = {}, []
        forecast = [LoadForecast(0, (base_kw,) * SLOTS), Zones((0, 0), 1.0), *parts]
        reports = ("a", SessionReport(0, 0, 36, 16.0)), ("b", SessionReport(0, 0, SLOTS, 16.0))
        self.step(*(("grid", part) for part in forecast), *reports)
        # Once both have answered, a reading can tell the chargers from the households.
        self.step()

    def step(self, *heard, house_kw=None, deaf="", **readings):
        """Who got a schedule."""
        load_kw = None if house_kw is None else house_kw + sum(self.rates_kw())
        sent = self.utility.step(*self._acks, *heard, load_kw=load_kw, **readings)
        new = {to.removeprefix("charger/"): schedule for to, schedule in sent}
        arrived = {name: schedule for name, schedule in new.items() if name not in deaf}
        self.schedules |= arrived
        self._acks = [(name, Acknowledgement(0, schedule.version)) for name, schedule in arrived.items()]
        return list(new)

    def rates_kw(self):
        slot = max(0, self.utility.tick - 1) // 5
        return [self.schedules[name].rate_w.between(slot, slot + 1)[0] / 1000 for name in "ab"]


def test_while_the_forecast_holds_it_sends_nothing():
    street = Street()
    assert street.rates_kw() == [8, 8]
    assert not any(street.step(house_kw=80) for _ in range(100))


def test_an_error_that_the_room_can_take_changes_nothing():
    assert Street().step(house_kw=82.9) == []


def test_past_the_limit_it_cuts_only_the_car_with_time_to_spare():
    street = Street()
    assert street.step(house_kw=86) == ["b"]
    assert street.rates_kw() == [8, 99 - 86 - 8]
    assert street.schedules["b"].short_kwh == 0
    assert street.step(house_kw=86) == []


def test_a_cut_that_never_arrives_is_made_good_by_another_car():
    street = Street()
    for _ in range(10):
        street.step(house_kw=86, deaf="b")
    assert street.rates_kw()[1] == 8
    assert street.rates_kw()[0] <= 99 - 86 - 8


def test_room_that_the_forecast_hid_is_used():
    street = Street(base_kw=91.0)
    assert sum(street.rates_kw()) == 8
    for _ in range(15):
        street.step(house_kw=85)
    assert sum(street.rates_kw()) == pytest.approx(99 - 85, abs=0.5)


def test_with_no_reading_it_keeps_a_tenth_of_the_load_free_for_each_deviation():
    assert sum(Street(reserve_sd=1).rates_kw()) == 99 - 80 - 8


def test_a_transformers_meter_stands_in_for_the_substations():
    behind = replace(STREET, transformer_kva=(500.0,), area_transformers=((0,),))
    # The households vary, which shows that the transformer carries half of them.
    base_kw = (80.0,) * 48 + (60.0,) * 24
    parts = (
        LoadForecast(0, base_kw),
        TransformerForecast(0, 0, [kw / 2 for kw in base_kw], (0,) * SLOTS, 1, 0),
    )
    street = Street(*parts, street=behind)
    assert street.step(transformers=[40 + 16 + 3]) == ["b"]
    assert street.rates_kw() == [8, pytest.approx(99 - 86 - 8, abs=0.3)]


def test_a_voltage_lower_than_the_model_says_is_won_back():
    # Each kW takes 0.002 p.u., so 3 kW less bring 0.895 back to the margin.
    parts = VoltageForecast(0, 0, (0.96,) * SLOTS), VoltageSensitivity(0, 0.9, (2000,), (), ())
    street = Street(*parts, street=replace(STREET, phase_areas=(0,)))
    assert street.step(voltages=[0.91]) == []
    assert street.step(voltages=[0.895]) == ["b"]
    assert street.rates_kw() == [8, 5]


def test_a_phase_that_the_model_lacks_is_brought_back_to_its_target():
    street = Street(street=replace(STREET, phase_areas=(0,), phase_limits=(PhaseLimit("A", (0,), 50.0),)))
    street.utility.controller.readings.phases[0] = PhaseLoad(0, 52.5, 0, 230, tick=street.utility.tick)
    assert street.step() == ["b"]
    assert street.rates_kw() == [8, 8 - (52.5 - 0.99 * 50)]
