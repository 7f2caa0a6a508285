"""The web server, which runs uvicorn on the run's event loop."""

import asyncio
import ipaddress
import os
import re
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Self

import uvicorn

from charger_drivers.addresses import format_endpoint
from charger_drivers.errors import LinkError
from emulator.engine.simulation import Simulation
from emulator.live.hooks import Live
from emulator.web.app import build_app
from emulator.web.feed import Feed
from emulator.web.guard import Guard
from scenarios.errors import InputError

# Clients get only this long to disconnect, because real chargers are set to their safe current afterwards.
SHUTDOWN_TIMEOUT_S = 0.4


class _EmbeddedServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Install no signal handlers, because the run has its own."""
        yield


class WebServer:
    """Serves the live page on a TCP `port`, where 0 picks a free one. `url` is the page's address.

    It binds when it is made, so that a port in use is found before the run has written anything. A `host`
    other than loopback needs a `token`.
    """

    def __init__(self, live: Live, port: int, host: str = "127.0.0.1", token: str | None = None) -> None:
        if token is not None and not re.fullmatch(r"[!-~]{8,}", token):
            raise InputError("--web-token: it must be 8 or more ASCII characters, without spaces.")
        self._live, self._token = live, token
        self._socket = _listen(host, port, anywhere=token is not None)
        address, port = self._socket.getsockname()[:2]
        shown = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else address
        self.url = f"http://{format_endpoint(shown, port)}/"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    @asynccontextmanager
    async def attach(self, _: Simulation) -> AsyncIterator[None]:
        """A run hook that serves while the run goes on. It must come after `Live.attach`."""
        feed = Feed(self._live.observer)
        config = uvicorn.Config(
            Guard(build_app(self._live, feed), self._token),
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            access_log=False,
            log_config=None,
            log_level="error",
        )
        config.load()
        server = _EmbeddedServer(config)
        serving = asyncio.create_task(server.serve([self._socket]))
        try:
            yield
        finally:
            self._live.steering.close()
            feed.close()
            server.should_exit = True
            await asyncio.wait([serving], timeout=SHUTDOWN_TIMEOUT_S)
            for connection in list(server.server_state.connections):
                connection.transport.abort()
            await serving


def _listen(host: str, port: int, *, anywhere: bool) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--web {port}: a TCP port is between 0 and 65535.")
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError):
        raise InputError(f"--web-host '{host}': this is not an address or a known host name.") from None
    family, kind, protocol, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    if not (anywhere or ipaddress.ip_address(address[0]).is_loopback):
        raise InputError(
            f"--web-host {host}: other machines could steer the station, so it needs a token. "
            "Set CHARGELOOP_WEB_TOKEN, or pass --web-token."
        )
    listener = socket.socket(family, kind, protocol)
    try:
        if os.name == "posix":  # on Windows this option would let two servers share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen()
    except OSError as error:
        listener.close()
        raise LinkError(
            f"--web {port}: cannot listen on {format_endpoint(host, port)} ({error.strerror}). "
            "Choose another port, or 0 for a free one."
        ) from None
    return listener
