"""Cutting a byte stream into Modbus frames. pymodbus's framers encode and decode each one."""

import struct
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from charger_drivers.addresses import Framing

_MBAP_PREFIX = 6  # the header up to and including its length field
_MAX_MBAP_LENGTH = 254
_MAX_RTU_FRAME = 256


class Frame(NamedTuple):
    """A request or a reply without its framing."""

    unit: int
    transaction: int  # always 0 with RTU framing
    pdu: bytes


class BrokenStreamError(Exception):
    """The stream is not Modbus TCP, and nothing marks where a next frame would start."""


class FrameStream:
    """One direction of a connection."""

    def __init__(self, framing: Framing, *, is_server: bool) -> None:
        self._decoder = DecodePDU(is_server)
        self._framer = (FramerRTU if framing == "rtu" else FramerSocket)(self._decoder)
        self._next = self._next_rtu if framing == "rtu" else self._next_tcp
        self._buffer = bytearray()

    def encode(self, pdu: bytes, unit: int, transaction: int) -> bytes:
        """The bytes to send for one request or reply."""
        return self._framer.encode(pdu, unit, transaction)

    def feed(self, data: bytes) -> None:
        """Add bytes that have arrived."""
        self._buffer += data

    def clear(self) -> None:
        """Drop whatever has arrived and was not taken."""
        self._buffer.clear()

    def take(self) -> Frame | None:
        """The next whole frame, if it has arrived."""
        return self._next()

    def _next_tcp(self) -> Frame | None:
        # pymodbus trusts the length field, and drops valid frames behind one of another protocol.
        buffer = self._buffer
        while len(buffer) >= _MBAP_PREFIX:
            length = buffer[4] << 8 | buffer[5]
            if not 2 <= length <= _MAX_MBAP_LENGTH:
                raise BrokenStreamError
            if len(buffer) < _MBAP_PREFIX + length:
                break
            frame = bytes(buffer[: _MBAP_PREFIX + length])
            del buffer[: len(frame)]
            if frame[2:4] == b"\0\0":
                return Frame(*self._framer.decode(frame)[1:])
        return None

    def _next_rtu(self) -> Frame | None:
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
                frame = Frame(*self._framer.decode(bytes(buffer[:size]))[1:])
                if frame.pdu:
                    del buffer[:size]
                    return frame
            del buffer[0]  # noise or a bad checksum: look for a frame one byte on
        return None
