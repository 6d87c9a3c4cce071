"""Finds and reads a model's files, whatever system their paths were written on. Nothing is written."""

import re
import unicodedata
from functools import cache
from pathlib import Path

from chargebed.readers.opendss.confinement import Budget
from chargebed_core.errors import InputError

MAX_SCRIPT_BYTES = 200_000_000
MAX_DATA_FILE_BYTES = 200_000_000

_ABSOLUTE = re.compile(r"[a-zA-Z]:|[\\/]")
# How far above the folder of a model another machine's absolute path is looked for.
_FOLDERS_UP = 3


class ModelFiles:
    def __init__(self, master: Path, budget: Budget) -> None:
        self.budget = budget
        self._home = master.parent
        self._script_bytes = 0
        self._listing = cache(_listing)
        self.read: dict[Path, None] = {}
        # Absolute paths that lead nowhere here, and the files that were taken for them.
        self.moved: dict[str, Path] = {}

    def label(self, path: Path) -> str:
        """A file's name in a message."""
        return path.relative_to(self._home).as_posix() if path.is_relative_to(self._home) else str(path)

    def find(self, written: str, folder: Path, suffix: str = "") -> Path:
        """`suffix` may have been left off."""
        for name in dict.fromkeys((written, written + suffix)):
            if found := self._locate(name, folder, want_folder=False):
                return found
        where = "" if _ABSOLUTE.match(written) else f" in {folder}"
        raise InputError(f"There is no file {written}{where}.")

    def find_folder(self, written: str, folder: Path) -> Path:
        """A working folder that is not here is the author's, or one for output: the current one stays."""
        return self._locate(written, folder, want_folder=True) or folder

    def script(self, path: Path) -> bytes:
        too_large = f"With {self.label(path)}, the scripts pass the limit of {MAX_SCRIPT_BYTES / 1e6:g} MB."
        data = self._bytes(path, MAX_SCRIPT_BYTES - self._script_bytes, too_large)
        # Every reading counts, and costs something, so that files which call each other many times end.
        self._script_bytes += max(len(data), 2000)
        return data

    def data(self, path: Path) -> bytes:
        too_large = f"{self.label(path)} is over the limit of {MAX_DATA_FILE_BYTES / 1e6:g} MB."
        return self._bytes(path, MAX_DATA_FILE_BYTES, too_large)

    def _bytes(self, path: Path, max_bytes: int, too_large: str) -> bytes:
        try:
            if (size_bytes := path.stat().st_size) > max_bytes:
                raise InputError(too_large)
            if path not in self.read:
                self.budget.add_file(size_bytes)
            self.read[path] = None
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"{self.label(path)} cannot be read: {error.strerror}.") from None

    def _locate(self, written: str, folder: Path, *, want_folder: bool) -> Path | None:
        parts = [part for part in re.split(r"[\\/]+", written.strip()) if part]
        if not _ABSOLUTE.match(written):
            return self._walk(folder, parts, want_folder) or self._walk(self._home, parts, want_folder)
        root, below = (Path(parts[0] + "/"), parts[1:]) if written[1:2] == ":" else (Path("/"), parts)
        if root.is_absolute() and (found := self._walk(root, below, want_folder)):
            return found
        # The longest ending of the path that exists around the model. A bare name must be beside it.
        for first in range(len(below)):
            above = list(self._home.parents)[:_FOLDERS_UP] if len(below) - first > 1 else []
            for start in (folder, self._home, *above):
                if found := self._walk(start, below[first:], want_folder):
                    self.moved[written] = found
                    return found
        return None

    def _walk(self, here: Path, parts: list[str], want_folder: bool) -> Path | None:
        try:
            for part in parts:
                if not (here / part).exists():
                    alike = self._listing(here).get(_folded(part), [])
                    if len(alike) > 1:
                        raise InputError(f"{part} could be {' or '.join(alike)} in {here}. Spell it exactly.")
                    if not alike:
                        return None
                    part = alike[0]
                here /= part
            # A pipe or a device is no file: reading it might never end.
            return here.resolve() if (here.is_dir() if want_folder else here.is_file()) else None
        except (OSError, ValueError):
            return None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _listing(folder: Path) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for path in sorted(folder.iterdir()):
        names.setdefault(_folded(path.name), []).append(path.name)
    return names
