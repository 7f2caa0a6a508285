"""A Modbus request and its reply as bytes, for the client and the server."""

import struct
from dataclasses import dataclass
from functools import lru_cache

from charger_drivers.registers.tables import MAX_READ_WORDS, pack_bits, unpack_bits

# The most entries that the standard allows in one request, by function.
_MAX_SIZES = {1: 2000, 2: 2000, 3: MAX_READ_WORDS, 4: MAX_READ_WORDS, 5: 1, 6: 1, 15: 1968, 16: 123}
_HEADER = struct.Struct(">BHH")
_READ_HEADER = struct.Struct("BB")
_COIL_ON = 0xFF00
# Function 8 with sub-function 0, which asks for the request to be sent back.
ECHO = b"\x08\x00\x00"


@dataclass(frozen=True, slots=True, eq=False)  # It is a key of caches, and identity is quick to hash.
class Request:
    """A read or a write. One that cannot be decoded has only its PDU and its function."""

    pdu: bytes
    function: int
    address: int = 0
    size: int = 0  # in words or bits
    data: bytes = b""  # the words to be written, with one for each coil
    well_formed: bool = False
    reply_start: bytes = b""  # the function and the count of bytes, or the whole echo of a write
    reply_bytes: int = _HEADER.size

    def __str__(self) -> str:
        return f"{'writing' if self.function > 4 else 'reading'} {self.address}×{self.size}"

    def reply(self, data: bytes, exception: int | None) -> bytes:
        """The PDU of the reply: the words read or the echo of a write, or else the exception."""
        function = self.function
        if exception is not None:
            return bytes((function | 0x80, exception))
        if function > 4:
            return self.reply_start
        data = pack_bits(data) if function <= 2 else data
        return _READ_HEADER.pack(function, len(data)) + data

    def words_in(self, reply: bytes) -> bytes | None:
        """The words read or written. None if the reply has the wrong function, length or echo."""
        if len(reply) != self.reply_bytes or not reply.startswith(self.reply_start):
            return None
        if self.function > 4:
            return self.data
        return reply[2:] if self.function > 2 else unpack_bits(reply[2:], self.size)

    def is_refused_by(self, reply: bytes) -> bool:
        """Whether a reply is an exception for this request's function."""
        return reply[0] == self.function | 0x80 and len(reply) == 2


@lru_cache(maxsize=4096)  # Clients poll with the same few requests.
def decode_request(pdu: bytes) -> Request:
    """Decode any bytes that a frame held."""
    if pdu[0] not in _MAX_SIZES or len(pdu) < _HEADER.size:
        return Request(pdu, pdu[0], reply_start=pdu)
    (function, address, size), echo, rest = _HEADER.unpack_from(pdu), pdu[: _HEADER.size], pdu[_HEADER.size :]
    if function in (5, 6):  # These have the value in the place of the size.
        data, is_value = (
            (size if function == 6 else size > 0).to_bytes(2),
            function == 6 or size in (0, _COIL_ON),
        )
        return Request(pdu, function, address, 1, data, is_value and not rest, echo)
    length = (size + 7) // 8 if function in (1, 2, 15) else 2 * size
    fits = 1 <= size <= _MAX_SIZES[function] and len(rest) == (function > 4) * (1 + length)
    if not fits or (rest and rest[0] != length):
        return Request(pdu, function, address, size)
    if function <= 4:
        return Request(pdu, function, address, size, b"", True, bytes((function, length)), 2 + length)
    data = unpack_bits(rest[1:], size) if function == 15 else rest[1:]
    return Request(pdu, function, address, size, data, True, echo)


@lru_cache(maxsize=4096)
def request_for(function: int, address: int, size: int, data: bytes) -> Request:
    """The request that reads `size` words or bits, or writes `data`."""
    number = int.from_bytes(data) * (_COIL_ON if function == 5 else 1) if function in (5, 6) else size
    values = pack_bits(data) if function == 15 else data
    return decode_request(
        _HEADER.pack(function, address, number) + (bytes([len(values)]) + values) * (function > 6)
    )
