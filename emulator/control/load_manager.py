"""The process that turns sessions into limits, and keeps the site within its own while it does."""

from collections.abc import Callable

import numpy as np

from emulator.allocation import schedulers
from emulator.allocation.schedulers.planning import answer_holds_until_ms, phase_requests
from emulator.control.budget import Budget
from emulator.control.context import ControlContext, Sharing
from emulator.control.lag import LagRecord
from emulator.control.needs import Needs
from emulator.control.setpoints import REFRESH_EVERY_MS, Setpoints
from emulator.core.clock import next_on_grid
from emulator.core.process import Priority, Process
from stations.arrays import (
    MS_PER_HOUR,
    NEVER_MS,
    ZERO,
    Bools,
    Floats,
    Ints,
    any_of,
    identical,
    indices_of,
    sum_of,
)
from stations.pilot import Pilot

RETRY_MS = 1000
# A plan is renewed at least this often, or alarms for a distant fault would pile up in the clock.
LONGEST_HOLD_MS = 24 * MS_PER_HOUR


class LoadManager(Process):
    """Plans at every arrival and departure, every `interval_ms`, and after an unexpected reading."""

    saved_state = "budget planned_state planned_flowing timer_ms planned_ms contended asked_ms lag"
    priority = Priority.LOAD_MANAGEMENT

    def __init__(
        self,
        context: ControlContext,
        sharing: Sharing,
        setpoints: Setpoints,
        needs: Needs,
        budget: Budget,
        next_trouble_ms: Callable[[], int],
    ) -> None:
        """`next_trouble_ms` gives the instant before which no port can misbehave, or 0 if one may now."""
        self._outlook, self._next_trouble_ms = context.outlook, next_trouble_ms
        self._clock, self._timing, self._traits = context.clock, context.timing, context.traits
        self._metering, self._status, self._sessions = context.metering, context.status, context.sessions
        self._rating_a, self._sharing, self._setpoints = context.ratings.amps, sharing, setpoints
        self._needs, self._budget = needs, budget

        # What the last plan went by. A reading that differs calls for a new one.
        self._planned_state = np.zeros(len(self._rating_a), dtype=np.int64)
        self._planned_flowing = np.zeros(len(self._rating_a), dtype=np.bool_)
        self._timer_ms = self.due_ms = context.timing.start_ms
        self._planned_ms = context.timing.start_ms
        self._contended = False  # the last plan allowed for no faults, and held some car back
        self._asked_ms = NEVER_MS  # when the process was due that first asked for the next plan
        self.lag = LagRecord()
        self._acting = False
        self._steady_carbon_ms = (0, 0)  # the last span that was looked up

    def replan(self) -> None:
        """Plan again at this instant."""
        self._asked_ms = min(self._asked_ms, self._clock.turn_due_ms)
        self._clock.wake(self)

    def note_headroom_change(self) -> None:
        """Plan again if any car is there to be affected."""
        if any_of(self._sessions.occupied()):
            self.replan()

    def note_departures(self, ports: Ints) -> None:
        """Plan again, unless the plan holds and no car waits for the current that these had."""
        plan_holds = self._clock.now_ms() < self._outlook.plan_holds_until_ms
        if not plan_holds or (self._contended and any_of(self._setpoints.commanded_a[ports] > 0.0)):
            self.replan()

    def review(self) -> None:
        """After a reading: plan again if the ports are not as the last plan took them to be."""
        now_ms, scheduler = self._clock.now_ms(), self._sharing.scheduler
        if self._acting or self.due_ms <= now_ms or now_ms < self._outlook.plan_holds_until_ms:
            return
        if now_ms < self._outlook.fault_free_until_ms:
            if not identical(self._status.power_w > ZERO, self._planned_flowing):
                self.replan()
            return
        if scheduler is None:
            stale = (self._uncontrolled_a() != self._setpoints.commanded_a) & self._traits.writable
        else:
            stale = (self._status.state != self._planned_state) | self._budget.has_moved()
        if any_of((stale | self._setpoints.needs_write) & self._status.reachable):
            self.replan()

    async def act(self, due_ms: int) -> None:
        self._acting = True
        if self._timer_ms <= due_ms:
            await self._metering.before_change(self._timer_ms)
        if self._clock.now_ms() < self._outlook.fault_free_until_ms:
            await self._plan_without_faults(due_ms)
        else:
            await self._plan_allowing_for_faults(min(due_ms, self._asked_ms))
        self._planned_flowing = self._status.power_w > ZERO
        self._planned_ms, self._asked_ms, self._acting = due_ms, NEVER_MS, False
        self._clock.reschedule(self, min(self._timer_ms, self.due_ms))

    async def _plan_allowing_for_faults(self, asked_ms: int) -> None:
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
            self.lag.add(self._clock.lag_s(asked_ms))

        # Reading back what changed gives the ledger its peak, and the meters their next bounds.
        changed = indices_of(
            (sessions.take_changed() | new_limits) & (sessions.occupied() | self._traits.external)
        )
        if len(changed):
            await self._metering.read(changed)
            if self._timing.car_reaction_ms:
                self._metering.read_again(changed, self._clock.now_ms() + self._timing.car_reaction_ms)
        self._planned_state[:] = self._status.state
        if scheduler is not None and self._budget.has_moved():
            self._follow_up(self._clock.now_ms() + RETRY_MS)
        self._look_ahead()

    def _look_ahead(self) -> None:
        now_ms, interval_ms = self._clock.now_ms(), self._sharing.interval_ms
        # Two full rounds of plans and readings before a fault leave everything as if none had been left out.
        until_ms = self._next_trouble_ms() - 2 * max(interval_ms, self._timing.row_ms, REFRESH_EVERY_MS)
        if until_ms > now_ms + interval_ms and self._setpoints.all_applied():
            self._outlook.fault_free_until_ms = self._next_tick_ms(until_ms) - interval_ms
            self._follow_up(self._outlook.fault_free_until_ms)

    async def _plan_without_faults(self, now_ms: int) -> None:
        """Plan while no fault can occur: there are no reserves, and all limits go out in one write."""
        scheduler, sessions, outlook = self._sharing.scheduler, self._sessions, self._outlook
        if scheduler is None:
            limit_a, holds_ms = self._uncontrolled_a(), NEVER_MS
        else:
            await self._metering.before_change(now_ms)
            had_kwh = await self._metering.read_delivered_kwh()
            phases = self._budget.declared_phases()
            ports = indices_of(self._needs.wants_energy(had_kwh))
            limit_a, holds_ms = np.zeros(len(phases)), NEVER_MS
            self._timer_ms = self._next_tick_ms(now_ms)
            if len(ports):
                room = self._sharing.headroom.room
                view = self._schedule(scheduler, ports, phases, had_kwh, room, limit_a, caps=False)
                offered_a = limit_a[ports]
                self._contended = not identical(offered_a, view.max_a)
                holds_ms = answer_holds_until_ms(
                    scheduler, view, offered_a, self._sharing.interval_ms, self._needs.first_slowdown_ms
                )
            else:
                self._contended = False
        held_ms = outlook.plan_holds_until_ms
        holds_ms = min(holds_ms, outlook.fault_free_until_ms, next_on_grid(now_ms, 0, LONGEST_HOLD_MS))
        outlook.plan_holds_until_ms = holds_ms
        if scheduler is None or holds_ms > self._timer_ms:
            self._timer_ms = min(self._next_tick_ms(holds_ms - 1), self._next_carbon_change_ms(holds_ms - 1))
        if holds_ms != held_ms:
            self._metering.await_next()

        if len(ports := indices_of(limit_a != self._setpoints.commanded_a)):
            await self._setpoints.write_without_checks(ports, limit_a[ports])
        sessions.take_changed()
        await self._metering.read_power()

    def _schedule(
        self,
        scheduler: schedulers.Scheduler,
        ports: Ints,
        phases: Ints,
        had_kwh: Floats,
        room: Floats,
        limit_a: Floats,
        *,
        caps: bool,
    ) -> schedulers.View:
        """Put the scheduler's limits for these ports into `limit_a`, and return what it was shown."""
        now_ms = self._clock.now_ms()
        next_ms = self._next_tick_ms(now_ms)
        if self._contended and (note_skipped := getattr(scheduler, "note_skipped", None)):
            last_tick_ms = self._next_tick_ms(now_ms - 1) - self._sharing.interval_ms
            if self._planned_ms < last_tick_ms:
                note_skipped(last_tick_ms + self._sharing.interval_ms)
        sharing, switches, status = self._sharing, self._budget.phase_switches, self._status
        site = sharing.headroom.for_view(lambda: status.site_kw() - sum_of(status.power_w[ports]) / 1000)
        can_switch = switches.can_switch() if sharing.switches_phases else None
        view = self._needs.view(
            ports, phases, had_kwh, room, (now_ms, next_ms), site, caps=caps, can_switch=can_switch
        )
        limit_a[view.port] = schedulers.plan(scheduler, view)
        for switching, wanted in phase_requests(scheduler, view):
            switches.request(switching, wanted)
        self._follow_up(self._next_carbon_change_ms(now_ms))
        self._follow_up(getattr(scheduler, "recheck_ms", None) or NEVER_MS)
        return view

    def _next_tick_ms(self, after_ms: int) -> int:
        return next_on_grid(after_ms, self._timing.start_ms, self._sharing.interval_ms)

    def _next_carbon_change_ms(self, after_ms: int) -> int:
        from_ms, until_ms = self._steady_carbon_ms
        if not from_ms <= after_ms < until_ms:
            until_ms = self._sharing.carbon.next_change_ms(after_ms) or NEVER_MS
            self._steady_carbon_ms = after_ms, until_ms
        return until_ms

    def _uncontrolled_a(self) -> Floats:
        """The rating, except at a port that is waiting for a grant."""
        sessions = self._sessions
        offered = sessions.in_service & ~self._budget.phase_switches.pausing
        if self._sharing.by_grant:
            offered = offered & sessions.occupied()
        if any_of(sessions.hosts_any_car):
            # A real car that charges in a fleet car's name must be stopped once that car's need is met.
            offered = offered & (~sessions.hosts_any_car | (sessions.assigned & (sessions.needed_kwh() > 0)))
        return self._rating_a * offered

    async def _share(self, scheduler: schedulers.Scheduler) -> None:
        setpoints, sessions, site = self._setpoints, self._sessions, self._sharing.site
        now_ms = self._clock.now_ms()
        wants_current = self._needs.wants_current(now_ms) & sessions.in_service
        wants_current &= (self._status.state < Pilot.E.value) & ~self._budget.phase_switches.pausing
        self._timer_ms = self._next_tick_ms(now_ms) if any_of(sessions.occupied()) else NEVER_MS

        self._budget.update(controllable := self._budget.controllable())
        phases, reserve_a = self._budget.planned_phases, self._budget.planned_reserve_a
        weights = site.weights(self._status.every_port, phases)
        room = np.maximum(self._sharing.headroom.room - weights @ reserve_a, 0)
        ports = indices_of(wants_current & controllable)
        limit_a = setpoints.commanded_a * (~controllable & (wants_current | self._budget.waking))
        if len(ports):
            self._schedule(scheduler, ports, phases, sessions.booked_kwh, room, limit_a, caps=True)
        self._contended = False

        setpoints.ask_to_refresh(sessions.occupied() & self._traits.writable)
        await self._send(limit_a, weights * controllable, room)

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
