"""The `network` section."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from chargebed.scenario.available import AvailableSettings
from chargebed.scenario.limits import KINDS, PAPER_KINDS
from chargebed.scenario.load_names import LoadNames
from chargebed.scenario.section import InputFile, Section
from chargebed_core.errors import did_you_mean

if TYPE_CHECKING:
    from chargebed_grid.network import Line

_GROUPS = {"all": tuple(KINDS), "paper": tuple(kind.name for kind in PAPER_KINDS)}


def _limit_names(value: Any) -> Any:
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, list | tuple):
        return value
    names: list[str] = []
    for word in (str(word).strip().lower() for word in words):
        if word not in KINDS and word not in _GROUPS:
            raise ValueError(f"{word} is no kind of limit. {did_you_mean(word, [*KINDS, *_GROUPS])}")
        names += _GROUPS.get(word, [word])
    if not names:
        raise ValueError("at least one kind of limit must count")
    return tuple(name for name in KINDS if name in names)


# About what a large home's supply carries: 100 A on one phase, or 35 A on three.
HOUSEHOLD_KW = 25.0


class NetworkSettings(Section):
    file: InputFile | None = None
    """An OpenDSS master file, or a pandapower network as JSON. Without one, the built-in network is used."""
    replace_below_kw: float | None = Field(None, ge=0)
    """Only smaller loads are replaced by households; 0 keeps all. Default: 25, and only likely homes."""
    keep_loads: LoadNames = ()
    """Names of loads that are never replaced by households, such as [lamp_*]."""
    areas: tuple[Annotated[int, Field(ge=1, le=50_000)], ...] = Field((40, 60, 60), min_length=1)
    """Houses behind each transformer of the built-in network, whose ratings follow its size."""
    available_kw: float | None = Field(None, gt=0)
    """The source's power limit. Default: from `network.areas`, or the model's source transformer rating."""
    available: AvailableSettings = Field(default_factory=AvailableSettings)
    limits: Annotated[tuple[str, ...] | None, BeforeValidator(_limit_names)] = None
    """The kinds of limit that count as violations, `all` or `paper`. Default: all, for your own network."""
    min_voltage_pu: float = Field(0.95, gt=0, lt=1.2)
    """The lowest voltage that a house may see."""
    max_voltage_pu: float = Field(1.1, gt=0.8, lt=2)
    """The highest voltage that a house may see."""
    max_unbalance_pct: float = Field(2, gt=0, le=100)
    """The highest voltage unbalance: the negative-sequence voltage over the positive-sequence one."""
    export_kw: float | None = Field(None, ge=0)
    """The most power that may flow back into the source. Default: no limit."""
    line_rating_a: float | None = Field(None, gt=0)
    """The rating of the lines that the model does not rate. Default: they are not judged."""
    nominal_voltage_v: float | None = Field(None, gt=0)
    """What 1 p.u. means at a house, phase to neutral. Default: from the model."""

    def rating_a(self, line: "Line") -> float | None:
        """The model's own, or else `line_rating_a` for a line that is no switch."""
        return line.rating_a if line.rating_a or line.is_switch else self.line_rating_a

    @model_validator(mode="after")
    def _leaves_a_band_of_voltage(self) -> Self:
        if "max_voltage_pu" in self.model_fields_set and self.max_voltage_pu <= self.min_voltage_pu:
            raise ValueError("network.max_voltage_pu must be above network.min_voltage_pu")
        return self
