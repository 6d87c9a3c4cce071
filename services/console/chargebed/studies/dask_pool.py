"""Workers of an existing Dask cluster. Its scheduler hands a dead worker's job to another."""

import logging
import warnings
from typing import Any

from chargebed.studies.job import run_job
from chargebed.testbed.pool import WorkerDiedError
from chargebed_core.errors import InputError, RunError

_CONNECT_S = 10
_DASK_LOG = logging.getLogger("distributed.client")


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one when its scheduler is lost, which we say in a sentence."""
    return not record.exc_info


class DaskPool:
    """Takes the place of a `LocalPool` in a study."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'chargebed[dask]'.") from None
        self._dask: Any = distributed
        self._address = address
        # Dask forgets a job whose future nobody holds.
        self._futures: set[Any] = set()
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address} (--scheduler): {error}") from None
        _DASK_LOG.addFilter(_has_no_traceback)

    def room(self) -> int:
        """A job for each worker, however many threads it has. Workers may come and go."""
        try:
            if self._client.status == "running":
                return len(self._client.nthreads())
        except (OSError, RuntimeError, AttributeError):
            pass
        raise RunError(f"The Dask scheduler at {self._address} is gone.")

    def submit(self, pickled_job: bytes) -> Any:
        with warnings.catch_warnings():
            # Dask would have us scatter large inputs, but those are lost with the worker that holds them.
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                future = self._client.submit(run_job, pickled_job, pure=False)
            except Exception as error:
                raise RunError(f"The Dask scheduler at {self._address} takes no job: {error}") from None
        self._futures.add(future)
        return future

    def close(self) -> None:
        self._futures.clear()
        self._client.close()
        _DASK_LOG.removeFilter(_has_no_traceback)

    def result(self, future: Any) -> Any:
        """Raises `WorkerDiedError`, or `RunError` if the study cannot go on."""
        try:
            return future.result()
        except self._dask.KilledWorker:
            raise WorkerDiedError("as often as the Dask scheduler allows") from None
        except (Exception, self._dask.CancelledError) as error:
            self.room()
            raise RunError(
                f"The Dask cluster at {self._address} cannot run a job: {error!r}. Its scheduler and workers "
                "need the same chargebed and Python as this machine."
            ) from None
        finally:
            self._futures.discard(future)
