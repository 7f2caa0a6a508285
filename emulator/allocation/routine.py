"""What a fleet's cars do between grants: come and go, drive, and run their batteries down."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from emulator.allocation.population import split
from emulator.randomness import stream
from emulator.visits import Visits
from scenarios.fleet import FleetSpec
from stations.arrays import Bools, Floats, Ints
from stations.battery import FULL_WITHIN_KWH, Cars

DAY_MS = 86_400_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Hours:
    """Each car's daily stay, by the local clock."""

    zone: ZoneInfo
    arrive_ms: Ints
    stay_ms: Ints

    @classmethod
    def draw(cls, fleet: FleetSpec, zone: ZoneInfo, seed: int) -> "Hours":
        """Draw each car's arrival and length of stay from the fleet's `presence` groups."""
        rng = stream(seed, "presence")
        group = rng.permutation(split(fleet.count, [part.weight for part in fleet.presence]))
        arrive_ms, leave_ms, spread_ms = np.array(
            [(60_000 * part.arrive, 60_000 * part.leave, part.spread) for part in fleet.presence]
        )[group].T
        shift_ms = 60_000 * np.round(rng.uniform(-1, 1, fleet.count) * spread_ms / 60_000).astype(np.int64)
        return cls(zone, arrive_ms + shift_ms, (leave_ms - arrive_ms - 1) % DAY_MS + 1)

    def present(self, now_ms: int) -> Bools:
        """Return which cars are at the station at this time, in milliseconds since 1970."""
        return self._since_first_arrival_ms(now_ms) % DAY_MS < self.stay_ms

    def days_driven(self, now_ms: int) -> Floats:
        """A running count of days' driving. It rises while a car is away, or evenly if it never is."""
        days, into_day_ms = np.divmod(self._since_first_arrival_ms(now_ms), DAY_MS)
        parked_ms = self.stay_ms % DAY_MS
        driven: Floats = days + np.maximum(into_day_ms - parked_ms, 0) / (DAY_MS - parked_ms)
        return driven

    def departures_ms(self, cars: Ints, now_ms: int, until_ms: int) -> Ints:
        """When cars that are there now leave, or `until_ms` if that is sooner."""
        stay_ms = self.stay_ms[cars]
        leave_ms = now_ms + stay_ms - self._since_first_arrival_ms(now_ms)[cars] % DAY_MS
        offset_ms = self._offset_ms(now_ms)
        if jump_ms := self._offset_ms(until_ms) - offset_ms:
            instants = range(now_ms, until_ms)
            change_ms = now_ms + bisect_left(instants, True, key=lambda ms: self._offset_ms(ms) != offset_ms)
            leave_ms = np.where(leave_ms < change_ms, leave_ms, np.maximum(leave_ms - jump_ms, change_ms))
        return np.where(stay_ms == DAY_MS, until_ms, np.minimum(leave_ms, until_ms))

    def _since_first_arrival_ms(self, now_ms: int) -> Ints:
        return now_ms + self._offset_ms(now_ms) - self.arrive_ms

    def _offset_ms(self, at_ms: int) -> int:
        offset = (_EPOCH + timedelta(milliseconds=at_ms)).astimezone(self.zone).utcoffset()
        return (offset or timedelta()) // timedelta(milliseconds=1)


class Routine:
    """Every car of a fleet: its hours, its battery and its driving."""

    saved_state = "unplugging driving_unmet_kwh stored_kwh driven_days"

    def __init__(self, fleet: FleetSpec, zone: ZoneInfo, seed: int, start_ms: int) -> None:
        def draw(trait: str, bounds: tuple[float, float]) -> Floats:
            return stream(seed, trait).uniform(*bounds, fleet.count)

        self._fleet = fleet
        self._hours = Hours.draw(fleet, zone, seed) if fleet.presence else None
        self.has_batteries = fleet.battery != "none"
        self._cars = Cars.of(
            fleet.count,
            capacity_kwh=draw("capacity", fleet.capacity_kwh) if self.has_batteries else np.inf,
            max_kw=draw("on-board limit", fleet.max_kw) if fleet.max_kw else np.inf,
            phases=fleet.phases,
            efficiency=fleet.efficiency if self.has_batteries else 1.0,
            two_stage=fleet.battery == "two-stage",
        )
        self._unplugging = stream(seed, "early unplugging")
        self.driving_unmet_kwh = 0.0
        self.stored_kwh = self._driven_days = np.zeros(0)
        if self.has_batteries:
            self.stored_kwh = draw("initial charge", fleet.initial_soc) * self._cars.capacity_kwh
            self._daily_kwh = draw("daily driving", fleet.daily_kwh)
            self._driven_days = self._days_driven(start_ms)

    def advance(self, now_ms: int, member: Bools) -> Bools:
        """Drain the batteries by the driving up to now, and return which cars are present and need charge."""
        ready = member & self._hours.present(now_ms) if self._hours else member
        if not self.has_batteries:
            return ready
        # The local clock goes back once a year; the distance driven does not.
        driven_days = np.maximum(self._days_driven(now_ms), self._driven_days)
        left_kwh = self.stored_kwh - self._daily_kwh * (driven_days - self._driven_days) * member
        self._driven_days = driven_days
        self.stored_kwh = np.maximum(left_kwh, 0)
        self.driving_unmet_kwh += float((self.stored_kwh - left_kwh).sum())
        # The margin keeps a car from asking for the last watt-hours that a taper or a meter's step leaves.
        threshold_kwh = self._fleet.ask_below_soc * self._cars.capacity_kwh - 10 * FULL_WITHIN_KWH
        return ready & (self.stored_kwh < threshold_kwh)

    def visits(self, cars: Ints, now_ms: int, until_ms: int) -> Visits:
        """Return the visits of the cars at these indices, which plug in now and leave by `until_ms`."""
        plugged = self._cars[cars]
        if self.has_batteries:
            plugged.initial_kwh[:] = self.stored_kwh[cars]
            plugged.wanted_kwh[:] = plugged.capacity_kwh - plugged.initial_kwh
        hours = self._hours
        declared_ms = hours.departures_ms(cars, now_ms, until_ms) if hours else np.full(len(cars), until_ms)
        departure_ms = declared_ms
        if chance := self._fleet.early_unplug:
            # Drawn for every car, so that a car's early departures do not depend on the policy.
            part = np.minimum(self._unplugging.random(self._fleet.count)[cars] / chance, 1)
            departure_ms = now_ms + np.maximum(np.ceil(part * (declared_ms - now_ms)), 1).astype(np.int64)
        return Visits(cars + 1, plugged, declared_ms, departure_ms)

    def charged(self, cars: Ints, metered_kwh: Floats) -> None:
        """Add metered energy, less the losses, to these cars' batteries. The fleet must have batteries."""
        np.add.at(self.stored_kwh, cars, metered_kwh * self._fleet.efficiency)
        self.stored_kwh[cars] = np.minimum(self.stored_kwh[cars], self._cars.capacity_kwh[cars])

    def _days_driven(self, now_ms: int) -> Floats:
        return self._hours.days_driven(now_ms) if self._hours else np.full(self._fleet.count, now_ms / DAY_MS)
