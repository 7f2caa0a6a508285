"""A request's bytes, and what its reply must look like."""

from dataclasses import dataclass
from functools import lru_cache

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as messages

from charger_drivers.modbus.traffic import to_words
from charger_drivers.profiles.tables import unpack_bits

_PDUS: dict[int, type[ModbusPDU]] = {
    1: bits.ReadCoilsRequest,
    2: bits.ReadDiscreteInputsRequest,
    3: messages.ReadHoldingRegistersRequest,
    4: messages.ReadInputRegistersRequest,
    5: bits.WriteSingleCoilRequest,
    6: messages.WriteSingleRegisterRequest,
    15: bits.WriteMultipleCoilsRequest,
    16: messages.WriteMultipleRegistersRequest,
}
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
    if function in (5, 15):
        message = _PDUS[function](address=address, bits=[bool(word) for word in to_words(data)])
    else:
        message = _PDUS[function](address=address, count=count, registers=to_words(data))
    pdu = bytes([function]) + message.x_encode()
    if function > 4:
        return Request(function, address, count, data, pdu, pdu[:_ECHO_BYTES], _ECHO_BYTES)
    data_bytes = (count + 7) // 8 if function <= 2 else 2 * count
    return Request(function, address, count, data, pdu, bytes((function, data_bytes)), 2 + data_bytes)
