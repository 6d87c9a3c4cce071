"""A progress bar in a notebook's cell. It needs no widgets, and does nothing outside a Jupyter kernel."""

from __future__ import annotations

import html
import sys
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from chargebed.studies.progress import Progress
from chargebed.testbed.watcher import Watcher

if TYPE_CHECKING:
    from chargebed.inputs.prepare import Inputs
    from chargebed_grid.messages import Frame

# A notebook server drops output that comes too fast.
_EVERY_S = 0.25
# Services take a few seconds to start, and are not missing meanwhile.
_USUAL_WAIT_S = 6.0


class Bar:
    """Once the work has ended, a line that names its folder takes the bar's place."""

    def __init__(self) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self._publisher = shell.display_pub if shell and hasattr(shell, "kernel") else None
        self._id, self._is_shown = uuid.uuid4().hex, False
        self._started_s = self._next_s = time.monotonic()
        self.folder: Path | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._is_shown:
            lead = "Results" if error_type is None else "Not finished. What there is"
            self._publish(f"{lead}: {self.folder}" if self.folder else "Not started")

    def show(self, text: str, share: float, *, at_once: bool = False) -> None:
        if at_once or time.monotonic() >= self._next_s:
            self._next_s = time.monotonic() + _EVERY_S
            self._publish(f"{share:.0%}, {text}", f'<progress value="{share:.3f}"></progress> ')

    def _publish(self, text: str, bar: str = "") -> None:
        if self._publisher:
            text += f" ({time.monotonic() - self._started_s:.0f} s)"
            markup = f'<div class="tex2jax_ignore mathjax_ignore">{bar}{html.escape(text)}</div>'
            self._publisher.publish(
                {"text/plain": text, "text/html": markup},
                transient={"display_id": self._id},
                update=self._is_shown,
            )
            self._is_shown = True


class RunProgress(Watcher):
    def __init__(self, bar: Bar) -> None:
        self._bar, self._share = bar, 0.0

    def on_prepared(self, inputs: Inputs, labels: list[str]) -> None:
        self._slots, self._labels = inputs.timeline.slots, labels
        self._quiet_until_s = time.monotonic() + _USUAL_WAIT_S
        self._bar.show("starting", 0, at_once=True)

    def on_waiting(self, for_whom: str) -> None:
        if time.monotonic() > self._quiet_until_s:
            self._bar.show(f"waiting: {for_whom}", self._share)

    def on_folder(self, folder: Path) -> None:
        self._bar.folder = folder

    def on_strategy(self, label: str) -> None:
        self._place = self._labels.index(label)
        self._show(0, at_once=True)

    def on_frame(self, frame: Frame) -> None:
        self._show(frame.slots_done)

    def _show(self, slots_done: int, *, at_once: bool = False) -> None:
        place, count = self._place, len(self._labels)
        self._quiet_until_s = time.monotonic() + _USUAL_WAIT_S
        self._share = (place + slots_done / self._slots) / count
        self._bar.show(f"{self._labels[place]}, {place + 1} of {count}", self._share, at_once=at_once)


class StudyProgress(Progress):
    def __init__(self, bar: Bar) -> None:
        self._bar, self._failed = bar, 0

    def on_start(self, folder: Path, record: Mapping[str, Any], kept: int, most_runs: int) -> None:
        self._bar.folder, self._done, self._most_runs = folder, kept, most_runs
        self._bound = "at most " if record["search"] else ""
        self._show()

    def on_row(self, which: str, row: Mapping[str, Any]) -> None:
        self._done += 1
        self._failed += row["status"] != "ok"
        self._show()

    def on_no_workers(self) -> None:
        self._bar.show("waiting: the Dask cluster has no worker", self._done / self._most_runs)

    def _show(self) -> None:
        failed = f", {self._failed:,} failed" if self._failed else ""
        text = f"{self._done:,} of {self._bound}{self._most_runs:,} runs{failed}"
        self._bar.show(text, self._done / self._most_runs, at_once=True)
