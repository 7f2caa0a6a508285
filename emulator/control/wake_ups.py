"""The process that wakes cars which say that they charge, but draw nothing."""

from collections.abc import Callable

import numpy as np

from emulator.control.context import ControlContext
from emulator.engine.process import Priority, Process
from stations.arrays import NEVER_MS, Ints, any_nonzero, any_of, indices_of
from stations.pilot import Pilot

ASLEEP_BELOW_W = 20
# The last of a taper draws as little as a sleeping car, so a car must want this much, at twice that power.
WORTH_WAKING_KWH = 0.1
FIRST_TRY_AFTER_MS = 45_000
TRY_AGAIN_AFTER_MS = 120_000
INTERRUPTION_MS = 4000
MOST_TRIES = 3


class WakeUps(Process):
    """Interrupts the pilot for a few seconds, which has the same effect as plugging the car in again."""

    saved_state = "waking suspected tries next_ms"
    priority = Priority.UPKEEP

    def __init__(self, context: ControlContext, replan: Callable[[], None]) -> None:
        count = len(context.ratings)
        self._context, self._clock, self._events, self._replan = (
            context,
            context.clock,
            context.events,
            replan,
        )
        self.waking = np.zeros(count, dtype=np.bool_)  # the pilot is being interrupted on purpose
        self._suspected = np.zeros(count, dtype=np.bool_)
        self._tries = np.zeros(count, dtype=np.int64)
        self._next_ms = np.full(count, NEVER_MS)

    async def act(self, due_ms: int) -> None:
        await self._context.metering.refresh(due_ms)
        now_ms, waking, driver = self._clock.now_ms(), self.waking, self._context.driver
        due = self._next_ms <= now_ms
        ending, asleep = indices_of(due & waking), indices_of(due & ~waking)
        self._next_ms[due] = now_ms + TRY_AGAIN_AFTER_MS

        if len(ending):
            # A port must not stay out of service, so this is repeated until it is confirmed.
            restored = await driver.set_available(ending, True)
            waking[ending[restored]] = False
            self._next_ms[ending[~restored]] = now_ms + INTERRUPTION_MS
            await self._context.metering.read(ending)
            self._replan()

        worth_trying = asleep[self._tries[asleep] < MOST_TRIES]
        if len(worth_trying):
            self._tries[worth_trying] += 1
            interrupted = worth_trying[await driver.set_available(worth_trying, False)]
            waking[interrupted], self._next_ms[interrupted] = True, now_ms + INTERRUPTION_MS
            for port in interrupted.tolist():
                self._events.record(now_ms, port, "wake-up", f"try {self._tries[port]} of {MOST_TRIES}")
            await self._context.metering.read(worth_trying)
        for port in np.setdiff1d(asleep, worth_trying).tolist():
            self._next_ms[port] = NEVER_MS
            needed_kwh = self._context.sessions.needed_kwh()[port]
            short = f"; it still wants {needed_kwh:.1f} kWh" if np.isfinite(needed_kwh) else ""
            self._events.record(now_ms, port, "wake-up-failed", f"the car draws no current{short}")
        self._clock.wake(self, int(self._next_ms.min()))

    def review(self, at: Ints | slice) -> None:
        """After a reading of these ports: start or end the wait before a wake-up."""
        status = self._context.status
        asleep = (status.state[at] == Pilot.C.value) & (status.power_w[at] < ASLEEP_BELOW_W)
        if not (any_of(asleep) or any_of(self._suspected) or any_nonzero(self._tries)):
            return
        ports = status.every_port[at]
        asleep &= (status.limit_a[at] > 0) & ~(status.current_a[at] > 1) & self._context.traits.writable[at]
        sessions = self._context.sessions
        asleep &= (sessions.needed_kwh() > WORTH_WAKING_KWH)[at] & (
            sessions.useful_kw() > ASLEEP_BELOW_W / 500
        )[at]
        now_ms = self._clock.now_ms()
        self._next_ms[ports[asleep & ~self._suspected[at]]] = now_ms + FIRST_TRY_AFTER_MS
        self._suspected[at] |= asleep

        # Only power, or an empty port, ends the count of tries; a pause only ends the waiting.
        resting = ~asleep & ~self.waking[at]
        self._suspected[ports[resting]], self._next_ms[ports[resting]] = False, NEVER_MS
        self._tries[ports[(status.power_w[at] >= ASLEEP_BELOW_W) | (status.state[at] == Pilot.A.value)]] = 0
        self._clock.wake(self, int(self._next_ms.min()))
