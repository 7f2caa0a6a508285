"""The process that turns sessions into limits, and keeps the site within its own while it does."""

from typing import Protocol, cast

import numpy as np

from emulator.allocation import schedulers
from emulator.allocation.schedulers.planning import answer_holds_until_ms, phase_requests
from emulator.allocation.schedulers.view import StoragePlanner
from emulator.control.budget import Budget
from emulator.control.context import ControlContext, LoadSharing
from emulator.control.lag import LagRecord
from emulator.control.needs import Needs
from emulator.control.setpoints import Setpoints
from emulator.core.clock import next_on_grid
from emulator.core.process import Priority, Process
from stations.arrays import NEVER_MS, Bools, Floats, Ints, all_of, any_of, identical, indices_of
from stations.storage import StorageOrder

RETRY_MS = 1000


class StorageDriver(Protocol):
    """The way to a stationary battery."""

    def state(self, now_ms: int) -> tuple[float, float, float]:
        """What `StoragePlanner.note_storage` takes."""

    def give_order(self, order: StorageOrder) -> None:
        """Have it follow this order from now on."""


class LoadManager(Process):
    """Plans at every arrival and departure, every `interval_ms`, and after an unexpected reading.

    A plan for exact ports comes with the instant until which it holds. Until then another would change
    nothing that flows, unless a car arrives or the room changes, so none is made.
    """

    saved_state = (
        "budget planned_state planned_ports timer_ms planned_ms holds_until_ms contended asked_ms lag unsent"
    )
    priority = Priority.LOAD_MANAGEMENT

    def __init__(
        self,
        context: ControlContext,
        sharing: LoadSharing,
        setpoints: Setpoints,
        needs: Needs,
        budget: Budget,
    ) -> None:
        self._clock, self._timing, self._traits = context.clock, context.timing, context.traits
        self._metering, self._status, self._sessions = context.metering, context.status, context.sessions
        self._rating_a, self._sharing, self._setpoints = context.ratings.amps, sharing, setpoints
        self._needs, self._budget = needs, budget
        # What the last plan went by. A reading that differs calls for a new one.
        self._planned_state = np.zeros(len(self._rating_a), dtype=np.int64)
        self._planned_ports = np.zeros(0, dtype=np.int64)
        self._timer_ms = self._planned_ms = self.due_ms = context.timing.start_ms
        self._holds_until_ms = 0
        self._contended = False  # the last plan was for exact ports, and held some car back
        self._asked_ms = NEVER_MS  # when the process was due that first asked for the next plan
        # A plan whose higher limits wait for cars to slow down: its limits, and its timer and hold.
        self._unsent: tuple[Floats, int, int] | None = None
        self.lag = LagRecord()
        self.storage: StorageDriver | None = None  # a battery that the scheduler plans, with or without cars
        self._acting = False
        self._steady_carbon_ms = (0, 0)  # the last span that was looked up

    def replan(self) -> None:
        """Plan again at this instant."""
        self._asked_ms = min(self._asked_ms, self._clock.turn_due_ms)
        self._clock.wake(self)

    def last_tick_ms(self) -> int:
        """The last regular plan before this instant, whether it was made or not. It is 0 if none was due."""
        if self._sharing.scheduler is None or not any_of(self._sessions.occupied()):
            return 0
        return self._next_tick_ms(self._clock.now_ms() - 1) - self._sharing.interval_ms

    def end_hold(self) -> None:
        """Plan at every interval again."""
        self._holds_until_ms, self._unsent, self._planned_state[:] = 0, None, self._status.state
        if self._sharing.scheduler and (self.storage or any_of(self._sessions.occupied())):
            self._follow_up(self._next_tick_ms(now_ms := max(self._clock.now_ms() - 1, self._planned_ms)))
            if self.storage or any_of(self._sessions.wants_energy()):
                self._follow_up(self._next_carbon_change_ms(now_ms))
            self._clock.wake(self, self._timer_ms)

    def note_headroom_change(self) -> None:
        """Plan again, unless no car is there, or each has all that it can take and still fits."""
        content = self._holds() and not self._contended
        if content and all_of(
            self._needs.load_of(self._setpoints.commanded_a) <= self._sharing.headroom.room
        ):
            return
        if any_of(self._sessions.occupied()):
            self.replan()

    def note_departures(self, ports: Ints) -> None:
        """Plan again, unless the plan holds and the current that these had is of no concern."""
        matters = self._contended or self._timing.settle_ms
        if not self._holds() or (matters and any_of(self._setpoints.commanded_a[ports] > 0.0)):
            self.replan()

    def review(self) -> None:
        """After a reading: plan again if the ports are not as the last plan took them to be."""
        if self._acting or self.due_ms <= self._clock.now_ms() or self._holds():
            return
        if self._is_outdated():
            self.replan()
        elif self._metering.exact:
            self._metering.look_at_row_end(self._clock.now_ms() + 1, self.due_ms)

    async def act(self, due_ms: int) -> None:
        metering, scheduler, setpoints = self._metering, self._sharing.scheduler, self._setpoints
        self._acting = True
        # Whoever has asked for a plan has read the ports, so only the timer needs a newer reading.
        await metering.refresh(
            due_ms if metering.exact else self._timer_ms if self._timer_ms <= due_ms else 1
        )
        before_a = setpoints.commanded_a.copy()
        unsent, self._unsent = self._unsent, None
        if unsent and due_ms < unsent[1] and self._asked_ms == NEVER_MS and not self._is_outdated():
            limit_a, self._timer_ms, self._holds_until_ms = unsent
        else:
            self._timer_ms = self._holds_until_ms = NEVER_MS
            limit_a = self._uncontrolled_a() if scheduler is None else self._share(scheduler)
            self._planned_ms = due_ms
        await self._send(limit_a)
        await self._read_back(setpoints.commanded_a != before_a, min(due_ms, self._asked_ms))
        self._asked_ms, self._acting = NEVER_MS, False
        if metering.exact:
            metering.look_at_row_end(max(self._holds_until_ms, due_ms + 1), self._timer_ms)
        else:
            self._holds_until_ms = 0
            metering.set_exact(self._budget.has_no_doubt())
        self._clock.reschedule(self, min(self._timer_ms, self.due_ms))

    def _is_outdated(self) -> bool:
        """Whether the last reading shows the ports otherwise than the last plan took them to be."""
        if self._metering.exact:
            return not all_of(self._sessions.wants_energy()[self._planned_ports])
        if self._sharing.scheduler is None:
            stale = (self._uncontrolled_a() != self._setpoints.commanded_a) & self._traits.writable
        else:
            stale = (self._status.state != self._planned_state) | self._budget.has_moved()
        return any_of((stale | self._setpoints.needs_write) & self._status.reachable)

    def _share(self, scheduler: schedulers.Scheduler) -> Floats:
        """Run the scheduler for the cars that want current, and work out when it has to run again."""
        now_ms, exact = self._clock.now_ms(), self._metering.exact
        ports, phases, room, limit_a = self._budget.allot(self._needs.wants_current(now_ms))
        self._planned_ports, next_ms = ports, self._next_tick_ms(now_ms)
        if not exact and any_of(self._sessions.occupied()):
            self._timer_ms = next_ms
        was_contended, self._contended = self._contended, False
        if not (len(ports) or self.storage):
            return limit_a
        if was_contended and (note_skipped := getattr(scheduler, "note_skipped", None)):
            turn_ends_ms = self._next_tick_ms(now_ms - 1)
            if self._planned_ms < turn_ends_ms - self._sharing.interval_ms:
                note_skipped(turn_ends_ms)
        switches = self._budget.phase_switches
        can_switch = switches.can_switch() if self._sharing.switches_phases else None
        view = self._needs.view(ports, phases, room, (now_ms, next_ms), can_switch)
        if storage := self.storage:
            planner = cast(StoragePlanner, scheduler)
            planner.note_storage(*storage.state(now_ms))
        limit_a[view.port] = amps = schedulers.plan(scheduler, view)
        if storage:
            storage.give_order(planner.storage_order)
        self._holds_until_ms = now_ms
        if exact:
            self._contended = not identical(amps, view.max_a)
            slowdown_ms = self._needs.first_slowdown_ms
            self._holds_until_ms = answer_holds_until_ms(
                scheduler, view, amps, self._sharing.interval_ms, slowdown_ms
            )
            if self._timing.settle_ms and self._holds_until_ms > next_ms:
                # A limit that is higher than its car needs would delay the next rise of another.
                self._holds_until_ms = min(self._holds_until_ms, slowdown_ms(view, amps))
        if (after_ms := max(self._holds_until_ms - 1, now_ms)) < self._timing.end_ms:
            self._follow_up(min(self._next_tick_ms(after_ms), self._next_carbon_change_ms(after_ms)))
        self._follow_up(getattr(scheduler, "recheck_ms", None) or NEVER_MS)
        for switching, wanted in phase_requests(scheduler, view):
            switches.request(switching, wanted)
        return limit_a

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

    async def _send(self, limit_a: Floats) -> None:
        """Lower limits first, and raise the others only once there is room for certain."""
        setpoints, ready = self._setpoints, self._status.reachable
        if self._metering.exact and not self._timing.settle_ms:
            await setpoints.write_at_once(limit_a)
            return
        if self._sharing.scheduler is None:
            await self._write(limit_a, ready)
            return
        if not self._metering.exact:
            setpoints.ask_to_refresh(self._sessions.occupied() & self._traits.writable)
        if any_of(rising := limit_a > setpoints.commanded_a):
            weights, room = self._budget.weights_and_room()
            if any_of(limit_a < setpoints.commanded_a):
                await self._write(limit_a, ready & ~rising)
                ready = rising
            held_a = np.maximum(setpoints.may_draw_a() - limit_a, 0.0)
            over = weights.dot(limit_a + held_a) - room - 1e-6
            # A port waits for the others to slow down, and not for its own earlier limit to lapse.
            if any_of(over > 0.0) and any_of(
                blocked := rising & ((over[:, None] > weights * held_a) & (weights > 0.0)).any(axis=0)
            ):
                ready, self._unsent = ready & ~blocked, (limit_a, self._timer_ms, self._holds_until_ms)
                settled_ms = setpoints.held_until_ms * (setpoints.held_until_ms < NEVER_MS)
                self._follow_up(max(settled_ms.item(settled_ms.argmax()), self._clock.now_ms() + RETRY_MS))
                self._holds_until_ms = 0
        await self._write(limit_a, ready)

    async def _write(self, limit_a: Floats, among: Bools) -> None:
        setpoints = self._setpoints
        differs = (limit_a != setpoints.commanded_a) | setpoints.needs_write
        ports = indices_of(differs & among & self._traits.writable)
        await setpoints.write(ports, limit_a[ports])

    async def _read_back(self, new_limits: Bools, asked_ms: int) -> None:
        """Reading what changed gives the ledger its peak, and the meters their next bounds."""
        sessions = self._sessions
        if self._clock.speed and any_of(new_limits):
            self.lag.add(self._clock.lag_s(asked_ms))
        changed = sessions.take_changed() | new_limits
        if not self._metering.exact:
            changed &= sessions.occupied() | self._traits.external
        if len(ports := indices_of(changed)):
            await self._metering.read_back(ports)
        if not self._metering.exact:
            self._planned_state[:] = self._status.state
            if self._sharing.scheduler and self._budget.has_moved():
                self._follow_up(self._clock.now_ms() + RETRY_MS)

    def _holds(self) -> bool:
        return self._clock.now_ms() < self._holds_until_ms

    def _next_tick_ms(self, after_ms: int) -> int:
        return next_on_grid(after_ms, self._timing.start_ms, self._sharing.interval_ms)

    def _next_carbon_change_ms(self, after_ms: int) -> int:
        from_ms, until_ms = self._steady_carbon_ms
        if not from_ms <= after_ms < until_ms:
            until_ms = self._sharing.carbon.next_change_ms(after_ms) or NEVER_MS
            self._steady_carbon_ms = after_ms, until_ms
        return until_ms

    def _follow_up(self, at_ms: int) -> None:
        self._timer_ms = min(self._timer_ms, at_ms)
