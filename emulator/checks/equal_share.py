"""What each car could have taken: the energy that an equal share of every limit would have given it."""

import numpy as np

from emulator.allocation.schedulers.fair import max_min
from stations.arrays import MS_PER_HOUR, Bools, Floats, Ints, indices_of
from stations.battery import Cars, ChargeDemand, charge_demand, follow_curve, plan_curve
from stations.pilot import MIN_CURRENT_A
from stations.ratings import Ratings
from stations.site import Site

# A full car's share goes to the others within this time, which bounds the work at a large station.
_SHORTEST_STEP_MS = 60_000


class EqualShare:
    """A copy of the station's cars, charged by a controller that shares the supply equally.

    Shares are max-min fair among the cars that still want energy. One below 6 A stands for taking turns.
    The copy depends on the arrivals and the faults alone, never on the controller that is being judged.
    """

    def __init__(self, site: Site, ratings: Ratings, step_a: Floats, start_ms: int) -> None:
        count = len(ratings)
        self._site, self._ratings, self._step_a = site, ratings, step_a
        self._now_ms = start_ms
        self._cars = ChargeDemand(np.zeros(count), np.full(count, np.inf), np.zeros(count), np.ones(count))
        self._phases = ratings.phases.copy()
        self._starts_ms = np.zeros(count)
        self._reserved = np.zeros(count, dtype=np.bool_)
        self._room = site.limits.copy()
        self.given_kwh = np.zeros(count)
        self.without_turns_kwh = np.zeros(count)  # the part that was given at 6 A or more

    def plug(self, ports: Ints, cars: Cars, starts_ms: Floats, now_ms: int) -> None:
        """Each car has its share set aside from now, and draws it from `starts_ms`."""
        self.advance(now_ms)
        for column, values in zip(self._cars, charge_demand(cars, self._ratings.max_kw[ports]), strict=True):
            column[ports] = values
        self._phases[ports] = np.minimum(cars.phases, self._ratings.phases[ports])
        self._starts_ms[ports] = starts_ms
        self.given_kwh[ports] = self.without_turns_kwh[ports] = 0

    def unplug(self, ports: Ints, now_ms: int) -> None:
        """Stop giving energy to the cars at these ports."""
        self.advance(now_ms)
        self._cars.need_kwh[ports] = 0

    def reserve(self, reserved: Bools, now_ms: int) -> None:
        """From now on these ports are given nothing, and their ratings are kept free."""
        self.advance(now_ms)
        self._reserved = reserved

    def set_room(self, room: Floats, now_ms: int) -> None:
        """From now on each limit leaves this much for the cars."""
        self.advance(now_ms)
        self._room = room

    def advance(self, now_ms: int) -> None:
        """Charge the copied cars up to this time, adding to `given_kwh`."""
        while self._now_ms < now_ms:
            ports, share_a = self._shares()
            cars = ChargeDemand._make(column[ports] for column in self._cars)
            curve = plan_curve(cars, share_a * self._ratings.volts[ports] * self._phases[ports] / 1000)
            from_ms = np.maximum(self._starts_ms[ports], self._now_ms)
            first_full_ms = (from_ms + curve.stop_h * MS_PER_HOUR)[share_a > 0].min(initial=now_ms)
            self._now_ms = min(max(int(first_full_ms) + 1, self._now_ms + _SHORTEST_STEP_MS), now_ms)
            elapsed_h = np.maximum(self._now_ms - from_ms, 0) / MS_PER_HOUR
            drawn_kwh, power_kw = follow_curve(curve, cars.decay_h, elapsed_h)
            self._cars.need_kwh[ports] = np.where(
                (power_kw == 0) & (share_a > 0), 0, cars.need_kwh - drawn_kwh
            )
            self._cars.room_kwh[ports] -= drawn_kwh
            self.given_kwh[ports] += drawn_kwh
            self.without_turns_kwh[ports] += drawn_kwh * (share_a >= MIN_CURRENT_A)

    def _shares(self) -> tuple[Ints, Floats]:
        site, ratings, reserved = self._site, self._ratings, indices_of(self._reserved)
        room = (
            np.minimum(self._room, 2 * site.full_load)
            - site.weights(reserved, ratings.phases[reserved]) @ ratings.amps[reserved]
        )
        ports = indices_of((self._cars.need_kwh > 0) & ~self._reserved)
        weights, step_a = site.weights(ports, self._phases[ports]), self._step_a[ports]
        can_start = (weights * MIN_CURRENT_A > np.maximum(room, 0)[:, None] + 1e-9).sum(axis=0) == 0
        share_a = max_min(weights, np.maximum(room, 0), np.zeros(len(ports)), ratings.amps[ports], can_start)
        return ports, np.where(share_a < MIN_CURRENT_A, share_a, np.floor(share_a / step_a + 1e-9) * step_a)
