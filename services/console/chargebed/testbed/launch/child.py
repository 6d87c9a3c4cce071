"""A child process that does not outlive us."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from chargebed_core.errors import RunError

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
# Keeps Ctrl-C from reaching a child before we have stopped the run. Each system ignores the other's way.
OWN_GROUP: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
_WATCHDOG = "import os, signal, sys; os.read(0, 1); os.kill(int(sys.argv[1]), signal.SIGTERM)"


class Child:
    """Our own services end with their standard input. Another program needs `prctl`, or else a watchdog."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        environment: Mapping[str, str],
        *,
        split: bool = False,
    ) -> None:
        """With `split`, its standard output is kept apart from the log, for `printed`."""
        self._output, self._read_bytes = log.with_suffix(".out") if split else log, 0
        self._needs_watchdog = not _prctl and not environment.get("CHARGEBED_EXIT_WITH_STDIN")
        self._watchdog: subprocess.Popen[bytes] | None = None
        self.name, self._command, self._log = name, command, log
        self._environment = {**os.environ, **environment}
        self.starts = 0
        self.start()

    def start(self) -> None:
        if self.starts:
            self.wait()
        self.starts += 1
        try:
            self._process = self._spawn(self._command)
            if self._needs_watchdog:
                self._watchdog = self._spawn([sys.executable, "-I", "-c", _WATCHDOG, str(self._process.pid)])
        except OSError as error:
            raise RunError(f"Cannot start the {self.name} process: {error.strerror}.") from None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def exit_reason(self) -> str:
        code = self._process.returncode
        if code is not None and code < 0:
            return f"killed by signal {-code}"
        return self.last_words().removeprefix("chargebed: ").rstrip(".") or f"exit status {code}"

    def last_words(self) -> str:
        return self._log.read_text(errors="replace").strip().rpartition("\n")[2]

    def printed(self) -> bytes:
        """Since the last call. Whole lines while it lives, so that those of two children do not mix."""
        if self._output == self._log:
            return b""
        with self._output.open("rb") as output:
            output.seek(self._read_bytes)
            new = output.read()
        new = new[: new.rfind(b"\n") + 1] if self.alive else new
        self._read_bytes += len(new)
        return new

    def terminate(self) -> None:
        self._process.terminate()

    def wait(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        for process in filter(None, (self._process, self._watchdog)):
            process.kill()
            process.communicate()
        self._watchdog = None

    def _spawn(self, command: Sequence[str]) -> "subprocess.Popen[bytes]":
        with self._log.open("ab") as log, self._output.open("ab") as output:
            return subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=log,
                env=self._environment,
                preexec_fn=_die_with_parent if _prctl else None,
                **OWN_GROUP,
            )


def _die_with_parent() -> None:
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
