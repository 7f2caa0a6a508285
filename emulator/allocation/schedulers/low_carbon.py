"""Charging in the cleanest hours of each stay."""

import math

import numpy as np

from emulator.allocation.schedulers.filling import TOLERANCE, least_of_limits
from emulator.allocation.schedulers.priority import by_laxity, serve_in_order
from emulator.allocation.schedulers.view import View
from stations.arrays import DAY_MS, MS_PER_HOUR, NEVER_MS, ZERO, Bools, Floats, any_of

# Today and the seven days before it, so that a Monday remembers the last one.
_REMEMBERED_DAYS = 8
# Until a whole day has been seen, the crowd is expected to grow by this factor.
_FIRST_DAY_GROWTH = 2.0
# Waiting is scaled back once less than this part of a limit is spare at the busiest time.
_SPARE_WANTED = 0.5


class LowCarbon:
    """A car waits if the cleaner hours before its departure are enough for all that it needs.

    Under a limit it counts on only its share of those hours: the share that it would have in the
    largest crowd of the past week, and less if that crowd needed most of the supply: the whole share if
    charging evenly over their stays would have taken half of the limit, and none if all of it. On the first
    day it expects twice the demand that it has seen.
    """

    saved_state = "recheck_ms first_ms today peaks"

    def __init__(self) -> None:
        self.recheck_ms: int | None = None
        self.first_ms = NEVER_MS
        self.today = 0
        self.peaks: Floats = np.zeros((_REMEMBERED_DAYS, 2, 0))  # days ago × kind of peak × limits

    def schedule(self, view: View) -> Floats:
        share = self._dependable_share(view)
        flexible = np.isfinite(view.needed_h) & (view.departure_ms < NEVER_MS)
        later_h = _cleaner_hours(view, flexible) * share
        due_h = view.needed_h - later_h
        order = by_laxity(view)
        amps = serve_in_order(view, order[((due_h > TOLERANCE) | (later_h == 0))[order]])

        # Stop a car once the cleaner hours can take the rest. In a crowd, a little extra is welcome.
        stops = (amps > 0) & (later_h > 0) & (share == 1)
        self.recheck_ms = None
        if any_of(stops):
            wait_s = math.ceil((due_h[stops] * view.max_a[stops] / amps[stops]).min() * 3600)
            if (stop_ms := view.now_ms + 1000 * wait_s) < view.next_ms:
                self.recheck_ms = stop_ms
        return amps

    def _dependable_share(self, view: View) -> Floats:
        """The part of `max_a` that each car can count on in later hours."""
        at_once, spread_out = self._expected_peaks(view)
        crowded = at_once > view.room + TOLERANCE
        if not any_of(crowded):
            return np.ones(len(view))
        # If the cars nearly fill a limit even when spread over their stays, an idle hour is energy lost.
        dependable = np.minimum(np.maximum((view.room - spread_out) / _SPARE_WANTED, ZERO), view.room)
        share = np.divide(dependable, at_once, out=np.ones(len(at_once)), where=crowded)
        return np.minimum(least_of_limits(share, view.weights > 0), 1)

    def _expected_peaks(self, view: View) -> Floats:
        """The highest load on each limit if all cars charged at once, and if each took its whole stay."""
        today = view.now_ms // DAY_MS
        if self.first_ms == NEVER_MS:
            self.first_ms, self.today = view.now_ms, today
            self.peaks = np.zeros((_REMEMBERED_DAYS, 2, len(view.room)))
        if today > self.today:
            self.peaks = np.roll(self.peaks, today - self.today, axis=0)
            self.peaks[: today - self.today] = 0
            self.today = today
        stay_h = np.maximum(view.departure_ms - view.arrival_ms, 1) / MS_PER_HOUR
        even_a = np.minimum((view.delivered_kwh + view.needed_kwh) / stay_h / view.kw_per_a, view.max_a)
        for peak, amps in zip(self.peaks[0], (view.max_a, even_a), strict=True):
            np.maximum(peak, view.weights.dot(amps), out=peak)
        peaks: Floats = np.maximum.reduce(self.peaks)
        if view.now_ms >= self.first_ms + DAY_MS:
            return peaks
        if view.full_load is None:
            return peaks * _FIRST_DAY_GROWTH
        growth: Floats = np.divide(view.full_load, peaks[0], out=np.ones(len(view.room)), where=peaks[0] > 0)
        growth = np.minimum(growth, _FIRST_DAY_GROWTH)
        return peaks * growth


def _cleaner_hours(view: View, flexible: Bools) -> Floats:
    """For each flexible car, the time before its departure that is strictly cleaner than now."""
    departure_ms = np.where(flexible, view.departure_ms, view.now_ms)
    starts_ms, values = view.carbon.starts_ms, view.carbon.values
    last_ms = max([view.now_ms, *departure_ms.tolist()])
    first, end = starts_ms.searchsorted([view.now_ms, last_ms], "right").tolist()
    if first == end:
        return np.zeros(len(view))
    edges_ms = np.concatenate((starts_ms[first:end], [last_ms])) - view.now_ms
    cleaner_ms = np.zeros(len(edges_ms), dtype=np.int64)
    cleaner = values[first:end] < values[max(first - 1, 0)]
    np.add.accumulate((edges_ms[1:] - edges_ms[:-1]) * cleaner, out=cleaner_ms[1:])
    hours: Floats = np.interp(departure_ms - view.now_ms, edges_ms, cleaner_ms) / MS_PER_HOUR
    return hours
