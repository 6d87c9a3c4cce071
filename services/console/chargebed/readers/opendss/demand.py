"""What the model's loads, PV systems and generators draw and give in each slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chargebed.readers.opendss.clock import YEAR_S, WallClock
from chargebed.readers.opendss.model import Model, Usage
from chargebed.readers.opendss.shapes import Shape, build_shape
from chargebed.timeline import DAY_S
from chargebed_core.errors import InputError
from chargebed_grid.arrays import Floats, Packed
from chargebed_grid.network import Demand, Network
from chargebed_grid.opendss.engine import Engine

MAX_LOAD_SLOTS = 100_000_000
HOUSEHOLD_POWER_FACTOR = 0.95
# A load with a lower one is a placeholder, or no home.
_LOWEST_HOUSEHOLD_POWER_FACTOR = 0.8
_VARIABLE, _FIXED = 0, 1
# Half a sine from 06:00 to 18:00.
_DAYLIGHT = Shape(
    np.clip(-np.cos(np.linspace(0, 2 * np.pi, 97)), 0, None), None, np.linspace(0, DAY_S, 97), DAY_S, False
)


@dataclass(frozen=True)
class _Profile:
    """A shape's slot means."""

    p: Floats
    q: Floats
    # The part of p for which an actual shape gives no q.
    p_without_q: Floats
    is_actual: bool
    # Of the shape itself: its greatest p, and q at that moment.
    peak: tuple[float, float]


@dataclass(frozen=True)
class _Draw:
    """A load or a generator: what it is written with, and what scales that."""

    kw: float
    kvar: float
    # From a load's stated power factor; otherwise 0.
    kvar_per_kw: float
    usage: Usage
    profile: _Profile | None
    multiplier: float

    def size_kw(self) -> float:
        if self.profile and self.profile.is_actual:
            return abs(self.profile.peak[0])
        return abs(self.kw * self.multiplier * (self.profile.peak[0] if self.profile else 1))

    def series(self) -> tuple[Floats | float, Floats | float]:
        profile = self.profile
        if profile is None:
            return self.kw * self.multiplier, self.kvar * self.multiplier
        if not profile.is_actual:
            return self.kw * self.multiplier * profile.p, self.kvar * self.multiplier * profile.q
        # As in OpenDSS: no multiplier applies to actual values, and their kvar needs a stated power factor.
        return profile.p, profile.q + profile.p_without_q * self.kvar_per_kw


class ModelDemand:
    """Reads the shapes that are used. Remarks go to the model."""

    def __init__(self, model: Model, engine: Engine, network: Network, clock: WallClock) -> None:
        self._model, self._clock = model, clock
        self._profiles: dict[str, _Profile] = {}
        names = [name for house in network.houses for name in house.wiring.loads]
        if len(names) * clock.slots > MAX_LOAD_SLOTS:
            raise InputError(
                f"{len(names):,} loads over {clock.slots:,} slots pass the limit of {MAX_LOAD_SLOTS:,} "
                "values. Lower time.hours or raise time.slot_minutes."
            )
        # This much grows with the length of the run, whatever the size of the files.
        shapes, elements = len(model.shapes), len(model.shapes) + len(network.pv_systems)
        model.files.budget.allow(
            2e-6 * shapes * clock.pieces, 100 * elements * clock.slots + 300 * clock.pieces
        )
        self._loads = self._draws(engine, "load", names, model.multipliers["loadmult"])
        self._counts = np.array([len(house.wiring.loads) for house in network.houses])
        self._starts = np.cumsum(self._counts) - self._counts
        self.shaped: NDArray[np.bool_] = np.logical_or.reduceat(
            np.array([bool(load.usage.shape) for load in self._loads]), self._starts
        )
        # The most that any of a house's loads states, since each leg of a split-phase home states 1.
        self.customers = np.maximum.reduceat(
            engine.batch("load", names).get_integers("numcust"), self._starts
        )
        for name, load in zip(names, self._loads, strict=True):
            if load.kw < 0 and not load.usage.shape:
                model.remark("These loads are negative and have no shape, yet count as houses", name)
        self._generators = self._draws(engine, "generator", network.generators, model.multipliers["genmult"])
        for name, generator in zip(network.generators, self._generators, strict=True):
            if not generator.usage.shape:
                model.remark("These generators have no shape, and run day and night", name)
        self._irradiance = self._irradiances(engine, network.pv_systems)
        # It holds every command, and cannot be pickled.
        del self._model

    def written(self, kind: str) -> tuple[Floats, Floats]:
        """The kW and kvar of each load, house by house, or of each generator, with no shape."""
        draws = self._loads if kind == "load" else self._generators
        kw, kvar = np.array([(d.kw * d.multiplier, d.kvar * d.multiplier) for d in draws]).reshape(-1, 2).T
        return kw, kvar

    def house_totals(self) -> tuple[Floats, Floats, Floats]:
        """The kW and kvar that each house is written with, and its size: the most kW it draws or gives."""
        sizes_kw = np.array([load.size_kw() for load in self._loads])
        kw, kvar, size_kw = np.add.reduceat([*self.written("load"), sizes_kw], self._starts, axis=1)
        return kw, kvar, size_kw

    def demand(self, house_kw: Floats | None, filled: NDArray[np.bool_]) -> Demand:
        """`house_kw` takes the place of the model's demand at the houses that are `filled`."""
        load_kw, load_kvar = self._series(self._loads)
        kw, kvar = (np.add.reduceat(series, self._starts, axis=1) for series in (load_kw, load_kvar))
        several = np.repeat(self._counts > 1, self._counts)
        uneven_kw, uneven_kvar = (
            series[:, several] - np.repeat(total / self._counts, self._counts, axis=1)[:, several]
            for series, total in ((load_kw, kw), (load_kvar, kvar))
        )
        if house_kw is not None:
            if np.shape(house_kw) != kw.shape:
                raise InputError(f"Household load must have {kw.shape[0]} slots for {kw.shape[1]} houses.")
            kw = np.where(filled, house_kw, kw)
            # A home that exports does so at unity power factor.
            kvar = np.where(filled, np.maximum(house_kw, 0) * self._household_kvar_per_kw(), kvar)
            balanced = np.repeat(filled, self._counts)[several]
            uneven_kw[:, balanced] = uneven_kvar[:, balanced] = 0
        generator_kw, generator_kvar = self._series(self._generators)
        return Demand(
            Packed.of(kw),
            Packed.of(kvar),
            uneven_kw=Packed.of(uneven_kw) if uneven_kw.any() else None,
            uneven_kvar=Packed.of(uneven_kvar) if uneven_kvar.any() else None,
            irradiance_kw_m2=Packed.of(np.transpose(self._irradiance)) if self._irradiance else None,
            generator_kw=Packed.of(generator_kw) if self._generators else None,
            generator_kvar=Packed.of(generator_kvar) if self._generators else None,
        )

    def _series(self, draws: list[_Draw]) -> tuple[Floats, Floats]:
        kw, kvar = np.empty((2, len(draws), self._clock.slots))
        for index, draw in enumerate(draws):
            kw[index], kvar[index] = draw.series()
        return kw.T, kvar.T

    def _household_kvar_per_kw(self) -> Floats:
        stated = np.array([(d.kw, d.kvar) if d.usage.reactive else (0.0, 0.0) for d in self._loads])
        kw, kvar = np.add.reduceat(stated, self._starts).T
        fits = kw > _LOWEST_HOUSEHOLD_POWER_FACTOR * np.hypot(kw, kvar)
        usual = np.full(len(kw), math.tan(math.acos(HOUSEHOLD_POWER_FACTOR)))
        ratios: Floats = np.divide(kvar, kw, out=usual, where=fits)
        return ratios

    def _draws(self, engine: Engine, kind: str, names: Sequence[str], multiplier: float) -> list[_Draw]:
        batch = engine.batch(kind, names)
        columns = (batch.get("kw"), batch.get("kvar"), batch.get("pf"), batch.get_integers("status"))
        draws = []
        for name, kw, kvar, pf, status in zip(names, *columns, strict=True):
            usage = self._model.usages[kind, name]
            profile = self._profile(usage.shape) if usage.shape and status != _FIXED else None
            has_pf = kind == "load" and usage.reactive == "pf" and pf != 0
            ratio = math.copysign(math.sqrt(max(pf**-2 - 1, 0)), pf) if has_pf else 0.0
            if usage.peak_of:
                kw, peak_kvar = self._profile(usage.peak_of).peak
                kvar = kw * ratio if has_pf else peak_kvar
            scale = multiplier if status == _VARIABLE else 1.0
            draws.append(_Draw(float(kw), float(kvar), ratio, usage, profile, scale))
        return draws

    def _irradiances(self, engine: Engine, names: tuple[str, ...]) -> list[Floats]:
        daylight = self._clock.means(_DAYLIGHT, _DAYLIGHT.p)
        columns = []
        for name, irradiance in zip(names, engine.batch("pvsystem", names).get("irradiance"), strict=True):
            shape = self._model.usages["pvsystem", name].shape
            if not shape:
                remark = "These PV systems have no shape, and get a clear day from 06:00 to 18:00"
                self._model.remark(remark, name)
            columns.append(irradiance * (self._profile(shape).p if shape else daylight))
        return columns

    def _profile(self, name: str) -> _Profile:
        if name not in self._profiles:
            model = self._model
            shape = build_shape(model.shapes[name], model.objects["loadshape"][name], model.arrays)
            if shape.period_s >= YEAR_S:
                model.remark("These shapes span a year, and start on 1 January", name)
            elif shape.period_s % DAY_S:
                model.remark("These shapes do not span whole days, and repeat as they end", name)
            if shape.unused:
                model.remark("These shapes have more values than their npts, and are cut there", name)
            top = int(np.abs(shape.p).argmax())
            peak = (float(shape.p[top]), 0.0 if shape.q is None else float(shape.q[top]))
            p = self._clock.means(shape, shape.p)
            if shape.q is None:
                q, p_without_q = np.zeros_like(p) if shape.is_actual else p, p
            else:
                q, p_without_q = (self._clock.means(shape, v) for v in (shape.q, shape.p * (shape.q == 0)))
            self._profiles[name] = _Profile(p, q, p_without_q, shape.is_actual, peak)
        return self._profiles[name]
