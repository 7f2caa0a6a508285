"""The process that turns sessions into limits, and keeps the site within its own while it does."""

import numpy as np

from charger_drivers.interface import Traits
from emulator.allocation import schedulers
from emulator.engine.clock import Clock, Duty, Stage, next_on_grid
from emulator.engine.forecourt import Forecourt
from emulator.engine.metering import Metering
from emulator.engine.needs import Needs
from emulator.engine.plan import Plan
from emulator.engine.setpoints import CURRENT_TOLERANCE_A, Setpoints
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of, indices_of
from stations.pilot import Pilot

RETRY_MS = 1000


class Dispatcher(Duty):
    stage = Stage.DISPATCH

    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        traits: Traits,
        metering: Metering,
        forecourt: Forecourt,
        setpoints: Setpoints,
        needs: Needs,
    ) -> None:
        count = len(plan.layout)
        self._plan, self._clock, self._traits = plan, clock, traits
        self._metering, self._forecourt, self._setpoints, self._needs = metering, forecourt, setpoints, needs
        # The phases that each port is taken to use, and ports whose pilot is being interrupted on purpose.
        self.port_phases = plan.layout.ratings.phases.copy()
        self.waking = np.zeros(count, dtype=np.bool_)

        # What the last plan went by. A reading that differs calls for a new one.
        self._planned_state = np.zeros(count, dtype=np.int64)
        self._planned_reserve_a = np.zeros(count)
        self._planned_phases = self.port_phases.copy()
        self._timer_ms = self.due_ms = plan.start_ms
        self._acting = False
        forecourt.on_change.append(self.replan)
        metering.after_booking.append(self._review)

    def replan(self) -> None:
        self._clock.wake(self)

    async def act(self, due_ms: int) -> None:
        self._acting = True
        if self._timer_ms <= due_ms:
            await self._metering.refresh(self._timer_ms)
        before_a = self._setpoints.commanded_a.copy()
        if self._plan.scheduler is None:
            self._timer_ms = NEVER_MS
            await self._write(self._uncontrolled_a(), self._metering.reachable)
        else:
            await self._share(self._plan.scheduler)

        # Reading back what changed gives the ledger its peak, and the meters their next bounds.
        changed = self._forecourt.just_changed | (self._setpoints.commanded_a != before_a)
        changed = indices_of(changed & (self._forecourt.occupied() | self._plan.layout.real))
        self._forecourt.just_changed[:] = False
        if len(changed):
            await self._metering.read(changed)
            if self._plan.reaction_ms:
                self._metering.read_again(self._clock.now_ms() + self._plan.reaction_ms)
        self._planned_state[:] = self._metering.state
        if self._plan.scheduler is not None and self._budget_moved():
            self._follow_up(self._clock.now_ms() + RETRY_MS)
        self._acting = False
        self._clock.wake(self, self._timer_ms)

    def _review(self, at: Ints | slice) -> None:
        self._setpoints.compare(at)
        if self._acting or self.due_ms <= self._clock.now_ms():
            return
        metering = self._metering
        if self._plan.scheduler is None:
            stale = (self._uncontrolled_a() != self._setpoints.commanded_a) & self._plan.writable
        else:
            stale = (metering.state != self._planned_state) | self._budget_moved()
        if any_of((stale | self._setpoints.needs_write) & metering.reachable):
            self.replan()

    def _uncontrolled_a(self) -> Floats:
        """The rating, except at a port that is waiting for a grant."""
        forecourt, layout = self._forecourt, self._plan.layout
        offered = forecourt.in_service
        if self._plan.scheme:
            offered = offered & forecourt.occupied()
        if layout.endpoints:
            # The real car does not know when the one it stands in for would have stopped.
            wanted = forecourt.assigned & (self._needs.needed_kwh() > 0)
            offered = offered & (wanted | ~forecourt.stand_in)
        return np.where(offered, layout.ratings.amps, 0.0)

    async def _share(self, scheduler: schedulers.Scheduler) -> None:
        setpoints, site = self._setpoints, self._plan.layout.site
        now_ms = self._clock.now_ms()
        hungry = (
            self._needs.hungry(now_ms) & self._forecourt.in_service & (self._metering.state < Pilot.E.value)
        )
        next_ms = next_on_grid(now_ms, self._plan.start_ms, self._plan.scenario.control.interval)
        self._timer_ms = next_ms if any_of(self._forecourt.occupied()) else NEVER_MS

        steered = self._steered()
        phases = self._planned_phases = self._budget_phases()
        reserve_a = self._planned_reserve_a = self._reserve_a(steered)
        weights = site.weights(self._metering.every_port, phases)
        room = np.maximum(site.limits - weights @ reserve_a, 0)
        ports = indices_of(hungry & steered)
        limit_a = setpoints.commanded_a * (~steered & (hungry | self.waking))
        if len(ports):
            view = self._needs.view(ports, phases[ports], room, now_ms, next_ms)
            limit_a[ports] = np.round(schedulers.plan(scheduler, view), 6)
            self._follow_up(self._plan.carbon.series.next_change_ms(now_ms) or NEVER_MS)
            self._follow_up(getattr(scheduler, "recheck_ms", None) or NEVER_MS)

        setpoints.ask_to_refresh(self._forecourt.occupied() & self._plan.writable)
        await self._send(limit_a, weights * steered, room)

    async def _send(self, limit_a: Floats, weights: Floats, room: Floats) -> None:
        """Lower limits first, and raise the others only once there is room for certain."""
        setpoints, ready = self._setpoints, self._metering.reachable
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
        ports = indices_of(differs & among & self._plan.writable)
        await setpoints.write(ports, limit_a[ports])

    def _follow_up(self, at_ms: int) -> None:
        self._timer_ms = min(self._timer_ms, at_ms)

    def _steered(self) -> Bools:
        """Ports that can be relied on to do as they are told."""
        return self._plan.writable & self._metering.reachable & ~self._setpoints.disobeying() & ~self.waking

    def _reserve_a(self, steered: Bools) -> Floats:
        """The current to keep free for each port, beyond whatever the scheduler gives it."""
        metering, setpoints = self._metering, self._setpoints
        if not any_of(~steered):
            return setpoints.excess_a.copy()
        # A current that cannot be read is taken to be all that is allowed.
        allowed_a = np.fmin(metering.limit_a, self._plan.layout.ratings.amps) * (
            metering.state != Pilot.A.value
        )
        measured_a = np.where(np.isnan(metering.current_a), allowed_a, metering.current_a)
        likely_a = np.where(self._plan.writable, setpoints.may_draw_a(), measured_a)
        feared_a = np.where(metering.reachable, likely_a, np.maximum(likely_a, self._traits.fallback_a))
        return setpoints.excess_a + np.where(steered, 0, feared_a)

    def _budget_phases(self) -> Ints:
        declared = np.minimum(self.port_phases, self._forecourt.car_phases)
        # What was measured before a change of cars says nothing of the new one.
        phases: Ints = np.maximum(declared, self._metering.phases * ~self._forecourt.just_changed)
        return phases

    def _budget_moved(self) -> bool:
        grown_a = self._reserve_a(self._steered()) - self._planned_reserve_a
        return any_of(np.abs(grown_a) > CURRENT_TOLERANCE_A) or any_of(
            self._budget_phases() != self._planned_phases
        )
