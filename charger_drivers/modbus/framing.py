"""Cutting a byte stream into Modbus frames, and framing what is sent."""

import struct
from abc import ABC, abstractmethod
from collections import deque
from typing import TypeAlias

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

from charger_drivers.addresses import Framing

# The transaction id, the protocol id and the length of the rest. The unit id follows them.
_MBAP_PREFIX = struct.Struct(">HHH")
_MBAP_HEADER = struct.Struct(">HHHB")
_PREFIX_BYTES = _MBAP_PREFIX.size
_MAX_MBAP_LENGTH = 254
_MAX_RTU_FRAME = 256
_DATA_FUNCTIONS = frozenset({1, 2, 3, 4, 5, 6, 15, 16})

# A request or a reply: the unit id, the transaction id (always 0 with RTU framing) and the PDU.
Frame: TypeAlias = tuple[int, int, bytes]


class FrameStream(ABC):
    """The framing at one end of a connection. Its owner takes the frames out of `whole`."""

    def __init__(self) -> None:
        self.whole: deque[Frame] = deque()
        self.is_broken = False  # what follows `whole` is not Modbus TCP, and nothing marks a next frame
        self.echoes = False  # whether the line has sent a request back, as some serial adapters do
        self._rest = b""

    def clear(self) -> None:
        """Drop whatever has arrived and was not taken."""
        self.whole.clear()
        self.is_broken, self._rest = False, b""

    def note_silence(self) -> None:  # noqa: B027
        """Nothing has arrived for a while. With RTU framing that ends a frame, whole or not."""

    @abstractmethod
    def feed(self, data: bytes | memoryview) -> None:
        """Add bytes that have arrived."""

    @abstractmethod
    def encode(self, unit: int, transaction: int, pdu: bytes) -> bytes:
        """The bytes to send for one request or reply."""


def frame_stream(framing: Framing, *, is_server: bool) -> FrameStream:
    """A new stream for a server, which takes requests, or for a client, which takes replies."""
    return _RtuFrames(is_server) if framing == "rtu" else _TcpFrames()


class _TcpFrames(FrameStream):
    """pymodbus's framer is not used: it trusts the length, and drops frames behind another protocol's."""

    def feed(self, data: bytes | memoryview) -> None:
        data = self._rest + data
        start, arrived = 0, len(data)
        while (unit_at := start + _PREFIX_BYTES) <= arrived:
            transaction, protocol, length = _MBAP_PREFIX.unpack_from(data, start)
            if not 2 <= length <= _MAX_MBAP_LENGTH:
                self.is_broken = True
                break
            if unit_at + length > arrived:
                break
            start = unit_at + length
            if protocol == 0:
                self.whole.append((data[unit_at], transaction, data[unit_at + 1 : start]))
        self._rest = data[start:]

    def encode(self, unit: int, transaction: int, pdu: bytes) -> bytes:
        return _MBAP_HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu


class _RtuFrames(FrameStream):
    """Frames are found by their size, which pymodbus knows for each function, and their checksum.

    Silent intervals cannot be relied on for that, because adapters and gateways deliver bytes in lumps.
    """

    def __init__(self, is_server: bool) -> None:
        super().__init__()
        self._is_server = is_server
        self._decoder = DecodePDU(is_server)
        self._framer = FramerRTU(self._decoder)
        self._asked = (0, 0)  # the unit id and function that were last sent
        self._echo = b""  # the last request, until an adapter has sent it back or something else has come

    def feed(self, data: bytes | memoryview) -> None:
        self._rest += data
        if self._echo and not self._skip_echo():
            return
        while place := self._find():
            self.whole.append((self._rest[place.start], 0, self._rest[place.start + 1 : place.stop - 2]))
            self._rest = self._rest[place.stop :]
        self._rest = self._rest[-_MAX_RTU_FRAME:]

    def note_silence(self) -> None:
        self._rest = b""

    def encode(self, unit: int, transaction: int, pdu: bytes) -> bytes:
        self._asked = unit, pdu[0]
        frame = self._framer.encode(pdu, unit, transaction)
        # The reply to a write of one value is the same as its echo, so only a read can reveal an echo.
        self._echo = frame if not self._is_server and (self.echoes or pdu[0] <= 4) else b""
        return frame

    def _skip_echo(self) -> bool:
        """Drop the request's own bytes. False while more of them may be to come."""
        if len(self._rest) < len(self._echo) and self._echo.startswith(self._rest):
            return False
        self.echoes |= self._rest.startswith(self._echo)
        self._rest, self._echo = self._rest.removeprefix(self._echo), b""
        return True

    def _find(self) -> range | None:
        """The first frame, whatever noise comes before it."""
        buffer, is_within_another = self._rest, False
        for start in range(len(buffer) - FramerRTU.MIN_SIZE + 1):
            # Noise can look like the start of a long frame, and a long frame's data like a short frame.
            if is_within_another and not self._is_likely(buffer[start], buffer[start + 1]):
                continue
            end = start + self._size_at(start)
            if end > len(buffer):
                is_within_another = True
            elif end > start and FramerRTU.compute_CRC(buffer[start:end]) == 0:
                return range(start, end)
        return None

    def _size_at(self, start: int) -> int:
        """The size of a frame that starts here, or 0 if none can."""
        data = self._rest[start : start + _MAX_RTU_FRAME]
        if self._is_server and not 0 < data[1] < 0x80:
            return 0
        try:
            size = self._decoder.calculateRtuFrameSize(data)
        except (IndexError, struct.error):
            size = len(data) + 1
        if size == 0 and self._is_server and start == 0:
            return len(data)  # A request with an unknown function is all that has come since the last one.
        return size if FramerRTU.MIN_SIZE <= size <= _MAX_RTU_FRAME else 0

    def _is_likely(self, unit: int, function: int) -> bool:
        return function in _DATA_FUNCTIONS if self._is_server else (unit, function & 0x7F) == self._asked
