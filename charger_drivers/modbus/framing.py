"""Cutting a byte stream into Modbus frames, and framing what is sent."""

import struct
from abc import ABC, abstractmethod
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
        while len(buffer) >= _PREFIX_BYTES:
            transaction, protocol, length = _MBAP_PREFIX.unpack_from(buffer)
            if not 2 <= length <= _MAX_MBAP_LENGTH:
                raise BrokenStreamError
            end = _PREFIX_BYTES + length
            if len(buffer) < end:
                break
            frame = buffer[_PREFIX_BYTES], transaction, bytes(buffer[_PREFIX_BYTES + 1 : end])
            del buffer[:end]
            if protocol == 0:
                return frame
        return None

    def encode(self, unit: int, transaction: int, pdu: bytes) -> bytes:
        return _MBAP_HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu


class _RtuFrames(FrameStream):
    """pymodbus knows the size of each function's frame, and the checksum."""

    def __init__(self, is_server: bool) -> None:
        super().__init__()
        self._decoder = DecodePDU(is_server)
        self._framer = FramerRTU(self._decoder)

    def take(self) -> Frame | None:
        buffer = self._buffer
        while len(buffer) >= FramerRTU.MIN_SIZE:
            try:
                size = self._decoder.calculateRtuFrameSize(bytes(buffer[:_MAX_RTU_FRAME]))
            except (IndexError, struct.error):
                if len(buffer) < _MAX_RTU_FRAME:
                    break
                size = 0
            if 0 < size <= _MAX_RTU_FRAME:
                if len(buffer) < size:
                    break
                _, unit, transaction, pdu = self._framer.decode(bytes(buffer[:size]))
                if pdu:
                    del buffer[:size]
                    return unit, transaction, pdu
            del buffer[0]  # noise or a bad checksum: look for a frame one byte on
        return None

    def encode(self, unit: int, transaction: int, pdu: bytes) -> bytes:
        return self._framer.encode(pdu, unit, transaction)
