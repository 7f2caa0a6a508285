"""The processes behind timers that run on the station's clock: expiry, and the keep-alive against it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from emulator.engine.clock import Clock, Duty, Stage
from emulator.engine.links import Links

if TYPE_CHECKING:
    from charger_drivers.modbus.client import ModbusDriver


class Expiry(Duty):
    """Lets emulated setpoints and watchdogs run out."""

    stage = Stage.EXPIRY

    def __init__(self, clock: Clock, links: Links) -> None:
        self._clock, self._links = clock, links

    def look_ahead(self) -> None:
        links = self._links
        self._clock.wake(self, links.chargers.next_expiry_ms())
        if links.server and links.simulates_watchdogs:
            self._clock.wake(self, links.server.next_expiry_ms())

    async def act(self, due_ms: int) -> None:
        self._links.chargers.expire()
        if self._links.server:
            self._links.server.expire()


class KeepAlive(Duty):
    """Feeds watchdogs in virtual time. A paced driver does that by itself."""

    stage = Stage.UPKEEP

    def __init__(self, clock: Clock, driver: ModbusDriver) -> None:
        self._clock, self._driver = clock, driver
        self.due_ms = clock.now_ms()

    async def act(self, due_ms: int) -> None:
        await self._driver.keep_alive()
        self._clock.wake(self, due_ms + self._driver.keep_alive_ms)
