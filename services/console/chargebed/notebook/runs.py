"""`chargebed.run`, `chargebed.load`, and what they return."""

from pathlib import Path

from chargebed import api
from chargebed.notebook.progress import with_progress
from chargebed.notebook.showing import Shown
from chargebed.results import reading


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


run = with_progress(api.run, Run)
