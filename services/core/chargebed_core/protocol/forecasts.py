"""What the grid tells a planning controller on the `meter` plane."""

from chargebed_core.protocol.signals import Signal

# A longer series is sent in pieces, which keeps every message well under 1 MB.
PIECE_SLOTS = 20_000


class Part(Signal, frozen=True, kw_only=True):
    """One of the `parts` messages that a controller needs before it can plan.

    Attributes:
        part: Its index among all the forecasts and sensitivities that the grid sends.
        parts: How many of those there are.
    """

    part: int = 0
    parts: int = 1


class LoadForecast(Part, frozen=True):
    """From the meter "forecast": the draw from the source with no EVs.

    Attributes:
        first_slot: The slot of the first value. A series of over 20,000 slots comes in several messages.
        load_kw: A value for each slot.
    """

    kind = "forecast"
    first_slot: int
    load_kw: tuple[float, ...]


class TransformerForecast(Part, frozen=True):
    """From the meter "sensitivities": a transformer's load with no EVs, and what charging adds.

    Attributes:
        transformer: Its index in `Site.transformer_kva`. Only those with chargers behind them are sent.
        first_slot: The slot of the first value. A series of over 20,000 slots comes in several messages.
        load_kw: A value for each slot.
        load_kvar: Likewise.
        kw_per_kw: What each kW of charging behind it adds to `load_kw`, at most.
        kvar_per_kw: Likewise for `load_kvar`.
    """

    kind = "transformer-forecast"
    transformer: int
    first_slot: int
    load_kw: tuple[float, ...]
    load_kvar: tuple[float, ...]
    kw_per_kw: float
    kvar_per_kw: float


class VoltageForecast(Part, frozen=True):
    """From the meter "sensitivities": the voltage with no EVs at a watched point, one end of one phase.

    Attributes:
        point: Its number, as in `VoltageSensitivity`.
        first_slot: The slot of the first value. A series of over 20,000 slots comes in several messages.
        voltage_pu: A value for each slot.
    """

    kind = "voltage-forecast"
    point: int
    first_slot: int
    voltage_pu: tuple[float, ...]


class VoltageSensitivity(Part, frozen=True):
    """How far a point's voltage falls, in millionths of a p.u. for each kW of charging.

    The fall is the sum of a term for each zone's total and a term for each charger nearby.

    Attributes:
        point: Its number, as in `VoltageForecast`.
        voltage_pu: The point's voltage where these slopes were taken.
        zone_falls: For each of the `Zones`.
        chargers: The chargers nearby, by index in `Site.chargers`.
        charger_falls: For each of those, on top of its zone's.
        phase: The phase whose meter watches the point. Sent only with the meter "voltages".
    """

    kind = "sensitivity"
    point: int
    voltage_pu: float
    zone_falls: tuple[float, ...]
    chargers: tuple[int, ...]
    charger_falls: tuple[float, ...]
    phase: int | None = None


class LimitForecast(Part, frozen=True):
    """From the meter "limits": what is free with no EVs, in one row of the model of lines and phases.

    Attributes:
        row: Its number, as in `LimitSensitivity`.
        first_slot: The slot of the first value. A series of over 20,000 slots comes in several messages.
        spare: For each slot, in thousandths of the limit.
    """

    kind = "limit-forecast"
    row: int
    first_slot: int
    spare: tuple[int, ...]


class LimitSensitivity(Part, frozen=True):
    """What each kW of charging takes of a row's limit, in millionths: by zone, plus by charger nearby.

    Attributes:
        row: Its number, as in `LimitForecast`.
        zone_shares: For each of the `Zones`.
        chargers: The chargers nearby, by index in `Site.chargers`.
        charger_shares: For each of those, on top of its zone's.
    """

    kind = "limit-sensitivity"
    row: int
    zone_shares: tuple[float, ...]
    chargers: tuple[int, ...]
    charger_shares: tuple[float, ...]


class Zones(Part, frozen=True):
    """From the meter "sensitivities": groups of chargers that look alike from afar.

    Attributes:
        zone_of: The zone of each of `Site.chargers`.
        source_kw_per_kw: What each kW of charging adds to the draw from the source, at most.
    """

    kind = "zones"
    zone_of: tuple[int, ...]
    source_kw_per_kw: float


class LossForecast(Part, frozen=True):
    """From the meter "losses": the network's marginal losses at a charger, with no EVs.

    Attributes:
        charger: Its index in `Site.chargers`.
        first_slot: The slot of the first value. A series of over 20,000 slots comes in several messages.
        w_per_kw: A value for each slot.
    """

    kind = "loss-forecast"
    charger: int
    first_slot: int
    w_per_kw: tuple[float, ...]


class LossSensitivity(Part, frozen=True):
    """From the meter "losses": how marginal losses rise with charging, as one row of a symmetric matrix.

    Attributes:
        charger: Its index in `Site.chargers`.
        w_per_kw2: For each charger up to this one, the rise in `w_per_kw` here for each kW there.
    """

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
