"""How a Modbus client reaches its devices."""

import asyncio
from typing import Protocol


class Transport(Protocol):
    """A way to open a byte stream, such as a TCP connection or a serial line. It can be opened again."""

    @property
    def name(self) -> str:
        """What messages and the traffic log call the other end."""

    async def connect(self, protocol: asyncio.Protocol, timeout_s: float) -> None:
        """Open a stream and call `protocol.connection_made` with it, or raise LinkError with the cause."""
