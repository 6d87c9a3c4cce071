"""Runs EV charging strategies over MQTT against OpenDSS, and measures their traffic.

The names in `__all__` are the public Python interface. They load on first use, so the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from chargebed_core.errors import ChargebedError, InputError, RunError

if TYPE_CHECKING:
    from chargebed.notebook.runs import Run, load, run
    from chargebed.notebook.studies import Study, capacity, sweep
    from chargebed.results.reading import StrategyResult

__all__ = [
    "ChargebedError",
    "InputError",
    "Run",
    "RunError",
    "StrategyResult",
    "Study",
    "capacity",
    "load",
    "run",
    "sweep",
]
_HOMES = {
    **dict.fromkeys(("run", "load", "Run"), "notebook.runs"),
    **dict.fromkeys(("sweep", "capacity", "Study"), "notebook.studies"),
    "StrategyResult": "results.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """For completion in a notebook, which would not find the names that have yet to load."""
    return sorted({*globals(), *__all__})
