"""The process that switches ports between one and three phases, and checks the result in the currents.

A try is a pause, the command, and then current that shows the phases. Until it has shown one phase, a port
is budgeted for three. Where that leaves its car without current, the car is put on trial: it is budgeted for
one phase at its least current, and the first reading that shows more ends the try.
"""

from collections.abc import Callable, Sequence

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.context import ControlContext
from emulator.control.setpoints import Setpoints
from emulator.core.process import Priority, Process
from emulator.setup.timeline import PhaseSwitch
from stations.arrays import NEVER_MS, Bools, Ints, any_nonzero, any_of, earliest_of, indices_of

# Current must flow this long, since some cars take up their phases one after the other.
SETTLING_MS = 30_000
TRIAL_AFTER_MS = 10_000
# A charger may take this long over a switch, and suspend the charge meanwhile.
SWITCHING_MS = 120_000
STOP_POLL_MS = 5000
MOST_TRIES = 3


class PhaseSwitches(Process):
    """Carries out the scenario's `[[phase_switches]]`, and those that a scheduler asks for."""

    saved_state = (
        "port_phases begun wanted tries send_ms judge_ms ordered pause_ms pausing sent_ms flowing on_trial "
        "failed_session"
    )
    priority = Priority.UPKEEP

    def __init__(
        self,
        context: ControlContext,
        switches: Sequence[PhaseSwitch],
        setpoints: Setpoints,
        replan: Callable[[], None],
    ) -> None:
        count = len(context.ratings)
        self._context, self._clock, self._events = context, context.clock, context.events
        self._switches, self._setpoints, self._replan = switches, setpoints, replan
        self.port_phases = context.ratings.phases.copy()  # 1 only where the currents have shown it
        self.pausing = np.zeros(count, dtype=np.bool_)  # these ports must be offered nothing
        self.on_trial = np.zeros(count, dtype=np.bool_)
        self._begun = 0
        self._ordered = np.zeros(count, dtype=np.int64)  # what was last asked for; 0: nothing
        self._wanted = np.zeros(count, dtype=np.int64)  # 0: no switch is under way
        self._tries = np.zeros(count, dtype=np.int64)
        self._pause_ms = np.full(count, NEVER_MS)
        self._send_ms = np.full(count, NEVER_MS)
        self._sent_ms = np.full(count, -NEVER_MS)
        self._judge_ms = np.full(count, NEVER_MS)
        self._flowing = np.zeros(count, dtype=np.bool_)
        self._failed_session = np.full(count, -1)  # no more switches are begun for this car
        self._await_next()

    def budgeted_phases(self) -> Ints:
        """The most phases that each port is budgeted for."""
        return np.where(self.on_trial, 1, self.port_phases) if any_of(self.on_trial) else self.port_phases

    def under_way(self) -> Bools:
        """Which ports have a switch that has been neither confirmed nor given up."""
        return self._wanted > 0

    def may_be_suspended(self) -> Bools:
        """Which ports may be withholding current because of a recent switch."""
        return self._sent_ms > self._clock.now_ms() - SWITCHING_MS

    def can_switch(self) -> Bools:
        """Which ports would begin a switch now, if one were requested."""
        traits = self._context.traits
        given_up = self._failed_session == self._context.sessions.numbers
        able = traits.writable & traits.switches_phases & (self._context.ratings.phases == 3) & ~given_up
        # A switch that no current has confirmed must not stand in the way of the next for ever.
        busy = (self._pause_ms < NEVER_MS) | (self.under_way() & self.may_be_suspended())
        ready: Bools = able & ~busy & (self._sent_ms + traits.phase_switch_gap_ms <= self._clock.now_ms())
        return ready

    def request(self, ports: Ints, phases: int) -> None:
        """Switch these ports to 1 or 3 phases. Those that are there, or cannot switch now, are left alone."""
        heading_for = np.where(self.under_way(), self._wanted, self.port_phases)
        self._begin(ports[(self.can_switch() & (heading_for != phases))[ports]], phases)

    async def act(self, due_ms: int) -> None:
        context = self._context
        context.metering.set_exact(False)
        await context.metering.refresh(due_ms)
        now_ms = self._clock.now_ms()
        for at_ms, ports, phases in self._switches[self._begun :]:
            if at_ms > now_ms:
                break
            self._begun += 1
            ports = ports[context.traits.writable[ports] & (context.ratings.phases[ports] == 3)]
            able = context.traits.switches_phases[ports] | ~context.traits.external[ports]
            self._begin(ports[able], phases)
            for port in ports[~able].tolist():
                detail = f"{phases} wanted, but the charger cannot switch; 3 stay in the budget"
                self._events.record(now_ms, port, EventKind.PHASE_SWITCH_FAILED, detail)
        if any_of(starting := (self._pause_ms <= now_ms) & ~self.pausing):
            # Switching under load can harm a car, and many chargers do not stop it themselves.
            self.pausing[starting], self.port_phases[starting], self.on_trial[starting] = True, 3, False
            self._send_ms[starting] = now_ms + context.timing.settle_ms + 1000
            self._replan()
        for phases in (1, 3):
            await self._send(indices_of((self._send_ms <= now_ms) & (self._wanted == phases)), phases)
        self._await_next()

    def review(self, at: Ints | slice) -> None:
        """After a reading of these ports: confirm, repeat or give up the switches that are under way."""
        context, status = self._context, self._context.status
        found_on_one = (status.switched_phases[at] == 1) & (self.port_phases[at] == 3)
        if not (any_nonzero(self._ordered) or any_of(found_on_one)):
            return
        ports, measured, idle = status.every_port[at], status.phases_in_use(at), self._wanted[at] == 0
        # A reboot, say, may undo a switch that was confirmed.
        undone = idle & (measured > 1) & (self.port_phases[at] == 1) & (context.ratings.phases[at] == 3)
        self.port_phases[ports[undone]] = 3
        self._begin(ports[undone & (self._ordered[at] == 1) & (self._tries[at] > 0)], 1)
        # A real port may have been left on one phase. That is checked like a switch of ours.
        found = idle & (self._ordered[at] == 0) & found_on_one & context.traits.writable[at]
        self._ordered[ports[found]] = self._wanted[ports[found]] = 1

        # An empty port, or a car with one phase, cannot show how the port is switched.
        sessions = context.sessions
        telling = sessions.occupied() & (sessions.declared.phases == 3) & ~sessions.just_changed
        checking = (self._wanted[at] > 0) & (self._pause_ms[at] == NEVER_MS)
        self._judge_ms[ports[checking & ~telling[at]]] = NEVER_MS
        self.on_trial[ports[~sessions.occupied()[at]]] = False
        for index in indices_of(checking & telling[at]).tolist():
            self._check(int(ports[index]), int(measured[index]))
        self._await_next()

    def _begin(self, ports: Ints, phases: int) -> None:
        if len(ports):
            self._ordered[ports] = self._wanted[ports] = phases
            self._tries[ports] = 0
            self._plan_try(ports, 0)
            self._await_next()

    def _plan_try(self, ports: Ints | int, least_gap_ms: int) -> None:
        gap_ms = np.maximum(self._context.traits.phase_switch_gap_ms[ports], least_gap_ms)
        self._pause_ms[ports] = np.maximum(self._sent_ms[ports] + gap_ms, self._clock.now_ms())
        self._send_ms[ports] = self._judge_ms[ports] = NEVER_MS
        self.pausing[ports] = self._flowing[ports] = False

    async def _send(self, ports: Ints, phases: int) -> None:
        context, now_ms = self._context, self._clock.now_ms()
        drawing = context.status.phases_in_use(ports) > 0
        waits = drawing & (now_ms < self._pause_ms[ports] + SWITCHING_MS)
        self._send_ms[ports[waits]] = now_ms + STOP_POLL_MS
        ports, drawing = ports[~waits], drawing[~waits]
        if not len(ports):
            return
        accepted = ~drawing
        accepted[~drawing] = await context.driver.set_phases(ports[~drawing], phases)
        self._tries[ports] += 1
        self._pause_ms[ports] = self._send_ms[ports] = NEVER_MS
        self._sent_ms[ports], self.pausing[ports] = self._clock.now_ms(), False
        for port, has_stopped in zip(ports[~accepted].tolist(), ~drawing[~accepted], strict=True):
            self._fail(port, "the charger refuses" if has_stopped else "the car does not stop")
        self._replan()
        await context.metering.read(ports)

    def _check(self, port: int, measured: int) -> None:
        status, now_ms, wanted = self._context.status, self._clock.now_ms(), int(self._wanted[port])
        if self._flowing[port] != (measured > 0):
            self._flowing[port], self._judge_ms[port] = measured > 0, NEVER_MS
        shown, overdue = int(status.switched_phases[port]), not self.may_be_suspended()[port]
        unmeasured = np.isnan(status.current_a[port])
        if measured:
            agrees = (measured == 1) == (wanted == 1)
            if self._has_waited(port, SETTLING_MS) and agrees:
                self._confirm(port, f"current flows on {measured} of 3 phases")
            elif not agrees and (self.on_trial[port] or self._judge_ms[port] <= now_ms):
                self._fail(port, f"{measured} in use")
        elif unmeasured and shown == wanted:
            self._confirm(
                port, f"the charger shows {wanted} of 3 phases, and has no currents to check that by"
            )
        elif unmeasured or shown not in (wanted, 0):
            self._judge_ms[port] = NEVER_MS
            if overdue:
                self._fail(port, "the charger does not show it")
        elif wanted == 1 and not self.on_trial[port] and self._setpoints.commanded_a[port] == 0:
            if self._has_waited(port, TRIAL_AFTER_MS):
                self.on_trial[port], self._judge_ms[port] = True, NEVER_MS
                self._replan()
        else:
            self._judge_ms[port] = NEVER_MS

    def _has_waited(self, port: int, wait_ms: int) -> bool:
        now_ms = self._clock.now_ms()
        self._judge_ms[port] = min(self._judge_ms[port], now_ms + wait_ms)
        return bool(self._judge_ms[port] <= now_ms)

    def _confirm(self, port: int, detail: str) -> None:
        self.port_phases[port], self._wanted[port] = self._wanted[port], 0
        self.on_trial[port], self._judge_ms[port] = False, NEVER_MS
        self._replan()
        if self._tries[port]:
            self._events.record(self._clock.now_ms(), port, EventKind.PHASE_SWITCHED, detail)

    def _fail(self, port: int, cause: str) -> None:
        self.on_trial[port], self._judge_ms[port] = False, NEVER_MS
        self._replan()
        if 0 < self._tries[port] < MOST_TRIES:
            self._plan_try(port, SETTLING_MS)
            return
        if self._tries[port]:
            detail = f"{self._wanted[port]} wanted, {cause} after {MOST_TRIES} tries; 3 stay in the budget"
            self._events.record(self._clock.now_ms(), port, EventKind.PHASE_SWITCH_FAILED, detail)
            self._failed_session[port] = self._context.sessions.numbers[port]
        self._wanted[port] = 0

    def _await_next(self) -> None:
        upcoming = [at_ms for at_ms, _, _ in self._switches[self._begun : self._begun + 1]]
        # A reading is also due when a switch no longer excuses a car that draws nothing.
        looks_ms = np.concatenate((self._judge_ms, self._sent_ms + SWITCHING_MS))
        judge_ms = looks_ms[looks_ms > self._clock.now_ms()].min(initial=NEVER_MS)
        pause_ms = self._pause_ms[~self.pausing].min(initial=NEVER_MS)
        self._clock.wake(self, int(min([*upcoming, earliest_of(self._send_ms), pause_ms, judge_ms])))
