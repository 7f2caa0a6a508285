"""Running a wired station: starting its processes, saving it as it goes, and ending it."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.accounting.ledger import Ledger
from emulator.control.setpoints import Setpoints
from emulator.core.checkpoint import Checkpoint, RunState
from emulator.core.clock import Clock
from emulator.core.process import Priority, Process
from emulator.core.time_of_day import Correction
from emulator.engine.algorithms import Algorithms
from emulator.engine.connections import Connections
from emulator.engine.facts import run_meta
from emulator.engine.wiring import Parts
from emulator.setup.plan import Plan
from stations.pilot import Pilot

TICK_S = 0.1
COMMIT_EVERY_S = 1.0
# A large station commits less often, so that saving stays a small part of the work.
LONGEST_BETWEEN_COMMITS_S = 30.0
# At the end, a slow charger is given this long for its last reading.
LAST_READING_S = 6.0
# It is given less after a signal, when there are real ports to make safe.
HURRIED_READING_S = 0.5


class _Call(Process):
    """A process that only calls a function."""

    def __init__(self, priority: Priority, function: Callable[[], Awaitable[None]]) -> None:
        self.priority, self._function = priority, function

    async def act(self, due_ms: int) -> None:
        await self._function()


class Simulation:
    """One run, with its sockets and its ledger open. `warnings` may grow while it goes on."""

    def __init__(
        self, plan: Plan, algorithms: Algorithms, clock: Clock, connections: Connections, ledger: Ledger
    ) -> None:
        self.plan, self.clock, self.connections, self.ledger = plan, clock, connections, ledger
        self.status = "running"
        self.parts = Parts(plan, algorithms, clock, connections, ledger)
        self.state = RunState(self.parts.by_name() | connections.parts())
        self._committing = _Call(Priority.COMMIT, self._commit_in_turn)
        self._finishing = _Call(Priority.FINISH, self._finish)
        self._finishing.due_ms = clock.end_ms
        self._commit_at_s, self._has_stood_still = 0.0, False
        self._saving = _Call(Priority.COMMIT, self._save_transactions)
        if connections.central:
            connections.central.save_before_answering(lambda: clock.wake(self._saving))
        if plan.timeline or connections.addresses or connections.central:
            clock.after_each_turn = self._after_turn

        if clock.time_of_day:
            clock.time_of_day.slow_pace, clock.after_correction = self._slow_pace, self._after_correction

    @property
    def warnings(self) -> list[str]:
        """The plan's warnings, and those that have come up since."""
        warnings, site_metering = list(self.plan.warnings), self.parts.site_metering
        warnings += self.connections.meters.warnings if self.connections.meters else ()
        if self.parts.controller and self.state.unsaved:
            warnings.append(f"This run cannot be resumed, because {self.state.unsaved}")
        if site_metering and site_metering.fallback_s(self.clock.now_ms()):
            warnings.append(
                "A meter of the site was in doubt for a time, in which the ports had the safe budget. "
                "The events 'site-meter-doubted' say when and why."
            )
        return warnings + (self.parts.fleet.warnings() if self.parts.fleet else [])

    def resume_from(self, checkpoint: Checkpoint) -> None:
        """Take up the state of an earlier process, before `run`."""
        parts, now_ms = self.parts, self.clock.now_ms()
        self.state.restore(checkpoint)
        parts.faults.restore_wires()
        if self.plan.scenario.has_endpoints:
            detail = f"the run was down for {(now_ms - checkpoint.now_ms) / 1000:,.0f} s"
            parts.events.record(now_ms, None, EventKind.RESUMED, detail)
            parts.guard.doubt_downtime(now_ms)
            parts.changes.after_gap()
        self._has_stood_still = not self.plan.scenario.has_endpoints
        self._resend_limits()

    async def run(self) -> None:
        """Return once the run has reached its end or has been stopped, with its books committed."""
        for process in (*self.parts.processes(), self._saving, self._committing, self._finishing):
            self.clock.add(process)
        if self.plan.options.stepped:
            # Nothing goes by the wall clock, and there is no event loop.
            await self.clock.run()
            return
        if self._has_stood_still and self.parts.controller:
            await self.parts.controller.setpoints.repeat(
                np.array(sorted(self.connections.addresses), np.int64)
            )
        self.commit()
        if self.plan.scenario.has_endpoints:
            # What real chargers have reported cannot be run again.
            self.ledger.sync_commits()
        ticker = asyncio.create_task(self._tick())
        try:
            await self.clock.run()
        finally:
            ticker.cancel()
            await asyncio.wait([ticker])
        if not ticker.cancelled():
            ticker.result()

    def stop(self) -> None:
        """End the run at the next moment at which its books are consistent."""
        self.clock.wake(self._finishing)

    def commit(self) -> None:
        """Bring the ledger up to this moment. No process may be in the middle of a change."""
        began_s, now_ms, parts, timing = time.monotonic(), self.clock.now_ms(), self.parts, self.plan.timing
        parts.books.write_totals(now_ms)
        if parts.fleet:
            self.ledger.insert("fleet_rows", parts.fleet.fleet_columns(now_ms))
        on_modbus = self.connections.server and not self.connections.charge_points
        has_watchdogs = bool(on_modbus and (timing.speed or timing.simulated_watchdogs))
        meta = run_meta(self.plan, parts, has_watchdogs, now_ms)
        # An outside controller's or agent's state is not ours to save, so such a run has no checkpoint.
        if parts.controller and not self.plan.options.stepped:
            follower = self.clock.time_of_day
            wall_ms = follower.best_ms(now_ms) if follower else round(time.time() * 1000)
            self.ledger.set_checkpoint(self.state.save(now_ms, wall_ms))
        self.ledger.set_meta({"status": self.status, "reached_ms": now_ms, "warnings": self.warnings} | meta)
        self.ledger.commit()
        if self.connections.central:
            self.connections.central.note_saved()
        ended_s = time.monotonic()
        self._commit_at_s = ended_s + min(
            max(COMMIT_EVERY_S, 20 * (ended_s - began_s)), LONGEST_BETWEEN_COMMITS_S
        )

    def _after_correction(self, correction: Correction) -> None:
        now_ms = self.clock.now_ms()
        if correction.kind:
            self.parts.events.record(now_ms, None, correction.kind, correction.detail)
        if correction.lead_ms is not None:
            self.parts.books.load.grid.note_lead(now_ms, correction.lead_ms)
        if correction.jump_to_ms is not None:
            self.parts.changes.after_gap()
            self._resend_limits()

    def _slow_pace(self) -> float:
        """A slow clock overstates the mean power of all that flows, so it waits for the real cars to stop."""
        real, status = self.plan.layout.real, self.parts.status
        if (real & ((status.state >= Pilot.C) | (status.power_w > 100) | ~status.reachable)).any():
            return 1.0
        return 0.95 if self.plan.premises.stand_ins else 0.5

    def _resend_limits(self) -> None:
        controller, remote = (
            self.parts.controller,
            sorted({*self.connections.addresses, *self.plan.layout.ocpp}),
        )
        if controller and remote:
            controller.setpoints.resend(np.array(remote))

    def _after_turn(self) -> None:
        if self.parts.metering.exact:
            return
        # Notices are not part of a checkpoint, so none may be waiting when one is made.
        self.parts.changes.record_notices()
        self.parts.expiry.look_ahead()

    async def _tick(self) -> None:
        """What goes by the wall clock: commits, and the watchdogs of a paced run."""
        try:
            while True:
                await asyncio.sleep(TICK_S)
                if time.monotonic() >= self._commit_at_s:
                    self.clock.wake(self._committing)
                if self.clock.speed and self.connections.server:
                    self.connections.server.expire()
                    self._after_turn()
        except Exception:
            self.clock.stop()
            raise

    async def _finish(self) -> None:
        plan, parts = self.plan, self.parts
        complete = self.clock.now_ms() >= self.clock.end_ms
        # An interrupted virtual run takes no extra reading, so that it resumes to the very same tables.
        if complete or plan.timing.speed:
            await parts.metering.refresh(self.clock.now_ms())
            if not self.clock.stops_for_io:
                hurried = not complete and plan.options.allow_writes
                await self._await_slow_chargers(HURRIED_READING_S if hurried else LAST_READING_S)
            if parts.transactions:
                parts.transactions.book(last=True)
            now_ms = self.clock.now_ms()
            parts.changes.record_notices()
            parts.guard.settle_all(now_ms)
            parts.limits.advance(now_ms)
        if parts.controller and plan.options.allow_writes:
            await self._lower_to_safe_currents(parts.controller.setpoints)
        self.status = "complete" if complete or plan.timing.open_ended else "interrupted"
        await self._commit_in_turn()
        self.clock.stop()

    async def _lower_to_safe_currents(self, setpoints: Setpoints) -> None:
        """Drivers hand their ports back one after the other, so no port of the second may still be higher."""
        layout, safe = self.plan.layout, self.plan.safe_currents
        if layout.ocpp and layout.endpoints:
            ports = [port for port, each in safe.items() if setpoints.commanded_a[port] > each.amps]
            await setpoints.write(np.array(ports, np.int64), np.array([safe[port].amps for port in ports]))

    async def _await_slow_chargers(self, at_most_s: float) -> None:
        give_up_s, status = time.monotonic() + at_most_s, self.parts.status
        # A slow link hands over the reading of the poll before, which lacks the last seconds' energy.
        polled, since_ms = ~self.connections.traits.reports_transactions, self.clock.now_ms() - 1000
        while time.monotonic() < give_up_s:
            late = status.pending | (polled & status.reachable & (status.answered_ms < since_ms))
            if not late.any():
                return
            await asyncio.sleep(TICK_S)
            await self.parts.metering.read(np.flatnonzero(late))

    async def _save_transactions(self) -> None:
        """A charger is waiting for the answer to a start or a stop, after which it forgets the message."""
        await self.parts.metering.read(np.flatnonzero(self.plan.layout.over_ocpp))
        self.parts.changes.record_notices()
        await self._commit_in_turn()

    async def _commit_in_turn(self) -> None:
        self.parts.metering.catch_up(self.clock.now_ms())
        self.commit()
