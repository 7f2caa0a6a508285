"""What each car could have taken: the energy that an equal share of every limit would have given it."""

from collections import deque
from itertools import permutations

import numpy as np

from emulator.allocation.schedulers.fair import max_min
from emulator.checks.imbalance import on_phases
from scenarios.faults import VerdictSpec
from stations.arrays import MS_PER_HOUR, Bools, Floats, Ints, indices_of
from stations.battery import Cars, ChargeDemand, charge_demand, follow_curve, plan_curve
from stations.site import Site
from stations.station import Station

# A full car's share goes to the others within this time, which bounds the work at a large station.
_SHORTEST_STEP_MS = 60_000
_HIGHER, _LOWER = np.array(list(permutations(range(3), 2))).T


class EqualShare:
    """A copy of the station's cars, charged by a controller that shares the supply equally.

    Shares are max-min fair among the cars that still want energy. One below a car's least current stands for
    taking turns. A share falls at once, and rises after the reaction time and along the declared ramp.
    """

    def __init__(
        self, site: Site, station: Station, step_a: Floats, spec: VerdictSpec, start_ms: int
    ) -> None:
        count, ratings = len(station), station.ratings
        self._site, self._station, self._step_a, self._spec = site, station, step_a, spec
        self._now_ms = start_ms
        self._cars = ChargeDemand(np.zeros(count), np.full(count, np.inf), np.zeros(count), np.ones(count))
        self._car_phases, self._car_min_a, self._car_reactive_a = ratings.phases.copy(), *np.zeros((2, count))
        self._starts_ms = np.zeros(count)
        self._room, self._base_a = site.limits.copy(), np.zeros(3)
        self._held: deque[tuple[int, Floats]] = deque()  # until when no share rises above these
        self._ramp_a, self._ramp_rises_ms = np.full((2, count), np.inf)
        self._known_shares = (b"", np.zeros(count))  # for which cars they were last worked out
        self.given_kwh = np.zeros(count)
        self.without_turns_kwh = np.zeros(count)  # the part that was given at the least current or more
        self._take_faults(np.zeros(count, dtype=np.bool_))

    def plug(self, ports: Ints, cars: Cars, now_ms: int) -> None:
        """Each car has its share set aside from now, and draws it after the reaction time."""
        self.advance(now_ms)
        ratings = self._station.ratings
        for column, values in zip(self._cars, charge_demand(cars, ratings.max_kw[ports]), strict=True):
            column[ports] = values
        self._car_phases[ports] = np.minimum(cars.phases, ratings.phases[ports])
        self._car_min_a[ports] = 0 if cars.min_a is None else cars.min_a
        self._car_reactive_a[ports] = 0 if cars.reactive_a is None else cars.reactive_a
        self._starts_ms[ports] = now_ms + self._spec.reaction
        self.given_kwh[ports] = self.without_turns_kwh[ports] = 0
        self._take_faults(self._reserved)
        if self._spec.ramp:
            self._ramp_a[ports], self._ramp_rises_ms[ports] = self.least_a[ports], np.inf

    def unplug(self, ports: Ints, now_ms: int) -> None:
        """Stop giving energy to the cars at these ports."""
        self._hold(now_ms)
        self._cars.need_kwh[ports] = 0

    def note_faults(self, reserved: Bools, now_ms: int) -> None:
        """Take the cars' quirks. The `reserved` ports are given nothing, and their ratings are kept free."""
        self._hold(now_ms)
        self._take_faults(reserved)

    def credit(self, ports: Ints, kwh: Floats) -> None:
        """Give these cars what their originals drew while no controller had a say in it."""
        self.given_kwh[ports] += kwh
        self.without_turns_kwh[ports] += kwh
        self._cars.need_kwh[ports] = np.maximum(self._cars.need_kwh[ports] - kwh, 0)
        self._cars.room_kwh[ports] = np.maximum(self._cars.room_kwh[ports] - kwh, 0)

    def set_room(self, room: Floats, base_a: Floats, now_ms: int) -> None:
        """From now on each limit leaves the cars this, and the phases carry `base_a` without them."""
        if (room != self._room).any() or (base_a != self._base_a).any():
            self._hold(now_ms)
            self._room, self._base_a, self._known_shares = room, base_a, (b"", self.given_kwh)

    def advance(self, now_ms: int) -> None:
        """Charge the copied cars up to this time, adding to `given_kwh`."""
        while self._now_ms < now_ms:
            share_a, rises_ms = self._present_shares()
            ports = indices_of(share_a > 0)
            share_a, cars = share_a[ports], ChargeDemand._make(column[ports] for column in self._cars)
            least_a = self.least_a[ports]
            power_factor = np.sqrt(
                np.maximum(1 - (self._reactive_a[ports] / np.maximum(share_a, least_a)) ** 2, 0.09)
            )
            kw_per_a = power_factor * self._station.ratings.volts[ports] * self._phases[ports] / 1000
            curve = plan_curve(cars, share_a * kw_per_a)
            from_ms = np.maximum(self._starts_ms[ports], self._now_ms)
            first_full_ms = (from_ms + curve.stop_h * MS_PER_HOUR).min(initial=now_ms)
            until_ms = max(int(first_full_ms) + 1, self._now_ms + _SHORTEST_STEP_MS)
            self._now_ms = int(min(until_ms, rises_ms, now_ms))
            elapsed_h = np.maximum(self._now_ms - from_ms, 0) / MS_PER_HOUR
            drawn_kwh, power_kw = follow_curve(curve, cars.decay_h, elapsed_h)
            self._cars.need_kwh[ports] = np.where(power_kw == 0, 0, cars.need_kwh - drawn_kwh)
            self._cars.room_kwh[ports] -= drawn_kwh
            self.given_kwh[ports] += drawn_kwh
            self.without_turns_kwh[ports] += drawn_kwh * (share_a >= least_a)

    def shares_a(self, wanting: Bools) -> Floats:
        """Each port's equal share at present, if these cars want energy."""
        if self._known_shares[0] == wanting.tobytes():
            return self._known_shares[1]
        site, amps = self._site, self._station.ratings.amps
        every_port, ports = np.arange(len(amps)), indices_of(wanting & ~self._reserved)
        phases = np.where(self._reserved, self._station.ratings.phases, self._phases)
        weights, room = site.weights(every_port, phases), np.minimum(self._room, 2 * site.full_load)
        if (imbalance_a := self._spec.imbalance_a) is not None:
            # Each pair of phases is one more limit. Cars that lessen the difference are not counted on.
            lines, base_a = on_phases(site.first_phase, phases), self._base_a
            weights = np.vstack([weights, np.maximum(lines[_HIGHER] - lines[_LOWER], 0)])
            room = np.concatenate([room, imbalance_a - base_a[_HIGHER] + base_a[_LOWER]])
        room = np.maximum(room - weights @ np.where(self._reserved, amps, self._overdraw_a * wanting), 0)
        weights, least_a, step_a = weights[:, ports], self.least_a[ports], self._step_a[ports]
        can_start = (weights * least_a > room[:, None] + 1e-9).sum(axis=0) == 0
        share_a, shares_a = (
            max_min(weights, room, np.zeros(len(ports)), amps[ports], can_start),
            np.zeros(len(amps)),
        )
        shares_a[ports] = np.where(share_a < least_a, share_a, np.floor(share_a / step_a + 1e-9) * step_a)
        self._known_shares = (wanting.tobytes(), shares_a)
        return shares_a

    def _take_faults(self, reserved: Bools) -> None:
        station = self._station
        self._reserved, self._overdraw_a = reserved, station.overdraw_a.copy()
        self._phases = np.where(station.single_phase, 1, self._car_phases)
        self._reactive_a = np.maximum(station.reactive_a, self._car_reactive_a)
        self.least_a: Floats = np.maximum.reduce([station.ratings.min_a, station.needs_a, self._car_min_a])
        self._known_shares = (b"", self.given_kwh)

    def _hold(self, now_ms: int) -> None:
        """Something is about to change, which the controller has the reaction time to make use of."""
        self.advance(now_ms)
        wanting = self._cars.need_kwh > 0
        if wanting.any():
            # Changes within one second are held together, which bounds the work at a busy station.
            until_ms = -(-(now_ms + self._spec.reaction) // 1000) * 1000
            held_a = np.where(wanting, self.shares_a(wanting), np.inf)
            if self._held and self._held[-1][0] == until_ms:
                held_a = np.minimum(held_a, self._held.pop()[1])
            self._held.append((until_ms, held_a))

    def _present_shares(self) -> tuple[Floats, float]:
        """The shares as far as they have risen, and when one next does."""
        now_ms, held = self._now_ms, self._held
        while held and held[0][0] <= now_ms:
            held.popleft()
        share_a = np.minimum.reduce([self.shares_a(self._cars.need_kwh > 0), *(amps for _, amps in held)])
        rises_ms = held[0][0] if held else np.inf
        if not (ramp := self._spec.ramp):
            return share_a, rises_ms
        due = self._ramp_rises_ms <= now_ms
        self._ramp_a = np.minimum(self._ramp_a + ramp.amps * due, np.maximum(share_a, self.least_a))
        next_ms = np.where(due, np.inf, self._ramp_rises_ms)
        next_ms = np.minimum(next_ms, np.maximum(self._starts_ms, now_ms) + ramp.every)
        self._ramp_rises_ms = np.where(self._ramp_a < share_a, next_ms, np.inf)
        return np.minimum(share_a, self._ramp_a), min(rises_ms, self._ramp_rises_ms.min())
