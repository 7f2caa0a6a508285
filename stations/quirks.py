"""The ways in which a car can differ from one that takes what it is offered."""

import numpy as np

from stations.arrays import Bools, Floats, Ints

# A car that holds the pilot in state C without charging draws only this.
ASLEEP_KW = 0.005
# However poor its power factor, a car turns some of its current into charge.
_MOST_REACTIVE_SHARE = 0.95


class CarQuirks:
    """The part of a `Station` that makes cars misbehave. A quirk of a port holds for each car there."""

    saved_state = (
        "overdraw_a sleeps_when_paused sleeps_in_b asleep needs_a waits_in_b reactive_a single_phase "
        "stays_in_c car_needs_a car_reactive_a"
    )

    def __init__(self, count: int) -> None:
        self.overdraw_a = np.zeros(count)  # taken beyond any offer
        self.sleeps_when_paused = np.zeros(count, dtype=np.bool_)
        self.sleeps_in_b = np.zeros(count, dtype=np.bool_)
        self.asleep = np.zeros(count, dtype=np.bool_)
        self.needs_a = np.zeros(count)  # the least offer at which a car charges
        self.waits_in_b = np.zeros(count, dtype=np.bool_)  # below that offer
        self.reactive_a = np.zeros(count)  # on each phase, whatever the power
        self.single_phase = np.zeros(count, dtype=np.bool_)
        self.stays_in_c = np.zeros(count, dtype=np.bool_)  # throughout a pause
        # What the present car has brought along.
        self._car_needs_a = np.zeros(count)
        self._car_reactive_a = np.zeros(count)

    def _respond(self, ports: Ints, offered_a: Floats, followed_a: Floats) -> tuple[Floats, Floats, Floats]:
        """What cars make of an offer: the active and the reactive current, and a cap on the power in kW."""
        self.asleep[ports] |= self.sleeps_when_paused[ports] & (offered_a == 0)
        asleep = self.asleep[ports]
        too_little = followed_a < np.maximum(self.needs_a[ports], self._car_needs_a[ports]) - 1e-9
        in_b: Bools = np.where(asleep, self.sleeps_in_b[ports], self.waits_in_b[ports])
        charges = (followed_a > 0) & ~asleep & ~too_little
        drawn_a = followed_a + self.overdraw_a[ports] * charges
        reactive_a = np.maximum(self.reactive_a[ports], self._car_reactive_a[ports]) * charges
        reactive_a = np.minimum(reactive_a, _MOST_REACTIVE_SHARE * drawn_a)
        # The pilot limits the whole current, so the reactive part takes away from the active one.
        active_a = np.where(reactive_a > 0, np.sqrt(drawn_a**2 - reactive_a**2), drawn_a)
        return active_a, reactive_a, np.where(charges, np.inf, ASLEEP_KW * ~in_b)
