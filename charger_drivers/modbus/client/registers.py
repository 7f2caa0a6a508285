"""Reading and writing the registers of any device that a profile describes."""

import asyncio
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from charger_drivers.addresses import Address
from charger_drivers.modbus.client.connection import Connection, DroppedError, ExchangeError, RefusalError
from charger_drivers.modbus.traffic import Exchange, to_words
from charger_drivers.profiles import Profile
from charger_drivers.profiles.profile import MAX_READ_WORDS
from charger_drivers.profiles.register import Register

Words: TypeAlias = Mapping[Register, bytes]

# Unwanted words cost less than another round trip, up to about this many.
_MAX_GAP_WORDS = 48


class Block(NamedTuple):
    """One read request, and the wanted registers in it."""

    function: int
    address: int
    words: int
    registers: dict[Register, slice]  # with the place of each in the bytes read
    optional: Register | None  # its only register, if the device may lack that


def plan_reads(profile: Profile, wanted: Iterable[Register | None]) -> list[Block]:
    """The fewest reads that the device allows for these registers.

    Optional registers come last and each alone, so that a refusal takes nothing else with it.
    """
    blocks: list[Block] = []
    registers = {register for register in wanted if register}
    for register in sorted(registers, key=lambda each: (each.spec.optional, each.spec.table, each.address)):
        function = 4 if register.spec.table == "input" else 3
        joined: tuple[Register, ...] = (register,)
        if blocks and blocks[-1].function == function and _can_extend(profile, blocks[-1], register):
            joined = (*blocks.pop().registers, register)
        first = joined[0].address
        places = {each: slice(2 * (each.address - first), 2 * (each.end - first)) for each in joined}
        optional = register if register.spec.optional else None
        blocks.append(Block(function, first, register.end - first, places, optional))
    return blocks


def _can_extend(profile: Profile, block: Block, register: Register) -> bool:
    gap = range(block.address + block.words, register.address)
    if profile.link.one_value_per_read or register.spec.optional:
        return False
    if len(gap) > _MAX_GAP_WORDS or register.end - block.address > MAX_READ_WORDS:
        return False
    registers, table = profile.socket_map, register.spec.table
    return all(
        other.readable and not other.spec.optional
        if (other := registers.at(table, address))
        else registers.is_filler(table, address)
        for address in gap
    )


def number(words: Words, register: Register | None) -> float:
    """NaN if the make has no such register, or the device refused it or has no value."""
    return register.number(words[register]) if register and register in words else math.nan


class RegisterClient:
    """One device on a connection. When `paced`, it keeps the gap that the make needs between requests."""

    def __init__(
        self,
        connection: Connection,
        address: Address,
        profile: Profile,
        *,
        writable: bool,
        paced: bool,
        port: int | None = None,
        on_traffic: Callable[[Exchange], None] | None = None,
    ) -> None:
        self.connection = connection
        self.profile = profile
        self.unit, self._offset = profile.locate(address)
        self.refused: set[str] = set()  # optional registers that this device turned out to lack
        self.on_refusal: Callable[[Register, ExchangeError], None] = lambda register, error: None
        self._writable = writable
        self._port = port
        self._on_traffic = on_traffic
        self._gap_s = profile.link.request_gap_s if paced else 0.0
        self._next_request_s = 0.0
        self._answered_at_drops = -1

    @property
    def discoveries(self) -> int:
        """Grows when a failed read has shown something, so that another try is worth it."""
        return len(self.refused)

    def has(self, register: Register | None) -> bool:
        """Whether the make has this register, and the device has not refused it."""
        return register is not None and register.name not in self.refused

    async def fetch(self, blocks: list[Block]) -> Words:
        """Read these blocks. An optional register that is refused is left out, now and in future."""
        found: dict[Register, bytes] = {}
        for function, address, count, places, optional in blocks:
            if optional and optional.name in self.refused:
                continue
            was_answering = optional and self._is_answering()
            try:
                data = await self._exchange(function, address, count)
            except ExchangeError as error:
                final = isinstance(error, RefusalError) and error.is_final
                # Some firmware resets the connection in place of refusing.
                if optional and (final or (was_answering and isinstance(error, DroppedError))):
                    self.refused.add(optional.name)
                    self.on_refusal(optional, error)
                    if final:
                        continue
                raise
            for register, place in places.items():
                found[register] = data[place]
        return found

    async def write(self, register: Register, data: bytes) -> None:
        """Write one register. Raises PermissionError unless the client is `writable`."""
        if not self._writable:
            raise PermissionError(f"{self.connection.endpoint} unit {self.unit} may only be read")
        single = register.words == 1 and 6 in self.profile.link.functions
        function = (self.profile.control.write_function or 6) if single else 16
        await self._exchange(function, register.address, register.words, data)

    def _is_answering(self) -> bool:
        return self._answered_at_drops == self.connection.drops and self.connection.is_open

    async def _exchange(self, function: int, address: int, count: int, data: bytes = b"") -> bytes:
        if self._gap_s:
            await asyncio.sleep(self._next_request_s - asyncio.get_running_loop().time())
        address += self._offset
        exception, answered = None, False
        try:
            data = await self.connection.exchange(self.unit, function, address, count, data)
            self._answered_at_drops, answered = self.connection.drops, True
            return data
        except RefusalError as refusal:
            exception, answered = refusal.code, True
            raise
        finally:
            if self._gap_s:
                self._next_request_s = asyncio.get_running_loop().time() + self._gap_s
            if self._on_traffic:
                asked = self._port, self.connection.endpoint, self.unit, function, address, count
                self._on_traffic(
                    Exchange(
                        *asked, to_words(data), exception, answered, self.profile.socket_map, self._offset
                    )
                )
