"""A request's bytes, and what its reply must look like."""

import struct
from dataclasses import dataclass
from functools import lru_cache

from charger_drivers.registers.tables import pack_bits, unpack_bits

_ECHO_BYTES = 5


@dataclass(frozen=True, slots=True)
class Request:
    """A read or a write, as a PDU."""

    function: int
    address: int
    count: int
    data: bytes  # the words to be written
    pdu: bytes
    reply_start: bytes  # the function and the count of bytes, or the whole echo of a write
    reply_bytes: int

    def __str__(self) -> str:
        return f"{'writing' if self.function > 4 else 'reading'} {self.address}×{self.count}"

    def words_in(self, reply: bytes) -> bytes | None:
        """The words read or written. None if the reply has the wrong function, length or echo."""
        if len(reply) != self.reply_bytes or not reply.startswith(self.reply_start):
            return None
        if self.function > 4:
            return self.data
        return reply[2:] if self.function > 2 else unpack_bits(reply[2:], self.count)

    def is_refused_by(self, reply: bytes) -> bool:
        """Whether a reply is an exception for this request's function."""
        return reply[0] == self.function | 0x80 and len(reply) == 2


@lru_cache(maxsize=4096)  # A driver polls with the same few requests.
def request_for(function: int, address: int, count: int, data: bytes) -> Request:
    """The request that reads `count` words or bits, or writes `data`."""
    # Functions 5 and 6 have the value in the place of the count, and a coil that is on is 0xFF00.
    number = int.from_bytes(data) * (0xFF00 if function == 5 else 1) if function in (5, 6) else count
    pdu = struct.pack(">BHH", function, address, number)
    if function > 6:
        values = pack_bits(data) if function == 15 else data
        pdu += bytes([len(values)]) + values
    if function > 4:
        return Request(function, address, count, data, pdu, pdu[:_ECHO_BYTES], _ECHO_BYTES)
    data_bytes = (count + 7) // 8 if function <= 2 else 2 * count
    return Request(function, address, count, data, pdu, bytes((function, data_bytes)), 2 + data_bytes)
