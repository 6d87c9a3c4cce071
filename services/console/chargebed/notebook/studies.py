"""`chargebed.sweep`, `chargebed.capacity`, and what they return."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from chargebed.notebook.progress import Bar, StudyProgress
from chargebed.notebook.showing import Shown
from chargebed.results.study import reading
from chargebed.studies import api

P = ParamSpec("P")


class Study(reading.Study, Shown):
    """The folder of a sweep, or of a search for hosting capacity. A notebook shows its report's verdict.

    Attributes:
        folder: Its path.
        record: The content of sweep.json.
    """


def _with_progress(function: Callable[P, reading.Study]) -> Callable[P, Study]:
    @wraps(function)
    def shown(*arguments: P.args, **keywords: P.kwargs) -> Study:
        with Bar() as bar:
            keywords.setdefault("_progress", StudyProgress(bar))
            return Study(function(*arguments, **keywords).folder)

    return shown


sweep, capacity = _with_progress(api.sweep), _with_progress(api.capacity)
