"""Where a broker is and how to log in."""

import os
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from chargebed_core.errors import InputError

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = "mqtt://[USER:PASSWORD@]HOST[:PORT], or mqtts:// for TLS"


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None

    @classmethod
    def from_url(cls, url: str) -> Self:
        """Only what the URL says: a device's broker must not be sent the testbed's password."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port
        except ValueError:
            raise InputError(f"The broker's host or port is not valid. Write {_FORM}.") from None
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or port == 0:
            raise InputError(f"The broker's address is not valid. Write {_FORM}.")
        return cls(
            parts.hostname,
            port or _DEFAULT_PORTS[parts.scheme],
            parts.scheme == "mqtts",
            unquote(parts.username or "") or None,
            unquote(parts.password or "") or None,
        )

    @classmethod
    def parse(cls, url: str, ca_file: str | Path | None = None) -> Self:
        """What the URL leaves out comes from the environment, which keeps passwords out of `ps`."""
        address = cls.from_url(url)
        ca_file = ca_file or os.environ.get("CHARGEBED_BROKER_CA")
        return replace(
            address,
            user=address.user or os.environ.get("CHARGEBED_BROKER_USER") or None,
            password=address.password or os.environ.get("CHARGEBED_BROKER_PASSWORD") or _password_in_file(),
            ca_file=str(Path(ca_file).resolve()) if ca_file else None,
        )

    @classmethod
    def if_given(cls, url: str | None, ca_file: str | Path | None) -> Self | None:
        """None stands for a private broker."""
        if ca_file and not url:
            raise InputError("--broker-ca needs --broker: the private broker has no TLS.")
        return cls.parse(url, ca_file) if url else None

    def __str__(self) -> str:
        """Without credentials."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def environment(self) -> dict[str, str]:
        """Hands this address to a service that is started as a child."""
        return {
            "CHARGEBED_BROKER": str(self),
            "CHARGEBED_BROKER_USER": self.user or "",
            "CHARGEBED_BROKER_PASSWORD": self.password or "",
            "CHARGEBED_BROKER_PASSWORD_FILE": "",
            "CHARGEBED_BROKER_CA": self.ca_file or "",
        }

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        try:
            return ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"Cannot use {self.ca_file} as the broker's CA certificate: {error}.") from None


def _password_in_file() -> str | None:
    path = os.environ.get("CHARGEBED_BROKER_PASSWORD_FILE")
    try:
        return Path(path).read_text().strip() if path else None
    except OSError as error:
        raise InputError(f"Cannot read the broker password in {path}: {error.strerror}.") from None
