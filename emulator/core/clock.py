"""One SimPy environment, stepped from asyncio, in virtual time or paced by the wall clock."""

import asyncio
from collections import deque
from collections.abc import Callable
from time import monotonic

import simpy
from simpy.events import NORMAL, EventPriority

from emulator.core.process import Process
from emulator.core.time_of_day import LOOK_EVERY_S, Correction, TimeOfDay
from stations.arrays import NEVER_MS

# The longest that the loop keeps sockets, signals and the progress bar waiting.
SLICE_S = 0.005
# In virtual time nobody is timing the replies.
VIRTUAL_SLICE_S = 0.03


class _Alarm(simpy.Event):
    """A timeout for a process, which takes its place in the order of priorities."""

    def __init__(
        self, env: simpy.Environment, process: Process, callback: Callable[["_Alarm"], None]
    ) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [callback], True, None
        self.process, self.due_ms = process, process.due_ms
        env.schedule(self, EventPriority(NORMAL + process.priority), max(process.due_ms - env.now, 0))


class Clock:
    """Processes take turns, and never overlap.

    In virtual time (`speed` None) the clock stands still while a process acts. A paced clock does the
    same unless `stops_for_io` is false, in which case time runs on while the process waits for chargers.
    """

    def __init__(self, start_ms: int, end_ms: int, speed: float | None, *, stops_for_io: bool = True) -> None:
        self.end_ms = end_ms
        self.speed = speed
        self.paused = self._keeps_real_time = False
        self.after_each_turn: Callable[[], None] | None = None
        self.stops_for_io = stops_for_io
        # For a run with real devices, whose clock is corrected between turns.
        self.time_of_day: TimeOfDay | None = None
        self.after_correction: Callable[[Correction], None] = lambda _: None
        self._pace = 1.0  # below 1 while the time of day is catching up
        self._env = simpy.Environment(start_ms)
        self.turn_due_ms = start_ms  # when the process that is acting was due
        self._now_ms = start_ms
        self._anchor = (monotonic(), start_ms)
        self._processes: set[Process] = set()
        self._alarms: set[tuple[Process, int]] = set()
        self._ready: deque[Process] = deque()
        self._task: asyncio.Task[None] | None = None
        self._stopped_for_turn = True
        self._stopped = False
        self._schedule_changed = asyncio.Event()
        self._caught_up = asyncio.Event()

    def add(self, process: Process) -> None:
        """Start a process. It first acts at its `due_ms`."""
        self._processes.add(process)
        self._set_alarm(process)

    def now_ms(self) -> int:
        """The present, which never passes anything that is still to be handled."""
        if not self._stopped_for_turn and (target_ms := self.target_ms()) > self._now_ms:
            self._now_ms = max(self._now_ms, int(min(target_ms, self._env.peek())))
        return self._now_ms

    def lag_s(self, due_ms: int) -> float:
        """How long ago, on the wall clock, something was due."""
        wall_s, anchor_ms = self._anchor
        if not self.speed or self.paused or due_ms < anchor_ms:  # skipped time was never due
            return 0.0
        return max(monotonic() - wall_s - (due_ms - anchor_ms) / self._rate / 1000, 0.0)

    def wake(self, process: Process, at_ms: int | None = None) -> None:
        """Have a process act at a time (by default now), unless it is due earlier already."""
        at_ms = self.now_ms() if at_ms is None else at_ms
        if at_ms < process.due_ms:
            self.reschedule(process, at_ms)

    def reschedule(self, process: Process, at_ms: int) -> None:
        """Have a process act at this time, whether that is sooner or later than it was due."""
        if at_ms != process.due_ms:
            process.due_ms = at_ms
            if process in self._processes:
                self._set_alarm(process)

    def set_pace(self, speed: float, *, paused: bool = False) -> None:
        """Change the speed of a paced clock, or pause it."""
        # From the present, not the target: a clock that has fallen behind must still pause at once.
        self._anchor = (monotonic(), self.now_ms())
        self.speed, self.paused = speed, paused
        self._schedule_changed.set()

    def keep_real_time(self, on: bool) -> None:
        """Run no faster than real time for a while, whatever the speed is."""
        if on != self._keeps_real_time:
            # A skip that is under way goes on to its end.
            self._anchor, self._keeps_real_time = (monotonic(), max(self.now_ms(), self._anchor[1])), on
            self._schedule_changed.set()

    @property
    def _rate(self) -> float:
        """The station's seconds in one second of the wall clock."""
        speed = self.speed or 1
        return (min(speed, 1) if self._keeps_real_time else speed) * self._pace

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
        self._anchor = (monotonic(), self._now_ms)
        slice_s = SLICE_S if self.speed else VIRTUAL_SLICE_S
        yield_at = monotonic() + slice_s
        try:
            while not self._stopped:
                if self.time_of_day:
                    self._follow(self.time_of_day)
                if self._ready and not (self._task and not self._task.done()):
                    process = self._ready.popleft()
                    self.turn_due_ms, process.due_ms = process.due_ms, NEVER_MS
                    if self.stops_for_io:
                        await self._act(process)
                    else:
                        self._raise_failure()
                        self._task = asyncio.create_task(self._act(process))
                        self._task.add_done_callback(lambda _: self._schedule_changed.set())
                    continue
                next_ms = self._env.peek()
                if next_ms > self._env.now and (next_ms > self.target_ms() or monotonic() > yield_at):
                    await self._wait(next_ms)
                    yield_at = monotonic() + slice_s
                    continue
                self._now_ms = max(self._now_ms, int(next_ms))
                self._env.step()
        finally:
            self._stopped = self._stopped_for_turn = True
            self._caught_up.set()
            if self._task:
                self._task.cancel()
                await asyncio.gather(self._task, return_exceptions=True)

    async def _wait(self, next_ms: float) -> None:
        self._stopped_for_turn = self.speed is None
        if next_ms <= self.target_ms():
            await asyncio.sleep(0)
        else:
            self._schedule_changed.clear()
            self._caught_up.set()
            timer = None
            if self.speed and not self.paused and (next_ms <= self.end_ms or self.time_of_day):
                wall_s, anchor_ms = self._anchor
                wait_s = wall_s + (next_ms - anchor_ms) / self._rate / 1000 - monotonic()
                if self.time_of_day:
                    # While a turn holds up a correction, the next alarm is overdue but cannot be reached.
                    wait_s = min(max(wait_s, 0.001), LOOK_EVERY_S)
                timer = asyncio.get_running_loop().call_later(wait_s, self._schedule_changed.set)
            await self._schedule_changed.wait()
            if timer:
                timer.cancel()
        self._stopped_for_turn = self.stops_for_io
        self._raise_failure()

    def _follow(self, time_of_day: TimeOfDay) -> None:
        if self._task and not self._task.done():
            time_of_day.note_running()
            return
        correction = time_of_day.look(reached_ms := self._reached_ms())
        to_ms = correction.jump_to_ms
        if to_ms is not None or time_of_day.pace != self._pace:
            self._anchor, self._pace = (monotonic(), to_ms or reached_ms), time_of_day.pace
        if to_ms is not None:
            # As after a resume, each process that was due meanwhile acts once, in the order of priorities.
            self._env, self._now_ms, self.end_ms = simpy.Environment(to_ms), to_ms, max(self.end_ms, to_ms)
            self._alarms.clear()
            self._ready.clear()
            for process in sorted(self._processes, key=lambda each: (each.priority, each.due_ms)):
                self._set_alarm(process)
        if to_ms is not None or correction.lead_ms is not None or correction.kind:
            self.after_correction(correction)

    def _raise_failure(self) -> None:
        if self._task and self._task.done():
            self._task.result()

    def target_ms(self) -> int:
        """Where the clock is heading: ahead of the present while it lags or skips."""
        return self.end_ms if self.speed is None else min(self._reached_ms(), self.end_ms)

    def _reached_ms(self) -> int:
        wall_s, anchor_ms = self._anchor
        # Time in which the process stood still must not pass for time in which the devices were watched.
        present_s = min(monotonic(), self.time_of_day.horizon_s) if self.time_of_day else monotonic()
        passed_s = 0 if self.paused else max(present_s - wall_s, 0)
        return anchor_ms + int(passed_s * self._rate * 1000)

    async def _act(self, process: Process) -> None:
        await process.act(self.turn_due_ms)
        if self.after_each_turn:
            self.after_each_turn()

    def _set_alarm(self, process: Process) -> None:
        # A process that was woken early mostly goes back to the time that it had, whose alarm is still set.
        if process.due_ms <= self.end_ms and (process, process.due_ms) not in self._alarms:
            self._alarms.add((process, process.due_ms))
            _Alarm(self._env, process, self._line_up)
            self._schedule_changed.set()

    def _line_up(self, alarm: _Alarm) -> None:
        self._alarms.remove((alarm.process, alarm.due_ms))
        # SimPy cannot cancel a timeout, so one that was overtaken is ignored here.
        if alarm.process.due_ms <= self._now_ms and alarm.process not in self._ready:
            self._ready.append(alarm.process)


def wall_ms() -> int:
    """A wall clock that never goes back, for timers that do not follow the station's."""
    return int(monotonic() * 1000)


def next_on_grid(after_ms: int, origin_ms: int, step_ms: int) -> int:
    """The first instant after `after_ms` that is a whole number of steps from `origin_ms`."""
    return after_ms + step_ms - (after_ms - origin_ms) % step_ms
