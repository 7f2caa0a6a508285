"""The process that wakes cars which have slept through a pause."""

from collections.abc import Callable

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.context import ControlContext
from emulator.control.idle_cars import IdleCars
from emulator.core.process import Priority, Process
from stations.arrays import NEVER_MS, Bools, Ints, any_nonzero, any_of, earliest_of, indices_of
from stations.pilot import Pilot

ASLEEP_BELOW_W = 50
WORTH_WAKING_KWH = 0.1
FIRST_TRY_IN_B_MS = 30_000
FIRST_TRY_IN_C_MS = 45_000
TRY_AGAIN_AFTER_MS = 120_000
# Each try is longer, since some cars sleep through a short one.
INTERRUPTIONS_MS = (4000, 10_000, 30_000)
# Some chargers stay in state F for a while after the interruption.
LONGEST_RECOVERY_MS = 30_000
RECOVERY_POLL_MS = 2000
MOST_TRIES = len(INTERRUPTIONS_MS)


class WakeUps(Process):
    """Interrupts the pilot for a few seconds, which has the same effect as plugging the car in again."""

    saved_state = "waking suspected tries next_ms session recovers_by_ms hopeless reported"
    priority = Priority.UPKEEP

    def __init__(self, context: ControlContext, idle_cars: IdleCars, replan: Callable[[], None]) -> None:
        count = len(context.ratings)
        self._context, self._clock, self._events = context, context.clock, context.events
        self._idle_cars, self._replan = idle_cars, replan
        self.waking = context.status.interrupted  # from the interruption until the charger has recovered
        self._session = np.zeros(count, dtype=np.int64)
        self._suspected = np.zeros(count, dtype=np.bool_)
        self._tries = np.zeros(count, dtype=np.int64)
        self._next_ms = np.full(count, NEVER_MS)
        self._recovers_by_ms = np.full(count, NEVER_MS)
        self._hopeless = np.zeros(count, dtype=np.bool_)  # the charger did not carry out the last try
        self._reported = np.zeros(count, dtype=np.bool_)

    def still_trying(self) -> Bools:
        """Which cars may yet be woken, if their offer stands."""
        trying: Bools = self._suspected & ~self._hopeless & (self._next_ms < NEVER_MS)
        return trying

    async def act(self, due_ms: int) -> None:
        if earliest_of(self._next_ms) <= due_ms:
            await self._context.metering.refresh(due_ms)
            due, recovering = self._next_ms <= self._clock.now_ms(), self._recovers_by_ms < NEVER_MS
            ending, asleep = indices_of(due & self.waking & ~recovering), indices_of(due & ~self.waking)
            self._await_recovery(indices_of(due & recovering))
            await self._restore(ending)
            spent = self._tries[asleep] >= MOST_TRIES
            await self._interrupt(asleep[~spent])
            self._give_up(asleep[spent])
        self._clock.reschedule(self, earliest_of(self._next_ms))

    def review_recoveries(self, at: Ints | slice) -> None:
        """After a reading of these ports: end the wake-ups whose chargers offer current again."""
        if any_of(self.waking):
            status = self._context.status
            back = (self._recovers_by_ms[at] < NEVER_MS) & (status.state[at] < Pilot.E.value)
            self._end_recovery(status.every_port[at][back & (status.limit_a[at] != 0)])

    def review(self, at: Ints | slice, excused: Bools) -> None:
        """After a reading of these ports: start or end the wait. `excused` ports are being switched."""
        status, sessions, traits = self._context.status, self._context.sessions, self._context.traits
        asleep = (
            status.draws_under(at, ASLEEP_BELOW_W) & (status.limit_a[at] > 0) & ~traits.meter_in_doubt[at]
        )
        if not (any_of(asleep) or any_of(self._suspected) or any_nonzero(self._tries)):
            return
        ports, now_ms, state = status.every_port[at], self._clock.now_ms(), status.state[at]
        gone = sessions.take_newcomers(self._session)
        self._suspected[gone & ~self.waking], self._next_ms[gone & ~self.waking] = False, NEVER_MS

        # A car that went to B by itself is full or has a timer. The last of a taper draws as little as sleep.
        in_b, has_run = state == Pilot.B.value, np.isfinite(self._idle_cars.ran_at_a[at])
        asleep &= traits.writable[at] & ~excused[at] & ~(in_b & (has_run | self._idle_cars.stopped[at]))
        asleep &= (sessions.needed_kwh() > np.maximum(WORTH_WAKING_KWH, 2 * traits.resolution_kwh))[at]
        asleep &= sessions.useful_kw()[at] > ASLEEP_BELOW_W / 500
        wait_ms = np.where(in_b, FIRST_TRY_IN_B_MS, FIRST_TRY_IN_C_MS) + traits.reading_age_ms[at]
        new = asleep & ~self._suspected[at] & ~self.waking[at]
        self._next_ms[ports[new]] = now_ms + wait_ms[new]
        # A car falls asleep anew in each pause, so it gets at least one try after each.
        self._tries[ports[new]] = np.minimum(self._tries[ports[new]], MOST_TRIES - 1)
        self._suspected[at] |= asleep

        calm = ~asleep & ~self.waking[at]
        self._suspected[ports[calm]], self._next_ms[ports[calm]] = False, NEVER_MS
        gone[ports[calm & ((has_run & ~in_b) | (state == Pilot.A.value))]] = True
        self._tries[gone], self._reported[gone], self._hopeless[gone] = 0, False, False
        self._clock.wake(self, earliest_of(self._next_ms))

    async def _interrupt(self, ports: Ints) -> None:
        if not len(ports):
            return
        now_ms = self._clock.now_ms()
        lasts_ms = np.take(INTERRUPTIONS_MS, self._tries[ports])
        self._tries[ports] += 1
        self._next_ms[ports] = now_ms + TRY_AGAIN_AFTER_MS
        done = await self._context.driver.set_available(ports, False)
        self._hopeless[ports] = ~done
        self.waking[ports[done]], self._next_ms[ports[done]] = True, now_ms + lasts_ms[done]
        for port in ports[done].tolist():
            self._events.record(now_ms, port, EventKind.WAKE_UP, f"try {self._tries[port]} of {MOST_TRIES}")
        await self._context.metering.read(ports)

    async def _restore(self, ports: Ints) -> None:
        if not len(ports):
            return
        # A port must not stay out of service, so this is repeated until it is confirmed.
        restored = await self._context.driver.set_available(ports, True)
        now_ms = self._clock.now_ms()
        self._next_ms[ports] = now_ms + RECOVERY_POLL_MS
        self._recovers_by_ms[ports[restored]] = now_ms + LONGEST_RECOVERY_MS
        await self._context.metering.read(ports)

    def _await_recovery(self, ports: Ints) -> None:
        now_ms = self._clock.now_ms()
        self._next_ms[ports] = now_ms + RECOVERY_POLL_MS
        self._end_recovery(ports[self._recovers_by_ms[ports] <= now_ms])

    def _end_recovery(self, ports: Ints) -> None:
        if len(ports):
            self.waking[ports], self._recovers_by_ms[ports] = False, NEVER_MS
            self._next_ms[ports] = self._clock.now_ms() + TRY_AGAIN_AFTER_MS
            self._replan()

    def _give_up(self, ports: Ints) -> None:
        self._next_ms[ports] = NEVER_MS
        for port in ports[~self._reported[ports]].tolist():
            needed_kwh = self._context.sessions.needed_kwh()[port]
            short = (
                f"; it still wants {needed_kwh:.1f} kWh" if np.isfinite(needed_kwh) else "; it may be full"
            )
            self._events.record(
                self._clock.now_ms(), port, EventKind.WAKE_UP_FAILED, f"the car draws no current{short}"
            )
            self._replan()
        self._reported[ports] = True
