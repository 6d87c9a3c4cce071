"""The `network` section."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from chargebed.scenario.available import AvailableSettings
from chargebed.scenario.limits import KINDS, PAPER_KINDS
from chargebed.scenario.load_names import LoadNames
from chargebed.scenario.section import InputFile, Section
from chargebed_core.errors import did_you_mean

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


def _by_code(value: Any) -> Any:
    """Many codes are numbers, and many hold a dot, at which `--set` would start another level."""
    if not isinstance(value, dict):
        return value
    ratings: dict[str, Any] = {}
    for code, amps in value.items():
        if isinstance(amps, bool):
            raise ValueError("true and false have no meaning here")
        name = str(code).lower()
        ratings |= (
            {f"{name}.{k}": v for k, v in _by_code(amps).items()} if isinstance(amps, dict) else {name: amps}
        )
    return ratings


# Far enough from 0 that a share of it is a finite number.
_Rating = Annotated[float, Field(ge=1e-3, lt=1e9)]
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
    available_kw: float | None = Field(None, ge=1e-3)
    """The source's power limit. Default: from `network.areas`, or the model's source transformer rating."""
    available: AvailableSettings = Field(default_factory=AvailableSettings)
    limits: Annotated[tuple[str, ...] | None, BeforeValidator(_limit_names)] = None
    """The kinds of limit that count as violations, `all` or `paper`. Default: all, for your own network."""
    min_voltage_pu: float = Field(0.95, gt=0, lt=1.2)
    """The lowest voltage that a house may see."""
    max_voltage_pu: float = Field(1.1, gt=0.8, lt=2)
    """The highest voltage that a house may see."""
    max_unbalance_pct: float = Field(2, ge=1e-3, le=100)
    """The highest voltage unbalance: the negative-sequence voltage over the positive-sequence one."""
    export_kw: float | None = Field(None, ge=0)
    """The most power that may flow back into the source. Default: no limit."""
    line_rating_a: _Rating | None = None
    """The rating of the lines that the model does not rate. Default: they are not judged."""
    line_code_ratings_a: Annotated[dict[str, _Rating], BeforeValidator(_by_code)] = Field(
        default_factory=dict
    )
    """Ratings by line code, geometry or `std_type`, such as {4c_70: 185}. They overrule the model's."""
    nominal_voltage_v: float | None = Field(None, ge=1e-3)
    """What 1 p.u. means at a house, phase to neutral. Default: from the model."""

    @model_validator(mode="after")
    def _leaves_a_band_of_voltage(self) -> Self:
        if "max_voltage_pu" in self.model_fields_set and self.max_voltage_pu <= self.min_voltage_pu:
            raise ValueError("network.max_voltage_pu must be above network.min_voltage_pu")
        return self
