"""A study in the terminal: what it will run, a progress bar, and its tables."""

import shlex
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from rich import progress as bar

from chargebed.cli.terminal import console, printable
from chargebed.results.study.reading import SCENARIO, Study, settings_of
from chargebed.studies.progress import Progress
from chargebed.wording import counted

_REMIND_S = 30.0


class TerminalProgress(Progress):
    def __init__(self, closing_lines: Callable[[Study], Iterable[str]]) -> None:
        self._closing_lines, self._errors = closing_lines, console(stderr=True)
        self._bar = bar.Progress(
            *(bar.BarColumn(), bar.MofNCompleteColumn(), bar.TimeElapsedColumn(), bar.TimeRemainingColumn()),
            console=self._errors,
            transient=True,
            refresh_per_second=2,
            speed_estimate_period=600,
            disable=not self._errors.is_terminal,
        )
        self._folder: Path | None = None
        self._started_s, self._remind_s = time.monotonic(), 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._errors.is_terminal:
            self._bar.stop()
        if self._folder is None:
            return
        if error_type is not KeyboardInterrupt:
            for line in self._closing_lines(Study(self._folder)):
                print(printable(line))
        print(f"Results: {printable(self._folder)} ({time.monotonic() - self._started_s:.0f} s)")
        if error_type:
            print(f"To go on, give the same command with --out {printable(shlex.quote(str(self._folder)))}")

    def on_start(self, folder: Path, record: Mapping[str, Any], kept: int, most_runs: int) -> None:
        self._folder, self._done, self._most_runs = folder, kept, most_runs
        what = "level" if record["search"] else "scenario" if [*record["vary"]] == [SCENARIO] else "setting"
        print(
            f"{counted(len(settings_of(record)), what)}, "
            f"{counted(len(record['seeds']), 'seed')}, {counted(len(record['strategies']), 'strategy')}: "
            f"{'at most ' if record['search'] in ('down', 'bisect') else ''}{counted(most_runs, 'run')}"
            + (f", of which {kept:,} are done" if kept else ""),
            flush=True,
        )
        for note in record["notes"][:10]:
            print(f"Note: {printable(note)}", flush=True)
        self._task = self._bar.add_task("", total=most_runs, completed=kept)
        self._bar.start()

    def on_row(self, which: str, row: Mapping[str, Any]) -> None:
        self._done += 1
        self._bar.advance(self._task)
        failure = "" if row["status"] == "ok" else f" failed: {row['error']}"
        if failure or not self._errors.is_terminal:
            self._errors.print(
                printable(f"[{self._done}/{self._most_runs}] {which}{failure}"), soft_wrap=True
            )

    def on_no_workers(self) -> None:
        if time.monotonic() >= self._remind_s:
            self._remind_s = time.monotonic() + _REMIND_S
            self._errors.print("Waiting: the Dask cluster has no worker.")
