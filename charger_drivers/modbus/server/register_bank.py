"""Answering Modbus requests from the registers of any device, with no I/O."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import register_message as messages

from charger_drivers.modbus.traffic import to_bytes
from charger_drivers.profiles import Profile
from charger_drivers.profiles.profile import MAX_READ_WORDS, RegisterMap
from charger_drivers.profiles.register import Register
from charger_drivers.profiles.schema import Raw, Table

_MAX_WRITE_WORDS = 123
_REQUESTS: dict[int, type[ModbusPDU]] = {
    3: messages.ReadHoldingRegistersRequest,
    4: messages.ReadInputRegistersRequest,
    6: messages.WriteSingleRegisterRequest,
    16: messages.WriteMultipleRegistersRequest,
}


@dataclass(frozen=True, slots=True)
class Request:
    """A decoded request. One that cannot be decoded has only its function."""

    function: int
    address: int = 0
    size: int = 0  # in words
    data: bytes = b""  # the words to be written
    well_formed: bool = False

    def reply(self, data: bytes, exception: int | None) -> bytes:
        """The PDU of the reply: the words read or the echo of a write, or else the exception."""
        if exception is not None:
            return bytes((self.function | 0x80, exception))
        if self.function <= 4:
            return bytes((self.function, len(data))) + data
        echoed = data if self.function == 6 else self.size.to_bytes(2)
        return struct.pack(">BH", self.function, self.address) + echoed


@lru_cache(maxsize=4096)  # Clients poll with the same few requests.
def decode_request(pdu: bytes) -> Request:
    """Decode any bytes that a frame held."""
    function = pdu[0]
    if function not in _REQUESTS:
        return Request(function)
    message = _REQUESTS[function]()
    try:
        message.x_decode(pdu[1:])
    except struct.error:
        return Request(function)
    size = 1 if function == 6 else message.count
    if function == 16:
        well_formed = 1 <= size <= _MAX_WRITE_WORDS and pdu[5] == 2 * size == len(pdu) - 6
    else:
        well_formed = 1 <= size <= MAX_READ_WORDS and len(pdu) == 5
    return Request(function, message.address, size, to_bytes(message.registers), well_formed)


class RefusedError(Exception):
    """The request gets a Modbus exception."""

    def __init__(self, code: int) -> None:
        self.code = int(code)


class Device(Protocol):
    """What lies behind a bank of registers, such as a charger's socket or a meter."""

    def is_powered(self) -> bool:
        """Whether it answers at all."""

    def note_request(self) -> None:
        """Called before each request is checked, since any request may feed a watchdog."""

    def read(self, registers: tuple[Register, ...]) -> Sequence[bytes]:
        """The bytes of each of these registers, all as of this instant."""

    def stored(self, register: Register) -> Raw:
        """The raw value of a register that shows no quantity."""

    def write(self, register: Register, data: bytes) -> None:
        """Take a write that has passed the profile's checks."""


@dataclass(frozen=True, slots=True)
class RegisterBank:
    """A device's registers, which start `offset` addresses higher than its profile says."""

    device: Device
    number: int  # in wire faults and traffic records; a charger's is its port
    profile: Profile
    registers: RegisterMap
    offset: int = 0

    def answer(self, request: Request, *, lacks_optional: bool = False) -> bytes:
        """The words read or written. Checks come in the standard's order: function, size, address, value."""
        self.device.note_request()
        if request.function not in self.profile.link.functions:
            raise RefusedError(ExcCodes.ILLEGAL_FUNCTION)
        if not request.well_formed:
            raise RefusedError(ExcCodes.ILLEGAL_VALUE)
        table: Table = "input" if request.function == 4 else "holding"
        address = request.address - self.offset
        if lacks_optional and any(
            register.spec.optional for register in self.registers.covering(table, address, request.size)
        ):
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        if request.function > 4:
            self._write(address, request.data)
            return request.data
        live, template, start = _plan_read(self.profile, self.registers, table, address, request.size)
        data = template % tuple(self.device.read(live))
        return data[start : start + 2 * request.size]

    def _write(self, address: int, data: bytes) -> None:
        writes: list[tuple[Register, bytes]] = []
        while data:
            register = self.registers.at("holding", address)
            if not (register and register.writable and register.address == address):
                raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
            if len(data) < 2 * register.words:
                raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
            writes.append((register, data[: 2 * register.words]))
            address, data = register.end, data[2 * register.words :]
        for index, (register, value) in enumerate(writes):
            for name, needed in register.spec.needs.items():
                if self.device.stored(self.profile.by_name[name]) != needed:
                    raise RefusedError(ExcCodes.ILLEGAL_VALUE)
            if not register.in_range(value):
                if register.spec.otherwise == "refuse":
                    raise RefusedError(ExcCodes.ILLEGAL_VALUE)
                writes[index] = register, bytes(len(value))
        for register, value in writes:
            self.device.write(register, value)


class _ReadPlan(NamedTuple):
    live: tuple[Register, ...]  # those whose values can change
    template: bytes  # the fixed values, with %b in the place of each live one
    start: int  # the bytes to skip, if the read begins within a register


@lru_cache(maxsize=4096)
def _plan_read(profile: Profile, registers: RegisterMap, table: Table, address: int, size: int) -> _ReadPlan:
    """All that is the same in every reply to a read. Raises RefusedError if its addresses cannot be read."""
    live: list[Register] = []
    template, start, at = b"", 0, address
    while at < address + size:
        register = registers.at(table, at)
        if register and register.readable:
            if profile.link.one_value_per_read and (register.address != address or size > register.words):
                raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
            start += 2 * (at - register.address)
            if register.quantity or register.writable or register.spec.mirrors:
                live.append(register)
                template += b"%b"
            else:
                template += register.pack(register.initial).replace(b"%", b"%%")
            at = register.end
        elif registers.is_filler(table, at):
            template += b"\0\0"
            at += 1
        else:
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
    return _ReadPlan(tuple(live), template, start)
