"""The process that learns from the currents how many phases each car uses."""

from collections.abc import Callable

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.context import ControlContext
from emulator.control.phase_switches import PhaseSwitches
from emulator.core.process import Priority, Process
from stations.arrays import MS_PER_HOUR, NEVER_MS, Bools, Ints, any_nonzero, any_of, earliest_of, indices_of
from stations.pilot import Pilot

# Some cars take up their phases one after the other.
BELIEVE_AFTER_MS = 45_000
# A car that draws less may only be warming up or balancing its cells.
TELLING_A = 3.0


class MeasuredPhases(Process):
    """More phases than were assumed count at once. Fewer count once the car has kept to them."""

    saved_state = "session seen since_ms believe_ms wait_ms"
    priority = Priority.UPKEEP

    def __init__(self, context: ControlContext, switches: PhaseSwitches, replan: Callable[[], None]) -> None:
        count = len(context.ratings)
        self._context, self._clock, self._switches, self._replan = context, context.clock, switches, replan
        self._session = np.zeros(count, dtype=np.int64)
        self._seen = np.zeros(count, dtype=np.int64)  # 0: nothing but what was declared
        self._since_ms = np.full(count, NEVER_MS)  # from when it has shown fewer whenever it charged
        self._believe_ms = np.full(count, NEVER_MS)
        self._wait_ms = np.full(count, BELIEVE_AFTER_MS)

    def declared(self) -> Ints:
        """The phases that each port and its car have in common."""
        phases: Ints = np.minimum(self._switches.budgeted_phases(), self._context.sessions.declared.phases)
        return phases

    def believed(self) -> Ints:
        """The phases that each car has shown, or else those declared."""
        status = self._context.status
        self._forget(self._context.sessions.take_newcomers(self._session))
        if not any_nonzero(self._seen):
            return self.declared()
        # A switch changes the phases, and another car may come to a port that cannot be read.
        self._seen[self._switches.under_way() | (status.state == Pilot.A.value)] = 0
        self._seen[~status.reachable & (self._seen < self.declared())] = 0
        return np.where(self._seen > 0, self._seen, self.declared())

    async def act(self, due_ms: int) -> None:
        if earliest_of(self._believe_ms) <= due_ms:
            await self._context.metering.refresh(due_ms)
            status, now_ms = self._context.status, self._clock.now_ms()
            due = self._believe_ms <= now_ms
            self._believe_ms[due] = NEVER_MS
            for port in indices_of(due & status.reachable & (status.phases > 0)).tolist():
                self._adopt(port, "so the others are given to other cars")
        self._clock.reschedule(self, earliest_of(self._believe_ms))

    def review(self, at: Ints | slice) -> None:
        """After a reading of these ports: go back to more phases, or wait to believe in fewer."""
        status, believed = self._context.status, self.believed()[at]
        measured = status.phases_in_use(at)
        differs = (measured > 0) & (measured != believed)
        # The wait runs on through a pause, or a car that takes short turns would never be believed.
        self._since_ms[status.every_port[at][(measured >= believed) | self._switches.under_way()[at]]] = (
            NEVER_MS
        )
        if not any_of(differs):
            self._believe_ms[at] = NEVER_MS
            return
        ports = status.every_port[at]
        # What was measured before a change of cars says nothing of the new one.
        differs &= ~(self._context.sessions.just_changed | self._switches.under_way())[at]
        differs &= status.state[at] != Pilot.A.value
        for port in ports[differs & (measured > believed)].tolist():
            if self._seen[port]:
                # A car that keeps changing would overload the supply each time.
                self._wait_ms[port] = min(4 * self._wait_ms[port], MS_PER_HOUR)
            self._adopt(port, "which is more than was budgeted")
        fewer = differs & (measured < believed) & ~(status.current_a[at] < TELLING_A)
        now_ms = self._clock.now_ms()
        self._since_ms[ports[fewer]] = np.minimum(self._since_ms[ports[fewer]], now_ms)
        due_ms = np.maximum(self._since_ms[at] + self._wait_ms[at] * fewer, now_ms)
        self._believe_ms[at] = np.where(fewer, due_ms, NEVER_MS)
        self._clock.wake(self, earliest_of(self._believe_ms))

    def _adopt(self, port: int, consequence: str) -> None:
        self._seen[port] = phases = self._context.status.phases[port]
        detail = f"the car uses {phases} of 3 phases, {consequence}"
        self._context.events.record(self._clock.now_ms(), port, EventKind.PHASES_MEASURED, detail)
        self._replan()

    def _forget(self, cars: Bools) -> None:
        if any_of(cars):
            self._seen[cars], self._believe_ms[cars], self._wait_ms[cars] = 0, NEVER_MS, BELIEVE_AFTER_MS
            self._since_ms[cars] = NEVER_MS
