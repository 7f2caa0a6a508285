"""Finding the readable registers of an unknown Modbus device, one request at a time. Nothing here writes."""

import asyncio
from collections.abc import Callable, Iterable
from itertools import groupby

from charger_drivers.errors import LinkError
from charger_drivers.modbus.client.connection import Connection, ExchangeError, RefusalError, UnreachableError
from charger_drivers.modbus.traffic import to_words
from charger_drivers.registers.tables import BIT_TABLES, READ_FUNCTION, Table

PAUSE_S = 0.05
_TABLES: tuple[Table, ...] = ("holding", "input", "coil", "discrete")
_ADDRESSES = range(0x10000)
# Makers start their blocks at round numbers, in decimal or hexadecimal, and some count from 1.
_ROUND = {
    *range(0, 10_000, 100),
    *range(0, 0x10000, 1000),
    *range(0, 0x10000, 0x1000),
    *range(0, 0x1000, 0x100),
}
_AFTER_THOUSANDS = {at + offset for at in range(1000, 10_000, 1000) for offset in (2, 4, 10)}
_LIKELY = sorted({*_ROUND, *_AFTER_THOUSANDS, *range(20), *range(0, 1000, 10), *range(1, 0x10000, 1000)})
# Around a register that it has found, the search goes on until this many addresses in a row are refused.
_REACH = 12
_LONGEST_READ = 64
_FIRST_READS = ((3, 0), (4, 0), (3, 100), (4, 100), (3, 1000), (4, 1000), (3, 40_000))  # function and address


class Scan:
    """`found` has each word by table and address, also after the scan has been cancelled."""

    def __init__(self, connection: Connection, pause_s: float, progress: Callable[[str], None]) -> None:
        self._connection, self._pause_s, self._progress = connection, pause_s, progress
        self.found: dict[Table, dict[int, int]] = {table: {} for table in _TABLES}
        self.unit = self.requests = 0
        self._refused: set[tuple[Table, int]] = set()
        self._lacks: set[Table] = set()

    async def run(self, units: Iterable[int], addresses: range | None) -> None:
        """Scan the first of these units that answers: every one of `addresses`, or else the likely ones."""
        await self._choose_unit(list(units))
        for table in _TABLES:
            self._progress(f"Scanning the {table} table.")
            likely = [at for at in _LIKELY if table not in BIT_TABLES or at < 1000]
            for address in likely if addresses is None else addresses:
                if table in self._lacks:
                    break
                if address not in self.found[table] and await self._try(
                    table, address, addresses or _ADDRESSES
                ):
                    await self._widen(table, address, addresses or _ADDRESSES)

    def blocks(self) -> list[tuple[Table, int, list[int]]]:
        """Each run of neighbouring addresses, with its first and its words."""
        runs = (
            (table, [address for _, address in run])
            for table, words in self.found.items()
            for _, run in groupby(enumerate(sorted(words)), lambda pair: pair[1] - pair[0])
        )
        return [(table, run[0], [self.found[table][at] for at in run]) for table, run in runs]

    async def _choose_unit(self, units: list[int]) -> None:
        """Any reply but a gateway's shows that a unit is there. Some ignore addresses that they lack."""
        cause: object = ""
        for self.unit in units:
            for function, address in _FIRST_READS:
                try:
                    await self._read(function, address, 2)
                except UnreachableError:
                    raise
                except ExchangeError as error:
                    cause = error
                    if not (isinstance(error, RefusalError) and error.code < 10):
                        continue
                return
        asked = " or ".join(map(str, units))
        raise LinkError(
            f"At {self._connection.endpoint}, unit {asked} does not answer ({cause}). Check --unit."
        )

    async def _widen(self, table: Table, start: int, bounds: range) -> None:
        """Go up in reads that double while they are answered, and then down."""
        words, address, misses, size = self.found[table], start, 0, 2
        while misses < _REACH and address in bounds:
            if address in words:
                address, misses = address + 1, 0
            elif size > 2 and await self._fetch(table, address, min(size, bounds.stop - address)):
                size = min(2 * size, _LONGEST_READ)
            elif await self._try(table, address, bounds):
                size = 4 if misses or size == 2 else 2
            else:
                address, misses, size = address + 1, misses + 1, 2
        address, misses = start - 1, 0
        while misses < _REACH and address in bounds and address not in words:
            misses = 0 if await self._try(table, address, bounds) else misses + 1
            address -= 1

    async def _try(self, table: Table, address: int, bounds: range) -> bool:
        """Two words come first, since many devices refuse half of a value."""
        if (table, address) in self._refused:
            return False
        for size in (1,) if table in BIT_TABLES or address + 1 not in bounds else (2, 1):
            if await self._fetch(table, address, size):
                return True
        self._refused.add((table, address))
        return False

    async def _fetch(self, table: Table, address: int, size: int) -> bool:
        try:
            data = await self._read(READ_FUNCTION[table], address, size)
        except UnreachableError:
            raise
        except ExchangeError as error:
            if isinstance(error, RefusalError) and error.code == 1:
                self._lacks.add(table)
            return False
        for at, word in enumerate(to_words(data), address):
            self.found[table].setdefault(at, word)
        return True

    async def _read(self, function: int, address: int, size: int) -> bytes:
        await asyncio.sleep(self._pause_s)
        self.requests += 1
        if not self._connection.is_open:
            await self._connection.open()
        return await self._connection.exchange(self.unit, function, address, size)
