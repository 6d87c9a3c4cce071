"""One run of a study, as a worker gets it. It carries all that it needs, so the worker reads no user file."""

import contextlib
import pickle
import tempfile
import threading
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path

from chargebed.scenario.strategies import Entry
from chargebed.testbed.worker import Parent
from chargebed_core.errors import ChargebedError, InputError, RunError
from chargebed_core.strategies.catalogue import Catalogue
from chargebed_core.strategies.files import StrategyFile, copy_to
from chargebed_core.strategies.strategy import describe_crash

# Threads would only take turns, and spoil each other's compute_s.
_ONE_AT_A_TIME = threading.Lock()


@cache
def _version() -> str:
    return metadata.version("chargebed")


@dataclass(frozen=True)
class Job:
    pickled_inputs: bytes = field(repr=False)
    entry: Entry
    version: str = field(default_factory=_version)


def serve(parent: Parent) -> None:
    """The life of a worker on this machine."""
    for pickled_job in parent.jobs():
        parent.reply(run_job(pickled_job))


def run_job(pickled_job: bytes) -> dict[str, object]:
    """A row of summary.csv, whatever the run does."""
    from chargebed.comparison import summarise
    from chargebed.results.summary import unfinished_row

    job: Job = pickle.loads(pickled_job)
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory(prefix="chargebed-") as scratch:
        try:
            if job.version != _version():
                raise RunError(f"A worker has chargebed {_version()}, and the study {job.version}.")
            files = [_placed(file, Path(scratch, name)) for name, file in job.entry.files.items()]
            return summarise(pickle.loads(job.pickled_inputs), [job.entry], Catalogue(files))[0]
        except (Exception, SystemExit) as error:
            reason = str(error) if isinstance(error, ChargebedError) else describe_crash(error)
            return unfinished_row(job.entry.label, "failed", reason)


def _placed(file: StrategyFile, scratch: Path) -> Path:
    with contextlib.suppress(InputError):
        # Where the worker has the very files, `Path(__file__)` still finds the data that lies beside them.
        if StrategyFile.read(file.path) == file:
            return file.path
    copy_to(scratch, file.contents())
    return scratch / file.path.name
