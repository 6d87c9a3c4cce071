"""One compiled circuit in OpenDSS."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from dss import DSSException, api_util
from dss_python_backend import ffi, lib
from numpy.typing import NDArray

from chargebed_core.errors import InputError
from chargebed_grid.arrays import Floats, Phasors
from chargebed_grid.opendss.capi import Context, Handle, floats, text, texts
from chargebed_grid.opendss.language import CONTROLS, CommandError, checked, properties_of

# Changes a load's power without having the admittance matrix rebuilt.
_KEEP_MATRIX = 2
_CONTROLS_DID_NOT_SETTLE = 485
# The first is OpenDSS's own. What needs more than the second is left to it.
_MIN_ITERATIONS, _MAX_ITERATIONS = 2, 50


def _spelt(commands: Sequence[str]) -> list[tuple[int, str]]:
    # Which letters OpenDSS takes for the same depends on the locale, so it is given only small ones.
    return [(index, command.lower()) for index, command in checked(commands)]


# A circuit is compiled once for each strategy, and checking it takes longer than that.
_spelt_circuit = lru_cache(maxsize=2)(_spelt)


def _reason(error: DSSException) -> str:
    # What precedes this names the Pascal routine that gave up.
    return " ".join(error.args[1].rpartition("Error Description:")[2].split())


class Batch:
    """Objects of one class, set and read together."""

    def __init__(self, context: Context, kind: str, handles: Sequence[Handle]) -> None:
        # The handles are only valid while their context lives.
        self._context = context
        self._kind = kind
        self.handles = handles
        self._array = ffi.new("void*[]", list(handles))

    def __len__(self) -> int:
        return len(self.handles)

    def _index(self, name: str) -> int:
        return properties_of(self._kind).index(name) + 1

    def names(self) -> list[str]:
        return [text(lib.Obj_GetName(handle)).lower() for handle in self.handles]

    def get(self, name: str) -> Floats:
        index = self._index(name)
        return np.array([lib.Obj_GetFloat64(handle, index) for handle in self.handles])

    def get_integers(self, name: str) -> list[int]:
        index = self._index(name)
        return [lib.Obj_GetInt32(handle, index) for handle in self.handles]

    def get_arrays(self, name: str) -> list[Floats]:
        return [floats(lib.Obj_GetFloat64Array, handle, self._index(name)) for handle in self.handles]

    def get_integer_arrays(self, name: str) -> list[list[int]]:
        index = self._index(name)
        return [api_util.get_int32_array(lib.Obj_GetInt32Array, h, index).tolist() for h in self.handles]

    def set(self, name: str, values: Floats, only: NDArray[np.bool_] | None = None) -> None:
        array = self._array
        if only is not None and (count := np.count_nonzero(only)) < len(self.handles):
            if not count:
                return
            pointers = np.frombuffer(ffi.buffer(array), np.uintp)[only]
            array, values = ffi.from_buffer("void*[]", pointers), values[only]
        if len(values) != len(array):
            raise ValueError(f"{len(values)} values of {name} for {len(array)} objects")
        if len(values):
            data = ffi.from_buffer("double[]", np.ascontiguousarray(values, np.float64))
            flags = _KEEP_MATRIX if self._kind == "load" else 0
            lib.Batch_Float64Array(array, len(values), self._index(name), 0, data, flags)

    def total_kw(self) -> float:
        return float(self._by_conductor(lib.Alt_CEBatch_Get_Powers).real.sum()) if self.handles else 0.0

    def currents_a(self) -> Phasors:
        return self._by_conductor(lib.Alt_CEBatch_Get_Currents)

    def _by_conductor(self, function: Handle) -> Phasors:
        """Into every conductor of every terminal of every element."""
        if not self.handles:
            return np.zeros(0, np.complex128)
        return floats(function, self._array, len(self)).view(np.complex128)


class _Vectors:
    """Views of OpenDSS's voltage and current for each node."""

    def __init__(self, context: Context) -> None:
        matrix, size = context.dss.YMatrix, 16 * (context.dss.Circuit.NumNodes() + 1)
        self.voltage_pointer = matrix.VVector()
        self.voltages_v = np.frombuffer(ffi.buffer(self.voltage_pointer, size), np.complex128)
        self.currents_a = np.frombuffer(ffi.buffer(matrix.IVector(), size), np.float64)
        self.sources_a: Floats | None = None


class Engine:
    """Runs only commands that describe a circuit: none can start a program or touch a file."""

    def __init__(self, commands: Sequence[str], on_command: Callable[[int], object] = lambda _: None) -> None:
        """`on_command` hears the index of each command before OpenDSS does."""
        self._context = Context()
        self._dss = self._context.dss
        # OpenDSS may move its vectors whenever it is given work.
        self._vectors: _Vectors | None = None
        # Each command's index, and what OpenDSS is given for it.
        self.commands = _spelt_circuit(tuple(commands))
        for index, command in self.commands:
            on_command(index)
            self._run(index, command, commands)
        if not self._dss.Basic.NumCircuits():
            raise InputError("The model defines no circuit. Name the file that holds `New Circuit`.")

    def run(self, commands: Sequence[str]) -> None:
        self._vectors = None
        for index, command in _spelt(commands):
            self._run(index, command, commands)

    def _run(self, index: int, command: str, written: Sequence[str]) -> None:
        try:
            self._dss.Text.Command(command.encode(errors="replace"))
        except DSSException as error:
            if error.args[0] != _CONTROLS_DID_NOT_SETTLE:
                raise CommandError(_reason(error), index, written[index]) from None

    def every(self, kind: str) -> Batch:
        addresses = api_util.get_ptr_array(self._dss.dss_lib.Batch_CreateByClassS, kind.encode())
        return Batch(self._context, kind, [ffi.cast("void*", address) for address in addresses.tolist()])

    def batch(self, kind: str, names: Iterable[str] | None = None) -> Batch:
        """The named objects of a class; by default, all that are enabled."""
        every = self.every(kind)
        if names is None:
            chosen = [h for h, on in zip(every.handles, every.get_integers("enabled"), strict=True) if on]
        else:
            by_name = dict(zip(every.names(), every.handles, strict=True))
            try:
                chosen = [by_name[name] for name in names]
            except KeyError as error:
                raise InputError(f"The model has no {kind} named {error.args[0]}.") from None
        return Batch(self._context, kind, chosen)

    def joined(self, batches: Iterable[Batch]) -> Batch:
        """Elements of any classes, only to read their currents."""
        return Batch(self._context, "", [handle for batch in batches for handle in batch.handles])

    def has_controls(self) -> bool:
        """Whether a solve can depend on those before it."""
        return any(len(self.batch(kind)) for kind in CONTROLS)

    def build(self) -> None:
        """Number the nodes and work out the admittances."""
        self._vectors = None
        try:
            if len(self.every("linegeometry")) or len(self.every("linespacing")):
                # An impossible geometry ends the process, unless it is first met in a command.
                self._dss.Text.Command("_solvedirect")
            self._dss.Solution.BuildYMatrix(2, True)
        except DSSException as error:
            raise InputError(f"OpenDSS cannot build the circuit: {_reason(error)}") from None

    def nodes(self) -> list[tuple[str, int]]:
        """The bus and number of each entry of `voltages_v`. The first is earth."""
        parts = (name.rpartition(".") for name in self._dss.Circuit.YNodeOrder())
        return [("", 0), *((bus.lower(), int(number)) for bus, _, number in parts)]

    def bases_v(self) -> dict[str, float]:
        """Each bus's voltage base, phase to neutral; 0 where it has none."""
        bases = {}
        for index, name in enumerate(self._dss.Circuit.AllBusNames()):
            self._dss.Circuit.SetActiveBusi(index)
            bases[name.lower()] = 1000 * self._dss.Bus.kVBase()
        return bases

    def coordinates(self) -> dict[str, tuple[float, float]]:
        """Of the buses that have them."""
        found = {}
        for index, name in enumerate(self._dss.Circuit.AllBusNames()):
            self._dss.Circuit.SetActiveBusi(index)
            if self._dss.Bus.Coorddefined():
                found[name.lower()] = (self._dss.Bus.X(), self._dss.Bus.Y())
        return found

    def set_tolerance(self, tolerance_pu: float) -> None:
        self._dss.Solution.Convergence(tolerance_pu)

    def frequency_hz(self) -> float:
        return float(self._dss.Solution.Frequency())

    def solve(self, *, controls: bool = True, afresh: bool = False) -> bool:
        """Whether it converged. Controls that hunt for ever are left where they stand."""
        self._vectors = None
        try:
            if afresh:
                self._dss.YMatrix.SolutionInitialized(False)
            if controls:
                self._dss.Solution.SolveSnap()
            else:
                self._dss.YMatrix.LoadsNeedUpdating(True)
                self._dss.Solution.SolveNoControl()
        except DSSException as error:
            if not controls or error.args[0] != _CONTROLS_DID_NOT_SETTLE:
                return False
            # Any command clears the flag with which OpenDSS gave up.
            self._dss.Text.Command("set mode=snapshot")
            return self.solve(controls=False)
        return bool(self._dss.Solution.Converged())

    def iterate(self, injected_a: Callable[[Phasors], Floats]) -> bool:
        """Solves on from the last solve, with other currents in place of the loads'. Whether it converged.

        `injected_a` gives, for the node voltages, each node's real and imaginary current. Afterwards, read
        currents and voltages only: OpenDSS keeps an element's powers until it next solves by itself.
        """
        vectors, pointer = self._views(), self._context.pointer
        if vectors.sources_a is None:
            self._dss.YMatrix.ZeroInjCurr()
            self._dss.YMatrix.GetSourceInjCurrents()
            vectors.sources_a = vectors.currents_a.copy()
        for iteration in range(1, _MAX_ITERATIONS + 1):
            np.add(vectors.sources_a, injected_a(vectors.voltages_v), out=vectors.currents_a)
            lib.ctx_YMatrix_SolveSystem(pointer, vectors.voltage_pointer)
            if lib.ctx_YMatrix_CheckConvergence(pointer) and iteration >= _MIN_ITERATIONS:
                return True
        return False

    def voltages_v(self) -> Phasors:
        """A view that the next solve starts from, and overwrites."""
        return self._views().voltages_v

    def resistive_currents_a(self, voltages_v: Phasors) -> Phasors:
        """G·V, for the G with which the branches lose Vᴴ·G·V. A row per node, and any number of columns."""
        currents_a = np.zeros_like(voltages_v)
        for kind in ("line", "reactor", "transformer", "autotrans"):
            for handle in self.batch(kind).handles:
                nodes = np.concatenate(terminals(handle))
                np.add.at(currents_a, nodes, admittances_s(handle).real @ voltages_v[nodes])
        return currents_a

    def _views(self) -> _Vectors:
        if self._vectors is None:
            self._vectors = _Vectors(self._context)
        return self._vectors


def written_buses(handle: Handle) -> list[str]:
    """The bus of each terminal, also of an element that is disabled."""
    return [name.partition(".")[0] for name in texts(lib.Alt_CE_Get_BusNames, handle)]


def terminals(handle: Handle) -> list[list[int]]:
    """An element's nodes, terminal by terminal, as indices into `Engine.nodes`."""
    nodes = api_util.get_int32_array(lib.Alt_CE_Get_NodeRef, handle).tolist()
    width = lib.Alt_CE_Get_NumConductors(handle)
    return [nodes[start : start + width] for start in range(0, len(nodes), width)]


def is_closed(handle: Handle, conductor: int) -> bool:
    """Whether a conductor (from 0) is closed at both ends of an element."""
    return not (lib.Alt_CE_IsOpen(handle, 1, conductor + 1) or lib.Alt_CE_IsOpen(handle, 2, conductor + 1))


def admittances_s(handle: Handle) -> Phasors:
    """An element's own admittance matrix, with a row and a column for each node of `terminals`."""
    values = floats(lib.Alt_CE_Get_YPrim, handle).view(np.complex128)
    return values.reshape(math.isqrt(len(values)), -1)


def series_ohms(handle: Handle) -> float:
    """Roughly the impedance of one conductor of a two-terminal element."""
    width = lib.Alt_CE_Get_NumConductors(handle)
    return 1 / max(float(np.abs(admittances_s(handle)[0, width : 2 * width]).max()), 1e-6)
