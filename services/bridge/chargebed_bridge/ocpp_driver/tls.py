"""TLS as OCPP asks it of a central system, and why a handshake failed."""

import asyncio
import ssl
from collections.abc import Callable

from chargebed_core.errors import InputError

# OCPP makes four suites mandatory. Python leaves out these two, which have no forward secrecy, and they are
# the only ones of the four that go with an RSA certificate. They come last, for chargers with nothing better.
RSA_SUITES = ("AES128-GCM-SHA256", "AES256-GCM-SHA384")
HANDSHAKE_S = 6.0
_ADVICE = {
    ("NO_SHARED_CIPHER", "SIGNATURE_ALGORITHM", "NO_SUITABLE"): (
        "It offers no cipher suite that goes with --tls-cert. Try an RSA certificate in place of an ECDSA "
        "one, or an ECDSA one (P-256) in place of an RSA one."
    ),
    ("UNKNOWN_CA", "CERTIFICATE"): (
        "It does not trust --tls-cert. Install the certificate's root on it, and check its clock and that "
        "the certificate names the host in its URL."
    ),
    ("HTTP_REQUEST", "WRONG_VERSION_NUMBER"): "It does not use TLS. Start its URL with wss://.",
    ("PROTOCOL", "VERSION"): "It needs TLS 1.2 or later. Update its firmware.",
}
_OTHERWISE = "Check that it trusts --tls-cert, and that the certificate names the host in its URL."


def server_context(cert_file: str, key_file: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    usual = (suite["name"] for suite in context.get_ciphers() if suite["protocol"] != "TLSv1.3")
    context.set_ciphers(":".join([f"@SECLEVEL={context.security_level}", *usual, *RSA_SUITES]))
    try:
        context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise InputError(
            f"Cannot load the certificate {cert_file} and its key: {error}. --tls-cert and "
            "--tls-key must be PEM files that belong together, with no passphrase."
        ) from None
    return context


def explain_failures(context: ssl.SSLContext, tell: Callable[[str], None]) -> None:
    """asyncio drops a connection whose handshake fails, and tells nobody."""

    class Explaining(ssl.SSLObject):
        # For a charger that dislikes the certificate, and hangs up without an alert.
        _overdue: asyncio.TimerHandle | None = None

        def do_handshake(self) -> None:
            self._overdue = self._overdue or asyncio.get_running_loop().call_later(
                HANDSHAKE_S, tell, f"A charger did not finish its TLS handshake. {_OTHERWISE}"
            )
            try:
                super().do_handshake()
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                raise
            except ssl.SSLError as error:
                self._overdue.cancel()
                reason = error.reason or "no reason"
                fitting = (text for words, text in _ADVICE.items() if any(word in reason for word in words))
                tell(f"A charger's TLS handshake failed ({reason}). {next(fitting, _OTHERWISE)}")
                raise
            self._overdue.cancel()

    context.sslobject_class = Explaining
