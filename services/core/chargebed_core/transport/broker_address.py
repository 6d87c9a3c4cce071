"""Where a broker is and how to log in."""

import os
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn, Self
from urllib.parse import unquote, urlsplit

from chargebed_core.errors import InputError

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_FORM = "mqtt://[USER:PASSWORD@]HOST[:PORT], or mqtts:// for TLS"
# The flag and the variable of each of `ca_file`, `cert_file` and `key_file`.
_TLS_FILES = {f"--broker-{name}": f"CHARGEBED_BROKER_{name.upper()}" for name in ("ca", "cert", "key")}
File = str | Path | None


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    # The client's certificate, and its key unless that is in the same file.
    cert_file: str | None = None
    key_file: str | None = None
    # None for plain MQTT. Its query may hold a token.
    websocket_path: str | None = field(default=None, repr=False)

    @classmethod
    def from_url(cls, url: str, *, websockets: bool = False) -> Self:
        """Only what the URL says: a device's broker must not be sent the testbed's password."""
        form = _FORM + (", or ws:// or wss:// for WebSockets" if websockets else "")
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port
        except ValueError:
            raise InputError(f"The broker's host or port is not valid. Write {form}.") from None
        websocket = parts.scheme in ("ws", "wss")
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or port == 0 or websocket > websockets:
            raise InputError(f"The broker's address is not valid. Write {form}.")
        path = (parts.path or "/mqtt") + (parts.query and f"?{parts.query}")
        return cls(
            parts.hostname,
            port or _DEFAULT_PORTS[parts.scheme],
            parts.scheme in ("mqtts", "wss"),
            unquote(parts.username or "") or None,
            unquote(parts.password or "") or None,
            websocket_path=path if websocket else None,
        )

    @classmethod
    def parse(cls, url: str, ca_file: File = None, cert_file: File = None, key_file: File = None) -> Self:
        """What the URL leaves out comes from the environment, which keeps passwords out of `ps`."""
        address, files = cls.from_url(url, websockets=True), []
        for (flag, variable), given in zip(_TLS_FILES.items(), (ca_file, cert_file, key_file), strict=True):
            file = given or os.environ.get(variable)
            if file and not address.tls:
                scheme = "wss" if address.websocket_path else "mqtts"
                raise InputError(
                    f"{flag if given else variable} is for TLS, but the broker's address asks for none, so "
                    f"everything would travel unencrypted. Start it with {scheme}://."
                )
            files.append(str(Path(file).resolve()) if file else None)
        ca, cert, key = files
        if key and not cert:
            raise InputError("--broker-key needs --broker-cert: the certificate that the key belongs to.")
        return replace(
            address,
            user=address.user or os.environ.get("CHARGEBED_BROKER_USER") or None,
            password=address.password or os.environ.get("CHARGEBED_BROKER_PASSWORD") or _password_in_file(),
            ca_file=ca,
            cert_file=cert,
            key_file=key,
        )

    @classmethod
    def if_given(
        cls, url: str | None, ca_file: File, cert_file: File = None, key_file: File = None
    ) -> Self | None:
        """None stands for a private broker."""
        for flag, given in zip(_TLS_FILES, (ca_file, cert_file, key_file), strict=True):
            if given and not url:
                raise InputError(f"{flag} needs --broker: the private broker has no TLS.")
        return cls.parse(url, ca_file, cert_file, key_file) if url else None

    def __str__(self) -> str:
        """Without credentials."""
        return self._url().partition("?")[0]

    def environment(self) -> dict[str, str]:
        """Hands this address to a service that is started as a child."""
        return {
            "CHARGEBED_BROKER": self._url(),
            "CHARGEBED_BROKER_USER": self.user or "",
            "CHARGEBED_BROKER_PASSWORD": self.password or "",
            "CHARGEBED_BROKER_PASSWORD_FILE": "",
        } | self.tls_files()

    def tls_files(self) -> dict[str, str]:
        """By the variable that names each."""
        files = (self.ca_file, self.cert_file, self.key_file)
        return {variable: file or "" for variable, file in zip(_TLS_FILES.values(), files, strict=True)}

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"Cannot use {self.ca_file} as the broker's CA certificate: {error}.") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, self._refuse_passphrase)
            except OSError as error:
                key = f"the key {self.key_file}" if self.key_file else "a key in the same file (--broker-key)"
                raise InputError(
                    f"Cannot use the client certificate {self.cert_file} with {key}: {error}."
                ) from None
        return context

    def _url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        scheme = ("ws" if self.websocket_path else "mqtt") + ("s" if self.tls else "")
        return f"{scheme}://{host}:{self.port}{self.websocket_path or ''}"

    def _refuse_passphrase(self) -> NoReturn:
        """OpenSSL would ask for it on a terminal, which the services do not have."""
        raise InputError(
            f"The key in {self.key_file or self.cert_file} has a passphrase. "
            "Make a copy without one: openssl pkey -in KEY -out COPY."
        )


def _password_in_file() -> str | None:
    path = os.environ.get("CHARGEBED_BROKER_PASSWORD_FILE")
    try:
        return Path(path).read_text(encoding="utf-8-sig").strip() if path else None
    except OSError as error:
        raise InputError(f"Cannot read the broker password in {path}: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"The broker password in {path} is not UTF-8 text.") from None
