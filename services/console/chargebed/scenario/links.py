"""The `links` section."""

from datetime import datetime, time
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from chargebed.scenario.section import Section, time_of_day

Preset = Literal["perfect", "broadband", "cellular", "power-line", "lorawan"]

# Assumptions, not measurements: docs/links.md gives the reasoning.
PRESETS: dict[str, dict[str, float]] = {
    "perfect": {},
    "broadband": {"loss": 0.001, "delay_s": 0.02, "jitter_s": 0.01, "bandwidth_bps": 1_000_000},
    "cellular": {"loss": 0.01, "burst": 2, "delay_s": 0.3, "jitter_s": 0.2, "bandwidth_bps": 100_000},
    "power-line": {
        "loss": 0.1,
        "burst": 3,
        "delay_s": 3,
        "jitter_s": 2,
        "duplication": 0.01,
        "bandwidth_bps": 2000,
    },
    "lorawan": {"loss": 0.1, "delay_s": 5, "jitter_s": 4, "duplication": 0.02, "bandwidth_bps": 55},
}


def _moment(value: Any) -> Any:
    if isinstance(value, time | datetime):
        return value
    try:
        return datetime.fromisoformat(value) if "-" in str(value) else time_of_day(value)
    except (ValueError, TypeError):
        raise ValueError("expected a time of day such as 18:00, or a date and time") from None


Moment = Annotated[time | datetime, BeforeValidator(_moment)]


class Outage(Section):
    start: Moment
    """A time of day, for every day of the run, or a date and time."""
    end: Moment
    """A date and time, or a time of day, which means its first occurrence after `start`."""


class LinkQuality(Section):
    preset: Preset | None = None
    """Defaults for the other keys: perfect, broadband, cellular, power-line or lorawan."""
    loss: float | None = Field(None, ge=0, le=1)
    """The share of messages lost, from 0 to 1."""
    burst: float | None = Field(None, ge=1)
    """The mean number lost in a row. Default: 1, for independent losses."""
    delay_s: float | None = Field(None, ge=0)
    """The time that a message takes, one way."""
    jitter_s: float | None = Field(None, ge=0)
    """The delay varies evenly by up to this much either way."""
    duplication: float | None = Field(None, ge=0, le=1)
    """The share of messages that arrive twice."""
    bandwidth_bps: float | None = Field(None, gt=0)
    """Bits per second of each link."""
    outages: tuple[Outage, ...] = ()
    """Spans in which nothing gets through."""


class LinkOverride(LinkQuality):
    direction: Literal["down", "up", "meter"] | None = None
    """Only links to chargers (`down`), from chargers (`up`), or from meters (`meter`)."""
    area: Annotated[str, BeforeValidator(str)] | None = None
    """Only the chargers and meters of the area with this name."""
    charger: str | None = None
    """Only this charger."""


class LinkSettings(LinkQuality):
    tls: bool = False
    """Whether the links' bytes include TLS encryption."""
    qos: int = Field(0, ge=0, le=1)
    """MQTT's quality of service on the links. At 0 a lost message is gone, and at 1 it is sent again."""
    keepalive_s: int = Field(60, ge=0, le=65_535)
    """A charger or meter that has sent nothing for this long sends a ping. 0: never."""
    multicast: bool = False
    """Whether a broadcast is sent once on a shared medium, and not once to each listener."""
    overrides: tuple[LinkOverride, ...] = ()
    """Other values of the keys from `preset` to `outages`, for some links. Later ones win; outages add up."""
