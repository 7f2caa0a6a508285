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
# By that length, the unit id and the PDU. Unpacking them copies less than slicing does.
_MBAP_BODIES = {length: struct.Struct(f"B{length - 1}s") for length in range(2, _MAX_MBAP_LENGTH + 1)}
_MAX_RTU_FRAME = 256
_DATA_FUNCTIONS = frozenset({1, 2, 3, 4, 5, 6, 15, 16})

# A request or a reply: the unit id, the transaction id (always 0 with RTU framing) and the PDU.
Frame: TypeAlias = tuple[int, int, bytes]


class BrokenStreamError(Exception):
    """The stream is not Modbus TCP, and nothing marks where a next frame would start."""


class FrameStream(ABC):
    """The framing at one end of a connection."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes | memoryview) -> None:
        """Add bytes that have arrived."""
        self._buffer += data

    def clear(self) -> None:
        """Drop whatever has arrived and was not taken."""
        self._buffer.clear()

    def note_silence(self) -> None:  # noqa: B027
        """Nothing has arrived for a while. With RTU framing that ends a frame, whole or not."""

    @abstractmethod
    def take(self) -> Frame | None:
        """The next whole frame, if it has arrived."""

    @abstractmethod
    def encode(self, unit: int, transaction: int, pdu: bytes) -> bytes:
        """The bytes to send for one request or reply."""


def frame_stream(framing: Framing, *, is_server: bool) -> FrameStream:
    """A new stream for a server, which takes requests, or for a client, which takes replies."""
    return _RtuFrames(is_server) if framing == "rtu" else _TcpFrames()


class _TcpFrames(FrameStream):
    """pymodbus's framer is not used: it trusts the length, and drops frames behind another protocol's."""

    def take(self) -> Frame | None:
        buffer = self._buffer
        while (arrived := len(buffer)) >= _PREFIX_BYTES:
            transaction, protocol, length = _MBAP_PREFIX.unpack_from(buffer)
            if (body := _MBAP_BODIES.get(length)) is None:
                raise BrokenStreamError
            end = _PREFIX_BYTES + length
            if arrived < end:
                break
            unit, pdu = body.unpack_from(buffer, _PREFIX_BYTES)
            del buffer[:end]
            if protocol == 0:
                return unit, transaction, pdu
        return None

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
        self._whole: deque[Frame] = deque()
        self._asked = (0, 0)  # the unit id and function that were last sent

    def feed(self, data: bytes | memoryview) -> None:
        buffer = self._buffer
        buffer += data
        while place := self._find():
            self._whole.append((buffer[place.start], 0, bytes(buffer[place.start + 1 : place.stop - 2])))
            del buffer[: place.stop]
        del buffer[:-_MAX_RTU_FRAME]

    def note_silence(self) -> None:
        self._buffer.clear()

    def clear(self) -> None:
        super().clear()
        self._whole.clear()

    def take(self) -> Frame | None:
        return self._whole.popleft() if self._whole else None

    def encode(self, unit: int, transaction: int, pdu: bytes) -> bytes:
        self._asked = unit, pdu[0]
        return self._framer.encode(pdu, unit, transaction)

    def _find(self) -> range | None:
        """The first frame, whatever noise comes before it."""
        buffer, is_within_another = self._buffer, False
        for start in range(len(buffer) - FramerRTU.MIN_SIZE + 1):
            # Noise can look like the start of a long frame, and a long frame's data like a short frame.
            if is_within_another and not self._is_likely(buffer[start], buffer[start + 1]):
                continue
            end = start + self._size_at(start)
            if end > len(buffer):
                is_within_another = True
            elif end > start and FramerRTU.compute_CRC(bytes(buffer[start:end])) == 0:
                return range(start, end)
        return None

    def _size_at(self, start: int) -> int:
        """The size of a frame that starts here, or 0 if none can."""
        data = bytes(self._buffer[start : start + _MAX_RTU_FRAME])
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
