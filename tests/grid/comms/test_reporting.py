"""The deadband of each kind of meter."""

import pytest

from chargebed_core.protocol.signals import EndVoltage, PhaseLoad, SubstationLoad, TransformerLoad
from chargebed_core.site import PhaseLimit, Site, Timing
from chargebed_grid.comms.reporting import Reporter
from chargebed_grid.messages import Reporting

PHASES = (PhaseLimit("winding", (0,), rating_kva=50), PhaseLimit("head", (0,), rating_a=100))
# Available power falls from 100 to 52 kW in the third tick.
SITE = Site(Timing(60, 1, 3), 1, 52, 0.95, (), (200,), ((0,),), (0,), (), False, PHASES, (100, 100, 52))


def reporter():
    return Reporter(Reporting(SITE, 1, 15, deadband_pct=2, deadband_pu=0.005, margin_share=0.25))


@pytest.mark.parametrize(
    ("reading", "first", "within", "beyond"),
    [
        (lambda kvar: TransformerLoad(0, 0, kvar), 100, 103.9, 104.1),
        (lambda kw: TransformerLoad(0, kw, 0), -100, -103.9, -104.1),
        (lambda pu: EndVoltage(0, pu), 1, 0.9951, 0.9949),
        (lambda pu: EndVoltage(0, pu), 0.954, 0.9549, 0.9551),
        (lambda kw: PhaseLoad(0, kw, 0, 230), 20, 20.9, 21.1),
        # 2 A at 230 V.
        (lambda kw: PhaseLoad(1, kw, 0, 230), 10, 10.45, 10.47),
    ],
)
def test_each_deadband(reading, first, within, beyond):
    meter = reporter()
    assert meter.report("m", reading(first), 0).quiet_ticks == 14
    assert meter.report("m", reading(within), 1) is None
    assert meter.report("m", reading(beyond), 1).tick == 1


def test_the_deadband_follows_available_power():
    meter = reporter()
    sent = [meter.report("m", SubstationLoad(kw), tick) for tick, kw in enumerate((50, 50.5, 50.5))]
    assert [reading is not None for reading in sent] == [True, False, True]


def test_a_restarted_coordinator_hears_from_a_quiet_meter():
    meter = reporter()
    meter.report("m", SubstationLoad(50), 0)
    meter.start_again()
    assert meter.report("m", SubstationLoad(50), 1).load_kw == 50
