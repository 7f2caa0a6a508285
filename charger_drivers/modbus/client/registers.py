"""One socket of a charger, seen through its profile. The driver and `probe` both use it."""

import asyncio
import math
from collections.abc import Callable, Sequence

from charger_drivers.addresses import Address
from charger_drivers.modbus.client.connection import Connection, DroppedError, ExchangeError, RefusalError
from charger_drivers.modbus.client.decoding import Words, number
from charger_drivers.modbus.client.read_plans import Block, plans_for
from charger_drivers.modbus.traffic import Exchange, to_bytes, to_words
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import Register


class Remote:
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
        self.plans = plans_for(profile)
        self.unit, self._offset = profile.locate(address)
        self.watchdog_s = profile.watchdog.timeout_s
        self.fallback_a = profile.watchdog.fallback_a
        self.refused: set[str] = set()  # optional registers that this charger turned out to lack
        self.on_refusal: Callable[[Register, ExchangeError], None] = lambda register, error: None
        self._writable = writable
        self._port = port
        self._on_traffic = on_traffic
        self._gap_s = profile.link.request_gap_s if paced else 0.0
        self._quiet_until = 0.0
        self._answered_at_drops = -1

    async def learn(self) -> None:
        """Read what differs between chargers of one make: firmware, watchdog time and fallback current."""
        version = self.plans.version
        if version and version in (words := await self.fetch(self.plans.identify)):
            profile = self.profile.at_firmware(version.firmware(words[version]))
            if profile is not self.profile:
                self.profile, self.plans = profile, plans_for(profile)
                self.refused.clear()
        words = await self.fetch(self.plans.learn)
        if not math.isnan(watchdog_s := number(words, self.plans.watchdog)):
            self.watchdog_s = watchdog_s
        if self.plans.fallback:
            # A charger that will not tell may fall back to anything.
            fallback_a = number(words, self.plans.fallback)
            self.fallback_a = math.inf if math.isnan(fallback_a) else fallback_a

    async def read_rating_a(self) -> float:
        """NaN if the charger does not tell."""
        try:
            return number(await self.fetch(self.plans.nameplate), self.plans.rating)
        except RefusalError:
            return math.nan

    async def fetch(self, blocks: list[Block]) -> Words:
        found: dict[Register, bytes] = {}
        for block in blocks:
            if block.optional and block.registers[0].name in self.refused:
                continue
            was_answering = self._answered_at_drops == self.connection.drops and self.connection.is_open
            try:
                data = to_bytes(await self._exchange(block.function, block.address, block.words))
            except ExchangeError as error:
                final = isinstance(error, RefusalError) and error.is_final
                # Some firmware resets the connection in place of refusing.
                if block.optional and (final or (was_answering and isinstance(error, DroppedError))):
                    self.refused.add(block.registers[0].name)
                    self.on_refusal(block.registers[0], error)
                    if final:
                        continue
                raise
            for register in block.registers:
                start = 2 * (register.address - block.address)
                found[register] = data[start : start + 2 * register.words]
        return found

    async def write(self, register: Register, data: bytes) -> None:
        if not self._writable:
            raise PermissionError(f"{self.connection.endpoint} unit {self.unit} may only be read")
        single = register.words == 1 and 6 in self.profile.link.functions
        function = (self.profile.control.write_function or 6) if single else 16
        await self._exchange(function, register.address, register.words, to_words(data))

    async def _exchange(
        self, function: int, address: int, count: int, words: Sequence[int] = ()
    ) -> Sequence[int]:
        if self._gap_s:
            await asyncio.sleep(self._quiet_until - asyncio.get_running_loop().time())
        address += self._offset
        exception, answered = None, False
        try:
            words = await self.connection.exchange(self.unit, function, address, count, words)
            self._answered_at_drops, answered = self.connection.drops, True
            return words
        except RefusalError as refusal:
            exception, answered = refusal.code, True
            raise
        finally:
            if self._gap_s:
                self._quiet_until = asyncio.get_running_loop().time() + self._gap_s
            if self._on_traffic:
                asked = self._port, self.connection.endpoint, self.unit, function, address, count
                self._on_traffic(
                    Exchange(*asked, words, exception, answered, self.profile.socket_map, self._offset)
                )
