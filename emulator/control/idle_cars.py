"""The process that deals with cars which are offered current and take none.

Such a car may need more than it is offered, so its least offer is raised step by step. If no offer starts
it, it is full or waiting for a timer. It then rests, on whatever the other cars leave, and is tried again.
"""

from collections.abc import Callable

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.context import ControlContext
from emulator.control.setpoints import Setpoints
from emulator.core.process import Priority, Process
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of, earliest_of, indices_of
from stations.pilot import MAX_CURRENT_A, Pilot

IDLE_BELOW_W = 250
# Real cars take up to 40 s to start.
START_WITHIN_MS = 50_000
STEPS_A = (8.0, 10.0, 13.0, 16.0, 24.0, 32.0, MAX_CURRENT_A)
# Each rest in a row is twice as long as the last.
FIRST_REST_MS = 15 * 60_000
LONGEST_REST_MS = 60 * 60_000


class IdleCars(Process):
    """Learns the least current that each car needs, and which cars want none."""

    saved_state = "session needs_a ran_at_a stopped searching refused_a judge_ms rests_until_ms next_rest_ms"
    priority = Priority.UPKEEP

    def __init__(self, context: ControlContext, setpoints: Setpoints, replan: Callable[[], None]) -> None:
        count = len(context.ratings)
        self._context, self._clock, self._setpoints, self._replan = context, context.clock, setpoints, replan
        self._session = np.zeros(count, dtype=np.int64)
        self._needs_a = np.zeros(count)
        self.ran_at_a = np.full(count, np.inf)  # the offer at which it last charged; inf if not since a pause
        self.stopped = np.zeros(count, dtype=np.bool_)  # it ended its charge at an offer that it had taken
        self._searching = np.zeros(count, dtype=np.bool_)  # it has not charged since `needs_a` was raised
        self._refused_a = np.zeros(count)
        self._judge_ms = np.full(count, NEVER_MS)
        self._rests_until_ms = np.full(count, NEVER_MS)  # NEVER_MS: it is not resting
        self._next_rest_ms = np.full(count, FIRST_REST_MS)

    def needs_a(self) -> Floats:
        """The least offer that is worth making to each car; 0 if nothing is known."""
        self._forget(self._context.sessions.take_newcomers(self._session))
        return self._needs_a

    def resting(self) -> Bools:
        """Which cars have declined every offer, and are to get only what the others leave."""
        self._forget(self._context.sessions.take_newcomers(self._session))
        resting: Bools = self._rests_until_ms < NEVER_MS
        return resting

    def rest(self, ports: Ints) -> None:
        """Stop trying higher offers on these cars for a while."""
        self._needs_a[ports], self._searching[ports], self._judge_ms[ports] = 0, False, NEVER_MS
        self._rests_until_ms[ports] = self._clock.now_ms() + self._next_rest_ms[ports]
        self._next_rest_ms[ports] = np.minimum(2 * self._next_rest_ms[ports], LONGEST_REST_MS)
        self._clock.wake(self, self._next_ms())

    async def act(self, due_ms: int) -> None:
        if self._next_ms() <= due_ms:
            await self._context.metering.refresh(due_ms)
            now_ms = self._clock.now_ms()
            rested, refusing = (
                indices_of(self._rests_until_ms <= now_ms),
                indices_of(self._judge_ms <= now_ms),
            )
            self._rests_until_ms[rested] = NEVER_MS
            self._start_waiting(rested)
            self._raise_or_rest(refusing)
            if len(rested) or len(refusing):
                self._replan()
        self._clock.reschedule(self, self._next_ms())

    def review(self, at: Ints | slice, excused: Bools) -> None:
        """After a reading of these ports. Cars that are `excused` are being woken or switched."""
        status, sessions, traits = self._context.status, self._context.sessions, self._context.traits
        self._forget(sessions.take_newcomers(self._session))
        ports, offer_a, state = status.every_port[at], self._setpoints.commanded_a[at], status.state[at]
        # The last of a taper draws as little as an idle car.
        idle = status.draws_under(at, np.minimum(sessions.useful_kw()[at] * 500, IDLE_BELOW_W))
        paused = (offer_a == 0) | (status.limit_a[at] == 0) | (state == Pilot.A.value)
        runs = ~idle & ~paused & (state >= Pilot.C.value) & (state < Pilot.E.value)
        if any_of(unmeasured := runs & np.isnan(status.current_a[at]) & (status.power_w[at] == 0)):
            # State C alone may be left over from before the offer.
            runs &= ~unmeasured | (self._setpoints.changed_ms[at] + START_WITHIN_MS <= self._clock.now_ms())
        # A car that has not yet followed a lower offer is still running at the higher one.
        running_a = np.fmax(offer_a, status.current_a[at])
        self.ran_at_a[at] = np.where(runs, running_a, np.where(paused, np.inf, self.ran_at_a[at]))
        stops = idle & (state == Pilot.B.value) & (offer_a >= self.ran_at_a[at] - 0.5) & ~excused[at]
        self.stopped[at] = (self.stopped[at] | stops) & ~runs
        if any_of(started := runs & ((self._needs_a[at] > 0) | (self._next_rest_ms[at] > FIRST_REST_MS))):
            self._note_running(ports[started])

        idle &= offer_a > 0
        if any_of(idle):
            idle &= traits.writable[at] & ~excused[at] & (self._rests_until_ms[at] == NEVER_MS)
            idle &= sessions.needed_kwh()[at] > 2 * traits.resolution_kwh[at] + 1e-5
            # Shares move by a step all the time, which must not prolong the wait.
            refused_a, needs_a = self._refused_a[at], self._needs_a[at]
            is_new = (offer_a > refused_a + 1) | ((refused_a < needs_a) & (offer_a >= needs_a))
            is_new |= self._judge_ms[at] == NEVER_MS
            self._start_waiting(ports[idle & is_new])
            self._clock.wake(self, self._next_ms())
        self._judge_ms[ports[~idle]] = NEVER_MS

    def _start_waiting(self, ports: Ints) -> None:
        context = self._context
        wait_ms = START_WITHIN_MS + context.timing.settle_ms + context.traits.reading_age_ms[ports]
        self._judge_ms[ports] = self._clock.now_ms() + wait_ms
        self._refused_a[ports] = self._setpoints.commanded_a[ports]

    def _raise_or_rest(self, ports: Ints) -> None:
        context = self._context
        self._judge_ms[ports] = NEVER_MS
        refused_a = np.minimum(self._refused_a[ports], self._setpoints.commanded_a[ports])
        offered = (refused_a > 0) & context.status.reachable[ports]
        ports, refused_a = ports[offered], refused_a[offered]
        step = np.minimum(np.searchsorted(STEPS_A, refused_a, side="right"), len(STEPS_A) - 1)
        next_a = np.minimum(np.take(STEPS_A, step), context.ratings.amps[ports])
        stopped_itself = (context.status.state[ports] == Pilot.B.value) & (
            refused_a >= self.ran_at_a[ports] - 0.5
        )
        stopped_itself &= self._next_rest_ms[ports] == FIRST_REST_MS
        # A step that was asked for already, and was not offered, is more than the supply has.
        goes_on = (next_a > np.maximum(refused_a, self._needs_a[ports])) & ~stopped_itself
        self._needs_a[ports[goes_on]], self._searching[ports[goes_on]] = next_a[goes_on], True
        self._start_waiting(ports[goes_on])
        self.rest(ports[~goes_on])

    def _note_running(self, ports: Ints) -> None:
        self._needs_a[ports] = np.minimum(self._needs_a[ports], self.ran_at_a[ports])
        for port in ports[self._searching[ports]].tolist():
            detail = f"the car did not start on less, so it is offered at least {self._needs_a[port]:g} A"
            self._context.events.record(self._clock.now_ms(), port, EventKind.MIN_CURRENT_FOUND, detail)
        if any_of(self._rests_until_ms[ports] < NEVER_MS):
            self._replan()
        self._searching[ports], self._rests_until_ms[ports] = False, NEVER_MS
        self._next_rest_ms[ports] = FIRST_REST_MS

    def _forget(self, cars: Bools) -> None:
        if any_of(cars):
            self._needs_a[cars], self.ran_at_a[cars], self._searching[cars] = 0, np.inf, False
            self._judge_ms[cars] = self._rests_until_ms[cars] = NEVER_MS
            self._next_rest_ms[cars], self.stopped[cars] = FIRST_REST_MS, False

    def _next_ms(self) -> int:
        return min(earliest_of(self._judge_ms), earliest_of(self._rests_until_ms))
