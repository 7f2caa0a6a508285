"""One SimPy environment, stepped from asyncio, in virtual time or paced by the wall clock."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from enum import IntEnum
from time import monotonic

import simpy
from simpy.events import NORMAL, EventPriority

from stations.arrays import NEVER_MS

# The longest that the loop keeps sockets, signals and the progress bar waiting.
SLICE_S = 0.005


class Stage(IntEnum):
    """The order of things that are due at the same instant."""

    FAULTS = 1
    EXPIRY = 2
    METERING = 3
    DEPARTURES = 4
    GRANTS = 5
    ARRIVALS = 6
    DISPATCH = 7
    UPKEEP = 8
    COMMIT = 9
    FINISH = 10


class Duty(ABC):
    """The work of one SimPy process. Its next time is plain data, so a run can resume without the process."""

    stage: Stage
    due_ms: int = NEVER_MS

    @abstractmethod
    async def act(self, due_ms: int) -> None:
        """Do all that is due, and ask the clock for the next turn with `Clock.wake`."""


class _Alarm(simpy.Event):
    """A timeout that takes its place in the order of stages."""

    def __init__(self, env: simpy.Environment, at_ms: int, stage: Stage) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + stage), max(at_ms - env.now, 0))


class Clock:
    """Duties take turns, never overlapping.

    In virtual time (`speed` None) the clock stands still while a duty acts. A paced clock does the
    same unless `holds` is false, in which case time runs on while the duty waits for chargers.
    """

    def __init__(self, start_ms: int, end_ms: int, speed: float | None, *, holds: bool = True) -> None:
        self.end_ms = end_ms
        self.speed = speed
        self.paused = False
        self.after_each_turn: Callable[[], None] | None = None
        self.holds = holds or speed is None
        self._env = simpy.Environment(start_ms)
        self._turn = simpy.Resource(self._env)
        self._now_ms = start_ms
        self._anchor = (monotonic(), start_ms)
        self._bells: dict[Duty, simpy.Event] = {}
        self._acting: tuple[Duty, int, simpy.Event] | None = None
        self._task: asyncio.Task[None] | None = None
        self._held = True
        self._stopped = False
        self._stirred = asyncio.Event()
        self._caught_up = asyncio.Event()

    def add(self, duty: Duty) -> None:
        self._env.process(self._perform(duty))

    def now_ms(self) -> int:
        """The present, which never passes anything that is still to be handled."""
        if not self._held:
            self._now_ms = max(self._now_ms, int(min(self.target_ms(), self._env.peek())))
        return self._now_ms

    def lag_s(self, due_ms: int) -> float:
        """How long ago, on the wall clock, something was due."""
        wall_s, anchor_ms = self._anchor
        if not self.speed or self.paused or due_ms < anchor_ms:  # skipped time was never due
            return 0.0
        return max(monotonic() - wall_s - (due_ms - anchor_ms) / self.speed / 1000, 0.0)

    def wake(self, duty: Duty, at_ms: int | None = None) -> None:
        """Have a duty act at a time (by default now), unless it is due earlier already."""
        at_ms = self.now_ms() if at_ms is None else at_ms
        if at_ms < duty.due_ms:
            duty.due_ms = at_ms
            if duty in self._bells:
                self._set_alarm(duty)

    def set_pace(self, speed: float, *, paused: bool = False) -> None:
        # From the present, not the target: a clock that has fallen behind must still pause at once.
        self._anchor = (monotonic(), self.now_ms())
        self.speed, self.paused = speed, paused
        self._stirred.set()

    async def skip(self, duration_ms: int) -> None:
        """Move a paced clock on, and return once everything due in that time has happened."""
        if self.after_each_turn:
            self.after_each_turn()
        self._anchor = (monotonic(), self.target_ms() + duration_ms)
        if not self._stopped:
            self._caught_up.clear()
            self._stirred.set()
            await self._caught_up.wait()

    def stop(self) -> None:
        self._stopped = True
        self._stirred.set()

    async def run(self) -> None:
        """Step until `stop`. An exception in a duty comes out here."""
        loop = asyncio.get_running_loop()
        self._anchor = (monotonic(), self._now_ms)
        breathe_at = monotonic() + SLICE_S
        try:
            while not self._stopped:
                next_ms = self._env.peek()
                if next_ms > self._env.now and (next_ms > self.target_ms() or monotonic() > breathe_at):
                    await self._rest(loop, next_ms)
                    breathe_at = monotonic() + SLICE_S
                    continue
                self._now_ms = max(self._now_ms, int(next_ms))
                self._env.step()
                if self._acting:
                    acting, self._acting = self._acting, None
                    if self.holds:
                        await self._act(*acting)
                    else:
                        self._task = loop.create_task(self._act(*acting))
                        self._task.add_done_callback(lambda _: self._stirred.set())
        finally:
            self._stopped = self._held = True
            self._caught_up.set()
            if self._task:
                self._task.cancel()
                await asyncio.gather(self._task, return_exceptions=True)

    async def _rest(self, loop: asyncio.AbstractEventLoop, next_ms: float) -> None:
        self._held = self.speed is None
        if next_ms <= self.target_ms():
            await asyncio.sleep(0)
        else:
            self._stirred.clear()
            self._caught_up.set()
            timer = None
            if self.speed and not self.paused and next_ms <= self.end_ms:
                wall_s, anchor_ms = self._anchor
                due_s = wall_s + (next_ms - anchor_ms) / self.speed / 1000
                timer = loop.call_later(due_s - monotonic(), self._stirred.set)
            await self._stirred.wait()
            if timer:
                timer.cancel()
        self._held = self.holds
        if self._task and self._task.done():
            self._task.result()

    def target_ms(self) -> int:
        """Where the clock is heading: ahead of the present while it lags or skips."""
        if self.speed is None:
            return self.end_ms
        wall_s, anchor_ms = self._anchor
        passed_ms = 0 if self.paused else (monotonic() - wall_s) * self.speed * 1000
        return min(anchor_ms + int(passed_ms), self.end_ms)

    def _perform(self, duty: Duty) -> Generator[simpy.Event, None, None]:
        while True:
            bell = self._bells[duty] = self._env.event()
            self._set_alarm(duty)
            yield bell
            if self.holds:
                yield self._take_turn(duty)
            else:
                with self._turn.request() as turn:
                    yield turn
                    yield self._take_turn(duty)

    def _take_turn(self, duty: Duty) -> simpy.Event:
        done = self._env.event()
        self._acting, duty.due_ms = (duty, duty.due_ms, done), NEVER_MS
        return done

    async def _act(self, duty: Duty, due_ms: int, done: simpy.Event) -> None:
        await duty.act(due_ms)
        if self.after_each_turn:
            self.after_each_turn()
        done.succeed()

    def _set_alarm(self, duty: Duty) -> None:
        def ring(_: simpy.Event) -> None:
            # SimPy cannot cancel a timeout, so one that was overtaken is ignored here.
            if duty in self._bells and duty.due_ms <= self._now_ms:
                self._bells.pop(duty).succeed()

        if duty.due_ms <= self.end_ms:
            _Alarm(self._env, duty.due_ms, duty.stage).callbacks.append(ring)
            self._stirred.set()


def next_on_grid(after_ms: int, origin_ms: int, step_ms: int) -> int:
    return after_ms + step_ms - (after_ms - origin_ms) % step_ms
