"""The process that turns sessions into limits, and keeps the site within its own while it does."""

from collections.abc import Callable

import numpy as np

from emulator.allocation import schedulers
from emulator.allocation.schedulers.planning import steady_until_ms
from emulator.control.context import ControlContext, Sharing
from emulator.control.lag import LagRecord
from emulator.control.needs import Needs
from emulator.control.setpoints import CURRENT_TOLERANCE_A, REFRESH_EVERY_MS, Setpoints
from emulator.engine.clock import next_on_grid
from emulator.engine.process import Priority, Process
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of, identical, indices_of
from stations.pilot import Pilot

RETRY_MS = 1000


class LoadManager(Process):
    """Plans at every arrival and departure, every `interval_ms`, and when a reading surprises it."""

    saved_state = (
        "planned_state planned_flowing planned_reserve_a planned_phases timer_ms "
        "planned_ms contended asked_ms lag"
    )
    priority = Priority.LOAD_MANAGEMENT

    def __init__(
        self,
        context: ControlContext,
        sharing: Sharing,
        setpoints: Setpoints,
        needs: Needs,
        waking: Bools,
        port_phases: Ints,
        next_trouble_ms: Callable[[], int],
    ) -> None:
        """`waking` and `port_phases` belong to `WakeUps` and `PhaseSwitches`, and are only read here.

        `next_trouble_ms` gives the instant before which no port can misbehave, or 0 if one may do so now.
        """
        self._outlook, self._next_trouble_ms = context.outlook, next_trouble_ms
        self._clock, self._timing, self._traits = context.clock, context.timing, context.traits
        self._metering, self._status, self._sessions = context.metering, context.status, context.sessions
        self._rating_a, self._sharing, self._setpoints = context.ratings.amps, sharing, setpoints
        self._needs, self._waking, self._port_phases = needs, waking, port_phases

        # What the last plan went by. A reading that differs calls for a new one.
        self._planned_state = np.zeros(len(self._rating_a), dtype=np.int64)
        self._planned_flowing = np.zeros(len(self._rating_a), dtype=np.bool_)
        self._planned_reserve_a = np.zeros(len(self._rating_a))
        self._planned_phases = self._port_phases.copy()
        self._timer_ms = self.due_ms = context.timing.start_ms
        self._planned_ms = context.timing.start_ms
        self._contended = False  # the last plan was calm, and held some car back
        self._asked_ms = NEVER_MS  # when the process was due that first asked for the next plan
        self.lag = LagRecord()
        self._acting = False

    def replan(self) -> None:
        """Plan again at this instant."""
        self._asked_ms = min(self._asked_ms, self._clock.turn_due_ms)
        self._clock.wake(self)

    def note_departures(self, ports: Ints) -> None:
        """Plan again, unless the outlook is steady and no car waits for the current that these had."""
        is_steady = self._clock.now_ms() < self._outlook.steady_until_ms
        if not is_steady or (self._contended and any_of(self._setpoints.commanded_a[ports] > 0.0)):
            self.replan()

    def review(self) -> None:
        """After a reading: plan again if the ports are not as the last plan took them to be."""
        now_ms, scheduler = self._clock.now_ms(), self._sharing.scheduler
        if self._acting or self.due_ms <= now_ms or now_ms < self._outlook.steady_until_ms:
            return
        if now_ms < self._outlook.calm_until_ms:
            if not identical(self._status.power_w > 0.0, self._planned_flowing):
                self.replan()
            return
        if scheduler is None:
            stale = (self._uncontrolled_a() != self._setpoints.commanded_a) & self._traits.writable
        else:
            stale = (self._status.state != self._planned_state) | self._budget_moved()
        if any_of((stale | self._setpoints.needs_write) & self._status.reachable):
            self.replan()

    async def act(self, due_ms: int) -> None:
        self._acting = True
        if self._timer_ms <= due_ms:
            await self._metering.refresh(self._timer_ms)
        if self._clock.now_ms() < self._outlook.calm_until_ms:
            await self._act_calmly(due_ms)
        else:
            await self._act_warily(min(due_ms, self._asked_ms))
        self._planned_flowing = self._status.power_w > 0.0
        self._planned_ms, self._asked_ms, self._acting = due_ms, NEVER_MS, False
        self._clock.reschedule(self, min(self._timer_ms, self.due_ms))

    async def _act_warily(self, asked_ms: int) -> None:
        """Plan for ports that may be out of reach, slow or disobedient."""
        scheduler, sessions, setpoints = self._sharing.scheduler, self._sessions, self._setpoints
        before_a = setpoints.commanded_a.copy()
        if scheduler is None:
            self._timer_ms = NEVER_MS
            await self._write(self._uncontrolled_a(), self._status.reachable)
        else:
            await self._share(scheduler)
        new_limits = setpoints.commanded_a != before_a
        if self._clock.speed and any_of(new_limits):
            self.lag.add(self._clock.lag_s(asked_ms), 0.0)

        # Reading back what changed gives the ledger its peak, and the meters their next bounds.
        changed = indices_of(
            (sessions.take_changed() | new_limits) & (sessions.occupied() | self._traits.external)
        )
        if len(changed):
            await self._metering.read(changed)
            if self._timing.car_reaction_ms:
                self._metering.read_again(changed, self._clock.now_ms() + self._timing.car_reaction_ms)
        self._planned_state[:] = self._status.state
        if scheduler is not None and self._budget_moved():
            self._follow_up(self._clock.now_ms() + RETRY_MS)
        self._look_for_calm()

    def _look_for_calm(self) -> None:
        now_ms, interval_ms = self._clock.now_ms(), self._sharing.interval_ms
        # Two wary rounds of plans and readings leave everything as if none had ever been left out.
        calm_ms = self._next_trouble_ms() - 2 * max(interval_ms, self._timing.row_ms, REFRESH_EVERY_MS)
        if calm_ms > now_ms + interval_ms and self._setpoints.all_applied():
            self._outlook.calm_until_ms = self._next_tick_ms(calm_ms) - interval_ms
            self._follow_up(self._outlook.calm_until_ms)

    async def _act_calmly(self, now_ms: int) -> None:
        """`_act_warily` for a calm outlook: no reserves, and all limits in one write."""
        scheduler, sessions, outlook = self._sharing.scheduler, self._sessions, self._outlook
        if scheduler is None:
            limit_a, steady_ms = self._uncontrolled_a(), NEVER_MS
        else:
            phases = self._planned_phases = np.minimum(self._port_phases, sessions.declared.phases)
            ports = indices_of(self._needs.wants_energy())
            limit_a, steady_ms = np.zeros(len(phases)), NEVER_MS
            self._timer_ms = self._next_tick_ms(now_ms)
            if len(ports):
                view = self._schedule(scheduler, ports, phases, self._sharing.site.limits, limit_a, calm=True)
                offered_a = limit_a[ports]
                self._contended = not identical(offered_a, view.max_a)
                steady_ms = steady_until_ms(
                    scheduler, view, offered_a, self._sharing.interval_ms, self._needs.first_slowdown_ms
                )
            else:
                self._contended = False
        was_steady_ms, steady_ms = outlook.steady_until_ms, min(steady_ms, outlook.calm_until_ms)
        outlook.steady_until_ms = steady_ms
        if scheduler is None or steady_ms > self._timer_ms:
            self._timer_ms = min(
                self._next_tick_ms(steady_ms - 1), self._next_carbon_change_ms(steady_ms - 1)
            )
        if steady_ms != was_steady_ms:
            self._metering.await_next()

        if len(ports := indices_of(limit_a != self._setpoints.commanded_a)):
            await self._setpoints.write_calmly(ports, limit_a[ports])
        if any_of(sessions.take_changed()) or len(ports):
            await self._metering.read_power()

    def _schedule(
        self,
        scheduler: schedulers.Scheduler,
        ports: Ints,
        phases: Ints,
        room: Floats,
        limit_a: Floats,
        *,
        calm: bool,
    ) -> schedulers.View:
        """Put the scheduler's limits for these ports into `limit_a`, and return what it was shown."""
        now_ms = self._clock.now_ms()
        next_ms = self._next_tick_ms(now_ms)
        if self._contended:
            last_tick_ms = self._next_tick_ms(now_ms - 1) - self._sharing.interval_ms
            if self._planned_ms < last_tick_ms and (note_skipped := getattr(scheduler, "note_skipped", None)):
                note_skipped(last_tick_ms + self._sharing.interval_ms)
        view = self._needs.view(ports, phases[ports], room, now_ms, next_ms, calm=calm)
        limit_a[ports] = schedulers.plan(scheduler, view)
        self._follow_up(self._next_carbon_change_ms(now_ms))
        self._follow_up(getattr(scheduler, "recheck_ms", None) or NEVER_MS)
        return view

    def _next_tick_ms(self, after_ms: int) -> int:
        return next_on_grid(after_ms, self._timing.start_ms, self._sharing.interval_ms)

    def _next_carbon_change_ms(self, after_ms: int) -> int:
        return self._sharing.carbon.next_change_ms(after_ms) or NEVER_MS

    def _uncontrolled_a(self) -> Floats:
        """The rating, except at a port that is waiting for a grant."""
        sessions = self._sessions
        offered = sessions.in_service
        if self._sharing.by_grant:
            offered = offered & sessions.occupied()
        if any_of(sessions.stands_in):
            # A real car does not know when the one that it stands in for would have stopped.
            offered = offered & (~sessions.stands_in | (sessions.assigned & (sessions.needed_kwh() > 0)))
        return self._rating_a * offered

    async def _share(self, scheduler: schedulers.Scheduler) -> None:
        setpoints, sessions, site = self._setpoints, self._sessions, self._sharing.site
        now_ms = self._clock.now_ms()
        wants_current = self._needs.wants_current(now_ms) & sessions.in_service
        wants_current &= self._status.state < Pilot.E.value
        self._timer_ms = self._next_tick_ms(now_ms) if any_of(sessions.occupied()) else NEVER_MS

        obedient = self._obedient()
        phases = self._planned_phases = self._budget_phases()
        reserve_a = self._planned_reserve_a = self._reserve_a(obedient)
        weights = site.weights(self._status.every_port, phases)
        room = np.maximum(site.limits - weights @ reserve_a, 0)
        ports = indices_of(wants_current & obedient)
        limit_a = setpoints.commanded_a * (~obedient & (wants_current | self._waking))
        if len(ports):
            self._schedule(scheduler, ports, phases, room, limit_a, calm=False)
        self._contended = False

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
