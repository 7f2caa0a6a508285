"""Reading the ports: at the end of each load row, and whenever another process is about to act."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from charger_drivers.interface import ChargerDriver, PastReadings, Readings, SoundMeters
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.lag import LagRecord
from emulator.control.outlook import Outlook
from emulator.core.clock import Clock, next_on_grid
from emulator.core.process import Priority, Process
from emulator.setup.timing import Timing
from stations.arrays import NEVER_MS, Floats, Ints

# Of ports times rows, in one batch. Larger arrays would fall out of the processor's cache.
_MOST_PAST_VALUES = 20_000
# For more ports than this, one reading of all is faster.
_MOST_READ_SINGLY = 12


class ReadingListener(Protocol):
    """The rest of a run, which is handed every reading."""

    def after_reading(self, ports: Ints, at: Ints | slice, readings: Readings) -> None:
        """`at` selects `ports`. For all of them it is a slice, which gives views and not copies."""

    def after_fault_free_reading(self, power_w: Floats, energy_kwh: Floats) -> None:
        """Every port was read while no fault could occur."""

    def after_fault_free_change(self, power_w: Floats) -> None:
        """Every port's power was read after a change, while no fault could occur."""

    def after_last_reading(self, port: int, power_w: float, energy_kwh: float) -> None:
        """One port was read before its car leaves, while no fault could occur."""

    def after_past_readings(self, readings: PastReadings) -> None:
        """They are of the ends of load rows, which the listener closes."""

    def delivered_kwh(self, energy_kwh: Floats) -> Floats:
        """What each port's session has had by this reading of the meters, which is not to be booked."""


class Metering(Process):
    """Takes every reading of a run. While the plan holds, rows are left for `meters` to give."""

    saved_state = "row_end_ms all_read_ms extra lag"
    priority = Priority.METERING

    def __init__(
        self,
        clock: Clock,
        timing: Timing,
        driver: ChargerDriver,
        meters: SoundMeters | None,
        outlook: Outlook,
        books: Bookkeeper,
        listener: ReadingListener,
    ) -> None:
        self._clock, self._timing, self._driver, self._meters = clock, timing, driver, meters
        self._outlook, self._books, self._listener = outlook, books, listener
        self._every_port = np.arange(len(books.session))
        self.lag = LagRecord()
        self._row_end_ms = self._next_row_end_ms(timing.start_ms)
        self._all_read_ms = 0
        self._extra: list[tuple[int, Ints]] = []
        self.due_ms = timing.start_ms

    async def act(self, due_ms: int) -> None:
        late_s = self._clock.lag_s(due_ms)
        extra = [ports for at_ms, ports in self._extra if at_ms <= due_ms]
        self._extra = self._extra[len(extra) :]
        if extra and due_ms < self._row_end_ms and self._timing.poll_wall_ms is None:
            await self.read(np.unique(np.concatenate(extra)))
        else:
            await self.read()
            if self._clock.speed:
                self.lag.add(late_s, self._clock.lag_s(due_ms) - late_s)
        self._close_rows(due_ms)
        self.await_next()

    async def refresh(self, since_ms: int) -> None:
        """Read every port, unless that has been done since this time."""
        if self._all_read_ms < since_ms:
            await self.read()

    async def before_change(self, since_ms: int, leaving: Sequence[int] = ()) -> None:
        """`refresh` before cars or limits change.

        While no fault can occur, only ports whose cars are `leaving` are read. The others' energy waits for
        the end of the row, within which the rates are constant.
        """
        now_ms = self._clock.now_ms()
        if (
            not self._meters
            or now_ms >= self._outlook.fault_free_until_ms
            or len(leaving) > _MOST_READ_SINGLY
        ):
            await self.refresh(since_ms)
        elif self._all_read_ms < since_ms:
            await self.catch_up(now_ms)
            for port in leaving:
                self._listener.after_last_reading(port, *await self._meters.read_meter(port))

    async def read_delivered_kwh(self) -> Floats:
        """What each port's session has had until now, booked or not."""
        if not self._meters or self._all_read_ms == self._clock.now_ms():
            return self._books.energy_kwh
        return self._listener.delivered_kwh(await self._meters.read_energy_kwh())

    async def read(self, ports: Ints | None = None) -> None:
        """Read these ports, which are in ascending order, or all of them."""
        if ports is not None:
            self._listener.after_reading(ports, ports, await self._driver.read(ports))
            return
        now_ms = self._all_read_ms = self._clock.now_ms()
        if self._meters and self._row_end_ms < now_ms:
            await self.catch_up(now_ms - 1)
        if (meters := self._meters) and now_ms < self._outlook.fault_free_until_ms:
            self._listener.after_fault_free_reading(
                await meters.read_power_w(), await meters.read_energy_kwh()
            )
        else:
            self._listener.after_reading(
                self._every_port, slice(None), await self._driver.read(self._every_port)
            )
        if self._meters and self._row_end_ms == now_ms:
            self._close_rows(now_ms)

    async def read_power(self) -> None:
        """Read what a change has done to the power, while no fault can occur."""
        if self._meters:
            self._listener.after_fault_free_change(await self._meters.read_power_w())

    async def catch_up(self, until_ms: int) -> None:
        """Read and close the rows that were left for later, up to this time. Do it before any change."""
        while self._meters and self._row_end_ms <= until_ms:
            ends_ms: list[int] = []
            while self._row_end_ms <= until_ms and len(ends_ms) * len(self._every_port) < _MOST_PAST_VALUES:
                ends_ms.append(self._row_end_ms)
                self._row_end_ms = self._next_row_end_ms(self._row_end_ms)
            self._listener.after_past_readings(await self._meters.read_past(np.array(ends_ms)))

    def read_again(self, ports: Ints, at_ms: int) -> None:
        """Add a reading of these ports, at which a change that takes time will show."""
        self._extra.append((at_ms, ports))
        self._clock.wake(self, at_ms)

    def await_next(self) -> None:
        """Be woken for the first reading that cannot be left for later. Call it when the outlook changes."""
        due_ms, plan_holds_until_ms = self._row_end_ms, self._outlook.plan_holds_until_ms
        if due_ms < plan_holds_until_ms:
            # Stopping at midnight keeps each batch within one month.
            due_ms = self._books.load.rates.next_midnight_ms(due_ms - 1)
            if plan_holds_until_ms < due_ms:
                due_ms = self._next_row_end_ms(plan_holds_until_ms - 1)
        self._clock.reschedule(
            self, min(due_ms, self._next_poll_ms(), self._extra[0][0] if self._extra else NEVER_MS)
        )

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
        return min(on_grid_ms, self._books.load.rates.at(after_ms).until_ms)

    def _next_poll_ms(self) -> int:
        if self._timing.poll_wall_ms is None:
            return NEVER_MS
        poll_ms = max(round(self._timing.poll_wall_ms * (self._clock.speed or 1)), 1)
        return next_on_grid(self._clock.target_ms(), self._timing.row_origin_ms, poll_ms)
