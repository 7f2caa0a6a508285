"""The device server's end of a serial line, on which several units answer."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from charger_drivers.addresses import Address, LineSettings, serial_device
from charger_drivers.errors import LinkError
from charger_drivers.event_kinds import EventKind
from charger_drivers.modbus.serial_line import LineEnd, PseudoTerminal, SerialDevice, SerialStream
from charger_drivers.modbus.server.connection import ClientConnection, ServerContext
from charger_drivers.modbus.server.endpoint import Endpoint
from charger_drivers.modbus.server.register_bank import RegisterBank
from charger_drivers.modbus.server.wire_faults import Wire

NEW_PSEUDO_TERMINAL = "pty"
_REOPEN_S = 0.5


class _BusConnection(ClientConnection, asyncio.Protocol):
    """A line has no connection to reset or refuse, so a unit with such a fault is silent."""

    def __init__(self, endpoint: Endpoint, context: ServerContext) -> None:
        super().__init__(endpoint, context, set())
        self.lost = asyncio.Event()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self.lost.set()

    def reset(self) -> None:
        self._replies.clear()

    def note_silence(self) -> None:
        self._frames.note_silence()

    def _gets_through(self, bank: RegisterBank, faults: Wire) -> bool:
        return Wire.REFUSAL not in faults and super()._gets_through(bank, faults)


class Bus:
    """Serves an endpoint on a serial device, or on a new pseudo-terminal if `device` is "pty".

    An adapter that is unplugged is opened again when it returns. `report` is given the kind and the detail
    of an event for each of the two.
    """

    def __init__(
        self,
        device: str,
        line: LineSettings,
        endpoint: Endpoint,
        context: ServerContext,
        report: Callable[[EventKind, str], None] = lambda kind, detail: None,
    ) -> None:
        self.endpoint = endpoint
        self._device, self._line, self._context, self._report = device, line, context, report
        self._serving: tuple[SerialStream, _BusConnection] | None = None
        self._watching: asyncio.Task[None] | None = None

    def open(self) -> None:
        """Start to answer, or raise LinkError."""
        if self._device == NEW_PSEUDO_TERMINAL:
            terminal = PseudoTerminal()
            self._device = terminal.name
            self._serve(terminal)
            return
        self._device = serial_device(self._device) or self._device
        try:
            connection = self._serve(SerialDevice(self._device, self._line))
        except LinkError as error:
            raise LinkError(f"Cannot open {self._device}: {error}") from None
        self._watching = asyncio.create_task(self._reopen_when_lost(connection))

    def address(self, unit: int, socket: int = 1) -> Address:
        """Where a unit is, once the bus is open."""
        return Address.on_line(self._device, self._line, unit, socket)

    async def close(self) -> None:
        """Stop answering, and give up the device."""
        if self._watching:
            self._watching.cancel()
            await asyncio.wait([self._watching])
        if self._serving:
            stream, connection = self._serving
            stream.close()
            await connection.lost.wait()

    def _serve(self, end: LineEnd) -> _BusConnection:
        connection = _BusConnection(self.endpoint, self._context)
        stream = SerialStream(end, self._device, self._line, connection, connection.note_silence)
        self._serving = stream, connection
        return connection

    async def _reopen_when_lost(self, connection: _BusConnection) -> None:
        while True:
            await connection.lost.wait()
            self._report(EventKind.SERIAL_LINE_LOST, f"{self._device} has gone, so no unit on it can answer")
            while connection.lost.is_set():
                await asyncio.sleep(_REOPEN_S)
                with suppress(LinkError):
                    connection = self._serve(SerialDevice(self._device, self._line))
            self._report(EventKind.SERIAL_LINE_BACK, f"{self._device} is open again")
