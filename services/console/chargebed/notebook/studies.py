"""`chargebed.sweep`, `chargebed.capacity`, and what they return."""

from chargebed.notebook.progress import with_progress
from chargebed.notebook.showing import Shown
from chargebed.results.study import reading
from chargebed.studies import api


class Study(reading.Study, Shown):
    """The folder of a sweep, or of a search for hosting capacity. A notebook shows its report's verdict.

    Attributes:
        folder: Its path.
        record: The content of sweep.json.
    """


sweep, capacity = with_progress(api.sweep, Study), with_progress(api.capacity, Study)
