"""The process that switches ports between one and three phases, and believes it only once it is measured."""

import numpy as np

from emulator.accounting.events import EventLog
from emulator.engine.clock import Clock, Duty, Stage
from emulator.engine.dispatcher import Dispatcher
from emulator.engine.forecourt import Forecourt
from emulator.engine.links import Links
from emulator.engine.metering import Metering
from emulator.engine.plan import Plan
from stations.arrays import NEVER_MS, Ints

SETTLING_MS = 30_000
MOST_TRIES = 3


class PhaseSwitches(Duty):
    stage = Stage.UPKEEP

    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        links: Links,
        metering: Metering,
        forecourt: Forecourt,
        dispatcher: Dispatcher,
        events: EventLog,
    ) -> None:
        count = len(plan.layout)
        self._plan, self._clock, self._links, self._events = plan, clock, links, events
        self._metering, self._forecourt, self._dispatcher = metering, forecourt, dispatcher
        self._begun = 0
        self._wanted = np.zeros(count, dtype=np.int64)  # 0: no switch is under way
        self._tries = np.zeros(count, dtype=np.int64)
        self._send_ms = np.full(count, NEVER_MS)
        self._judge_ms = np.full(count, NEVER_MS)
        metering.after_booking.append(self._review)
        self._await_next()

    async def act(self, due_ms: int) -> None:
        await self._metering.refresh(due_ms)
        plan, now_ms = self._plan, self._clock.now_ms()
        for at_ms, ports, phases in plan.phase_switches[self._begun :]:
            if at_ms > now_ms:
                break
            self._begun += 1
            ports = ports[plan.writable[ports] & (plan.layout.ratings.phases[ports] == 3)]
            self._wanted[ports], self._tries[ports], self._judge_ms[ports] = phases, 0, NEVER_MS
            # Limits come down to suit three phases before any charger is asked.
            self._dispatcher.port_phases[ports] = 3
            self._dispatcher.replan()
            self._send_ms[ports] = now_ms + plan.settle_ms + 1000
        for phases in (1, 3):
            ports = np.flatnonzero((self._send_ms <= now_ms) & (self._wanted == phases))
            if len(ports):
                await self._links.driver.set_phases(ports, phases)
                self._tries[ports] += 1
                self._send_ms[ports], self._judge_ms[ports] = NEVER_MS, now_ms + SETTLING_MS
                await self._metering.read(ports)
        self._await_next()

    def _review(self, at: Ints | slice) -> None:
        metering, now_ms = self._metering, self._clock.now_ms()
        port_phases = self._dispatcher.port_phases
        # A reboot, say, may undo a switch that was confirmed.
        port_phases[at] = np.maximum(port_phases[at], metering.phases[at])
        # An idle port, or a car with one phase, cannot show how the port is switched.
        telling = (metering.phases > 0) & (self._forecourt.car_phases == 3) & ~self._forecourt.just_changed
        for port in np.flatnonzero((self._judge_ms <= metering.answered_ms) & telling).tolist():
            wanted, measured = int(self._wanted[port]), int(metering.phases[port])
            self._judge_ms[port] = NEVER_MS
            if (measured == 1) == (wanted == 1):
                port_phases[port], self._wanted[port] = wanted, 0
                self._dispatcher.replan()
                self._events.record(
                    now_ms, port, "phase-switched", f"current flows on {measured} of 3 phases"
                )
            elif self._tries[port] < MOST_TRIES:
                self._send_ms[port] = now_ms
                self._clock.wake(self)
            else:
                self._wanted[port] = 0
                detail = f"{wanted} wanted, {measured} in use after {MOST_TRIES} tries; 3 stay in the budget"
                self._events.record(now_ms, port, "phase-switch-failed", detail)

    def _await_next(self) -> None:
        upcoming = [at_ms for at_ms, _, _ in self._plan.phase_switches[self._begun : self._begun + 1]]
        judge_ms = self._judge_ms[self._judge_ms > self._clock.now_ms()].min(initial=NEVER_MS)
        self._clock.wake(self, int(min([*upcoming, self._send_ms.min(), judge_ms])))
