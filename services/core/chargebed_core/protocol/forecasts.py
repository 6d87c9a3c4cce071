"""What the grid tells a planning controller on the `meter` plane."""

from chargebed_core.protocol.signals import Signal

# A longer series is sent in pieces, which keeps every message well under 1 MB.
PIECE_SLOTS = 20_000


class Part(Signal, frozen=True, kw_only=True):
    """One of the `parts` messages that a controller needs before it can plan."""

    part: int = 0
    parts: int = 1


class LoadForecast(Part, frozen=True):
    """The draw from the source with no EVs, a value per slot."""

    kind = "forecast"
    first_slot: int
    load_kw: tuple[float, ...]


class TransformerForecast(Part, frozen=True):
    """A transformer's load with no EVs, and what each kW of charging behind it adds at most."""

    kind = "transformer-forecast"
    transformer: int
    first_slot: int
    load_kw: tuple[float, ...]
    load_kvar: tuple[float, ...]
    kw_per_kw: float
    kvar_per_kw: float


class VoltageForecast(Part, frozen=True):
    """The voltage with no EVs at a watched point: one end of one phase."""

    kind = "voltage-forecast"
    point: int
    first_slot: int
    voltage_pu: tuple[float, ...]


class VoltageSensitivity(Part, frozen=True):
    """How far a point's voltage falls, in millionths of a p.u. for each kW of charging.

    The fall is the sum of a term for each zone's total and a term for each charger nearby.
    """

    kind = "sensitivity"
    point: int
    # The point's voltage where these slopes were taken.
    voltage_pu: float
    zone_falls: tuple[float, ...]
    # Places in `Site.chargers`.
    chargers: tuple[int, ...]
    charger_falls: tuple[float, ...]
    # The feeder phase whose meter watches the point. Sent only with the meter "voltages".
    phase: int | None = None


class LimitForecast(Part, frozen=True):
    """The thousandths of a limit that are free with no EVs, in one row of the model of lines and phases."""

    kind = "limit-forecast"
    row: int
    first_slot: int
    spare: tuple[int, ...]


class LimitSensitivity(Part, frozen=True):
    """What each kW of charging takes of a row's limit, in millionths: by zone, plus by charger nearby."""

    kind = "limit-sensitivity"
    row: int
    zone_shares: tuple[float, ...]
    # Places in `Site.chargers`.
    chargers: tuple[int, ...]
    charger_shares: tuple[float, ...]


class Zones(Part, frozen=True):
    """Groups of chargers that look alike from afar."""

    kind = "zones"
    # For each of `Site.chargers`.
    zone_of: tuple[int, ...]
    # What each kW of charging adds to the draw from the source, at most.
    source_kw_per_kw: float


class LossForecast(Part, frozen=True):
    """The network's marginal losses at a charger with no EVs, in W per kW, a value per slot."""

    kind = "loss-forecast"
    # Its place in `Site.chargers`.
    charger: int
    first_slot: int
    w_per_kw: tuple[float, ...]


class LossSensitivity(Part, frozen=True):
    """How a charger's marginal losses rise with each kW at the chargers up to itself, and theirs with its."""

    kind = "loss-sensitivity"
    charger: int
    w_per_kw2: tuple[float, ...]


FORECAST_SIGNALS: tuple[type[Signal], ...] = (
    LoadForecast,
    TransformerForecast,
    VoltageForecast,
    VoltageSensitivity,
    LimitForecast,
    LimitSensitivity,
    Zones,
    LossForecast,
    LossSensitivity,
)
