"""One TCP port of the device server: its socket, and who may connect."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from charger_drivers.addresses import Framing, format_endpoint
from charger_drivers.errors import LinkError
from charger_drivers.modbus.server.connection import ClientConnection
from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.modbus.server.layout import Endpoint
from charger_drivers.modbus.server.wire_faults import Wire, WireFaults
from charger_drivers.modbus.traffic import Exchange

_BACKLOG = 128


@dataclass
class Shared:
    """What all listeners of a server have in common."""

    firmware: Firmware
    faults: WireFaults
    framing: Framing
    rng: np.random.Generator
    on_traffic: Callable[[Exchange], None] | None


class Listener:
    def __init__(self, endpoint: Endpoint, shared: Shared) -> None:
        self.endpoint = endpoint
        self.shared = shared
        self.ports = list(endpoint.places)
        self.connections: set[ClientConnection] = set()
        self.tcp_port = 0
        self._host = ""
        self._socket: socket.socket | None = None
        self._server: asyncio.Server | None = None
        self._opening: asyncio.Task[None] | None = None

    async def open(self, host: str, tcp_port: int) -> None:
        self._host, self.tcp_port = host, tcp_port
        self._bind()
        self.follow_refusal()
        if self._opening:
            await self._opening

    def close(self) -> None:
        if self._opening:
            self._opening.cancel()
        if self._server:
            self._server.close()
        elif self._socket:
            self._socket.close()
        self._socket = self._server = self._opening = None
        self.drop_connections()

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            connection.reset()

    def follow_refusal(self) -> None:
        """Stop or start listening, at once. The socket stays bound, so that nobody takes its TCP port."""
        if self._socket is None:
            return
        refusing = len(self.shared.faults.having(self.ports, Wire.REFUSAL)) == len(self.ports)
        if refusing and self._opening:
            self.close()
            self._bind()
        elif not refusing and not self._opening:
            try:
                self._socket.listen(_BACKLOG)
            except OSError as error:
                raise self._cannot_listen(error) from None
            self._opening = asyncio.get_running_loop().create_task(self._serve(self._socket))

    def admit(self, connection: ClientConnection) -> bool:
        if self._server is None:
            return False
        faults, profile = self.shared.faults, self.endpoint.profile
        if self.connections and (hanging := faults.having(self.ports, Wire.SECOND_CONNECTION_HANG)):
            faults.hung[hanging] = True
        if profile and len(self.connections) == profile.link.max_connections:
            return False
        self.connections.add(connection)
        return True

    async def _serve(self, bound: socket.socket) -> None:
        self._server = await asyncio.get_running_loop().create_server(
            lambda: ClientConnection(self), sock=bound, backlog=_BACKLOG, start_serving=False
        )
        await self._server.start_serving()

    def _bind(self) -> None:
        try:
            found = socket.getaddrinfo(self._host, self.tcp_port, type=socket.SOCK_STREAM)
            family, kind, protocol, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
            self._socket = socket.socket(family, kind, protocol)
            # On Windows this flag would let two listeners share a port.
            if os.name == "posix":
                with suppress(OSError):
                    self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address)
        except (OSError, UnicodeError) as error:
            raise self._cannot_listen(error) from None
        self.tcp_port = self._socket.getsockname()[1]

    def _cannot_listen(self, error: Exception) -> LinkError:
        cause = {
            errno.EADDRINUSE: "the TCP port is already in use. Choose another",
            errno.EACCES: "permission denied. TCP ports below 1024 usually need privileges",
            errno.EADDRNOTAVAIL: "this machine does not have that address",
        }.get(getattr(error, "errno", 0), str(error))
        return LinkError(f"Cannot listen on {format_endpoint(self._host, self.tcp_port)}: {cause}.")
