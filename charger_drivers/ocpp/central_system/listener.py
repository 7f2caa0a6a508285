"""The WebSocket server, which lets in only the listed chargers."""

import asyncio
import base64
import ssl
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from hmac import compare_digest
from http import HTTPStatus
from typing import Any, cast
from urllib.parse import unquote

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from charger_drivers.addresses import format_endpoint, is_loopback
from charger_drivers.descriptors import require_descriptors
from charger_drivers.errors import LinkError
from charger_drivers.ocpp.frames import CLOSE_TIMEOUT_S, MOST_FRAME_BYTES, SUBPROTOCOL
from charger_drivers.ocpp.peer import SILENT_LOGGER

PING_EVERY_S = 20
# A connection is dead after this long with no pong and no message. Some chargers never answer a ping, and
# are then given two heartbeats.
SILENT_S, SILENT_WITHOUT_PONGS_S = 60, 660


@dataclass(frozen=True)
class Access:
    """Where chargers connect, and with what. A charger that has no password here needs none."""

    host: str = "127.0.0.1"
    port: int = 0  # 0: a free one
    passwords: Mapping[str, str] = field(default_factory=dict, repr=False)
    tls: ssl.SSLContext | None = None
    pings: bool = True


class _Connection(ServerConnection):
    """Counts what arrives, and reports a request that never became a WebSocket."""

    def __init__(self, *arguments: Any, on_failure: Callable[[str], None], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._on_failure, self.arrivals, self._is_tls_hello = on_failure, 0, False

    def data_received(self, data: bytes) -> None:
        self._is_tls_hello |= not self.arrivals and data.startswith(b"\x16\x03")
        self.arrivals += 1
        super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._is_tls_hello:
            self._on_failure("it began with TLS, which needs ocpp.certificate")
        elif self.arrivals and (error := self.protocol.handshake_exc):
            # The error's text may quote a header, and so a password.
            self._on_failure(f"its request is no WebSocket handshake ({type(error).__name__})")


def _reporting_tls(on_failure: Callable[[str], None]) -> type[ssl.SSLObject]:
    """asyncio drops a connection whose TLS handshake fails, and tells nobody."""

    class Reporting(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
            except ssl.SSLError as error:
                if error.errno == ssl.SSL_ERROR_SSL:
                    on_failure(f"its TLS handshake failed ({str(error.reason).lower().replace('_', ' ')})")
                raise

    return Reporting


async def _drop_once_silent(socket: ServerConnection) -> None:
    assert isinstance(socket, _Connection)
    arrivals, silent_s, pong = 0, 0.0, None
    with suppress(ConnectionClosed):
        while silent_s < (SILENT_S if socket.latency else SILENT_WITHOUT_PONGS_S):
            await asyncio.sleep(PING_EVERY_S)
            arrivals, silent_s = socket.arrivals, (silent_s + PING_EVERY_S) * (socket.arrivals == arrivals)
            if pong is None or pong.done():
                pong = asyncio.ensure_future(await socket.ping())
        socket.transport.abort()


class Listener:
    """Hands each admitted connection to `handle`, and tells `on_refusal` the id and cause of any other."""

    def __init__(
        self,
        access: Access,
        identities: Collection[str],
        handle: Callable[[str, ServerConnection], Awaitable[None]],
        on_refusal: Callable[[str, str], None],
    ) -> None:
        self._access, self._identities, self._handle, self._on_refusal = (
            access,
            identities,
            handle,
            on_refusal,
        )
        self._server: Server | None = None
        self._sockets: dict[str, ServerConnection] = {}
        self.url = ""

    async def start(self) -> None:
        """Listen. Raises `LinkError` if the address cannot be had."""
        access, count = self._access, len(self._identities)
        require_descriptors(count + 1, f"{count} OCPP connections")
        if access.tls:
            access.tls.sslobject_class = _reporting_tls(self._note_failed_handshake)
        try:
            self._server = await serve(
                self._serve,
                access.host,
                access.port,
                ssl=access.tls,
                process_request=self._check,
                select_subprotocol=_choose_subprotocol,
                compression=None,
                max_size=MOST_FRAME_BYTES,
                ping_interval=None,
                create_connection=cast(Any, partial(_Connection, on_failure=self._note_failed_handshake)),
                close_timeout=CLOSE_TIMEOUT_S,
                server_header=None,
                logger=SILENT_LOGGER,
                backlog=max(count, 100),
            )
        except OSError as error:
            raise LinkError(
                f"Cannot listen for OCPP chargers on {format_endpoint(access.host, access.port)}: "
                f"{error.strerror or error}. Choose another address in ocpp.listen."
            ) from None
        port = next(iter(self._server.sockets)).getsockname()[1]
        self.url = f"{'wss' if access.tls else 'ws'}://{format_endpoint(access.host, port)}"

    async def close(self) -> None:
        """Close every connection. One that is still in its handshake is not waited for."""
        if self._server:
            self._server.close()
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * CLOSE_TIMEOUT_S):
                    await self._server.wait_closed()

    def _check(self, socket: ServerConnection, request: Request) -> Response | None:
        identity = _identity(request)
        password = self._access.passwords.get(identity)
        if identity not in self._identities:
            self._on_refusal(identity, "its id is not in [[ports]]")
            return socket.respond(HTTPStatus.NOT_FOUND, "No charger has this id.\n")
        if password is None and _is_from_web_page(request):
            self._on_refusal(identity, "it came from a web page, and has no password")
            return socket.respond(HTTPStatus.FORBIDDEN, "A web page needs a password.\n")
        if password is not None and not _has_password(request, identity, password):
            self._on_refusal(identity, "its password is missing or wrong")
            response = socket.respond(HTTPStatus.UNAUTHORIZED, "The password is missing or wrong.\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="OCPP"'
            return response
        return None

    async def _serve(self, socket: ServerConnection) -> None:
        assert socket.request is not None
        identity = _identity(socket.request)
        if socket.subprotocol is None and "Sec-WebSocket-Protocol" in socket.request.headers:
            self._on_refusal(identity, f"it does not offer {SUBPROTOCOL}")
            await socket.close(CloseCode.PROTOCOL_ERROR, f"only {SUBPROTOCOL} is spoken")
            return
        # A charger that has lost its network connects again before its old connection is seen to be dead.
        if earlier := self._sockets.get(identity):
            earlier.transport.abort()
        self._sockets[identity] = socket
        watch = asyncio.create_task(_drop_once_silent(socket)) if self._access.pings else None
        try:
            await self._handle(identity, socket)
        finally:
            if watch:
                watch.cancel()

    def _note_failed_handshake(self, cause: str) -> None:
        self._on_refusal("", cause)


def why_closed(socket: ServerConnection) -> str:
    """Why a connection ended, for the run's events."""
    sent = socket.protocol.close_sent
    if sent and sent.code == CloseCode.MESSAGE_TOO_BIG:
        return f"it sent a frame of more than {MOST_FRAME_BYTES:,} bytes"
    return "its connection was closed"


def _identity(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _choose_subprotocol(socket: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    return next((each for each in offered if each.lower() == SUBPROTOCOL), None)


def _is_from_web_page(request: Request) -> bool:
    """Any site that is open in a browser on this machine can reach loopback."""
    return not all(map(is_loopback, request.headers.get_all("Origin")))


def _has_password(request: Request, identity: str, password: str) -> bool:
    """A password in hex may come as that text or as its bytes."""
    scheme, _, encoded = next(iter(request.headers.get_all("Authorization")), "").partition(" ")
    try:
        given = base64.b64decode(encoded.strip())
    except ValueError:
        return False
    spellings = [password.encode(errors="surrogateescape")]
    with suppress(ValueError):
        spellings.append(bytes.fromhex(password) or spellings[0])
    user = f"{identity}:".encode()
    return scheme.lower() == "basic" and any(compare_digest(given, user + each) for each in spellings)
