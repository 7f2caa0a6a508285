"""How much of the supply the scheduler may share out, when some ports cannot be relied on."""

import numpy as np

from emulator.control.context import ControlContext
from emulator.control.measured_phases import MeasuredPhases
from emulator.control.phase_switches import PhaseSwitches
from emulator.control.setpoints import CURRENT_TOLERANCE_A, Setpoints
from stations.arrays import Bools, Floats, Ints, any_nonzero, any_of
from stations.pilot import Pilot

# Less than this is the rounding of a meter.
_LEAST_EXTRA_W = 3.0
# More than this share of the rating is neither standby nor a high voltage, but a reading of two instants.
_MOST_EXTRA_SHARE = 0.12
# The voltage moves all the time, so the reserve for it is lowered only by this much or more.
_EXTRA_DEADBAND_A = 0.3
# A car that was paused for its extra power would otherwise be started again at once.
_HOLD_IN_PAUSE_MS = 300_000


class Budget:
    """Holds the phases and the reserves that the last plan went by."""

    saved_state = "planned_reserve_a planned_phases planned_extra_a"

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
        self._volts, self._planned_extra_a = context.ratings.volts, np.zeros(len(self.waking))
        self.planned_phases = context.ratings.phases.copy()

    def controllable(self) -> Bools:
        """Which ports can be relied on to apply the limits that they are given."""
        return self._traits.writable & self._status.reachable & ~self._setpoints.disobeying() & ~self.waking

    def declared_phases(self) -> Ints:
        """The phases that each port and its car have in common."""
        return self._measured.declared()

    def update(self, controllable: Bools) -> None:
        """Work out `planned_phases` and `planned_reserve_a` from the latest readings."""
        self.planned_phases, reserve_a = self._phases(), self._reserve_a(controllable)
        self._planned_extra_a = self._extra_a(controllable, reserve_a)
        self.planned_reserve_a = reserve_a + self._planned_extra_a

    def has_moved(self) -> bool:
        """Whether the latest readings give another budget than the last plan had."""
        reserve_a = self._reserve_a(controllable := self.controllable())
        extra_a = self._extra_a(controllable, reserve_a)
        moved = np.abs(reserve_a + extra_a - self.planned_reserve_a) > CURRENT_TOLERANCE_A
        moved |= (extra_a - self._planned_extra_a) * self._volts * self.planned_phases > _LEAST_EXTRA_W
        return any_of(moved) or any_of(self._phases() != self.planned_phases)

    def _extra_a(self, controllable: Bools, reserve_a: Floats) -> Floats:
        """Measured power that a port's current does not account for, as with standby or a high voltage."""
        status, w_per_a = self._status, self._volts * self.planned_phases
        offered_a = self._setpoints.may_draw_a() * controllable + reserve_a
        no_charge = (status.current_a == 0) | ((offered_a == 0) & (status.phases_in_use(slice(None)) == 0))
        extra_w = status.power_w - np.fmax(status.current_a, offered_a) * w_per_a * ~no_charge
        has_extra, planned_a = extra_w > _LEAST_EXTRA_W, self._planned_extra_a
        if not (any_of(has_extra) or any_nonzero(planned_a)):
            return planned_a
        extra_a = np.minimum(extra_w / w_per_a, _MOST_EXTRA_SHARE * self._rating_a) * has_extra
        just_paused = (self._setpoints.commanded_a == 0) & (status.state != Pilot.A.value)
        just_paused &= status.answered_ms < self._setpoints.changed_ms + _HOLD_IN_PAUSE_MS
        holds = just_paused | (has_extra & (extra_a > planned_a - _EXTRA_DEADBAND_A))
        kept_a: Floats = np.maximum(extra_a, planned_a * holds)
        return kept_a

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
