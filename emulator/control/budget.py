"""How much of the supply the scheduler may share out, when some ports cannot be relied on."""

import numpy as np

from emulator.control.context import ControlContext
from emulator.control.measured_phases import MeasuredPhases
from emulator.control.phase_switches import PhaseSwitches
from emulator.control.setpoints import CURRENT_TOLERANCE_A, Setpoints
from stations.arrays import Bools, Floats, Ints, any_of
from stations.pilot import Pilot


class Budget:
    """Holds the phases and the reserves that the last plan went by."""

    saved_state = "planned_reserve_a planned_phases"

    def __init__(
        self,
        context: ControlContext,
        setpoints: Setpoints,
        phase_switches: PhaseSwitches,
        measured: MeasuredPhases,
    ) -> None:
        self._traits, self._status, self._sessions = context.traits, context.status, context.sessions
        self._rating_a, self._setpoints = context.ratings.amps, setpoints
        self.phase_switches, self._measured = phase_switches, measured
        self.waking = context.status.interrupted
        self.planned_reserve_a = np.zeros(len(self.waking))
        self.planned_phases = context.ratings.phases.copy()

    def controllable(self) -> Bools:
        """Which ports can be relied on to apply the limits that they are given."""
        return self._traits.writable & self._status.reachable & ~self._setpoints.disobeying() & ~self.waking

    def declared_phases(self) -> Ints:
        """The phases that each port and its car have in common."""
        return self._measured.declared()

    def update(self, controllable: Bools) -> None:
        """Work out `planned_phases` and `planned_reserve_a` from the latest readings."""
        self.planned_phases, self.planned_reserve_a = self._phases(), self._reserve_a(controllable)

    def has_moved(self) -> bool:
        """Whether the latest readings give another budget than the last plan had."""
        grown_a = self._reserve_a(self.controllable()) - self.planned_reserve_a
        return any_of(np.abs(grown_a) > CURRENT_TOLERANCE_A) or any_of(self._phases() != self.planned_phases)

    def _phases(self) -> Ints:
        # What was measured before a change of cars says nothing of the new one.
        in_use = self._status.phases_in_use(slice(None)) * ~self._sessions.just_changed
        phases: Ints = np.maximum(self._measured.believed(), in_use)
        return phases

    def _reserve_a(self, controllable: Bools) -> Floats:
        """The current to keep free for each port, beyond whatever the scheduler gives it."""
        status, setpoints = self._status, self._setpoints
        if not any_of(~controllable):
            return setpoints.excess_a.copy()
        # A current that cannot be read is taken to be all that is allowed.
        allowed_a = np.fmin(status.limit_a, self._rating_a) * (status.state != Pilot.A.value)
        measured_a = np.where(np.isnan(status.current_a), allowed_a, status.current_a)
        likely_a = np.where(self._traits.writable, setpoints.may_draw_a(), measured_a)
        worst_a = np.where(status.reachable, likely_a, np.maximum(likely_a, self._traits.fallback_a))
        return setpoints.excess_a + np.where(controllable, 0, worst_a)
