"""The WebSocket server that an OCPP charger dials."""

import asyncio
import base64
import contextlib
import hmac
import logging
import socket
import ssl
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from chargebed_bridge.driver import Supply, log
from chargebed_bridge.lenient import excerpt
from chargebed_bridge.ocpp_driver.central_system import CentralSystem
from chargebed_bridge.ocpp_driver.forms import Fixed
from chargebed_bridge.ocpp_driver.tls import explain_failures
from chargebed_core.errors import InputError

MAX_FRAME_BYTES = 256 * 1024
POLL_S = 0.02
# A link that dies without a word is given up after 25 s. These probes are TCP's own, which no charger minds.
TCP_OPTIONS = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 25_000}
TLS_HELLO = b"\x16\x03"
SUBPROTOCOLS = (Subprotocol("ocpp2.0.1"), Subprotocol("ocpp1.6"))

# The library logs a traceback for every port scan and failed handshake.
socket_log = logging.getLogger("chargebed.bridge.websockets")
socket_log.setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class OcppSettings:
    identity: str
    host: str = "127.0.0.1"
    port: int = 9000
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    connector: int = 1
    answer_s: float = 10.0
    """How long the charger gets to answer a call, and to send its BootNotification."""
    fixed: Fixed = field(default_factory=dict)
    meter_interval_s: int | None = None


class OcppDriver(CentralSystem):
    def __init__(self, settings: OcppSettings, supply: Supply) -> None:
        super().__init__(
            settings.connector,
            supply,
            settings.fixed,
            settings.answer_s,
            meter_interval_s=settings.meter_interval_s,
        )
        self.port = settings.port
        self._settings = settings
        self._socket: ServerConnection | None = None
        self._turn = asyncio.Lock()
        self._closing = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop
        self._thread: threading.Thread

    @property
    def url(self) -> str:
        host = f"[{self._settings.host}]" if ":" in self._settings.host else self._settings.host
        return f"{'wss' if self._settings.tls else 'ws'}://{host}:{self.port}/{self._settings.identity}"

    def start(self) -> None:
        host, port = self._settings.host, self._settings.port
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host, port), family=family)
        except OSError as error:
            raise InputError(f"Cannot listen on {host}:{port}: {error.strerror}. Change --listen.") from None
        self.port = listener.getsockname()[1]
        # Connections inherit these.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in TCP_OPTIONS.items():
            with contextlib.suppress(AttributeError, OSError):  # Not every system has each.
                listener.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        if self._settings.tls:
            explain_failures(self._settings.tls, lambda why: self._refuse(why, why))
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(self._serve(listener),), name="ocpp", daemon=True
        )
        self._thread.start()
        log.info("Waiting for the charger at %s", self.url)

    def cut_link(self) -> None:
        super().cut_link()
        self._loop.call_soon_threadsafe(self._abort)

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()
        self._loop.close()

    def _abort(self) -> None:
        if self._socket is not None:
            self._socket.transport.abort()

    async def _serve(self, listener: socket.socket) -> None:
        refuse = self._refuse

        class Connection(ServerConnection):
            def data_received(self, data: bytes) -> None:
                if self.request is None and data.startswith(TLS_HELLO):
                    refuse("wss", "A charger dialled wss://. Give --tls-cert, or start its URL with ws://.")
                    self.transport.abort()
                    return
                super().data_received(data)

        async with serve(
            self._handle,
            sock=listener,
            ssl=self._settings.tls,
            process_request=self._admit,
            select_subprotocol=_choose_subprotocol,
            ping_interval=None,  # Some chargers drop the link on a ping.
            compression=None,
            max_size=MAX_FRAME_BYTES,
            open_timeout=5,
            close_timeout=1,
            server_header=None,
            logger=socket_log,
            create_connection=Connection,
        ):
            await self._closing.wait()

    def _refuse(self, kind: str, message: str) -> None:
        self.board.transcribe("link", message)
        self.board.warn(kind, message)

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        if self.is_cut:
            return connection.respond(HTTPStatus.SERVICE_UNAVAILABLE, "Testing a crash\n")
        identity = unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])
        if identity != self._settings.identity:
            self._refuse(
                "unknown id",
                f"Refused a charger that calls itself {excerpt(identity)}. If it is yours, give that as "
                "--ocpp-id.",
            )
            return connection.respond(HTTPStatus.NOT_FOUND, "Unknown charge point\n")
        if not self._knows_password(request.headers.get_all("Authorization")):
            self._refuse("password", "Refused a charger whose user name or password is wrong or missing.")
            response = connection.respond(HTTPStatus.UNAUTHORIZED, "Wrong user name or password\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="chargebed"'
            return response
        return None

    def _knows_password(self, headers: list[str]) -> bool:
        password = self._settings.password
        if password is None:
            return True
        scheme, _, token = "".join(headers[:1]).partition(" ")
        try:
            given = base64.b64decode(token.strip(), validate=True)
        except ValueError:
            return False
        keys = [password.encode()]
        with contextlib.suppress(ValueError):
            # An OCPP 1.6 AuthorizationKey is set in hexadecimal and sent as the bytes that it stands for.
            keys += filter(None, [bytes.fromhex(password)])
        user = self._settings.identity.encode()
        return scheme.lower() == "basic" and any(
            hmac.compare_digest(given, user + b":" + key) for key in keys
        )

    async def _handle(self, connection: ServerConnection) -> None:
        # A charger that dials again has given up on its old connection, which may look alive from here.
        self._abort()
        self._socket = connection
        async with self._turn:
            if self.is_cut:
                return
            self.connected(connection.subprotocol)
            heard = asyncio.Event()
            tasks = [asyncio.create_task(job(connection, heard)) for job in (self._listen, self._call)]
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in tasks:
                task.cancel()
            for outcome in await asyncio.gather(*tasks, return_exceptions=True):
                self._explain(outcome)
            self.disconnected()
            if self._socket is connection:
                self._socket = None

    async def _listen(self, connection: ServerConnection, heard: asyncio.Event) -> None:
        async for frame in connection:
            if answer := self.receive(frame):
                await connection.send(answer)
            heard.set()

    async def _call(self, connection: ServerConnection, heard: asyncio.Event) -> None:
        while True:
            heard.clear()
            if call := self.poll():
                await connection.send(call)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(POLL_S):
                    await heard.wait()

    def _explain(self, outcome: BaseException | None) -> None:
        if isinstance(outcome, ConnectionClosed):
            if outcome.sent is not None and outcome.sent.code in (1002, 1007, 1009):
                self._refuse("bad frame", f"Closed the charger's connection: {outcome.sent}.")
        elif isinstance(outcome, Exception):
            log.error("Closed the charger's connection after a fault in the bridge.", exc_info=outcome)


def _choose_subprotocol(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    return next((known for known in SUBPROTOCOLS if known in offered), None)
