"""A file of all that crosses the link to a device, to send to its maker. One JSON object a line."""

import contextlib
import json
import re
import threading
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from chargebed_core.errors import InputError

Direction = Literal["to device", "from device", "link"]

MASK = "***"
_SECRET_NAME = re.compile(
    r"passw|passphrase|pwd|secret|(authori[sz]ation|api|private).?key|(^|_)pass$|^token$", re.I
)
_LOGIN_IN_URL = re.compile(r"(://[^/@:\s\"]*:)[^/\s\"]*@")
# Where OCPP puts the value of a setting that another field names.
_VALUE_FIELDS = ("value", "attributeValue", "actualValue")
# Masking a shorter text wherever it occurs would spoil the frames, and so give it away.
_SHORTEST_SECRET = 4


class Transcript:
    def __init__(self, path: str, passwords: Iterable[str | None] = ()) -> None:
        """Adds to the file, so that a restarted bridge loses nothing."""
        self.path = Path(path).expanduser()
        self._passwords = [each for each in passwords if each and len(each) >= _SHORTEST_SECRET]
        self._lock = threading.Lock()
        try:
            self._file = self.path.open("ab", buffering=0)
        except OSError as error:
            raise InputError(f"Cannot write the transcript {path}: {error.strerror}.") from None

    def write(self, epoch_s: float, direction: Direction, text: str, **details: object) -> None:
        """Raises `OSError` if the disk is full."""
        time = datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="milliseconds")
        line = json.dumps({"time": time, "direction": direction, **details, "text": self._masked(text)})
        with self._lock:
            if not self._file.closed:
                self._file.write(line.encode() + b"\n")

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _masked(self, text: str) -> str:
        """Text without a password stays as it came, to the letter."""
        try:
            message = json.loads(text)
            if (masked := _without_secrets(message)) != message:
                text = json.dumps(masked, ensure_ascii=False)
        except (ValueError, RecursionError):
            # In a broken frame there is no telling where the value ends.
            if name := _SECRET_NAME.search(text):
                text = text[: name.end()] + MASK
        for password in self._passwords:
            text = text.replace(password, MASK).replace(json.dumps(password)[1:-1], MASK)
        return _LOGIN_IN_URL.sub(rf"\1{MASK}@", text)


def without_texts(payload: str) -> str:
    """For a topic that the bridge knows nothing of, where any text may be a password."""

    def masked(value: object) -> object:
        if isinstance(value, dict):
            return {key: masked(each) for key, each in value.items()}
        if isinstance(value, list):
            return [masked(each) for each in value]
        return MASK if isinstance(value, str) else value

    with contextlib.suppress(ValueError, RecursionError):
        return json.dumps(masked(json.loads(payload)))
    return MASK


def _without_secrets(value: object) -> object:
    if isinstance(value, list):
        return [_without_secrets(each) for each in value]
    if not isinstance(value, dict):
        return value
    secret = {key for key in value if _SECRET_NAME.search(key)}
    if _SECRET_NAME.search(f"{value.get('key')} {value.get('variable')}"):
        secret.update(_VALUE_FIELDS)
    if value.get("type") == "KeyCode":
        secret.add("idToken")  # A driver's PIN.
    return {key: MASK if key in secret else _without_secrets(each) for key, each in value.items()}
