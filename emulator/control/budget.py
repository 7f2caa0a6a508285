"""How much of the supply the scheduler may share out, when some ports cannot be relied on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.filling import round_down
from emulator.control.context import ControlContext, LoadSharing
from emulator.control.measured_phases import MeasuredPhases
from emulator.control.phase_switches import PhaseSwitches
from emulator.control.setpoints import CURRENT_TOLERANCE_A, Setpoints
from stations.arrays import Bools, Floats, Ints, any_nonzero, any_of, indices_of
from stations.pilot import Pilot
from stations.site import PortWeights

# Less than this is the rounding of a meter.
_LEAST_EXTRA_W = 3.0
# More than this share of the rating is neither standby nor a high voltage, but a reading of two instants.
_MOST_EXTRA_SHARE = 0.12
# The voltage moves all the time, so the reserve for it is lowered only by this much or more.
_EXTRA_DEADBAND_A = 0.3
# A car that was paused for its extra power would otherwise be started again at once.
_HOLD_IN_PAUSE_MS = 300_000


class Allotment(NamedTuple):
    """What a scheduler may share, and among whom."""

    ports: Ints
    phases: Ints  # of every port, as budgeted
    room: Floats  # of each limit
    limit_a: Floats  # of every port, for those that the scheduler has no say in


class Budget:
    """Holds the phases and the reserves that the last plan went by."""

    saved_state = "planned_reserve_a planned_phases planned_extra_a"

    def __init__(
        self,
        context: ControlContext,
        sharing: LoadSharing,
        setpoints: Setpoints,
        phase_switches: PhaseSwitches,
        measured: MeasuredPhases,
        is_calm: Callable[[], bool],
    ) -> None:
        """`is_calm` says that no meter is in doubt, and no process that watches cars has work to do."""
        self._metering, self._sharing, self._is_calm = context.metering, sharing, is_calm
        self._traits, self._status, self._sessions = context.traits, context.status, context.sessions
        self._rating_a, self._setpoints = context.ratings.amps, setpoints
        self.phase_switches, self._measured = phase_switches, measured
        self.waking = context.status.interrupted
        self.planned_reserve_a = np.zeros(len(self.waking))
        self._weights = PortWeights(sharing.site, context.ratings)
        self._min_a = context.ratings.min_a
        self._volts, self._planned_extra_a = context.ratings.volts, np.zeros(len(self.waking))
        self.planned_phases = context.ratings.phases.copy()

    def controllable(self) -> Bools:
        """Which ports can be relied on to apply the limits that they are given."""
        unsure = self._setpoints.disobeying() | self.waking | (self._setpoints.slips_to_a() > 0)
        return self._traits.writable & self._status.reachable & ~unsure

    def allot(self, wants_current: Bools) -> Allotment:
        """Take the reserves off the room, by the latest readings. Exact ports need none."""
        setpoints = self._setpoints
        if self._metering.exact:
            self.planned_phases = phases = self._measured.declared()
            return Allotment(
                indices_of(wants_current), phases, self._sharing.headroom.room, np.zeros(len(phases))
            )
        wants_current &= self._sessions.in_service & (self._status.state < Pilot.E.value)
        wants_current &= ~self.phase_switches.pausing
        controllable = self.controllable()
        self.planned_phases, reserve_a = self._phases(), self._reserve_a(controllable)
        self._planned_extra_a = self._extra_a(controllable, reserve_a)
        self.planned_reserve_a = reserve_a + self._planned_extra_a
        kept_a = setpoints.commanded_a * (~controllable & (wants_current | self.waking))
        if any_of(slipping := wants_current & (setpoints.slips_to_a() > 0) & ~self.waking):
            kept_a[slipping] = self._within_reserve_a(indices_of(slipping))
        ports = indices_of(wants_current & controllable)
        return Allotment(ports, self.planned_phases, self.weights_and_room()[1], kept_a)

    def weights_and_room(self) -> tuple[Floats, Floats]:
        """What one amp at each port that can be controlled takes from each limit, and the room for them."""
        self._weights.follow(self.planned_phases)
        weights = self._weights.on_limits
        if self._metering.exact:
            return weights, self._sharing.headroom.room
        room = np.maximum(self._sharing.headroom.room - weights @ self.planned_reserve_a, 0)
        return weights * self.controllable(), room

    def has_no_doubt(self) -> bool:
        """Whether the ports need no watching: the driver vouches for them, and all is as it was ordered."""
        return (
            self._metering.could_be_exact()
            and self._setpoints.all_applied()
            and not any_of(self.phase_switches.under_way())
            and self._is_calm()
        )

    def has_moved(self) -> bool:
        """Whether the latest readings give another budget than the last plan had."""
        reserve_a = self._reserve_a(controllable := self.controllable())
        extra_a = self._extra_a(controllable, reserve_a)
        moved = np.abs(reserve_a + extra_a - self.planned_reserve_a) > CURRENT_TOLERANCE_A
        moved |= (extra_a - self._planned_extra_a) * self._volts * self.planned_phases > _LEAST_EXTRA_W
        return any_of(moved) or any_of(self._phases() != self.planned_phases)

    def _within_reserve_a(self, ports: Ints) -> Floats:
        """Ports whose limits do not hold may use their reserves, as far as all reserves fit the room."""
        weights = self._sharing.site.weights(self._status.every_port, self.planned_phases)
        own_a = np.minimum(self._setpoints.slips_to_a(), self._rating_a)[ports]
        own = weights[:, ports] @ own_a
        left = self._sharing.headroom.room - weights @ self.planned_reserve_a + own
        share = np.clip(left[own > 0] / own[own > 0], 0, 1).min(initial=1)
        limit_a = round_down(own_a * share, self._traits.step_a[ports])
        return limit_a * (limit_a >= self._min_a[ports])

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
        likely_a = np.maximum(likely_a, np.minimum(setpoints.slips_to_a(), self._rating_a))
        worst_a = np.where(status.reachable, likely_a, np.maximum(likely_a, self._traits.fallback_a))
        return setpoints.excess_a + np.where(controllable, 0, worst_a)
