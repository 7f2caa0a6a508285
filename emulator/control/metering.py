"""Reading the ports: at the end of each load row, and whenever another process is about to act."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple, Protocol

import numpy as np

from charger_drivers.interface import ChargerDriver, ExactMeters, MeterRows, Readings
from emulator.accounting.bookkeeper import MOST_VALUES
from emulator.accounting.row_grid import RowGrid
from emulator.control.lag import LagRecord
from emulator.core.clock import Clock, next_on_grid
from emulator.core.process import Priority, Process
from emulator.setup.timing import Timing
from stations.arrays import NEVER_MS, Floats, Ints, any_nonzero


class Poll(NamedTuple):
    """One reading of some ports, which may show anything."""

    ports: Ints
    at: Ints | slice  # selects `ports`. For all of them it is a slice, which gives views and not copies
    readings: Readings


class SpanListener(Protocol):
    """The rest of a run, which is handed all that is read."""

    def take(
        self, span: Poll | MeterRows, *, is_present: bool = True, is_within_row: bool = False
    ) -> None: ...

    def note_power(self, power_kw: Floats) -> None: ...

    def note_exactness(self, exact: bool) -> None: ...

    def last_reading_ms(self) -> int: ...

    def last_interval_ms(self) -> int: ...


class Metering(Process):
    """Takes every reading of a run.

    Ports are polled at the end of each load row. While they are `exact`, they answer and obey, and their cars
    charge as declared, so there is nothing to watch for. The rows are then read afterwards, many at a time.
    """

    saved_state = "exact row_end_ms all_read_ms unread_ms look_ms cuts_ms extra lag"
    priority = Priority.METERING

    def __init__(
        self,
        clock: Clock,
        timing: Timing,
        drivers: tuple[ChargerDriver, ExactMeters | None],
        grid: RowGrid,
        ports: int,
        listener: SpanListener,
    ) -> None:
        self._clock, self._timing, self._grid, self._listener = clock, timing, grid, listener
        self._driver, self._meters = drivers
        self._every_port = np.arange(ports)
        self.lag = LagRecord()
        self.exact = False
        self.before_arrivals: Callable[[], Awaitable[None]] | None = None
        self._row_end_ms = grid.next_end_ms(timing.start_ms)
        self._all_read_ms = 0
        self._unread_ms = 0  # the last departure for which the ports were not read
        self._look_ms = 0  # the next end of a row at which exact ports are read
        self._cuts_ms: list[int] = []  # instants within rows that are still to be read
        self._extra: list[tuple[int, Ints]] = []
        self.due_ms = timing.start_ms

    async def act(self, due_ms: int) -> None:
        late_s = self._clock.lag_s(due_ms)
        extra = [ports for at_ms, ports in self._extra if at_ms <= due_ms]
        self._extra = self._extra[len(extra) :]
        if extra and due_ms < self._row_end_ms and self._timing.poll_wall_ms is None and not self.exact:
            await self.read(np.unique(np.concatenate(extra)))
        else:
            await self.read()
            if self._clock.speed:
                self.lag.add(late_s, self._clock.lag_s(due_ms) - late_s)
        self._await_next()

    async def refresh(self, since_ms: int) -> None:
        """Read every port, unless that has been done since this time."""
        if self._all_read_ms < since_ms:
            await self.read()

    async def prepare_for_arrivals(self, since_ms: int) -> None:
        """`refresh`, with any reading of the site's meters that was put off while no car wanted energy."""
        if self._all_read_ms < since_ms:
            await self.read()
        if self.before_arrivals:
            await self.before_arrivals()

    async def prepare_for_departures(self, since_ms: int, power_w: Floats) -> None:
        """`refresh`, unless the ports are exact and were last seen with this power, which is none."""
        if self._all_read_ms < since_ms and (not self.exact or self._extra or any_nonzero(power_w)):
            await self.read()
        self._unread_ms = since_ms

    async def end_span(self, since_ms: int) -> None:
        """The site's flows are about to change, so the books need the ports' energy up to this instant."""
        if self.exact:
            self._cuts_ms.append(self._clock.now_ms())
        else:
            await self.refresh(since_ms)

    async def read(self, ports: Ints | None = None) -> None:
        """Read these ports, which are in ascending order, or all of them."""
        now_ms = self._clock.now_ms()
        if self.exact and self._meters:
            is_due = self._row_end_ms <= now_ms or self._cuts_ms
            ends_now = (is_due and self.catch_up(now_ms, read_until=False)) or now_ms >= self._timing.end_ms
            self._all_read_ms = now_ms
            self._listener.take(self._meters.read_now(), is_within_row=not ends_now)
        elif ports is not None:
            self._listener.take(Poll(ports, ports, await self._driver.read(ports)))
        else:
            self._all_read_ms = now_ms
            self._listener.take(
                Poll(self._every_port, slice(None), await self._driver.read(self._every_port))
            )
            if self._row_end_ms <= now_ms:
                self._row_end_ms = self._grid.next_end_ms(now_ms)

    async def read_back(self, ports: Ints) -> None:
        """See what a change has done at these ports, now and once the cars have reacted."""
        if self.exact and self._meters:
            self._listener.note_power(self._meters.read_power_kw())
        else:
            await self.read(ports)
        if reaction_ms := self._timing.car_reaction_ms:
            self._extra.append((at_ms := self._clock.now_ms() + reaction_ms, ports))
            self._clock.wake(self, at_ms)

    def catch_up(self, until_ms: int, *, read_until: bool = True) -> bool:
        """Read the instants that were left for later, up to this one. Returns whether that is one of them."""
        if not (self.exact and self._meters):
            return False
        *times_ms, self._row_end_ms = self._grid.ends_between(min(self._row_end_ms - 1, until_ms), until_ms)
        if self._cuts_ms:
            times_ms, self._cuts_ms = sorted({*times_ms, *self._cuts_ms}), []
        ends_then = times_ms[-1:] == [until_ms]
        if ends_then and not read_until:
            times_ms.pop()
        rows = max(MOST_VALUES // len(self._every_port), 1)
        for first in range(0, len(times_ms), rows):
            self._listener.take(self._meters.read_past(times_ms[first : first + rows]), is_present=False)
        return ends_then

    def look_at_row_end(self, after_ms: int, before_ms: int) -> None:
        """Read exact ports at the first end of a row from `after_ms` on, if that is before `before_ms`."""
        if after_ms >= before_ms or after_ms >= self._timing.end_ms:
            return
        end_ms = self._row_end_ms if after_ms <= self._row_end_ms else self._grid.next_end_ms(after_ms - 1)
        if end_ms < before_ms:
            self._look_ms = end_ms
            self._clock.wake(self, end_ms)

    def could_be_exact(self) -> bool:
        """Whether the driver vouches for every port since all were last read."""
        return bool(self._meters and self._all_read_ms and self._meters.are_exact_since(self._all_read_ms))

    def set_exact(self, exact: bool) -> None:
        """Stop watching the ports, or start again. Do the latter before anything can disturb them."""
        if exact != self.exact:
            # A row that ends at this very instant is polled.
            self.catch_up(until_ms := self._clock.now_ms() - 1)
            # The judge goes on from the last poll that it would have had, had the ports been watched.
            polled_ms = max(self._unread_ms, self._listener.last_interval_ms())
            if self.exact and self._listener.last_reading_ms() < polled_ms <= until_ms:
                self._cuts_ms.append(polled_ms)
                self.catch_up(until_ms)
            self.exact, self._all_read_ms = exact, self._all_read_ms * exact
            self._listener.note_exactness(exact)
            self._await_next()

    def _await_next(self) -> None:
        extra_ms = self._extra[0][0] if self._extra else NEVER_MS
        if self.exact:
            next_ms = self._look_ms if self._look_ms > self._clock.now_ms() else NEVER_MS
        else:
            next_ms = min(self._row_end_ms, self._next_poll_ms())
        self._clock.reschedule(self, min(next_ms, extra_ms))

    def _next_poll_ms(self) -> int:
        if self._timing.poll_wall_ms is None:
            return NEVER_MS
        poll_ms = max(round(self._timing.poll_wall_ms * (self._clock.speed or 1)), 1)
        return next_on_grid(self._clock.target_ms(), self._timing.row_origin_ms, poll_ms)
