"""A distribution network as chargebed sees it. Plain data: importing this does not load OpenDSS."""

from dataclasses import dataclass

import msgspec

from chargebed_grid.arrays import Floats, Packed, Phasors

# In amps or kVA. Outside this, a share of the rating may not even be a finite number.
RATING_RANGE = (1e-3, 1e9)
# Stands for a rating that the model does not state. No load comes near it, so no strategy heeds it.
UNRATED_KVA = RATING_RANGE[1]


class Transformer(msgspec.Struct, frozen=True):
    name: str
    rating_kva: float
    # No other transformer stands between it and the source.
    at_source: bool = False
    # The OpenDSS element, and which of its terminals (from 0) faces the source.
    element: str = ""
    source_terminal: int = 0
    # The entries of `Network.buses` on its source side and on its load side.
    buses: tuple[int, ...] = ()

    @property
    def is_rated(self) -> bool:
        return self.rating_kva < UNRATED_KVA


class Area(msgspec.Struct, frozen=True):
    """The houses behind one local transformer."""

    name: str
    # Every transformer between these houses and the source, nearest first. Empty if there is none.
    transformers: tuple[int, ...]


class Phase(msgspec.Struct, frozen=True):
    """One phase of one feeder."""

    name: str
    area: int
    # "a", "b" or "c"; "split" for both legs of a North American service.
    conductor: str
    # The houses at the ends of its branches. Its meter reports the lowest of their voltages.
    ends: tuple[int, ...]


class Wiring(msgspec.Struct, frozen=True):
    """A house in OpenDSS terms. A pair is two node numbers of its bus; node 0 is earth."""

    bus: str = ""
    loads: tuple[str, ...] = ()
    # The house's voltage is the lowest across these pairs.
    meter_pairs: tuple[tuple[int, int], ...] = ()
    # What the supply is built to give across a meter pair.
    rated_v: float = 0.0
    # Where a charger goes, for each of the house's phases.
    charger_pairs: tuple[tuple[int, int], ...] = ()


class House(msgspec.Struct, frozen=True):
    name: str
    area: int
    # One entry for a single-phase or split-phase supply, three for a three-phase one.
    phases: tuple[int, ...]
    # What 1 p.u. means for the house's entry in `Flow.house_v`.
    nominal_v: float
    # The nominal voltage across one phase of a charger: turns amps into kW.
    charger_v: float
    wiring: Wiring = Wiring()


class Bus(msgspec.Struct, frozen=True):
    name: str
    # The bus that feeds it, through a line or a transformer. None at a source.
    parent: int | None
    # Where the model puts it, if it does.
    xy: tuple[float, float] | None = None
    # Its three phases' nodes, if unbalance is measured here: it is the three-phase bus nearest to a house.
    phase_nodes: tuple[int, ...] = ()


class Line(msgspec.Struct, frozen=True):
    name: str
    buses: tuple[int, int]
    # None where the model states no rating.
    rating_a: float | None = None
    is_switch: bool = False
    # Its line code, or else its geometry or its first wire. From pandapower, its standard type.
    code: str = ""
    # By conductor, the rating of a wire that differs from the first. None, or no entry, means `rating_a`.
    wire_ratings_a: tuple[float | None, ...] = ()
    # What a rating of its code is multiplied by: pandapower's `parallel` times `df`.
    code_factor: float = 1.0

    def conductor_a(self, place: int) -> float | None:
        """The rating of one conductor, from 0."""
        return (self.wire_ratings_a[place] if place < len(self.wire_ratings_a) else None) or self.rating_a

    def rated(self, rating_a: float) -> "Line":
        """With one rating for the whole line, or with 0 none. A thinner wire keeps its own, if lower."""
        below_a = min(rating_a, self.rating_a or rating_a)
        wires_a = tuple(amps if amps and amps < below_a else None for amps in self.wire_ratings_a)
        return msgspec.structs.replace(
            self, rating_a=rating_a or None, wire_ratings_a=wires_a if any(wires_a) else ()
        )


class Conductor(msgspec.Struct, frozen=True):
    """One phase of a transformer's secondary, or of the line at a feeder's head: a utility can meter it."""

    name: str
    # The OpenDSS element, its terminal, and the conductor's place in that terminal, both from 0.
    element: str
    terminal: int
    place: int
    # The places whose mean voltage is the star point's. With none, that is earth.
    star: tuple[int, ...]
    # The entries of `Network.phases` whose chargers load it.
    phases: tuple[int, ...]
    # Of a transformer: this phase's share of the rating.
    rating_kva: float = 0.0
    # Of a head: its own line, and those that carry the same current on to the first house or fork.
    lines: tuple[int, ...] = ()


class Network(msgspec.Struct, frozen=True):
    # OpenDSS commands that build the circuit and touch no file.
    commands: tuple[str, ...]
    transformers: tuple[Transformer, ...]
    areas: tuple[Area, ...]
    phases: tuple[Phase, ...]
    houses: tuple[House, ...]
    # OpenDSS commands that follow `commands` in a run: they hold loads at constant power.
    run_commands: tuple[str, ...] = ()
    # The model's own, by name.
    pv_systems: tuple[str, ...] = ()
    generators: tuple[str, ...] = ()
    regulators: tuple[str, ...] = ()
    # What was assumed, for the user.
    notes: tuple[str, ...] = ()
    # Those that are live.
    buses: tuple[Bus, ...] = ()
    lines: tuple[Line, ...] = ()
    transformer_phases: tuple[Conductor, ...] = ()
    feeder_heads: tuple[Conductor, ...] = ()


class Demand(msgspec.Struct, frozen=True):
    """Everything but the EVs, as means over each slot: a row per slot, a column per house."""

    house_kw: Packed
    house_kvar: Packed
    # A column per load of the houses that have several: what it draws beyond an equal share.
    uneven_kw: Packed | None = None
    uneven_kvar: Packed | None = None
    # A column per entry of `Network.pv_systems`, and of `Network.generators`. None leaves them as written.
    irradiance_kw_m2: Packed | None = None
    generator_kw: Packed | None = None
    generator_kvar: Packed | None = None

    def between(self, slots: slice) -> "Demand":
        return Demand(*(series and series.rows(slots) for series in msgspec.structs.astuple(self)))


class Outlet(msgspec.Struct, frozen=True):
    """Where a charge point is connected: to one of its house's phases, or to all three."""

    house: int
    phases: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Flow:
    """One solved power flow."""

    source_kw: float
    losses_kw: float
    # Into each transformer, on its source side.
    transformer_kw: Floats
    transformer_kvar: Floats
    # Phase to neutral; the lowest, for a house with several phases or legs.
    house_v: Floats
    # What the table in `opendss/measurements.py` reads, end to end.
    phasors: Phasors
    # What loads and chargers were to draw and did not, because their voltage is below 0.7 p.u.
    unserved_kw: float = 0.0
