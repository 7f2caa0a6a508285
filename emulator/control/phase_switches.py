"""The process that switches ports between one and three phases, and checks the result in the currents."""

from collections.abc import Callable, Sequence

import numpy as np

from emulator.control.context import ControlContext
from emulator.engine.process import Priority, Process
from emulator.setup.timeline import PhaseSwitch
from stations.arrays import NEVER_MS, Bools, Ints

SETTLING_MS = 30_000
MOST_TRIES = 3


class PhaseSwitches(Process):
    """Carries out the scenario's `[[phase_switches]]`."""

    saved_state = "port_phases begun wanted tries send_ms judge_ms"
    priority = Priority.UPKEEP

    def __init__(
        self, context: ControlContext, switches: Sequence[PhaseSwitch], replan: Callable[[], None]
    ) -> None:
        count = len(context.ratings)
        self._context, self._clock, self._events = context, context.clock, context.events
        self._switches, self._replan = switches, replan
        self.port_phases = context.ratings.phases.copy()  # those that each port is budgeted for
        self._begun = 0
        self._wanted = np.zeros(count, dtype=np.int64)  # 0: no switch is under way
        self._tries = np.zeros(count, dtype=np.int64)
        self._send_ms = np.full(count, NEVER_MS)
        self._judge_ms = np.full(count, NEVER_MS)
        self._await_next()

    def can_switch(self) -> Bools:
        """Which ports would begin a switch now, if one were requested."""
        traits = self._context.traits
        able: Bools = traits.writable & traits.switches_phases & (self._context.ratings.phases == 3)
        return able & (self._wanted == 0)

    def request(self, ports: Ints, phases: int) -> None:
        """Switch these ports to 1 or 3 phases. Those that are there, or cannot switch now, are left alone."""
        if len(ports := ports[self.can_switch()[ports] & (self.port_phases[ports] != phases)]):
            self._begin(ports, phases)
            self._await_next()

    def _begin(self, ports: Ints, phases: int) -> None:
        self._wanted[ports], self._tries[ports], self._judge_ms[ports] = phases, 0, NEVER_MS
        # Limits come down to suit three phases before any charger is asked.
        self.port_phases[ports] = 3
        self._replan()
        self._send_ms[ports] = self._clock.now_ms() + self._context.timing.settle_ms + 1000

    async def act(self, due_ms: int) -> None:
        context = self._context
        await context.metering.refresh(due_ms)
        now_ms = self._clock.now_ms()
        for at_ms, ports, phases in self._switches[self._begun :]:
            if at_ms > now_ms:
                break
            self._begun += 1
            self._begin(ports[context.traits.writable[ports] & (context.ratings.phases[ports] == 3)], phases)
        for phases in (1, 3):
            ports = np.flatnonzero((self._send_ms <= now_ms) & (self._wanted == phases))
            if len(ports):
                await context.driver.set_phases(ports, phases)
                self._tries[ports] += 1
                self._send_ms[ports], self._judge_ms[ports] = NEVER_MS, now_ms + SETTLING_MS
                await context.metering.read(ports)
        self._await_next()

    def review(self, at: Ints | slice) -> None:
        """After a reading of these ports: confirm, repeat or give up the switches that are under way."""
        if not (self._switches or self._tries.any()):
            return
        status, sessions, now_ms = self._context.status, self._context.sessions, self._clock.now_ms()
        port_phases = self.port_phases
        # A reboot, say, may undo a switch that was confirmed.
        port_phases[at] = np.maximum(port_phases[at], status.phases[at])
        # An idle port, or a car with one phase, cannot show how the port is switched.
        conclusive = (status.phases > 0) & (sessions.declared.phases == 3) & ~sessions.just_changed
        for port in np.flatnonzero((self._judge_ms <= status.answered_ms) & conclusive).tolist():
            wanted, measured = int(self._wanted[port]), int(status.phases[port])
            self._judge_ms[port] = NEVER_MS
            if (measured == 1) == (wanted == 1):
                port_phases[port], self._wanted[port] = wanted, 0
                self._replan()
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
        upcoming = [at_ms for at_ms, _, _ in self._switches[self._begun : self._begun + 1]]
        judge_ms = self._judge_ms[self._judge_ms > self._clock.now_ms()].min(initial=NEVER_MS)
        self._clock.wake(self, int(min([*upcoming, self._send_ms.min(), judge_ms])))
