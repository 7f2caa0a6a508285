"""The process that turns sessions into limits, and keeps the site within its own while it does."""

from typing import NamedTuple

import numpy as np

from emulator.allocation import schedulers
from emulator.control.context import ControlContext
from emulator.control.needs import Needs
from emulator.control.setpoints import CURRENT_TOLERANCE_A, Setpoints
from emulator.engine.clock import next_on_grid
from emulator.engine.process import Priority, Process
from scenarios.series import StepSeries
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of, indices_of
from stations.pilot import Pilot
from stations.site import Site

RETRY_MS = 1000


class Sharing(NamedTuple):
    """How the supply is shared."""

    scheduler: schedulers.Scheduler | None  # None: every port offers its rating
    site: Site
    interval_ms: int
    carbon: StepSeries
    by_grant: bool  # whether a port offers nothing until a car has been granted it


class LoadManager(Process):
    """Plans at every arrival and departure, every `interval_ms`, and when a reading surprises it."""

    saved_state = "planned_state planned_reserve_a planned_phases timer_ms"
    priority = Priority.LOAD_MANAGEMENT

    def __init__(
        self,
        context: ControlContext,
        sharing: Sharing,
        setpoints: Setpoints,
        needs: Needs,
        waking: Bools,
        port_phases: Ints,
    ) -> None:
        """`waking` and `port_phases` belong to `WakeUps` and `PhaseSwitches`, and are only read here."""
        self._clock, self._timing, self._traits = context.clock, context.timing, context.traits
        self._metering, self._status, self._sessions = context.metering, context.status, context.sessions
        self._rating_a, self._sharing, self._setpoints = context.ratings.amps, sharing, setpoints
        self._needs, self._waking, self._port_phases = needs, waking, port_phases

        # What the last plan went by. A reading that differs calls for a new one.
        self._planned_state = np.zeros(len(self._rating_a), dtype=np.int64)
        self._planned_reserve_a = np.zeros(len(self._rating_a))
        self._planned_phases = self._port_phases.copy()
        self._timer_ms = self.due_ms = context.timing.start_ms
        self._acting = False

    async def act(self, due_ms: int) -> None:
        self._acting = True
        scheduler, sessions = self._sharing.scheduler, self._sessions
        if self._timer_ms <= due_ms:
            await self._metering.refresh(self._timer_ms)
        before_a = self._setpoints.commanded_a.copy()
        if scheduler is None:
            self._timer_ms = NEVER_MS
            await self._write(self._uncontrolled_a(), self._status.reachable)
        else:
            await self._share(scheduler)

        # Reading back what changed gives the ledger its peak, and the meters their next bounds.
        changed = sessions.take_changed() | (self._setpoints.commanded_a != before_a)
        changed = indices_of(changed & (sessions.occupied() | self._traits.external))
        if len(changed):
            await self._metering.read(changed)
            if self._timing.car_reaction_ms:
                self._metering.read_again(self._clock.now_ms() + self._timing.car_reaction_ms)
        self._planned_state[:] = self._status.state
        if scheduler is not None and self._budget_moved():
            self._follow_up(self._clock.now_ms() + RETRY_MS)
        self._acting = False
        self._clock.wake(self, self._timer_ms)

    def review(self) -> None:
        """After a reading: plan again if the ports are not as the last plan took them to be."""
        if self._acting or self.due_ms <= self._clock.now_ms():
            return
        if self._sharing.scheduler is None:
            stale = (self._uncontrolled_a() != self._setpoints.commanded_a) & self._traits.writable
        else:
            stale = (self._status.state != self._planned_state) | self._budget_moved()
        if any_of((stale | self._setpoints.needs_write) & self._status.reachable):
            self._clock.wake(self)

    def _uncontrolled_a(self) -> Floats:
        """The rating, except at a port that is waiting for a grant."""
        sessions = self._sessions
        offered = sessions.in_service
        if self._sharing.by_grant:
            offered = offered & sessions.occupied()
        if any_of(sessions.stands_in):
            # A real car does not know when the one that it stands in for would have stopped.
            offered = offered & (~sessions.stands_in | (sessions.assigned & (sessions.needed_kwh() > 0)))
        return np.where(offered, self._rating_a, 0.0)

    async def _share(self, scheduler: schedulers.Scheduler) -> None:
        setpoints, sessions, site = self._setpoints, self._sessions, self._sharing.site
        now_ms = self._clock.now_ms()
        wants_current = self._needs.wants_current(now_ms) & sessions.in_service
        wants_current &= self._status.state < Pilot.E.value
        next_ms = next_on_grid(now_ms, self._timing.start_ms, self._sharing.interval_ms)
        self._timer_ms = next_ms if any_of(sessions.occupied()) else NEVER_MS

        obedient = self._obedient()
        phases = self._planned_phases = self._budget_phases()
        reserve_a = self._planned_reserve_a = self._reserve_a(obedient)
        weights = site.weights(self._status.every_port, phases)
        room = np.maximum(site.limits - weights @ reserve_a, 0)
        ports = indices_of(wants_current & obedient)
        limit_a = setpoints.commanded_a * (~obedient & (wants_current | self._waking))
        if len(ports):
            view = self._needs.view(ports, phases[ports], site, room, self._sharing.carbon, now_ms, next_ms)
            limit_a[ports] = np.round(schedulers.plan(scheduler, view), 6)
            self._follow_up(self._sharing.carbon.next_change_ms(now_ms) or NEVER_MS)
            self._follow_up(getattr(scheduler, "recheck_ms", None) or NEVER_MS)

        setpoints.ask_to_refresh(sessions.occupied() & self._traits.writable)
        await self._send(limit_a, weights * obedient, room)

    async def _send(self, limit_a: Floats, weights: Floats, room: Floats) -> None:
        """Lower limits first, and raise the others only once there is room for certain."""
        setpoints, ready = self._setpoints, self._status.reachable
        rising = limit_a > setpoints.commanded_a
        if any_of(rising):
            if any_of(limit_a < setpoints.commanded_a):
                await self._write(limit_a, ready & ~rising)
                ready = rising
            full = weights @ np.maximum(setpoints.may_draw_a(), limit_a) > room + 1e-6
            if any_of(full) and any_of(blocked := rising & (weights[full] > 0).any(axis=0)):
                ready = ready & ~blocked
                settled_ms = setpoints.held_until_ms[setpoints.held_until_ms < NEVER_MS].max(initial=0)
                self._follow_up(max(int(settled_ms), self._clock.now_ms() + RETRY_MS))
        await self._write(limit_a, ready)

    async def _write(self, limit_a: Floats, among: Bools) -> None:
        setpoints = self._setpoints
        differs = (limit_a != setpoints.commanded_a) | setpoints.needs_write
        ports = indices_of(differs & among & self._traits.writable)
        await setpoints.write(ports, limit_a[ports])

    def _follow_up(self, at_ms: int) -> None:
        self._timer_ms = min(self._timer_ms, at_ms)

    def _obedient(self) -> Bools:
        """Ports that can be relied on to do as they are told."""
        return self._traits.writable & self._status.reachable & ~self._setpoints.disobeying() & ~self._waking

    def _reserve_a(self, obedient: Bools) -> Floats:
        """The current to keep free for each port, beyond whatever the scheduler gives it."""
        status, setpoints = self._status, self._setpoints
        if not any_of(~obedient):
            return setpoints.excess_a.copy()
        # A current that cannot be read is taken to be all that is allowed.
        allowed_a = np.fmin(status.limit_a, self._rating_a) * (status.state != Pilot.A.value)
        measured_a = np.where(np.isnan(status.current_a), allowed_a, status.current_a)
        likely_a = np.where(self._traits.writable, setpoints.may_draw_a(), measured_a)
        worst_a = np.where(status.reachable, likely_a, np.maximum(likely_a, self._traits.fallback_a))
        return setpoints.excess_a + np.where(obedient, 0, worst_a)

    def _budget_phases(self) -> Ints:
        declared = np.minimum(self._port_phases, self._sessions.declared.phases)
        # What was measured before a change of cars says nothing of the new one.
        phases: Ints = np.maximum(declared, self._status.phases * ~self._sessions.just_changed)
        return phases

    def _budget_moved(self) -> bool:
        grown_a = self._reserve_a(self._obedient()) - self._planned_reserve_a
        return any_of(np.abs(grown_a) > CURRENT_TOLERANCE_A) or any_of(
            self._budget_phases() != self._planned_phases
        )
