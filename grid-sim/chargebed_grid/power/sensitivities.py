"""How charging moves the network's loads and voltages, from small changes to a heavily loaded power flow.

Chargers are put in neighbourhoods, and those in a few zones. A voltage gets a slope for each zone, and one
for each charger in its own neighbourhood. A charger in every neighbourhood is nudged at once, so the number
of power flows does not grow with the district.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from chargebed_core.errors import RunError
from chargebed_grid.arrays import Floats, Phasors
from chargebed_grid.messages import GridSetup
from chargebed_grid.network import Flow, Network
from chargebed_grid.opendss.powerflow import PowerFlow

MAX_ZONES = 8
# An area with more chargers is cut into neighbourhoods between its feeders.
NEIGHBOURHOOD_CHARGERS = 100
_NUDGE_KW = 0.1
# The slopes are taken with chargers drawing up to this, while transformers and voltages allow.
_LOADED_KW = 7.4
_LOADED_PU, _LOADED_FALL_PU = 0.94, 0.01
_HALVINGS = 4


@dataclass(frozen=True)
class Point:
    """An end of a phase. Falls are per kW."""

    phase: int
    # Those on its phase whose voltage moves most like its own.
    houses: list[int]
    voltage_pu: float
    zone_falls_pu: Floats
    chargers: tuple[int, ...]
    # On top of the fall for the charger's zone.
    charger_falls_pu: Floats


@dataclass(frozen=True)
class Slopes:
    zone_of: tuple[int, ...]
    source_kw_per_kw: float
    # For each transformer with a charger behind it.
    transformer_kva_per_kw: dict[int, complex]
    points: list[Point]


def measure_slopes(setup: GridSetup, probe: "Probe") -> Slopes:
    network = setup.network
    neighbourhood_of_phase = _neighbourhoods(network, [plug.outlet.phases[0] for plug in setup.plugs])
    members: dict[int, list[int]] = defaultdict(list)
    for place, plug in sorted(enumerate(setup.plugs), key=lambda entry: entry[1].outlet.house):
        members[neighbourhood_of_phase[plug.outlet.phases[0]]].append(place)
    zone_count = min(MAX_ZONES, len(members))
    zone_at = {near: rank * zone_count // len(members) for rank, near in enumerate(sorted(members))}
    zone_of = np.array([zone_at[neighbourhood_of_phase[plug.outlet.phases[0]]] for plug in setup.plugs])

    zones = [np.flatnonzero(zone_of == zone).tolist() for zone in range(zone_count)]
    zone_falls = np.array([probe.nudge(zone) / len(zone) for zone in zones])
    turns = [
        [places[turn] for places in members.values() if turn < len(places)]
        for turn in range(max(map(len, members.values())))
    ]
    turn_falls = np.array([probe.nudge(turn) for turn in turns])
    turn_zones = np.array([np.bincount(zone_of[turn], minlength=zone_count) for turn in turns])

    points = []
    for index, phase in enumerate(network.phases):
        near, terminals = neighbourhood_of_phase[index], probe.terminals[index]
        chargers = members.get(near, [])
        for end, houses in _stand_ins(phase.ends, terminals, turn_falls).items():
            far = zone_falls[:, terminals[end]].copy()
            if chargers:
                # Its own chargers swamp its own zone's slope. The nearest other zone's stands in.
                far[zone_at[near]] = np.delete(far, zone_at[near]).max(initial=0.0)
            own = (turn_falls[:, terminals[end]] - (turn_zones * far).sum(axis=1))[: len(chargers)]
            voltage_pu = float(probe.voltage_pu[terminals[end]])
            points.append(Point(index, houses, voltage_pu, far, tuple(chargers), own))
    return Slopes(tuple(zone_of.tolist()), probe.source_kw_per_kw, probe.transformer_kva_per_kw, points)


class Probe:
    """The network at its busiest, with chargers filling what room is left. Keeps the steepest load slopes."""

    def __init__(self, setup: GridSetup) -> None:
        network = self._network = setup.network
        outlets = [plug.outlet for plug in setup.plugs]
        self._power_flow = PowerFlow(network, setup.demand, outlets)
        self.measurements, self._meters = self._power_flow.measurements, self._power_flow.house_meters
        self._slot = int(setup.baseline.source_kw.array().argmax())
        self._above = [network.areas[network.houses[each.house].area].transformers for each in outlets]
        self._find_terminals()
        self._charger_kw = self._loaded_kw(setup)
        self._flow = self._power_flow.solve(self._slot, self._charger_kw, hold_controls=True)
        self.voltage_pu = self._meters.pairs_pu()
        self.source_kw_per_kw = 1.0
        self.transformer_kva_per_kw = dict.fromkeys(sorted(set().union(*self._above)), 1 + 0j)

    def nudge(self, chargers: Sequence[int]) -> Floats:
        """How far each terminal's voltage falls with a kW more at each of the chargers."""
        before, after = self._flow, self._nudged(chargers)
        added_kw = (after.source_kw - before.source_kw) / _NUDGE_KW
        self.source_kw_per_kw = max(self.source_kw_per_kw, added_kw / len(chargers))
        for index, count in Counter(t for charger in chargers for t in self._above[charger]).items():
            kw = (after.transformer_kw[index] - before.transformer_kw[index]) / (count * _NUDGE_KW)
            kvar = (after.transformer_kvar[index] - before.transformer_kvar[index]) / (count * _NUDGE_KW)
            steepest = self.transformer_kva_per_kw[index]
            self.transformer_kva_per_kw[index] = complex(max(steepest.real, kw), max(steepest.imag, kvar))
        return np.asarray((self.voltage_pu - self._meters.pairs_pu()) / _NUDGE_KW)

    def phasor_slopes(self, charger: int) -> Phasors:
        """How each measured phasor moves with a kW more at one charger."""
        return (self._nudged([charger]).phasors - self._flow.phasors) / _NUDGE_KW

    def _nudged(self, chargers: Sequence[int]) -> Flow:
        charger_kw = self._charger_kw.copy()
        charger_kw[chargers] += _NUDGE_KW
        return self._power_flow.solve(self._slot, charger_kw, hold_controls=True)

    def _find_terminals(self) -> None:
        """A terminal is a house on one phase. Of split-phase legs, which a charger loads alike, the first."""
        # For each phase: by house, the terminal's place among the meter pairs.
        self.terminals: list[dict[int, int]] = [{} for _ in self._network.phases]
        first = 0
        for index, (house, pairs) in enumerate(zip(self._network.houses, self._meters.widths, strict=True)):
            for order, phase in enumerate(house.phases):
                self.terminals[phase][index] = first + min(order, pairs - 1)
            first += pairs

    def _loaded_kw(self, setup: GridSetup) -> Floats:
        ratings_kva = np.array([transformer.rating_kva for transformer in self._network.transformers])
        spare_kva = np.maximum(0, ratings_kva - setup.baseline.transformer_kva.array()[self._slot])
        behind = Counter(index for above in self._above for index in above)
        charger_kw = np.array(
            [min([_LOADED_KW, *(spare_kva[t] / behind[t] for t in above)]) for above in self._above]
        )
        self._power_flow.solve(self._slot, 0 * charger_kw)
        lowest_pu = min(_LOADED_PU, self._meters.pairs_pu().min() - _LOADED_FALL_PU)
        for _ in range(_HALVINGS):
            with suppress(RunError):
                self._power_flow.solve(self._slot, charger_kw)
                if self._meters.pairs_pu().min() >= lowest_pu:
                    return charger_kw
            charger_kw /= 2
        self._power_flow.solve(self._slot, 0 * charger_kw)
        return np.zeros(len(charger_kw))


def _neighbourhoods(network: Network, charger_phases: Sequence[int]) -> list[int]:
    """For each phase. The phases of one feeder load each other, so they stay together."""
    chargers_on, found = Counter(charger_phases), [0] * len(network.phases)
    feeders: dict[tuple[int, str], list[int]] = defaultdict(list)
    for index, phase in enumerate(network.phases):
        feeders[phase.area, phase.name.removesuffix(phase.conductor)].append(index)
    number, size, last_area = -1, 0, -1
    for (area, _), phases in sorted(feeders.items()):
        chargers = sum(chargers_on[phase] for phase in phases)
        if area != last_area or size + chargers > NEIGHBOURHOOD_CHARGERS:
            number, size, last_area = number + 1, 0, area
        size += chargers
        for index in phases:
            found[index] = number
    return found


def _stand_ins(ends: Sequence[int], terminals: dict[int, int], falls: Floats) -> dict[int, list[int]]:
    """For each end, the houses that it stands for."""
    houses: dict[int, list[int]] = {end: [end] for end in ends}
    end_falls = falls[:, [terminals[end] for end in ends]]
    for house, terminal in terminals.items():
        if house not in houses:
            houses[ends[int(np.square(end_falls - falls[:, [terminal]]).sum(axis=0).argmin())]].append(house)
    return houses
