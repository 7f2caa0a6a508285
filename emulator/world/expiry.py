"""The process that lets timers in emulated chargers run out, on the station's clock."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Protocol

from emulator.core.clock import Clock
from emulator.core.process import Priority, Process


class HasTimers(Protocol):
    """Emulated devices with setpoints or watchdogs that expire."""

    def next_expiry_ms(self) -> int: ...

    def expire(self) -> None: ...


class Expiry(Process):
    """`look_ahead` must be called after anything that may have started a timer.

    `settle` waits for the answers to what the devices have sent, so that the clock does not outrun them.
    """

    priority = Priority.EXPIRY

    def __init__(
        self, clock: Clock, devices: Sequence[HasTimers], settle: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        self._clock, self._devices, self._settle = clock, devices, settle

    def look_ahead(self) -> None:
        """Be woken when the next timer runs out."""
        self._clock.wake(self, min(each.next_expiry_ms() for each in self._devices))

    async def act(self, due_ms: int) -> None:
        for each in self._devices:
            each.expire()
        if self._settle:
            await self._settle()
