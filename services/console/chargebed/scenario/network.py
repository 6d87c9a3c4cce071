"""The `network` section."""

from typing import Annotated

from pydantic import Field

from chargebed.scenario.load_names import LoadNames
from chargebed.scenario.section import InputFile, Section

# About what a large home's supply carries: 100 A on one phase, or 35 A on three.
HOUSEHOLD_KW = 25.0


class NetworkSettings(Section):
    file: InputFile | None = None
    """An OpenDSS master file, or a pandapower network as JSON. Without one, the built-in network is used."""
    replace_below_kw: float | None = Field(None, ge=0)
    """Only smaller loads are replaced by households; 0 keeps all. Default: 25, and no load above 1 kV."""
    keep_loads: LoadNames = ()
    """Names of loads that are never replaced by households, such as [lamp_*]."""
    areas: tuple[Annotated[int, Field(ge=1, le=50_000)], ...] = Field((40, 60, 60), min_length=1)
    """Houses behind each transformer of the built-in network, whose ratings follow its size."""
    available_kw: float | None = Field(None, gt=0)
    """The source's power limit. Default: from `network.areas`, or the model's source transformer rating."""
    min_voltage_pu: float = Field(0.95, gt=0, lt=1.2)
    """The lowest voltage that a house may see."""
    nominal_voltage_v: float | None = Field(None, gt=0)
    """What 1 p.u. means at a house, phase to neutral. Default: from the model."""
