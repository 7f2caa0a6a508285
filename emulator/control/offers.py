"""The range of currents that a scheduler may offer each car, given what the cars have been seen to do."""

import numpy as np

from emulator.allocation.schedulers.filling import round_down, round_up
from emulator.control.context import ControlContext, LoadSharing
from emulator.control.idle_cars import FIRST_REST_MS, IdleCars
from emulator.control.phase_switches import PhaseSwitches
from emulator.control.setpoints import Setpoints
from emulator.control.wake_ups import WakeUps
from stations.arrays import Bools, Floats, Ints, any_nonzero, any_of, indices_of


class Offers:
    """Brings together what `IdleCars`, `WakeUps` and `PhaseSwitches` have found."""

    def __init__(
        self,
        context: ControlContext,
        sharing: LoadSharing,
        setpoints: Setpoints,
        idle_cars: IdleCars,
        wake_ups: WakeUps,
        switches: PhaseSwitches,
    ) -> None:
        self._context, self._sharing, self._setpoints = context, sharing, setpoints
        self._idle_cars, self._wake_ups, self._switches = idle_cars, wake_ups, switches

    def ranges_a(self, ports: Ints, max_a: Floats, weights: Floats, room: Floats) -> tuple[Floats, Floats]:
        """The least and the most for each of these ports. The most is 0 for a car that is to get nothing."""
        ratings, step_a = self._context.ratings, self._context.traits.step_a[ports]
        min_a = port_min_a = ratings.min_a[ports]
        if any_nonzero(needs_a := self._idle_cars.needs_a()[ports]):
            # A car is never held to more than the supply could give it alone.
            needs_a = np.minimum(
                round_up(needs_a, step_a), round_down(self._fitting_a(ports, weights, room), step_a)
            )
            min_a = np.maximum(port_min_a, needs_a)
            max_a = np.maximum(max_a, min_a)
            self._rest_the_overlooked(ports, min_a, weights, room)
        if any_of(on_trial := self._switches.on_trial[ports]):
            max_a = np.where(on_trial, min_a, max_a)
        if any_of(resting := self._idle_cars.resting()[ports]):
            resting &= ~self._wake_ups.still_trying()[ports]
            min_a, max_a = np.where(resting, port_min_a, min_a), max_a.copy()
            spare = room - weights @ (max_a * ~resting)
            for car in indices_of(resting).tolist():
                left_a = round_down(
                    self._fitting_a(ports[[car]], weights[:, [car]], spare), step_a[[car]]
                ).item()
                # The surplus is shared whatever the limits leave, so any offer would take from other cars.
                shares_surplus = self._sharing.follows_surplus and any_of(~resting)
                max_a[car] = min(max_a[car], left_a) * (left_a >= min_a[car] and not shares_surplus)
                spare = spare - weights[:, car] * max_a[car]
        return min_a, max_a

    def could_use_three(self, ports: Ints, phases: Ints) -> Bools:
        """Which of these cars have not declared, or shown on a three-phase port, that they use fewer."""
        declared = self._context.sessions.declared.phases[ports]
        could: Bools = (declared == 3) & (phases >= self._switches.budgeted_phases()[ports])
        return could

    def _rest_the_overlooked(self, ports: Ints, min_a: Floats, weights: Floats, room: Floats) -> None:
        """A car that has long waited for its `min_a` may as well have a smaller current that is spare."""
        setpoints, context = self._setpoints, self._context
        waiting = (setpoints.commanded_a[ports] == 0) & (min_a > context.ratings.min_a[ports])
        waiting &= setpoints.changed_ms[ports] <= context.clock.now_ms() - FIRST_REST_MS
        if any_of(waiting):
            left_a = self._fitting_a(ports, weights, room - weights @ setpoints.commanded_a[ports])
            self._idle_cars.rest(ports[waiting & (left_a >= context.ratings.min_a[ports]) & (left_a < min_a)])

    def _fitting_a(self, ports: Ints, weights: Floats, room: Floats) -> Floats:
        """The most that each of these cars could have of this room, if it were alone."""
        each_a = np.divide(room[:, None], weights, out=np.full(weights.shape, np.inf), where=weights > 0)
        fitting_a: Floats = np.minimum(each_a.min(axis=0, initial=np.inf), self._context.ratings.amps[ports])
        return fitting_a
