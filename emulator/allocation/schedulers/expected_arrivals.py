"""The cars that may yet come, judging by those that have."""

import numpy as np

from emulator.allocation.schedulers.stays import Stays
from emulator.allocation.schedulers.view import View
from stations.arrays import DAY_MS, MS_PER_HOUR, NEVER_MS, Floats, Ints, any_of, indices_of

REMEMBERED_MS = 7 * DAY_MS
# A day with less than this part of the busiest day's energy, such as a Sunday, is left out of the mean.
_BUSY_SHARE = 0.5
# Clean hours that are kept for cars that do not come are lost, so the mean of several days counts for less.
MEAN_SHARE = 0.85
# The first day is over a little early, since the next one's first car may come earlier.
_FIRST_DAY_MS = 18 * MS_PER_HOUR
_FIRST_DAY_HOURS_AHEAD = 2
# The cars of several days are merged into about as many as are expected, within this range.
_FEWEST_CARS, _MOST_CARS = 6, 60


class ExpectedArrivals:
    """Expects the mean of the past week's busy days, at the same times of day.

    On the first day it expects arrivals to go on as in the last hour, while there are free ports.
    """

    saved_state = "first_ms times_ms amounts weights"

    def __init__(self, earlier: Stays | None = None, mean_share: float = MEAN_SHARE) -> None:
        """`earlier` are the cars of the days before the run, if these are known."""
        self._first_ms, self._mean_share = NEVER_MS, mean_share
        # A column for each car.
        self._times_ms: Ints = np.zeros((2, 0), np.int64)  # arrival and departure
        self._amounts: Floats = np.zeros((2, 0))  # kWh needed and most kW
        self._weights: Floats = np.zeros((0, 0))
        if earlier and len(earlier.arrival_ms):
            self.remember(earlier.arrival_ms.item(0), earlier)

    def remember(self, now_ms: int, arrived: Stays) -> None:
        """Note cars that have just arrived."""
        if self._first_ms == NEVER_MS:
            self._first_ms, self._weights = now_ms, arrived.weights[:, :0]
        kept = self._times_ms[0] > now_ms - REMEMBERED_MS
        self._times_ms = np.hstack([self._times_ms[:, kept], [arrived.arrival_ms, arrived.departure_ms]])
        self._amounts = np.hstack([self._amounts[:, kept], [arrived.needed_kwh, arrived.max_kw]])
        self._weights = np.hstack([self._weights[:, kept], arrived.weights])

    def days_seen(self, now_ms: int) -> int:
        """How many earlier days the expectation rests on."""
        return max(now_ms - self._first_ms + DAY_MS - _FIRST_DAY_MS, 0) // DAY_MS

    def before(self, view: View, until_ms: int) -> Stays:
        """The cars that are expected to arrive after now and before this time."""
        expect = self._as_on_busy_days if self.days_seen(view.now_ms) else self._as_in_last_hour
        cars, later_ms, size = expect(view, until_ms)
        times_ms = self._times_ms[:, cars] + later_ms
        in_time = indices_of((times_ms[0] < until_ms) & (size > 0))
        cars, times_ms = cars[in_time], times_ms[:, in_time]
        sizes = np.full(len(cars), size)
        if view.free_ports is not None and len(view):
            # Until a car leaves, no more can come than there are free ports.
            soon = times_ms[0] < view.departure_ms.min()
            sizes[soon] = min(size, max(view.free_ports, 1e-3) / max(soon.sum(), 1))
        needed_kwh, max_kw = self._amounts[:, cars] * sizes
        weights = self._weights[:, cars].reshape(len(view.room), len(cars))
        members = _groups(
            times_ms[0], times_ms[1], min(max(round(len(cars) * size), _FEWEST_CARS), _MOST_CARS)
        )
        parts = (members * needed_kwh / (members @ needed_kwh)[:, None]).T
        arrival_ms, departure_ms = view.now_ms + np.rint((times_ms - view.now_ms) @ parts).astype(np.int64)
        return Stays.without_taper(
            arrival_ms, departure_ms, members @ needed_kwh, members @ max_kw, weights @ parts
        )

    def _as_on_busy_days(self, view: View, until_ms: int) -> tuple[Ints, Ints, float]:
        """The remembered cars that will come again, how much later, and what part of a car each counts as."""
        days_ago = (view.now_ms - self._times_ms[0]) // DAY_MS + 1
        in_time = self._times_ms[0] + days_ago * DAY_MS < until_ms
        kwh = np.bincount(days_ago, self._amounts[0] * in_time, 1)
        busy = kwh > kwh.max() * _BUSY_SHARE
        cars = indices_of(in_time & busy[days_ago])
        share = self._mean_share if self.days_seen(view.now_ms) > 1 else 1
        return cars, days_ago[cars] * DAY_MS, share / max(int(busy.sum()), 1)

    def _as_in_last_hour(self, view: View, until_ms: int) -> tuple[Ints, Ints, float]:
        arrival_ms = self._times_ms[0]
        # One car, or several that came together, do not show a flow.
        recent = indices_of((arrival_ms > view.now_ms - MS_PER_HOUR) & any_of(arrival_ms > self._first_ms))
        cars = np.tile(recent, _FIRST_DAY_HOURS_AHEAD)
        later_ms = np.repeat(np.arange(1, _FIRST_DAY_HOURS_AHEAD + 1) * MS_PER_HOUR, len(recent))
        free_ports = np.inf if view.free_ports is None else view.free_ports
        return cars, later_ms, min(free_ports / max(len(cars), 1), 1)


def _groups(arrival_ms: Ints, departure_ms: Ints, most: int) -> Floats:
    """Groups × cars, with 1 for a member. Cars are parted by arrival, and then by departure."""
    count = len(arrival_ms)
    groups = min(most, count)
    batch = arrival_ms.argsort(kind="stable").argsort() * round(groups**0.5) // max(count, 1)
    group = np.lexsort((departure_ms, batch)).argsort() * groups // max(count, 1)
    members: Floats = 1.0 * (group == np.arange(groups)[:, None])
    return members
