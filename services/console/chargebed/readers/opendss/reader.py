"""From a master file to a checked network and its demand."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chargebed.readers.opendss.clock import WallClock
from chargebed.readers.opendss.confinement import Budget, confined
from chargebed.readers.opendss.demand import ModelDemand
from chargebed.readers.opendss.files import ModelFiles
from chargebed.readers.opendss.model import Model, build_model
from chargebed.readers.opendss.replacement import Replacement, plan_replacement
from chargebed.readers.opendss.script import LocatedError, Script, converted
from chargebed.readers.opendss.shapes import default_shape
from chargebed.readers.opendss.snapshot import Snapshot, take_snapshot
from chargebed.readers.pandapower import Circuit, convert, json_text
from chargebed.scenario.network import NetworkSettings
from chargebed.timeline import Timeline
from chargebed_core.errors import InputError, some_of
from chargebed_grid.arrays import Floats
from chargebed_grid.network import Demand, Network
from chargebed_grid.opendss.engine import Engine
from chargebed_grid.opendss.language import CommandError, class_names, executive_words
from chargebed_grid.opendss.network_builder import network_of_engine
from chargebed_grid.opendss.stated import Stated

# About three times what it takes to trace and solve a load or a line. A tersely written model has many.
_ELEMENT_S, _ELEMENT_BYTES = 2.5e-4, 10_000


@dataclass(frozen=True)
class Feeder:
    network: Network
    # Every file that was read, the master first.
    files: tuple[Path, ...]
    # What was assumed or left out, for the user. It includes `network.notes`.
    notes: tuple[str, ...]
    replacement: Replacement
    as_written: Snapshot
    # From pandapower, and so with a nominal voltage at every bus.
    is_converted: bool
    _demand: ModelDemand = field(repr=False)

    @property
    def shaped(self) -> NDArray[np.bool_]:
        """For each house, whether it has a load shape of its own."""
        return self._demand.shaped

    def demand(self, house_kw: Floats | None = None, replace_shaped: bool = False) -> Demand:
        """`house_kw` (slots by houses) is for replaceable houses with no shape, or with `replace_shaped` any.

        Every other house follows its shape, or draws what it is written with.
        """
        return self._demand.demand(house_kw, self.replacement.replaced(replace_shaped))


def read_feeder(settings: NetworkSettings, timeline: Timeline) -> Feeder:
    """Raises `InputError` for a model that does not compile, converge or serve its loads."""
    if settings.file is None:
        raise InputError("No network model is named. Set network.file.")
    master, clock, budget = settings.file.resolve(), WallClock(timeline), Budget()
    budget.at(master.name)
    # Once for all models, and not in the time of each.
    class_names(), executive_words("Command"), executive_words("Option"), default_shape()
    return confined(partial(_read_feeder, settings, master, clock, budget), budget)


def _read_feeder(settings: NetworkSettings, master: Path, clock: WallClock, budget: Budget) -> Feeder:
    model, circuit = _read_model(master, budget)
    try:
        engine, stated = _compile(model)
        budget.at(master.name)
        elements = sum(len(engine.batch(kind)) for kind in ("load", "line", "transformer"))
        budget.allow(elements * _ELEMENT_S, elements * _ELEMENT_BYTES)
        commands = model.commands + model.coordinates.place(engine)
        network = network_of_engine(engine, stated, commands, settings.nominal_voltage_v)
        network = circuit.with_codes(network) if circuit else network
        demand = ModelDemand(model, engine, network, clock)
        snapshot = take_snapshot(model, engine, network, demand)
    except LocatedError:
        raise
    except InputError as error:
        raise InputError(f"{master.name}: {error}") from None
    # A run frees the circuit too, and that is when damage to OpenDSS's memory shows.
    del engine
    notes = [*(circuit.notes() if circuit else ()), *network.notes, *snapshot.notes, *model.notes()]
    if moved := [f"{model.files.label(path)} for {written}" for written, path in model.files.moved.items()]:
        notes.append(f"Paths of another machine were found near the model: {some_of(moved, most=3)}.")
    replacement = plan_replacement(settings, network, demand)
    return Feeder(
        network=network,
        files=tuple(model.files.read),
        notes=tuple(notes),
        replacement=replacement,
        as_written=snapshot,
        is_converted=bool(circuit),
        _demand=demand,
    )


def _read_model(master: Path, budget: Budget) -> tuple[Model, Circuit | None]:
    """The model, and the conversion that it came from, if any."""
    files = ModelFiles(master, budget)
    text = json_text(files.data(master), master)
    if text is None:
        return build_model(Script(master, files), files, master), None
    try:
        circuit = convert(text)
    except InputError as error:
        raise InputError(f"{master.name}: {error}") from None
    return build_model(converted(circuit.commands, master), files, master), circuit


def _compile(model: Model) -> tuple[Engine, Stated]:
    try:
        engine = Engine(model.commands, lambda index: model.files.budget.at(model.origins[index]))
        return engine, Stated(engine.commands)
    except CommandError as error:
        raise model.origins[error.index].error(error.reason) from None
