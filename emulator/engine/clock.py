"""One SimPy environment, stepped from asyncio, in virtual time or paced by the wall clock."""

import asyncio
from collections.abc import Callable, Generator
from time import monotonic

import simpy
from simpy.events import NORMAL, EventPriority

from emulator.engine.process import Priority, Process
from stations.arrays import NEVER_MS

# The longest that the loop keeps sockets, signals and the progress bar waiting.
SLICE_S = 0.005


class _Alarm(simpy.Event):
    """A timeout that takes its place in the order of priorities."""

    def __init__(self, env: simpy.Environment, at_ms: int, priority: Priority) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(NORMAL + priority), max(at_ms - env.now, 0))


class Clock:
    """Processes take turns, and never overlap.

    In virtual time (`speed` None) the clock stands still while a process acts. A paced clock does the
    same unless `stops_for_io` is false, in which case time runs on while the process waits for chargers.
    """

    def __init__(self, start_ms: int, end_ms: int, speed: float | None, *, stops_for_io: bool = True) -> None:
        self.end_ms = end_ms
        self.speed = speed
        self.paused = False
        self.after_each_turn: Callable[[], None] | None = None
        self.stops_for_io = stops_for_io
        self._env = simpy.Environment(start_ms)
        self._turn = simpy.Resource(self._env)
        self._now_ms = start_ms
        self._anchor = (monotonic(), start_ms)
        self._wake_events: dict[Process, simpy.Event] = {}
        self._acting: tuple[Process, int, simpy.Event] | None = None
        self._task: asyncio.Task[None] | None = None
        self._stopped_for_turn = True
        self._stopped = False
        self._schedule_changed = asyncio.Event()
        self._caught_up = asyncio.Event()

    def add(self, process: Process) -> None:
        """Start a process. It first acts at its `due_ms`."""
        self._env.process(self._run_process(process))

    def now_ms(self) -> int:
        """The present, which never passes anything that is still to be handled."""
        if not self._stopped_for_turn:
            self._now_ms = max(self._now_ms, int(min(self.target_ms(), self._env.peek())))
        return self._now_ms

    def lag_s(self, due_ms: int) -> float:
        """How long ago, on the wall clock, something was due."""
        wall_s, anchor_ms = self._anchor
        if not self.speed or self.paused or due_ms < anchor_ms:  # skipped time was never due
            return 0.0
        return max(monotonic() - wall_s - (due_ms - anchor_ms) / self.speed / 1000, 0.0)

    def wake(self, process: Process, at_ms: int | None = None) -> None:
        """Have a process act at a time (by default now), unless it is due earlier already."""
        at_ms = self.now_ms() if at_ms is None else at_ms
        if at_ms < process.due_ms:
            process.due_ms = at_ms
            if process in self._wake_events:
                self._set_alarm(process)

    def set_pace(self, speed: float, *, paused: bool = False) -> None:
        """Change the speed of a paced clock, or pause it."""
        # From the present, not the target: a clock that has fallen behind must still pause at once.
        self._anchor = (monotonic(), self.now_ms())
        self.speed, self.paused = speed, paused
        self._schedule_changed.set()

    async def skip(self, duration_ms: int) -> None:
        """Move a paced clock on, and return once everything due in that time has happened."""
        if self.after_each_turn:
            self.after_each_turn()
        self._anchor = (monotonic(), self.target_ms() + duration_ms)
        if not self._stopped:
            self._caught_up.clear()
            self._schedule_changed.set()
            await self._caught_up.wait()

    def stop(self) -> None:
        """Make `run` return."""
        self._stopped = True
        self._schedule_changed.set()

    async def run(self) -> None:
        """Step until `stop`. An exception in a process comes out here."""
        loop = asyncio.get_running_loop()
        self._anchor = (monotonic(), self._now_ms)
        yield_at = monotonic() + SLICE_S
        try:
            while not self._stopped:
                next_ms = self._env.peek()
                if next_ms > self._env.now and (next_ms > self.target_ms() or monotonic() > yield_at):
                    await self._wait(loop, next_ms)
                    yield_at = monotonic() + SLICE_S
                    continue
                self._now_ms = max(self._now_ms, int(next_ms))
                self._env.step()
                if self._acting:
                    acting, self._acting = self._acting, None
                    if self.stops_for_io:
                        await self._act(*acting)
                    else:
                        self._task = loop.create_task(self._act(*acting))
                        self._task.add_done_callback(lambda _: self._schedule_changed.set())
        finally:
            self._stopped = self._stopped_for_turn = True
            self._caught_up.set()
            if self._task:
                self._task.cancel()
                await asyncio.gather(self._task, return_exceptions=True)

    async def _wait(self, loop: asyncio.AbstractEventLoop, next_ms: float) -> None:
        self._stopped_for_turn = self.speed is None
        if next_ms <= self.target_ms():
            await asyncio.sleep(0)
        else:
            self._schedule_changed.clear()
            self._caught_up.set()
            timer = None
            if self.speed and not self.paused and next_ms <= self.end_ms:
                wall_s, anchor_ms = self._anchor
                due_s = wall_s + (next_ms - anchor_ms) / self.speed / 1000
                timer = loop.call_later(due_s - monotonic(), self._schedule_changed.set)
            await self._schedule_changed.wait()
            if timer:
                timer.cancel()
        self._stopped_for_turn = self.stops_for_io
        if self._task and self._task.done():
            self._task.result()

    def target_ms(self) -> int:
        """Where the clock is heading: ahead of the present while it lags or skips."""
        if self.speed is None:
            return self.end_ms
        wall_s, anchor_ms = self._anchor
        passed_ms = 0 if self.paused else (monotonic() - wall_s) * self.speed * 1000
        return min(anchor_ms + int(passed_ms), self.end_ms)

    def _run_process(self, process: Process) -> Generator[simpy.Event, None, None]:
        while True:
            woken = self._wake_events[process] = self._env.event()
            self._set_alarm(process)
            yield woken
            if self.stops_for_io:
                yield self._take_turn(process)
            else:
                with self._turn.request() as turn:
                    yield turn
                    yield self._take_turn(process)

    def _take_turn(self, process: Process) -> simpy.Event:
        done = self._env.event()
        self._acting, process.due_ms = (process, process.due_ms, done), NEVER_MS
        return done

    async def _act(self, process: Process, due_ms: int, done: simpy.Event) -> None:
        await process.act(due_ms)
        if self.after_each_turn:
            self.after_each_turn()
        done.succeed()

    def _set_alarm(self, process: Process) -> None:
        def go_off(_: simpy.Event) -> None:
            # SimPy cannot cancel a timeout, so one that was overtaken is ignored here.
            if process in self._wake_events and process.due_ms <= self._now_ms:
                self._wake_events.pop(process).succeed()

        if process.due_ms <= self.end_ms:
            _Alarm(self._env, process.due_ms, process.priority).callbacks.append(go_off)
            self._schedule_changed.set()


def next_on_grid(after_ms: int, origin_ms: int, step_ms: int) -> int:
    """The first instant after `after_ms` that is a whole number of steps from `origin_ms`."""
    return after_ms + step_ms - (after_ms - origin_ms) % step_ms
