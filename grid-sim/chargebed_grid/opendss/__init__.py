"""Everything that calls OpenDSS."""

import ctypes
import importlib
import sys


def _keep_environment() -> None:
    """Gives the process a list of environment variables that is never freed.

    OpenDSS keeps the address of the list from when it is loaded, and reads it on each new thread. `setenv`
    frees a list that it made itself once that grows, and the next thread would then end the process.
    This comes too late for a program that has imported OpenDSS by itself.
    """
    libc = ctypes.CDLL(None)
    libc.calloc.restype = kind = ctypes.POINTER(ctypes.c_void_p)
    variables, count = kind.in_dll(libc, "environ"), 0
    while variables and variables[count]:
        count += 1
    kept = libc.calloc(count + 1, ctypes.sizeof(kind))
    ctypes.memmove(kept, variables, count * ctypes.sizeof(kind))
    variables.contents = kept.contents


if sys.platform == "linux":
    _keep_environment()
    # At once: importing numpy, for one, sets a variable.
    importlib.import_module("dss_python_backend")
