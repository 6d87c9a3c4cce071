"""What the grid tells a planning controller before the first tick."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from chargebed_core.errors import RunError
from chargebed_core.protocol.forecasts import (
    PIECE_SLOTS,
    LimitForecast,
    LimitSensitivity,
    LoadForecast,
    LossForecast,
    LossSensitivity,
    Part,
    TransformerForecast,
    VoltageForecast,
    VoltageSensitivity,
    Zones,
)
from chargebed_core.protocol.signals import Signal
from chargebed_core.random_streams import stream
from chargebed_grid.arrays import Floats, Packed
from chargebed_grid.messages import GridSetup, Series
from chargebed_grid.network import Demand
from chargebed_grid.power.limit_rows import Row, limit_rows
from chargebed_grid.power.losses import loss_model
from chargebed_grid.power.recorder import without_evs
from chargebed_grid.power.sensitivities import Probe, measure_slopes

# Forecast errors this far apart have a correlation of 1/e.
ERROR_MEMORY_HOURS = 2.0
# A charger that loads a limit by less than this share of what the nearest does goes by its zone's mean.
_FAR_SHARE = 0.02


def forecast_signals(setup: GridSetup) -> list[Signal]:
    """For the meters "forecast", "sensitivities" and "losses", where the strategy asks for them."""
    if not {"forecast", "sensitivities", "losses"} & set(setup.meters):
        return []
    demand, pieces = _forecast_demand(setup), range(0, setup.timing.slots, PIECE_SLOTS)
    try:
        series = without_evs(setup.network, demand) if setup.forecast_error else setup.baseline
    except RunError:
        raise RunError(
            "The network cannot carry the load that is forecast: lower foresight.load_error."
        ) from None
    parts: list[Part] = []
    if "forecast" in setup.meters:
        parts += [LoadForecast(first, _piece(series.source_kw.array(), first, 2)) for first in pieces]
    if "sensitivities" in setup.meters and setup.plugs:
        parts += _network_parts(setup, demand, series, pieces)
    if "losses" in setup.meters and setup.plugs:
        parts += _loss_parts(setup, demand, pieces)
    return [replace(part, part=index, parts=len(parts)) for index, part in enumerate(parts)]


def _network_parts(setup: GridSetup, demand: Demand, series: Series, pieces: range) -> Iterator[Part]:
    probe = Probe(setup)
    slopes = measure_slopes(setup, probe)
    yield Zones(slopes.zone_of, round(slopes.source_kw_per_kw, 4))
    load_kw, load_kvar = series.transformer_kw.array(), series.transformer_kvar.array()
    for index, slope in slopes.transformer_kva_per_kw.items():
        for first in pieces:
            loads = _piece(load_kw[:, index], first, 2), _piece(load_kvar[:, index], first, 2)
            yield TransformerForecast(index, first, *loads, round(slope.real, 4), round(slope.imag, 4))
    house_v, nominal_v = series.house_v.array(), np.array([house.nominal_v for house in setup.network.houses])
    for index, point in enumerate(slopes.points):
        lowest_pu = (house_v[:, point.houses] / nominal_v[point.houses]).min(axis=1)
        for first in pieces:
            yield VoltageForecast(index, first, _piece(lowest_pu, first, 4))
        yield VoltageSensitivity(
            index,
            round(point.voltage_pu, 4),
            _rounded(1e6 * point.zone_falls_pu, 2),
            point.chargers,
            _rounded(1e6 * point.charger_falls_pu, 1),
            point.phase if "voltages" in setup.meters else None,
        )
    for index, row in enumerate(limit_rows(setup, probe, demand) if setup.planned_limits else ()):
        for first in pieces:
            yield LimitForecast(index, first, tuple(map(math.floor, _piece(1000 * row.spare, first, 1))))
        yield _limit_sensitivity(index, row, slopes.zone_of)


def _loss_parts(setup: GridSetup, demand: Demand, pieces: range) -> Iterator[Part]:
    marginal, rises = loss_model(setup, demand)
    for charger, (w_per_kw, w_per_kw2) in enumerate(zip(marginal, rises, strict=True)):
        for first in pieces:
            yield LossForecast(charger, first, _piece(w_per_kw, first, _decimals(w_per_kw, 4)))
        yield LossSensitivity(charger, _rounded(w_per_kw2[: charger + 1], _decimals(w_per_kw2, 5)))


def _decimals(values: Floats, digits: int) -> int:
    """So many give the largest value that many digits. Losses differ a thousandfold between networks."""
    return digits - math.ceil(math.log10(max(1e-6, np.abs(values).max())))


def _limit_sensitivity(index: int, row: Row, zone_of: tuple[int, ...]) -> LimitSensitivity:
    zones, far = np.array(zone_of), np.abs(row.shares) < _FAR_SHARE * np.abs(row.shares).max()
    by_zone = np.bincount(zones, row.shares * far) / np.maximum(1, np.bincount(zones, far))
    near = np.flatnonzero(~far)
    own = row.shares[near] - by_zone[zones[near]]
    return LimitSensitivity(index, _rounded(1e6 * by_zone, 2), tuple(near.tolist()), _rounded(1e6 * own, 1))


def _forecast_demand(setup: GridSetup) -> Demand:
    """All households' demand is off by one factor that wanders."""
    if not setup.forecast_error:
        return setup.demand
    draws, memory = stream(setup.seed, "forecast"), math.exp(-setup.timing.slot_hours / ERROR_MEMORY_HOURS)
    errors = [draws.gauss(0, 1)]
    for _ in range(setup.timing.slots - 1):
        errors.append(memory * errors[-1] + math.sqrt(1 - memory**2) * draws.gauss(0, 1))
    factors = np.clip(1 + setup.forecast_error * np.array(errors), 0, 2)[:, None]
    loads = {
        name: getattr(setup.demand, name) for name in ("house_kw", "house_kvar", "uneven_kw", "uneven_kvar")
    }
    scaled = {name: Packed.of(factors * load.array()) for name, load in loads.items() if load is not None}
    return replace(setup.demand, **scaled)


def _piece(values: Floats, first_slot: int, digits: int) -> tuple[float, ...]:
    return _rounded(values[first_slot : first_slot + PIECE_SLOTS], digits)


def _rounded(values: Floats, digits: int) -> tuple[float, ...]:
    return tuple((values.round(digits) + 0.0).tolist())
