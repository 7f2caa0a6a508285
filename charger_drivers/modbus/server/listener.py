"""One TCP port of the device server: its socket, and who may connect."""

import asyncio
import socket
from functools import partial

from charger_drivers.modbus import tcp
from charger_drivers.modbus.server.connection import ClientConnection, ServerContext
from charger_drivers.modbus.server.endpoint import Endpoint
from charger_drivers.modbus.server.wire_faults import Wire

_BACKLOG = 128


class Listener:
    """Serves an endpoint on a TCP port, within its make's limit on connections."""

    def __init__(self, endpoint: Endpoint, context: ServerContext) -> None:
        self.endpoint = endpoint
        self._context = context
        self.numbers = sorted({bank.number for banks in endpoint.units.values() for bank in banks})
        self.connections: set[ClientConnection] = set()
        self.tcp_port = 0
        self._host = ""
        self._socket: socket.socket | None = None
        self._server: asyncio.Server | None = None
        self._opening: asyncio.Task[None] | None = None

    async def open(self, host: str, tcp_port: int) -> None:
        """Bind and listen, or raise LinkError. With a `tcp_port` of 0 it takes a free one."""
        self._socket = tcp.bind(host, tcp_port)
        self._host, self.tcp_port = host, self._socket.getsockname()[1]
        self.follow_refusal()
        if self._opening:
            await self._opening

    def close(self) -> None:
        """Give up the TCP port, and reset every connection."""
        if self._opening:
            self._opening.cancel()
        if self._server:
            self._server.close()
        elif self._socket:
            self._socket.close()
        self._socket = self._server = self._opening = None
        self.drop_connections()

    def drop_connections(self) -> None:
        """Reset every connection, and go on listening."""
        for connection in list(self.connections):
            connection.reset()

    def follow_refusal(self) -> None:
        """Listen unless every device has the fault `refusal`. The TCP port stays bound either way."""
        if self._socket is None:
            return
        refusing = len(self._context.faults.having(self.numbers, Wire.REFUSAL)) == len(self.numbers)
        if refusing and self._opening:
            self.close()
            self._socket = tcp.bind(self._host, self.tcp_port)
        elif not refusing and not self._opening:
            try:
                self._socket.listen(_BACKLOG)
            except OSError as error:
                raise tcp.cannot_listen(self._host, self.tcp_port, error) from None
            self._opening = asyncio.get_running_loop().create_task(self._serve(self._socket))

    def _admits(self) -> bool:
        if self._server is None:
            return False
        faults, profile = self._context.faults, self.endpoint.profile
        if self.connections and (hanging := faults.having(self.numbers, Wire.SECOND_CONNECTION_HANG)):
            faults.hung[hanging] = True
        return not profile or len(self.connections) != profile.link.max_connections

    async def _serve(self, bound: socket.socket) -> None:
        accept = partial(ClientConnection, self.endpoint, self._context, self.connections, self._admits)
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(accept, sock=bound, backlog=_BACKLOG, start_serving=False)
        await self._server.start_serving()
