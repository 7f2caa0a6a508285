"""What a fleet's cars do between grants: come and go, drive, and run their batteries down."""

from zoneinfo import ZoneInfo

import numpy as np

from emulator.allocation.hours import Hours
from emulator.core.randomness import stream
from scenarios.fleet import FleetSpec
from stations.arrays import Bools, Floats, Ints
from stations.battery import FULL_WITHIN_KWH, Cars
from stations.visits import Visits


class Routine:
    """Every car of a fleet: its hours, its battery and its driving."""

    saved_state = (
        "unplugging late_unplugging now_ms driving_kwh driving_unmet_kwh stranded stored_kwh driven_days"
    )

    def __init__(self, fleet: FleetSpec, zone: ZoneInfo, seed: int, start_ms: int) -> None:
        def draw(trait: str, bounds: tuple[float, float]) -> Floats:
            return stream(seed, trait).uniform(*bounds, fleet.count)

        self._fleet = fleet
        self.hours = Hours(fleet, zone, seed)
        self.has_batteries = fleet.battery != "none"
        self.cars = Cars.of(
            fleet.count,
            capacity_kwh=draw("capacity", fleet.capacity_kwh) if self.has_batteries else np.inf,
            max_kw=draw("on-board limit", fleet.max_kw) if fleet.max_kw else np.inf,
            phases=fleet.phases,
            efficiency=fleet.efficiency if self.has_batteries else 1.0,
            two_stage=fleet.battery == "two-stage",
        )
        self._unplugging = stream(seed, "early unplugging")
        self._late_unplugging = stream(seed, "early unplugging between broadcasts")
        self.now_ms = start_ms
        self.driving_kwh = self.driving_unmet_kwh = 0.0
        self.stranded = np.zeros(0, dtype=np.bool_)
        self.stored_kwh = self.daily_kwh = self._driven_days = np.zeros(0)
        if self.has_batteries:
            self.stranded = np.zeros(fleet.count, dtype=np.bool_)
            self.stored_kwh = draw("initial charge", fleet.initial_soc) * self.cars.capacity_kwh
            self.daily_kwh = draw("daily driving", fleet.daily_kwh)
            self._driven_days = self.hours.days_driven(start_ms)

    def advance(self, now_ms: int, member: Bools, left_alone: Bools | bool = False) -> Bools:
        """Drain the batteries by the driving up to now, and return which cars are present and need charge.

        Cars that are `left_alone` are not ready, and are drained later, once their charge has been added.
        """
        self.now_ms = now_ms
        ready = member > left_alone
        if self._fleet.presence:
            ready &= self.hours.present(now_ms)
        if not self.has_batteries:
            return ready
        # The local clock goes back once a year; the distance driven does not.
        driven_days = np.maximum(self.hours.days_driven(now_ms), self._driven_days)
        driven_days = np.where(left_alone, self._driven_days, driven_days)
        driven_kwh = self.daily_kwh * (driven_days - self._driven_days) * member
        unmet_kwh = np.maximum(driven_kwh - self.stored_kwh, 0)
        self._driven_days = driven_days
        self.stored_kwh = np.maximum(self.stored_kwh - driven_kwh, 0)
        self.driving_kwh += float(driven_kwh.sum())
        self.driving_unmet_kwh += float(unmet_kwh.sum())
        self.stranded |= unmet_kwh > FULL_WITHIN_KWH
        # The margin keeps a car from asking for the last watt-hours that a taper or a meter's step leaves.
        threshold_kwh = self._fleet.ask_below_soc * self.cars.capacity_kwh - 10 * FULL_WITHIN_KWH
        return ready & (self.stored_kwh < threshold_kwh)

    def range_days(self, cars: Bools) -> Floats:
        """The days of driving that are left in those of these cars that have batteries and drive."""
        if not self.has_batteries:
            return np.zeros(0)
        daily_kwh = self.daily_kwh * self.hours.days_driven_a_week / 7
        driven = cars & (daily_kwh > 0)
        return self.stored_kwh[driven] / daily_kwh[driven]

    def as_they_are(self, cars: Ints) -> Cars:
        """Return the cars at these indices, with the charge that they have now and wanting a full battery."""
        found = self.cars[cars]
        if self.has_batteries:
            found.initial_kwh[:] = self.stored_kwh[cars]
            found.wanted_kwh[:] = found.capacity_kwh - found.initial_kwh
        return found

    def visits(self, cars: Ints, now_ms: int, until_ms: int, *, late: bool = False) -> Visits:
        """Return the visits of the cars at these indices, which plug in now and leave by `until_ms`.

        `late` says that the period is already under way.
        """
        declared_ms = np.full(len(cars), until_ms)
        if self._fleet.presence:
            declared_ms = self.hours.after_ms(now_ms, self.hours.stay_left_ms(now_ms)[cars], until_ms)
        departure_ms = declared_ms
        if chance := self._fleet.early_unplug:
            # Drawn for every car in each period, so that early departures do not depend on the policy.
            draws = (
                self._late_unplugging.random(len(cars))
                if late
                else self._unplugging.random(self._fleet.count)[cars]
            )
            part = np.minimum(draws / chance, 1)
            departure_ms = now_ms + np.maximum(np.ceil(part * (declared_ms - now_ms)), 1).astype(np.int64)
        return Visits(cars + 1, self.as_they_are(cars), declared_ms, departure_ms)

    def charged(self, cars: Ints, metered_kwh: Floats) -> None:
        """Add metered energy, less the losses, to these cars' batteries. The fleet must have batteries."""
        np.add.at(self.stored_kwh, cars, metered_kwh * self._fleet.efficiency)
        self.stored_kwh[cars] = np.minimum(self.stored_kwh[cars], self.cars.capacity_kwh[cars])
