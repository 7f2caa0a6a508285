"""The processes of a run, wired together, and the moments at which it is saved and ended."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import numpy as np

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog
from emulator.checks.allowances import Allowances
from emulator.checks.limits import LimitWatch
from emulator.checks.verdict import Verdict
from emulator.engine.arrivals import Arrivals
from emulator.engine.checkpoint import Checkpoint, save_checkpoint
from emulator.engine.clock import Clock, Duty, Stage
from emulator.engine.control_unit import ControlUnit
from emulator.engine.dispatcher import Dispatcher
from emulator.engine.forecourt import Forecourt
from emulator.engine.injector import Injector
from emulator.engine.links import Links
from emulator.engine.metering import Metering
from emulator.engine.needs import Needs
from emulator.engine.phase_switches import PhaseSwitches
from emulator.engine.plan import Plan
from emulator.engine.setpoints import Setpoints
from emulator.engine.timers import Expiry, KeepAlive
from emulator.engine.wake_ups import WakeUps
from emulator.visits import Visits
from scenarios.faults import VerdictSpec
from stations.arrays import NEVER_MS, Ints
from stations.battery import Cars

TICK_S = 0.1
COMMIT_EVERY_S = 1.0
# A large station commits less often, so that saving stays a small part of the work.
LONGEST_BETWEEN_COMMITS_S = 30.0
# At the end, a slow charger is given this long for its last reading.
LAST_READING_S = 6.0
# Less after a signal, when there are real ports to make safe.
HURRIED_READING_S = 0.5


def usual_cars(count: int) -> Cars:
    """The car that stands at a port when nobody says otherwise: 60 kWh, charging from 20% to 95%."""
    return Cars.of(count, capacity_kwh=60, initial_kwh=12, wanted_kwh=45)


class _Errand(Duty):
    def __init__(self, stage: Stage, errand: Callable[[], Awaitable[None]]) -> None:
        self.stage, self._errand = stage, errand

    async def act(self, due_ms: int) -> None:
        await self._errand()


class Simulation:
    def __init__(self, plan: Plan, clock: Clock, links: Links, ledger: Ledger) -> None:
        self.plan, self.clock, self.links, self.ledger = plan, clock, links, ledger
        self.status = "running"
        self.events = events = EventLog(ledger)
        self.books = books = Bookkeeper(
            ledger,
            LoadLog(ledger, plan.carbon, plan.price, plan.zone, plan.start_ms, timely=clock.holds),
            ports=len(plan.layout),
            vehicles=len(plan.vehicle_names),
            zone=plan.zone,
            priced=plan.price is not None,
            source=plan.demand.source if plan.demand else None,
        )
        self.verdict = self._judge_outside_controller()
        self.limits = (
            self.verdict.limits
            if self.verdict
            else LimitWatch(plan.layout.site, links.station, events, plan.start_ms, None)
        )
        self.metering = metering = Metering(plan, clock, links, books, ledger, events, self.limits)
        self.forecourt = forecourt = Forecourt(plan, clock, links, books, metering, self.verdict)
        self.injector = Injector(plan, clock, links, forecourt, events, self._after_fault)
        metering.after_booking.append(lambda _: self.verdict.review(clock.now_ms()) if self.verdict else None)
        self.arrivals = plan.demand and Arrivals(plan, plan.demand, clock, metering, forecourt, events)
        self.control_unit = plan.scheme and ControlUnit(plan, plan.scheme, clock, metering, forecourt, ledger)
        self.expiry = Expiry(clock, links)
        self._setpoints: Setpoints | None = None

        # Everything with state to save. Those that are duties are also the run's SimPy processes.
        parts = [books, books.load, metering, metering.guard, metering.lag, forecourt, self.injector]
        parts += [
            self.limits,
            self.limits.history,
            self.expiry,
            *filter(None, [self.arrivals, self.control_unit]),
        ]
        parts += [] if plan.options.serving else self._control()
        self._parts = {type(part).__name__: part for part in parts}

        self._commit_duty = _Errand(Stage.COMMIT, self._commit_now)
        self._finish_duty = _Errand(Stage.FINISH, self._finish)
        self._finish_duty.due_ms = clock.end_ms
        self._commit_at_s = 0.0
        if plan.timeline or links.server or links.modbus:
            clock.after_each_turn = self._tidy_up
        if plan.parks_cars:
            ports, never_ms = metering.every_port, np.full(len(plan.layout), NEVER_MS)
            forecourt.arrive(ports, Visits(ports + 1, usual_cars(len(ports)), never_ms, never_ms))
        # Set last, so that parked cars are charging from the first instant.
        links.station.reaction_ms = plan.reaction_ms

    def resume_from(self, checkpoint: Checkpoint) -> None:
        checkpoint.restore(self._all_parts())
        self.injector.restore_wires()
        now_ms = self.clock.now_ms()
        if self.plan.layout.endpoints:
            detail = f"the run was down for {(now_ms - checkpoint.now_ms) / 1000:,.0f} s"
            self.events.record(now_ms, None, "resumed", detail)
            self.metering.guard.lose_sight(self.metering.every_port)
            self.metering.close_rows(now_ms)
            self.metering.due_ms = now_ms
        if self._setpoints and self.links.modbus:
            self._setpoints.resend(np.array(sorted(self.links.addresses)))

    async def run(self) -> None:
        for part in (*self._parts.values(), self._commit_duty, self._finish_duty):
            if isinstance(part, Duty):
                self.clock.add(part)
        self.commit()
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
        self.clock.wake(self._finish_duty)

    def _meta(self, now_ms: int) -> dict[str, object]:
        facts = self._facts()
        meta = {"status": self.status, "reached_ms": now_ms, "facts": facts}
        if self.verdict:
            described, asked_for = self.verdict.describe(now_ms), self.plan.scenario.verdict is not None
            facts |= self.verdict.facts(described, with_outcome=asked_for)
            meta |= {"verdict": described} if asked_for else {}
        facts |= self.limits.facts()
        return meta | ({"limit_loads": self.limits.history.describe()} if len(self.plan.layout.site) else {})

    def _facts(self) -> dict[str, object]:
        plan = self.plan
        facts: dict[str, object] = {"seed": plan.scenario.seed}
        if not self.verdict:
            facts |= {"scheduler": plan.scenario.control.scheduler, "link": plan.options.link}
        if self.links.server and (plan.speed or self.links.simulates_watchdogs):
            facts["watchdog_expiries"] = self.events.count("watchdog-expired")
        if plan.scheme:
            own = plan.scheme.facts()
            facts |= {"policy": plan.scenario.control.policy, "unmet_kwh": own.get("driving_unmet_kwh", 0.0)}
            facts |= own
        if self.arrivals:
            own = self.arrivals.facts()
            facts |= {**own, "unmet_kwh": self.forecourt.unmet_kwh + own["turned_away_kwh"]}
        if plan.speed:
            facts |= self.metering.lag.facts()
        if plan.carbon.source:
            fallback_kwh = self.books.load.fallback_kwh
            booked_kwh = float(self.books.totals()[0])
            shifted_kwh = max(booked_kwh - fallback_kwh, 0) * plan.carbon.shifted
            facts |= {"carbon_fallback_kwh": fallback_kwh, "carbon_shifted_kwh": shifted_kwh}
        return facts

    def _judge_outside_controller(self) -> Verdict | None:
        plan, server, clock = self.plan, self.links.server, self.clock
        if not (plan.options.serving and server):
            return None
        spec = plan.scenario.verdict or VerdictSpec()
        verdict = Verdict(
            spec,
            Allowances(spec.reaction, plan.speed or 1, plan.start_ms, plan.end_ms),
            plan.layout,
            plan.vehicle_names,
            self.links.station,
            server.watchdog_has_expired,
            self.events,
        )
        server.report_writes(lambda port, limit_a: verdict.note_write(port, limit_a, clock.now_ms()))
        return verdict

    def _after_fault(self, kind: str, ports: Ints) -> None:
        if self.verdict:
            self.verdict.note_fault(kind, ports, self.injector.having, self.clock.now_ms())

    def _control(self) -> list[object]:
        plan, clock, links, metering, events = self.plan, self.clock, self.links, self.metering, self.events
        setpoints = self._setpoints = Setpoints(plan, clock, links, metering, events)
        needs = Needs(plan, links.traits, self.books, metering, self.forecourt, setpoints)
        dispatcher = Dispatcher(plan, clock, links.traits, metering, self.forecourt, setpoints, needs)
        parts = [
            setpoints,
            needs,
            dispatcher,
            WakeUps(plan, clock, links, metering, needs, dispatcher, events),
        ]
        if plan.phase_switches:
            parts.append(PhaseSwitches(plan, clock, links, metering, self.forecourt, dispatcher, events))
        if links.modbus and links.simulates_watchdogs:
            parts.append(KeepAlive(clock, links.modbus))
        return parts

    def _all_parts(self) -> dict[str, object]:
        scheme = self.plan.scheme.parts() if self.plan.scheme else {}
        return {
            **self._parts,
            **self.links.parts(),
            **{f"scheme {name}": part for name, part in scheme.items()},
            "scheduler": self.plan.scheduler,
        }

    def _tidy_up(self) -> None:
        # Notices are not part of a checkpoint, so none may be waiting when one is made.
        self.metering.record_notices()
        self.expiry.look_ahead()

    async def _tick(self) -> None:
        """What goes by the wall clock: commits, and the watchdogs of a paced run."""
        try:
            while True:
                await asyncio.sleep(TICK_S)
                if time.monotonic() >= self._commit_at_s:
                    self.clock.wake(self._commit_duty)
                if self.plan.speed and self.links.server:
                    self.links.server.expire()
                    self._tidy_up()
        except Exception:
            self.clock.stop()
            raise

    async def _finish(self) -> None:
        plan, metering = self.plan, self.metering
        complete = self.clock.now_ms() >= self.clock.end_ms
        # An interrupted virtual run takes no extra reading, so that it resumes to the very same tables.
        if complete or plan.speed:
            await metering.refresh(self.clock.now_ms())
            if not self.clock.holds:
                hurried = not complete and plan.options.allow_writes
                await self._await_slow_chargers(HURRIED_READING_S if hurried else LAST_READING_S)
            now_ms = self.clock.now_ms()
            metering.record_notices()
            metering.guard.settle_all(now_ms)
            self.limits.advance(now_ms)
            self.books.end_interval(min(now_ms, self.books.load.boundary_ms))
        self.status = "complete" if complete or plan.open_ended else "interrupted"
        self.commit()
        self.clock.stop()

    async def _await_slow_chargers(self, at_most_s: float) -> None:
        give_up_s = time.monotonic() + at_most_s
        while self.metering.pending.any() and time.monotonic() < give_up_s:
            await asyncio.sleep(TICK_S)
            await self.metering.read(np.flatnonzero(self.metering.pending))

    async def _commit_now(self) -> None:
        self.commit()

    def commit(self) -> None:
        began_s, now_ms = time.monotonic(), self.clock.now_ms()
        self.books.write_totals(now_ms)
        if self.plan.scheme:
            self.ledger.insert("fleet_rows", self.plan.scheme.fleet_columns())
        self.ledger.set_meta(self._meta(now_ms))
        if not self.plan.options.serving:
            save_checkpoint(self.ledger, self._all_parts(), now_ms, round(time.time() * 1000))
        self.ledger.commit()
        ended_s = time.monotonic()
        self._commit_at_s = ended_s + min(
            max(COMMIT_EVERY_S, 20 * (ended_s - began_s)), LONGEST_BETWEEN_COMMITS_S
        )
