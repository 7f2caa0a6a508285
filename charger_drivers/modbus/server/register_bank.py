"""Answering Modbus requests from the registers of any device, with no I/O."""

import struct
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

from pymodbus.constants import ExcCodes

from charger_drivers.profiles import Profile
from charger_drivers.profiles.profile import RegisterMap
from charger_drivers.profiles.register import Register
from charger_drivers.profiles.schema import MAX_READ_WORDS
from charger_drivers.profiles.tables import Table, pack_bits, table_of, unpack_bits

# The most entries that the standard allows in one request, by function.
_MAX_SIZES = {1: 2000, 2: 2000, 3: MAX_READ_WORDS, 4: MAX_READ_WORDS, 5: 1, 6: 1, 15: 1968, 16: 123}
_HEADER = struct.Struct(">BHH")
_COIL_ON = 0xFF00


@dataclass(frozen=True, slots=True)
class Request:
    """A decoded request. One that cannot be decoded has only its function."""

    function: int
    address: int = 0
    size: int = 0  # in words or bits
    data: bytes = b""  # the words to be written, with one for each coil
    well_formed: bool = False

    def reply(self, data: bytes, exception: int | None) -> bytes:
        """The PDU of the reply: the words read or the echo of a write, or else the exception."""
        function = self.function
        if exception is not None:
            return bytes((function | 0x80, exception))
        if function <= 4:
            data = pack_bits(data) if function <= 2 else data
            return bytes((function, len(data))) + data
        if function in (5, 6):
            return _HEADER.pack(
                function, self.address, int.from_bytes(data) * (_COIL_ON if function == 5 else 1)
            )
        return _HEADER.pack(function, self.address, self.size)


@lru_cache(maxsize=4096)  # Clients poll with the same few requests.
def decode_request(pdu: bytes) -> Request:
    """Decode any bytes that a frame held."""
    if pdu[0] not in _MAX_SIZES or len(pdu) < _HEADER.size:
        return Request(pdu[0])
    (function, address, number), rest = _HEADER.unpack_from(pdu), pdu[_HEADER.size :]
    if function == 5:
        return Request(function, address, 1, (number > 0).to_bytes(2), number in (0, _COIL_ON) and not rest)
    if function == 6:
        return Request(function, address, 1, number.to_bytes(2), not rest)
    fits = 1 <= number <= _MAX_SIZES[function]
    if function <= 4:
        return Request(function, address, number, b"", fits and not rest)
    length = (number + 7) // 8 if function == 15 else 2 * number
    if not (fits and len(rest) == 1 + length and rest[0] == length):
        return Request(function, address, number)
    return Request(
        function, address, number, unpack_bits(rest[1:], number) if function == 15 else rest[1:], True
    )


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
    missing: Callable[[], Collection[str]] = tuple  # the names of registers that the device lacks at present

    def answer(self, request: Request, *, lacks_optional: bool = False) -> bytes:
        """The words read or written. Checks come in the standard's order: function, size, address, value."""
        self.device.note_request()
        if request.function not in self.profile.link.functions:
            raise RefusedError(ExcCodes.ILLEGAL_FUNCTION)
        if not request.well_formed or (
            request.function in (3, 4) and request.size > self.profile.link.max_read_words
        ):
            raise RefusedError(ExcCodes.ILLEGAL_VALUE)
        table = table_of(request.function)
        address = request.address - self.offset
        if ((missing := self.missing()) or lacks_optional) and any(
            register.name in missing or (lacks_optional and register.spec.optional)
            for register in self.registers.covering(table, address, request.size)
        ):
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        if request.function > 4:
            self._write(table, address, request.data)
            return request.data
        live, template, start = _plan_read(self.profile, self.registers, table, address, request.size)
        data = template % tuple(self.device.read(live))
        return data[start : start + 2 * request.size]

    def _write(self, table: Table, address: int, data: bytes) -> None:
        writes: list[tuple[Register, bytes]] = []
        while data:
            register = self.registers.at(table, address)
            if not (register and register.writable and register.address == address):
                raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
            if len(data) < 2 * register.words:
                raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
            writes.append((register, data[: 2 * register.words]))
            address, data = register.end, data[2 * register.words :]
        for index, (register, value) in enumerate(writes):
            for name, needed in register.spec.needs.items():
                other = self.profile.by_name[name]
                if other.unpack(self.device.read((other,))[0]) != needed:
                    raise RefusedError(ExcCodes.ILLEGAL_VALUE)
            if not self.profile.takes(register, value):
                writes[index] = register, self._substitute(register, value)
        for register, value in writes:
            self.device.write(register, value)

    def _substitute(self, register: Register, data: bytes) -> bytes:
        """What the make stores in place of a value that it does not take, unless it refuses the write."""
        max_a = self.profile.control.max_a
        if register.spec.otherwise == "zero":
            return bytes(len(data))
        if register.spec.otherwise == "highest" and register.number(data) > max_a:
            return register.encode(max_a)
        raise RefusedError(ExcCodes.ILLEGAL_VALUE)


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
            if not register.is_fixed:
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
