"""Answering Modbus requests from the registers of any device, with no I/O."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol, TypeAlias

from pymodbus.constants import ExcCodes

from charger_drivers.modbus.request import ECHO, Request
from charger_drivers.registers.register import Register
from charger_drivers.registers.register_map import AnyMap
from charger_drivers.registers.schema import Raw
from charger_drivers.registers.tables import Table, table_of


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

    def read(self, registers: tuple[Any, ...]) -> Sequence[bytes]:
        """The bytes of each of these registers, all as of this instant."""

    def write(self, register: Any, data: bytes) -> None:
        """Take a write that has passed the profile's checks."""


@dataclass(frozen=True, slots=True)
class RegisterBank:
    """A device's registers, which start `offset` addresses higher than its profile says."""

    device: Device
    number: int  # in wire faults and traffic records; a charger's is its port
    profile: AnyMap
    offset: int = 0
    # The names of the registers that the device with this number lacks at present.
    missing: Callable[[int], Collection[str]] = lambda number: ()

    def answer(self, request: Request, *, lacks_optional: bool = False) -> bytes:
        """The words read or written. Checks come in the standard's order: function, size, address, value."""
        self.device.note_request()
        if request.function == 8 and request.pdu.startswith(ECHO) and 8 in self.profile.link.functions:
            return b""
        if (missing := self.missing(self.number)) or lacks_optional:
            for register in _touched(self.profile, self.offset, request):
                if register.name in missing or (lacks_optional and register.spec.optional):
                    raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        if request.function > 4:
            self._write(request)
            return request.data
        plan = _plan_read(self.profile, self.offset, request)
        return (plan.template % tuple(self.device.read(plan.live)))[plan.wanted]

    def _write(self, request: Request) -> None:
        writes, needs = _plan_write(self.profile, self.offset, request)
        for register, needed in needs:
            if register.unpack(self.device.read((register,))[0]) != needed:
                raise RefusedError(ExcCodes.ILLEGAL_VALUE)
        for register, data in writes:
            self.device.write(register, data)


def _locate(profile: AnyMap, offset: int, request: Request) -> tuple[Table, int]:
    """The table and the profile's address. Raises RefusedError for a function or size that is not taken."""
    if request.function not in profile.link.functions:
        raise RefusedError(ExcCodes.ILLEGAL_FUNCTION)
    if not request.well_formed or (request.function in (3, 4) and request.size > profile.link.max_read_words):
        raise RefusedError(ExcCodes.ILLEGAL_VALUE)
    return table_of(request.function), request.address - offset


@lru_cache(maxsize=4096)
def _touched(profile: AnyMap, offset: int, request: Request) -> list[Register]:
    return profile.covering(*_locate(profile, offset, request), request.size)


# What is stored in each register, and what other registers must hold at the time.
_WritePlan: TypeAlias = tuple[list[tuple[Register, bytes]], list[tuple[Register, Raw]]]


@lru_cache(maxsize=4096)  # A controller writes the same few limits.
def _plan_write(profile: AnyMap, offset: int, request: Request) -> _WritePlan:
    """What a write stores. Raises RefusedError if it is refused whatever the device's state."""
    (table, address), data = _locate(profile, offset, request), request.data
    given: list[tuple[Register, bytes]] = []
    while data:
        register = profile.at(table, address)
        is_whole = register and register.address == address and len(data) >= 2 * register.words
        if not (register and register.writable and is_whole):
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        given.append((register, data[: 2 * register.words]))
        address, data = register.end, data[2 * register.words :]
    writes = [(register, stored) for register, data in given if (stored := register.stored(data))]
    if len(writes) < len(given):
        raise RefusedError(ExcCodes.ILLEGAL_VALUE)
    return writes, [(profile.by_name[key], raw) for each, _ in given for key, raw in each.spec.needs.items()]


@dataclass(frozen=True, slots=True)
class _ReadPlan:
    live: tuple[Register, ...]  # those whose values can change
    template: bytes  # the fixed values, with %b in the place of each live one
    wanted: slice  # of those bytes, since a read may begin or end within a register


@lru_cache(maxsize=4096)
def _plan_read(profile: AnyMap, offset: int, request: Request) -> _ReadPlan:
    """The template of the replies to a read. Raises RefusedError if it cannot be answered."""
    (table, address), size = _locate(profile, offset, request), request.size
    live: list[Register] = []
    template, start, at = b"", 0, address
    while at < address + size:
        register = profile.at(table, at)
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
        elif profile.is_filler(table, at):
            template += b"\0\0"
            at += 1
        else:
            raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
    return _ReadPlan(tuple(live), template, slice(start, start + 2 * size))
