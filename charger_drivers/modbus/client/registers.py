"""Reading and writing the registers of any device that a profile describes."""

import asyncio
import math
import struct
from collections.abc import Awaitable, Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple, TypeAlias

from charger_drivers.addresses import Address
from charger_drivers.modbus.client.connection import (
    Connection,
    DroppedError,
    ExchangeError,
    NoReplyError,
    RefusalError,
)
from charger_drivers.modbus.traffic import Exchange, to_words
from charger_drivers.registers.register import Register
from charger_drivers.registers.register_map import AnyMap
from charger_drivers.registers.tables import READ_FUNCTION, WRITE_FUNCTIONS, Table

Words: TypeAlias = Mapping[Register, bytes]

# Unwanted words cost less than another round trip, up to about this many.
_MAX_GAP_WORDS = 48
_DEVICE_FAILURE = 4
# A write with its echo is as long as a read of this many words.
_WRITE_WORDS = 2
# The allowance for a device to begin its reply, and for an adapter to pass it on.
_TURNAROUND_S = 0.01
# Structs compare by identity, so equal blocks must share theirs to be equal.
_struct_for = cache(struct.Struct)


class Block(NamedTuple):
    """One read request, and the wanted registers in it."""

    function: int
    address: int
    words: int
    registers: tuple[Register, ...]
    layout: struct.Struct  # cuts the words read into each register's

    @classmethod
    def over(cls, registers: tuple[Register, ...]) -> "Block":
        """The read from the first of these registers to the last."""
        first = registers[0]
        layout, end = "", first.address
        for register in registers:
            layout, end = f"{layout}{2 * (register.address - end)}x{2 * register.words}s", register.end
        function = READ_FUNCTION[first.spec.table]
        return cls(function, first.address, end - first.address, registers, _struct_for(layout))


def plan_reads(
    profile: AnyMap, wanted: Iterable[Register | None], missing: Container[str] = ()
) -> list[Block]:
    """The fewest reads that the device allows for these registers, none of which touches a `missing` one.

    Optional registers come last and each alone, so that a refusal takes nothing else with it.
    """
    blocks: list[Block] = []
    registers = {register for register in wanted if register and register.name not in missing}
    for register in sorted(registers, key=lambda each: (each.spec.optional, each.spec.table, each.address)):
        joins = blocks and _can_extend(profile, blocks[-1], register, missing)
        blocks.append(Block.over((*blocks.pop().registers, register) if joins else (register,)))
    return blocks


def _can_extend(profile: AnyMap, block: Block, register: Register, missing: Container[str]) -> bool:
    gap = range(block.address + block.words, register.address)
    table = register.spec.table
    if profile.link.one_value_per_read or register.spec.optional or block.function != READ_FUNCTION[table]:
        return False
    if len(gap) > _MAX_GAP_WORDS or register.end - block.address > profile.link.max_read_words:
        return False
    return all(
        other.readable and not other.spec.optional and other.name not in missing
        if (other := profile.at(table, address))
        else profile.is_filler(table, address)
        for address in gap
    )


def number(words: Words, register: Register | None) -> float:
    """NaN if the make has no such register, or the device refused it or has no value."""
    return register.number(words[register]) if register and register in words else math.nan


class RegisterClient:
    """One device on a connection. When `paced`, it keeps the gap that the make needs between requests."""

    def __init__(
        self, connection: Connection, address: Address, profile: AnyMap, *, writable: bool, paced: bool
    ) -> None:
        self.connection, self.address = connection, address
        self.profile = profile
        self.unit, self._offset = profile.locate(address)
        connection.units.add(self.unit)
        self.refused: dict[str, ExchangeError] = {}  # the registers that this device turned out to lack
        self.refusals_found = 0  # through a reset or silence. When it grows, the turn is worth repeating
        self._split: set[Block] = set()  # reads that it allows only in parts
        self.presence_check: Block | None = None  # a read that every device of the make answers
        self._failed_at: dict[Block, bool] = {}  # whether the last try ended in a lost connection or silence
        self._has_read: set[Block] = set()
        self._may_be_absent = False  # a read that has never worked has failed, with no reply since
        self._writable = writable
        self.port: int | None = None  # in traffic records
        self.on_traffic: Callable[[Exchange], None] | None = None
        self._gap_s = profile.link.request_gap_s if paced else 0.0
        self._next_request_s = 0.0
        self._answered_at_drops = -1  # if the last request was answered, the connection's count of drops then

    async def fetch(self, blocks: list[Block], *, tolerant: bool = False) -> Words:
        """Read these blocks. One that is refused is read in parts, now and in future.

        A register that is refused by itself is left out from then on, if it is optional or the call is
        `tolerant`. Otherwise the refusal is raised.
        """
        found: dict[Register, bytes] = {}
        waiting = blocks[::-1]
        while waiting:
            block = waiting.pop()
            registers = block.registers
            if self._split and block in self._split:
                half = len(registers) // 2
                waiting += [Block.over(registers[half:]), Block.over(registers[:half])]
                continue
            if self.refused and len(registers) == 1 and registers[0].name in self.refused:
                continue
            if self._may_be_absent and self.presence_check and block != self.presence_check:
                # This tells a device that lacks a register from one that is not there.
                with suppress(RefusalError):
                    await self._exchange(*self.presence_check[:3])
            drops = self.connection.drops
            was_answering = self._answered_at_drops == drops
            try:
                data = await self._exchange(block.function, block.address, block.words)
            except ExchangeError as error:
                is_refusal = self._is_refusal(error, block, was_answering, drops)
                if not (
                    is_refusal and self._avoid(block, error, tolerant) and isinstance(error, RefusalError)
                ):
                    raise
                waiting.append(block)
                continue
            self._has_read.add(block)
            if self._failed_at and block in self._failed_at:
                self._failed_at[block] = False
            found.update(zip(registers, block.layout.unpack(data)))  # noqa: B905
        return found

    async def read_words(self, address: int, count: int, table: Table = "holding") -> bytes | None:
        """Words that need not be in the profile, or None if the device has no such address or function."""
        try:
            return await self._exchange(READ_FUNCTION[table], address, count)
        except RefusalError as refusal:
            if not refusal.is_final:
                raise
            return None

    def line_time_s(self, reads: Sequence[Block], writes: int = 0) -> float:
        """About how long these reads and so many short writes take on its serial line; 0 if it has none."""
        line, words = self.address.line, [block.words for block in reads] + [_WRITE_WORDS] * writes
        gaps_s = (len(words) - 1) * self.profile.link.request_gap_s
        return sum(line.exchange_s(each) + _TURNAROUND_S for each in words) + gaps_s if line else 0.0

    def forget_refusals(self) -> None:
        """Ask for everything again, as of a device that has changed."""
        self.refused.clear()
        self._split.clear()

    def write(self, register: Register, data: bytes, prefers: int | None = None) -> Awaitable[object]:
        """Write one register, with the function that the make `prefers`. Only a `writable` client may."""
        if not self._writable:
            raise PermissionError(f"{self.connection.endpoint} unit {self.unit} may only be read")
        function, for_several = WRITE_FUNCTIONS[register.spec.table]
        if register.words > 1 or prefers == for_several or function not in self.profile.link.functions:
            function = for_several
        return self._exchange(function, register.address, register.words, data)

    def _is_refusal(self, error: ExchangeError, block: Block, was_answering: bool, drops: int) -> bool:
        """Whether the device will not give this read. `drops` is the connection's count from before it."""
        if isinstance(error, RefusalError):
            # Some makes call a register that they lack a failure of the device.
            return error.is_final or error.code == _DEVICE_FAILURE
        is_new = block not in self._has_read
        was_reset = isinstance(error, DroppedError) and drops < self.connection.drops
        # Silence is too common to be held against a read that has worked before.
        if not (was_reset or (is_new and type(error) is NoReplyError)):
            return False
        self._may_be_absent = is_new
        if not was_answering:
            return False
        # Some firmware resets the connection or stays silent in place of refusing. So does a reboot, once.
        self.refusals_found += block not in self._failed_at
        is_likely = (was_reset and block.registers[0].spec.optional) or (
            is_new and bool(self._split) and len(block.registers) > 1
        )
        is_repeated, self._failed_at[block] = self._failed_at.get(block, False), True
        return is_likely or is_repeated

    def _avoid(self, block: Block, error: ExchangeError, tolerant: bool) -> bool:
        """Note that a refused block needs splitting, or its register is missing. False if it is needed."""
        first, is_alone = block.registers[0], len(block.registers) == 1
        if is_alone and not (tolerant or first.spec.optional):
            return False
        if is_alone:
            self.refused[first.name] = error
        else:
            self._split.add(block)
        self.refusals_found += not isinstance(error, RefusalError)
        return True

    async def _exchange(self, function: int, address: int, count: int, data: bytes = b"") -> bytes:
        if self._gap_s:
            await asyncio.sleep(self._next_request_s - asyncio.get_running_loop().time())
        address += self._offset
        exception, answered = None, False
        try:
            data = await self.connection.exchange(self.unit, function, address, count, data)
            answered = True
            return data
        except RefusalError as refusal:
            exception, answered = refusal.code, True
            raise
        finally:
            self._answered_at_drops = self.connection.drops if answered else -1
            self._may_be_absent &= not answered
            if self._gap_s:
                self._next_request_s = asyncio.get_running_loop().time() + self._gap_s
            if self.on_traffic:
                asked = self.port, self.connection.endpoint, self.unit, function, address, count
                self.on_traffic(
                    Exchange(*asked, to_words(data), exception, answered, self.profile, self._offset)
                )
