"""Reading the ports: at the end of each load row, and whenever another process is about to act."""

from collections.abc import Callable

import numpy as np

from charger_drivers.interface import ChargerDriver, Readings
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.lag import LagRecord
from emulator.engine.clock import Clock, next_on_grid
from emulator.engine.process import Priority, Process
from emulator.setup.timing import Timing
from stations.arrays import NEVER_MS, Ints

# It takes the ports, an index that selects them (a slice if it is all of them), and their readings.
AfterReading = Callable[[Ints, Ints | slice, Readings], None]


class Metering(Process):
    """Takes every reading of a run, and hands it to `after_reading`."""

    saved_state = "row_end_ms all_read_ms extra_ms lag"
    priority = Priority.METERING

    def __init__(
        self,
        clock: Clock,
        timing: Timing,
        driver: ChargerDriver,
        books: Bookkeeper,
        after_reading: AfterReading,
    ) -> None:
        self._clock, self._timing, self._driver = clock, timing, driver
        self._books, self._after_reading = books, after_reading
        self._every_port = np.arange(len(books.session))
        self.lag = LagRecord()
        self._row_end_ms = self._next_row_end_ms(timing.start_ms)
        self._all_read_ms = 0
        self._extra_ms: list[int] = []
        self.due_ms = timing.start_ms

    async def act(self, due_ms: int) -> None:
        late_s = self._clock.lag_s(due_ms)
        await self.read()
        self.lag.add(late_s, self._clock.lag_s(due_ms) - late_s)
        self._close_rows(due_ms)
        self._extra_ms = [at_ms for at_ms in self._extra_ms if at_ms > due_ms]
        self._clock.wake(self, min(self._row_end_ms, self._next_poll_ms(), *self._extra_ms))

    async def refresh(self, since_ms: int) -> None:
        """Read every port, unless that has been done since this time."""
        if self._all_read_ms < since_ms:
            await self.read()

    async def read(self, ports: Ints | None = None) -> None:
        """Read these ports, which are in ascending order, or all of them."""
        # A slice gives views where an index array would copy.
        at: Ints | slice = slice(None) if ports is None else ports
        if ports is None:
            ports, self._all_read_ms = self._every_port, self._clock.now_ms()
        self._after_reading(ports, at, await self._driver.read(ports))

    def read_again(self, at_ms: int) -> None:
        """Add a reading of every port, at which a change that takes time will show."""
        self._extra_ms.append(at_ms)
        self._clock.wake(self, at_ms)

    def skip_to(self, now_ms: int) -> None:
        """Close the rows that passed while the run was down, and read at once."""
        self._close_rows(now_ms)
        self.due_ms = now_ms

    def _close_rows(self, until_ms: int) -> None:
        while self._row_end_ms <= until_ms:
            self._books.end_interval(self._row_end_ms)
            self._row_end_ms = self._next_row_end_ms(self._row_end_ms)

    def _next_row_end_ms(self, after_ms: int) -> int:
        on_grid_ms = next_on_grid(after_ms, self._timing.row_origin_ms, self._timing.row_ms)
        return min(on_grid_ms, self._books.load.boundary_ms)

    def _next_poll_ms(self) -> int:
        if self._timing.poll_wall_ms is None:
            return NEVER_MS
        poll_ms = max(round(self._timing.poll_wall_ms * (self._clock.speed or 1)), 1)
        return next_on_grid(self._clock.target_ms(), self._timing.row_origin_ms, poll_ms)
