"""OpenDSSDirect.py on an instance of our own, and the C API for the batches and handles that it lacks."""

import threading
import weakref
from functools import partial
from typing import Any

import numpy as np
from dss import CffiApiUtil
from dss_python_backend import ffi, lib
from opendssdirect.OpenDSSDirect import OpenDSSDirect, dss

from chargebed_grid.arrays import Floats

# The library's own handle for an object.
Handle = Any
# Re-entrant, because the garbage collector may dispose of one context while another is being made.
LOCK = threading.RLock()


def text(pointer: Handle) -> str:
    return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""


def texts(function: Any, *arguments: object) -> list[str]:
    """Call a function whose first two parameters receive an array and its size."""
    result, size = ffi.new("char***"), ffi.new("int32_t[4]")
    function(result, size, *arguments)
    values = [text(result[0][index]) for index in range(size[0])]
    lib.DSS_Dispose_PPAnsiChar(result, size[1])
    return values


def floats(function: Any, *arguments: object) -> Floats:
    """The same, for numbers. A matrix comes column by column."""
    result, size = ffi.new("double**"), ffi.new("int32_t[4]")
    function(result, size, *arguments)
    values = np.frombuffer(bytearray(ffi.buffer(result[0], 8 * size[0])))
    lib.DSS_Dispose_PDouble(result)
    return values


class _Library:
    """The C functions for one instance, each bound on first use. Binding thousands at once is slow."""

    def __init__(self, pointer: Handle) -> None:
        self._pointer = pointer

    def ctx_Get_Prime(self) -> Handle:  # noqa: N802
        """`CffiApiUtil` asks this of a library that it is given with no instance."""
        return self._pointer

    def __getattr__(self, name: str) -> Any:
        function = getattr(lib, f"ctx_{name}", None)
        if function is None and name.startswith("Batch_Create"):
            function = getattr(lib, name)
        bound = partial(function, self._pointer) if function else getattr(lib, name)
        setattr(self, name, bound)
        return bound


class _Bindings(CffiApiUtil):  # type: ignore[misc]
    # The originals raise an error on text that is not UTF-8.
    get_string, get_string_array2 = staticmethod(text), staticmethod(texts)
    # These serve only AltDSS, and would reach into a context after it is freed.
    register_callbacks = unregister_callbacks = lambda self: None


class Context:
    """An OpenDSS instance, freed with this object."""

    def __init__(self) -> None:
        with LOCK:
            # These hold for the whole process. They come first, or a new context changes directory.
            for switch in ("AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"):
                getattr(dss.Basic, switch)(False)
            dss.Error.UseExceptions(True)
            self.pointer = lib.ctx_New()
            self.dss = OpenDSSDirect(_Bindings(ffi, _Library(self.pointer)))
            # These registries would keep it for ever, as they do every `dss.NewContext()`.
            del CffiApiUtil._ctx_to_util[self.pointer], OpenDSSDirect._ctx_to_dss[self.pointer]
        weakref.finalize(self, _dispose, self.pointer).atexit = False


def _dispose(pointer: Handle) -> None:
    with LOCK:
        lib.ctx_Dispose(pointer)
