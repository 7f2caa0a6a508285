"""The process that feeds watchdogs in virtual time. A paced driver does that by itself."""

from typing import Protocol

from emulator.core.clock import Clock
from emulator.core.process import Priority, Process


class FeedsWatchdogs(Protocol):
    """A driver whose chargers fall back unless they are written to every `keep_alive_ms`."""

    @property
    def keep_alive_ms(self) -> int: ...

    async def keep_alive(self) -> None: ...


class KeepAlive(Process):
    """Calls the driver's `keep_alive` as often as the driver asks for."""

    priority = Priority.UPKEEP

    def __init__(self, clock: Clock, driver: FeedsWatchdogs) -> None:
        self._clock, self._driver = clock, driver
        self.due_ms = clock.now_ms()

    async def act(self, due_ms: int) -> None:
        await self._driver.keep_alive()
        self._clock.wake(self, due_ms + self._driver.keep_alive_ms)
