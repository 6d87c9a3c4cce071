"""`chargebed.run`, `chargebed.load`, and what they return."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec

from chargebed import api
from chargebed.notebook.progress import Bar, RunProgress
from chargebed.notebook.showing import Shown
from chargebed.results import reading

P = ParamSpec("P")


class Run(reading.Run, Shown):
    """A run folder. `run["aimd"]` is one strategy's results. A notebook shows it as its report's verdict.

    Attributes:
        folder: Its path.
        record: The content of run.json.
        inputs: Has each table of the folder `inputs` as an attribute, such as `run.inputs.sessions`.
    """


def load(folder: str | Path) -> Run:
    """Opens a run folder, finished or not."""
    return Run(Path(folder))


def _with_progress(function: Callable[P, reading.Run]) -> Callable[P, Run]:
    @wraps(function)
    def shown(*arguments: P.args, **keywords: P.kwargs) -> Run:
        with Bar() as bar:
            keywords.setdefault("_watcher", RunProgress(bar))
            return Run(function(*arguments, **keywords).folder)

    return shown


run = _with_progress(api.run)
