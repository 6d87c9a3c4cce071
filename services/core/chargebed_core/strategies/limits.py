"""The limits that a controller can meter, as one list, and how near each is."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from chargebed_core.protocol.signals import (
    EndVoltage,
    PhaseLoad,
    Reading,
    Signal,
    SubstationLoad,
    TransformerLoad,
)
from chargebed_core.site import Site


@dataclass
class Readings:
    """The newest reading that has come from each meter. Each has the `tick` at which it was sent.

    Attributes:
        substation: None until one comes.
        transformers: By index in `Site.transformer_kva`.
        voltages: By phase.
        phases: By index in `Site.phase_limits`.
    """

    substation: SubstationLoad | None = None
    transformers: dict[int, TransformerLoad] = field(default_factory=dict)
    voltages: dict[int, EndVoltage] = field(default_factory=dict)
    phases: dict[int, PhaseLoad] = field(default_factory=dict)


class Limit(NamedTuple):
    """A limit that can be metered, and who loads it.

    Attributes:
        kind: What is limited.
        meter: The key of its meter in `Readings`.
        phases: The phases behind it, as `Controller.broadcast` takes them.
        chargers: By the name of each charger behind it, the share of that charger's power that is on those
            phases.
    """

    kind: Literal["available_power", "transformer", "min_voltage", "transformer_phase", "line"]
    meter: int
    phases: tuple[int, ...]
    chargers: dict[str, float]


class Margin(NamedTuple):
    """How near a limit is.

    Attributes:
        limit: The `Limit`.
        spare: What is left: a share of the rating, or p.u. for a voltage. Below 0 past the limit. None if
            unread.
        load_kva: kW + kvar·j. 0 for a voltage.
        rating_kva: 0 for a voltage.
        reading: The reading that it rests on.
    """

    limit: Limit
    spare: float | None = None
    load_kva: complex = 0j
    rating_kva: float = 0.0
    reading: Reading | None = None

    def room_kw(self, target_loading: float = 1.0) -> float:
        """How much more real power brings the load to that share of the rating."""
        target_kva = target_loading * self.rating_kva
        return math.sqrt(max(0.0, target_kva**2 - self.load_kva.imag**2)) - self.load_kva.real


def limits_of(site: Site) -> list[Limit]:
    """Available power, the transformers, the end of each phase, then the site's `phase_limits`."""
    shares_on: dict[int, dict[str, float]] = defaultdict(dict)
    in_area: dict[int, dict[str, float]] = defaultdict(dict)
    for charger in site.chargers:
        in_area[charger.area][charger.name] = 1.0
        for phase in charger.phases:
            shares_on[phase][charger.name] = 1 / len(charger.phases)
    phases = tuple(range(len(site.phase_areas)))
    transformers = [Limit("transformer", index, (), {}) for index in range(len(site.transformer_kva))]
    for area, above in enumerate(site.area_transformers):
        own = tuple(phase for phase in phases if site.phase_areas[phase] == area)
        for index in above:
            transformers[index].chargers.update(in_area[area])
            transformers[index] = transformers[index]._replace(phases=transformers[index].phases + own)
    limits = [
        Limit("available_power", 0, phases, {charger.name: 1.0 for charger in site.chargers}),
        *transformers,
        *(Limit("min_voltage", phase, (phase,), shares_on[phase]) for phase in phases),
    ]
    for index, each in enumerate(site.phase_limits):
        shares: dict[str, float] = defaultdict(float)
        for phase in each.phases:
            for name, share in shares_on[phase].items():
                shares[name] += share
        limits.append(
            Limit("line" if each.rating_a else "transformer_phase", index, each.phases, dict(shares))
        )
    return limits


def margin_of(limit: Limit, site: Site, readings: Readings, slot: int, oldest_tick: float) -> Margin:
    """A reading counts if it was sent after `oldest_tick`, or announced a silence that lasts beyond that."""
    reading = _reading(limit, readings)
    if reading is None or reading.tick + reading.quiet_ticks <= oldest_tick:
        return Margin(limit)
    return Margin(limit, *measure(reading, site, slot), reading)


def measure(reading: Reading, site: Site, slot: int) -> tuple[float, complex, float]:
    """The `spare`, `load_kva` and `rating_kva` of the reading's margin."""
    if isinstance(reading, EndVoltage):
        return reading.voltage_pu - site.min_voltage_pu, 0j, 0.0
    if isinstance(reading, SubstationLoad):
        load_kva, rating_kva = complex(reading.load_kw), site.available_kw_at(slot)
    elif isinstance(reading, TransformerLoad):
        load_kva, rating_kva = (
            complex(reading.load_kw, reading.load_kvar),
            site.transformer_kva[reading.transformer],
        )
    else:
        assert isinstance(reading, PhaseLoad)
        rated = site.phase_limits[reading.meter]
        load_kva = complex(reading.load_kw, reading.load_kvar)
        rating_kva = rated.rating_kva or rated.rating_a * max(reading.voltage_v, 1.0) / 1000
    # The loading is negative while exporting, which more charging relieves.
    return 1 - math.copysign(abs(load_kva), load_kva.real) / rating_kva, load_kva, rating_kva


def _reading(limit: Limit, readings: Readings) -> Reading | None:
    if limit.kind == "available_power":
        return readings.substation
    if limit.kind == "transformer":
        return readings.transformers.get(limit.meter)
    return (readings.voltages if limit.kind == "min_voltage" else readings.phases).get(limit.meter)


def keep_if_reading(readings: Readings, signal: Signal) -> bool:
    """Jitter can reorder readings: an older one never replaces a newer."""
    if isinstance(signal, EndVoltage):
        if signal.tick >= readings.voltages.get(signal.phase, signal).tick:
            readings.voltages[signal.phase] = signal
    elif isinstance(signal, TransformerLoad):
        if signal.tick >= readings.transformers.get(signal.transformer, signal).tick:
            readings.transformers[signal.transformer] = signal
    elif isinstance(signal, PhaseLoad):
        if signal.tick >= readings.phases.get(signal.meter, signal).tick:
            readings.phases[signal.meter] = signal
    elif isinstance(signal, SubstationLoad):
        if signal.tick >= (readings.substation or signal).tick:
            readings.substation = signal
    else:
        return False
    return True
