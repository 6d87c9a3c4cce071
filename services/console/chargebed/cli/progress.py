"""A run in the terminal: its notes, a progress bar, and the closing table."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from chargebed.cli.closing_table import print_closing_table, print_findings
from chargebed.cli.terminal import console, printable
from chargebed.results.criteria import Row
from chargebed.testbed.watcher import Watcher

if TYPE_CHECKING:
    from chargebed.inputs.prepare import Inputs
    from chargebed_grid.messages import Frame

# A wait shorter than this is not worth a word.
_QUIET_WAIT_S = 3.0


class TerminalWatcher(Watcher):
    def __init__(self) -> None:
        self._errors = console(stderr=True)
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
        self._bar = Progress(
            *columns,
            TimeElapsedColumn(),
            console=self._errors,
            transient=True,
            refresh_per_second=4,
            disable=not self._errors.is_terminal,
        )
        self._task = self._bar.add_task("starting", total=None)
        self._rows: list[Row] = []
        self._folder: Path | None = None
        self._started_s = self._quiet_since_s = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._errors.is_terminal:
            self._bar.stop()
        output = console()
        if self._rows:
            print_closing_table(output, self._rows)
            print_findings(output, self._rows)
        if self._folder:
            elapsed_s = time.monotonic() - self._started_s
            output.print(f"Results: {printable(self._folder)} ({elapsed_s:.0f} s)", soft_wrap=True)
            if (report := self._folder / "report.html").exists():
                output.print(f"Report: {printable(report)}", soft_wrap=True)

    def on_prepared(self, inputs: Inputs, labels: list[str]) -> None:
        self._slots, self._labels = inputs.timeline.slots, labels
        output, span = console(), inputs.timeline.extended(0, 0)
        available_kw = inputs.limits.available_kw[inputs.timeline.span]
        available = " to ".join(dict.fromkeys(f"{kw:g}" for kw in (available_kw.min(), available_kw.max())))
        output.print(
            f"{len(inputs.network.houses)} houses, {len(inputs.chargers)} chargers, {span.slots} slots from "
            f"{span.local_time(0):%Y-%m-%d %H:%M}, {available} kW available"
        )
        for note in inputs.notes:
            output.print(f"Note: {printable(note)}")
        self._bar.update(self._task, total=self._slots * len(labels))
        self._bar.start()
        self._quiet_since_s = time.monotonic()

    def on_waiting(self, for_whom: str) -> None:
        if time.monotonic() > self._quiet_since_s + _QUIET_WAIT_S:
            self._quiet_since_s = time.monotonic() + _QUIET_WAIT_S
            self._errors.print(f"Waiting: {for_whom}.", soft_wrap=True)

    def on_folder(self, folder: Path) -> None:
        self._folder = folder

    def on_strategy(self, label: str) -> None:
        self._quiet_since_s = time.monotonic()
        self._bar.update(self._task, description=f"{label:12}")
        if not self._errors.is_terminal:
            self._errors.print(f"[{len(self._rows) + 1}/{len(self._labels)}] {label}")

    def on_frame(self, frame: Frame) -> None:
        self._bar.update(self._task, completed=self._slots * len(self._rows) + frame.slots_done)

    def on_row(self, row: dict[str, object]) -> None:
        self._rows.append(row)
