"""The `network.available` section: available power that varies in time."""

from typing import ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from chargebed.scenario.data_files import Band, Name, SeriesSettings, check_bands
from chargebed.scenario.section import InputFile


class PowerBand(Band):
    kw: float = Field(ge=1e-3)
    """The power available in these hours."""


class AvailableSettings(SeriesSettings):
    key: ClassVar[str] = "network.available"

    bands: tuple[PowerBand, ...] = ()
    """Available power by time of day. Hours in no band have `network.available_kw`."""
    file: InputFile | None = None
    """A table of available power over time, in place of `network.available_kw`."""
    column: Name | None = None
    """Its column, where there are several."""
    unit: Literal["W", "kW", "MW"] | None = None
    """The unit of that column. Default: what its heading says."""

    @field_validator("bands")
    @classmethod
    def _do_not_overlap(cls, bands: tuple[PowerBand, ...]) -> tuple[PowerBand, ...]:
        check_bands(bands, may_leave_gaps=True)
        return bands

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file and self.bands:
            raise ValueError("network.available has both a file and bands. Keep one")
        return self
