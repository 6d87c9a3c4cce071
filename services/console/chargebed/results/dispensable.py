"""Work that only adds to a result, such as a chart. Its failure is reported, and costs nothing else."""

import contextlib
import logging
from collections.abc import Callable, Iterator

from chargebed_core.errors import ChargebedError


@contextlib.contextmanager
def dispensable(what: str, on_failure: Callable[[str], object] = lambda _: None) -> Iterator[None]:
    """`what` begins a sentence. `on_failure` gets that sentence, to keep it where readers will look."""
    try:
        yield
    except Exception as error:
        sentence = f"{what} is left out: {reason(error)} The results are kept."
        logging.getLogger("chargebed").warning("Warning: %s", sentence, extra={"left_out": error})
        on_failure(sentence)


def reason(error: Exception) -> str:
    return str(error) if isinstance(error, ChargebedError) else f"chargebed has a fault, {error!r}."
