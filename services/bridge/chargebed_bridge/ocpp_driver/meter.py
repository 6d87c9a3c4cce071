"""Gets active power out of whatever meter values a charger sends."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from chargebed_bridge.driver import MAX_ERROR_KW, Register, Supply
from chargebed_bridge.lenient import Json, instant_s, mapping, number, rows

POWER = "Power.Active.Import"
ENERGY = "Energy.Active.Import.Register"
CURRENT = "Current.Import"
VOLTAGE = "Voltage"
CHARGE = "SoC"

# Factors to kW, kWh, A, V and a share of 1. The empty unit is OCPP's default.
UNITS = {
    POWER: {"": 1e-3, "w": 1e-3, "kw": 1.0},
    ENERGY: {"": 1e-3, "wh": 1e-3, "kwh": 1.0},
    CURRENT: {"": 1.0, "a": 1.0},
    VOLTAGE: {"": 1.0, "v": 1.0},
    CHARGE: {"": 0.01, "percent": 0.01},
}
PHASES = {"": "", "L1": "L1", "L2": "L2", "L3": "L3", "L1-N": "L1", "L2-N": "L2", "L3-N": "L3"}
# A register counts whole watt-hours, so a shorter span would make the power jump about.
REGISTER_SPAN_S = 30.0
REGISTER_STEPS_KWH = (0.1, 0.01, 0.001, 0.0001)
SOURCE_MEMORY_S = 120.0

Sample = dict[str, dict[str, float]]
"""Values by measurand, then by phase; the empty phase is the total."""


@dataclass(frozen=True)
class Power:
    power_kw: float
    span_s: float = 0.0
    error_kw: float = 0.0


class _Reading(NamedTuple):
    energy_kwh: float
    stamp_s: float
    """By the charger's clock, which gives a truer span than the times of arrival."""
    at_s: float


def samples(meter_values: object) -> list[tuple[float | None, Sample]]:
    """Those of a message's `meterValue`, each with its stamp, oldest first."""
    by_stamp: dict[float | None, list[Json]] = {}
    for entry in rows(meter_values):
        by_stamp.setdefault(instant_s(entry.get("timestamp")), []).extend(rows(entry.get("sampledValue")))
    return [(stamp_s, _sample(by_stamp[stamp_s])) for stamp_s in sorted(by_stamp, key=lambda s: s or 0)]


class Meter:
    """Prefers reported power, then the slope of the energy register, then current times voltage."""

    def __init__(self, supply: Supply) -> None:
        self.state_of_charge: float | None = None
        self.register: Register | None = None
        self.dropped = 0
        self._supply = supply
        self._readings: deque[_Reading] = deque(maxlen=256)
        self._doubted: _Reading | None = None
        self._step_kwh = REGISTER_STEPS_KWH[0]
        self._power_seen_s = -math.inf

    def read(self, sample: Sample, stamp_s: float | None, at_s: float, changed_s: float) -> Power | None:
        """`changed_s` is when the draw last had reason to change. A mean starts after that, if it can."""
        if CHARGE in sample and 0 <= _total(sample[CHARGE]) <= 1:
            self.state_of_charge = _total(sample[CHARGE])
        has_slope = ENERGY in sample and self._keep(_Reading(_total(sample[ENERGY]), stamp_s or at_s, at_s))
        if POWER in sample:
            self._power_seen_s = at_s
            return self._if_possible(_total(sample[POWER]))
        if at_s - self._power_seen_s < SOURCE_MEMORY_S:
            # Only a fine mean of later readings shows that power is no longer reported.
            since_s = max(changed_s, self._power_seen_s + 0.001)
            slope = self._slope(since_s) if has_slope else None
            is_news = slope and at_s - slope.span_s >= since_s and slope.error_kw <= MAX_ERROR_KW
            return slope if is_news else None
        slope = self._slope(changed_s) if has_slope else None
        if slope is not None or CURRENT not in sample:
            return slope
        volts = sample.get(VOLTAGE, {})
        amps = {phase: current_a for phase, current_a in sample[CURRENT].items() if phase}
        amps = amps or dict.fromkeys(["L1", "L2", "L3"][: self._supply.phases], sample[CURRENT][""])
        watts = sum(a * volts.get(phase, self._supply.voltage_v) for phase, a in amps.items())
        return self._if_possible(watts / 1000)

    def _if_possible(self, power_kw: float) -> Power | None:
        if abs(power_kw) <= self._supply.impossible_kw:
            return Power(power_kw)
        self.dropped += 1
        return None

    def _keep(self, reading: _Reading) -> bool:
        """A reading that cannot follow the last is dropped, unless the next one confirms a reset."""
        readings = self._readings
        if readings and reading[:2] == readings[-1][:2]:
            return False
        if readings and not readings[-1].energy_kwh and reading.energy_kwh:
            # Zero is also what a meter says when it cannot be read, so no mean starts from it.
            readings.clear()
        elif readings and not self._can_follow(readings[-1], reading):
            doubted, self._doubted = self._doubted, reading if reading.energy_kwh else None
            if doubted is None or not self._can_follow(doubted, reading):
                self.dropped += 1
                return False
            readings.clear()
            readings.append(doubted)
            self.register = None
        self._doubted = None
        finer = (step for step in REGISTER_STEPS_KWH if _is_multiple(reading.energy_kwh, step))
        self._step_kwh = min(self._step_kwh, next(finer, REGISTER_STEPS_KWH[-1]))
        if self.register is not None or (readings and reading.energy_kwh > readings[-1].energy_kwh):
            self.register = Register(reading.energy_kwh, reading.at_s, self._step_kwh)
        readings.append(reading)
        return True

    def _can_follow(self, earlier: _Reading, later: _Reading) -> bool:
        hours = (later.stamp_s - earlier.stamp_s + 1) / 3600
        most_kwh = self._supply.impossible_kw * hours + self._step_kwh
        return hours > 0 and 0 <= later.energy_kwh - earlier.energy_kwh <= most_kwh

    def _slope(self, changed_s: float) -> Power | None:
        last = self._readings[-1]
        means = []
        for first in reversed(self._readings):
            span_s = last.stamp_s - first.stamp_s
            if span_s >= 1:
                power_kw = (last.energy_kwh - first.energy_kwh) * 3600 / span_s
                means.append(Power(power_kw, max(last.at_s - first.at_s, 0), self._step_kwh * 3600 / span_s))
            if span_s >= REGISTER_SPAN_S:
                break
        if not means:
            return None
        since_change = (mean for mean in means if last.at_s - mean.span_s >= changed_s)
        mean = means[-1]
        if last.at_s - mean.span_s < changed_s:
            mean = next((each for each in since_change if each.error_kw <= MAX_ERROR_KW), mean)
        return mean if mean.power_kw <= self._supply.impossible_kw else None


def _is_multiple(value: float, step: float) -> bool:
    return abs(value / step % 1 - 0.5) > 0.4999


def _total(by_phase: dict[str, float]) -> float:
    return by_phase[""] if "" in by_phase else sum(by_phase.values())


def _sample(sampled_values: list[Json]) -> Sample:
    sample: Sample = {}
    elsewhere: Sample = {}
    for row in sampled_values:
        if row.get("format") == "SignedData":
            continue
        measurand = str(row.get("measurand") or ENERGY)
        measure = mapping(row.get("unitOfMeasure"))
        factor = UNITS.get(measurand, {}).get(str(row.get("unit") or measure.get("unit") or "").lower())
        phase = PHASES.get(str(row.get("phase") or ""))
        value = number(row.get("value"))
        exponent = number(measure.get("multiplier")) or 0
        if factor is None or phase is None or value is None or abs(exponent) > 9:
            continue
        place = sample if (row.get("location") or "Outlet") == "Outlet" else elsewhere
        place.setdefault(measurand, {})[phase] = value * factor * 10**exponent
    # A total at the inlet may include other connectors, so it must not outrank the outlet's phases.
    return elsewhere | sample
