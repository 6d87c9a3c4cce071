"""Gives the coordinator and each charger a copy of a user's strategy, new in each run. Theory of operation:

Deployed, each of them is a process, so what they could share through a variable in one process would be a
false result. A copy is made by running the strategy's modules again. They keep their names, and stand in
`sys.modules` only while that copy's code runs, so late imports, annotations and pickles find the right ones.
"""

import gc
import inspect
import io
import logging
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any, Literal

from chargebed_core.protocol.signals import Signal
from chargebed_core.strategies.controller import Controller
from chargebed_core.strategies.files import is_ours, top_module
from chargebed_core.strategies.policy import Policy
from chargebed_core.strategies.strategy import IS_COPY, Parameters, Strategy, describe_crash

Half = Literal["controller", "policy"]
Modules = dict[str, ModuleType]

# What the copies for one process's chargers may take. A file of ordinary size stays far below both.
_MAX_BYTES = 500e6
_SPARE_S, _EACH_S = 2.0, 0.005
_SHARED = (
    "If its code changes a module's or a class's variable, the results depend on where the services run."
)
_SWAPPING = threading.RLock()


@dataclass(frozen=True)
class Copy:
    strategy: Strategy
    # A context manager, within which the strategy's code is to run.
    in_place: Callable[[], Any] = nullcontext
    warning: str = ""

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Runs it in place. A built-in strategy pays nothing for that."""
        return function if self.in_place is nullcontext else self.in_place()(function)


class Copies:
    """Of one half, for one run. `load` runs the strategy's modules, among them those under `top_names`."""

    def __init__(
        self, original: Strategy, half: Half, load: Callable[[], Strategy], top_names: Iterable[str]
    ) -> None:
        self._original, self._half, self._load = original, half, load
        self._top_names = set(top_names)
        self._names: set[str] = set()
        self._other_modules = -1
        # Python shows a warning once for each module, which would be once for each charger.
        self._warned: dict[str, dict[object, object]] = defaultdict(dict)
        self._count, self._spent_s, self._each_bytes = 0, 0.0, 0
        self._last = Copy(original)

    def next(self) -> Copy:
        if self._last.warning:
            return self._last
        if self._spent_s > _SPARE_S + self._count * _EACH_S or self._count * self._each_bytes > _MAX_BYTES:
            why = "The strategy is too slow or too large to load for each charger, so some of them share it."
            return self._share(why)
        try:
            if not self._count:
                # That also checks the class, and imports the libraries that it needs.
                self._top_names |= _packages(self._with_class(self._original))
                if path := _file_kept_open(self._top_names):
                    why = f"The strategy is shared, since it keeps {path} open for writing."
                    return self._share(why)
            started_s = time.perf_counter()
            with self._weighing() if self._count == 1 else nullcontext():
                self._last = self._copy()
            self._count, self._spent_s = self._count + 1, self._spent_s + time.perf_counter() - started_s
        except (Exception, SystemExit) as error:
            why = (
                f"The strategy is shared, since it does not load a second time: {describe_crash(error):.300}"
            )
            return self._share(why)
        return self._last

    def _share(self, why: str) -> Copy:
        self._last = replace(self._last, warning=f"{why} {_SHARED}")
        return self._last

    def _copy(self) -> Copy:
        modules: Modules = {}
        in_place, token = partial(self._in_place, modules), IS_COPY.set(True)
        try:
            with in_place(), _no_second_log_handlers():
                strategy = self._with_class(self._load())
        finally:
            IS_COPY.reset(token)
        methods = filter(inspect.isfunction, vars(getattr(strategy, self._half)).values())
        for scope in (*map(vars, modules.values()), *(method.__globals__ for method in methods)):
            scope.setdefault("__warningregistry__", self._warned[scope.get("__name__", "")])
        return Copy(strategy, in_place)

    def _with_class(self, strategy: Strategy) -> Strategy:
        """A half that is given as text is imported now."""
        if self._half == "policy":
            return replace(strategy, policy=strategy.policy_class())
        return replace(strategy, controller=strategy.controller_class())

    @contextmanager
    def _weighing(self) -> Iterator[None]:
        import tracemalloc  # Built-in strategies never need it.

        was_tracing, before_bytes = tracemalloc.is_tracing(), tracemalloc.get_traced_memory()[0]
        tracemalloc.start()
        try:
            yield
            self._each_bytes = tracemalloc.get_traced_memory()[0] - before_bytes
        finally:
            if not was_tracing:
                tracemalloc.stop()
        if self._each_bytes > 1e6:
            # The copies of the last run are cycles, which are few for their size, and so are seldom freed.
            gc.collect()

    @contextmanager
    def _in_place(self, modules: Modules) -> Iterator[None]:
        with _SWAPPING:
            outer = self._take_out()
            sys.modules.update(modules)
            try:
                yield
            finally:
                modules.update(self._take_out())
                sys.modules.update(outer)

    def _take_out(self) -> Modules:
        taken = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        # All names are searched only after an import.
        if len(sys.modules) != self._other_modules:
            found = [name for name in list(sys.modules) if top_module(name) in self._top_names]
            self._names.update(found)
            taken |= {name: sys.modules.pop(name) for name in found}
            self._other_modules = len(sys.modules)
        return taken


def _packages(strategy: Strategy) -> set[str]:
    """Those that define its classes. Any other is a library, which a process loads only once."""
    parts = (strategy.controller, strategy.policy, type(strategy.parameters), *strategy.messages)
    classes = (each for part in parts if isinstance(part, type) for each in part.__mro__)
    names = [
        each.__module__ for each in classes if issubclass(each, Controller | Policy | Signal | Parameters)
    ]
    names += (part for part in parts if isinstance(part, str))
    # A class that was made by a call names the module of whatever made it.
    others = {"__main__", "__mp_main__", "msgspec", *sys.stdlib_module_names}
    return {name for name in map(top_module, names) if name not in others and not is_ours(name)}


def _file_kept_open(top_names: set[str]) -> str:
    """Each copy would empty such a file, and write over the others' lines."""
    modules = [module for name, module in list(sys.modules.items()) if top_module(name) in top_names]
    values = [value for module in modules for value in vars(module).values()]
    # Two references away is a file in a class's body, in an object, or behind a `csv.writer`.
    for _ in range(2):
        values += gc.get_referents(*(v for v in values if not isinstance(v, ModuleType | logging.Handler)))
    files = (each for each in values if isinstance(each, io.TextIOWrapper | io.BufferedIOBase))
    paths = (str(getattr(each, "name", "")) for each in files if not each.closed and each.writable())
    return next(filter(os.path.isfile, paths), "")


@contextmanager
def _no_second_log_handlers() -> Iterator[None]:
    """Loggers belong to the process. With a handler from each copy, each line would repeat."""
    loggers = (logging.root, *logging.root.manager.loggerDict.values())
    before = {
        each: each.handlers[:] for each in loggers if isinstance(each, logging.Logger) and each.handlers
    }
    yield
    for logger, handlers in before.items():
        added = [repr(each) for each in logger.handlers if each not in handlers]
        # The later one stays, since it may have emptied their file.
        for handler in reversed(handlers) if added else ():
            if repr(handler) in added:
                added.remove(repr(handler))
                logger.removeHandler(handler)
                handler.close()
