"""What each car knows of itself, for a policy's car side."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emulator.allocation.routine import Routine
from stations.arrays import MS_PER_HOUR, NEVER_MS, Floats, Ints
from stations.battery import charge_demand, follow_curve, plan_curve


@dataclass(frozen=True)
class OwnState:
    """Each car's battery and routine at the present instant. It never reaches the control side.

    Every array is a copy, with an entry or a column for each car. Energies are in the battery. `hours` is
    one number, one for each car, or a column of them, which gives a row for each.
    """

    _routine: Routine
    _port_kw: Floats  # by level
    _start_ms: int
    _period_ms: int

    @property
    def has_batteries(self) -> bool:
        """Without them the capacity is infinite, and the stored energy and the driving are zero."""
        return self._routine.has_batteries

    @property
    def capacity_kwh(self) -> Floats:
        """The size of the battery."""
        return self._routine.cars.capacity_kwh.copy()

    @property
    def stored_kwh(self) -> Floats:
        """The energy in the battery."""
        return self._or_zero(self._routine.stored_kwh)

    @property
    def soc(self) -> Floats:
        """The state of charge, from 0 to 1."""
        return self.stored_kwh / self.capacity_kwh

    @property
    def daily_kwh(self) -> Floats:
        """The energy that a day's driving takes, as a mean over the week."""
        return self._or_zero(self._routine.daily_kwh) * self._routine.hours.days_driven_a_week / 7

    @property
    def port_kw(self) -> Floats:
        """By level, the most power that a port gives these cars."""
        return self._port_kw.copy()

    @property
    def period_h(self) -> float:
        """The time between two broadcasts."""
        return self._period_ms / MS_PER_HOUR

    @property
    def next_broadcast_h(self) -> float:
        """The time until the next broadcast, at which every grant ends."""
        return (self._period_ms - (self._routine.now_ms - self._start_ms) % self._period_ms) / MS_PER_HOUR

    @property
    def next_stay_h(self) -> Floats:
        """The time until the first broadcast of the car's next stay, or the next if it never leaves."""
        hours, now_ms = self._routine.hours, self._routine.now_ms
        earliest_ms = now_ms + np.where(hours.never_leaves, 1, hours.until_arrival_ms(now_ms))
        broadcast_ms: Ints = earliest_ms + (self._start_ms - earliest_ms) % self._period_ms
        return (broadcast_ms - now_ms) / MS_PER_HOUR

    def stay_h(self, hours: ArrayLike = 0.0) -> Floats:
        """How long the car stays on, `hours` from now: 0 if it is away, and infinite if it never leaves."""
        stay_ms = self._routine.hours.stay_left_ms(self._routine.now_ms, _as_ms(hours))
        return np.where(stay_ms == NEVER_MS, np.inf, stay_ms / MS_PER_HOUR)

    def driving_kwh(self, hours: ArrayLike) -> Floats:
        """The energy that the car's driving takes in the next `hours`."""
        timetable, now_ms = self._routine.hours, self._routine.now_ms
        days = timetable.days_driven(now_ms, _as_ms(hours)) - timetable.days_driven(now_ms)
        return days * self._or_zero(self._routine.daily_kwh)

    def charge_kwh(self, hours: float | None = None) -> Floats:
        """By level, what a port would add before the car leaves, in `hours` or else by the next broadcast."""
        cars = self._routine.as_they_are(np.arange(len(self._routine.cars)))
        plugged_h, rows = np.minimum(self.stay_h(), self.next_broadcast_h if hours is None else hours), []
        for rating_kw in self._port_kw:
            demand = charge_demand(cars, port_kw := np.full(len(cars), rating_kw))
            rows.append(follow_curve(plan_curve(demand, port_kw), demand.decay_h, plugged_h)[0])
        return np.array(rows) * cars.efficiency

    def _or_zero(self, values: Floats) -> Floats:
        return values.copy() if self.has_batteries else np.zeros(len(self._routine.cars))


def _as_ms(hours: ArrayLike) -> Ints:
    return np.asarray(np.round(np.multiply(hours, MS_PER_HOUR)), dtype=np.int64)
