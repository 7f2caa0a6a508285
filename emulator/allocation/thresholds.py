"""How the control unit of the policy `need` learns its thresholds from the counts of requests alone."""

import numpy as np

from emulator.allocation.hours import DAY_MS
from stations.arrays import Floats, Ints

# Thresholds move on the scale log(1 + range / KNEE_DAYS), on which a day counts for more at a short range.
KNEE_DAYS = 2.5
# The chance that a car asks falls by e for each such step beyond the threshold. The logarithm of the count
# of requests therefore moves by at most 1 for such a step, which tells the control unit how far to go.
SOFTNESS = 0.07

_FIRST_DAYS, _LOWEST_DAYS, _HIGHEST_DAYS = 3.0, 0.7, 130.0
# The aim is this many requests for each port: the most when ranges are short and no port can be left empty.
# Some standard deviations of a count are added to it.
_FEWEST_REQUESTS, _MOST_REQUESTS, _HALFWAY_DAYS, _DEVIATIONS = 0.9, 2.0, 1.6, 0.75
# Parts of the step that would remove an error: for its own time of day, and for all times of day.
_OWN_GAIN, _SHARED_GAIN, _OPENING_GAIN = 0.6, 0.23, 2.5
# Errors are logarithms of the aim over the count.
_LARGEST_RISE, _LARGEST_FALL, _FLOOD_GAIN = 1.35, 3.0, 2.6
# A period with clearly fewer than this part of its usual requests is quiet, as on a day off.
_QUIET, _QUIET_DEVIATIONS, _USUAL_GAIN = 0.5, 0.4, 0.3
_QUIET_GAIN, _LIFT_GAIN, _LOWERING_GAIN, _LARGEST_LIFT = 0.1, 2.5, 0.3, 1.0
# After this many times the requests aimed at, the same period next week is hardly more generous.
_CROWDED, _WEEKLY_RISE = 1.5, 0.03
# A time of day at which no car is there must not rise without end.
_WIDEST_SPREAD = 0.85
_MOST_TIMES_OF_DAY = 24


def to_scale(range_days: Floats | float) -> Floats:
    """A range on the scale of the thresholds."""
    return np.asarray(np.log1p(range_days / KNEE_DAYS))


def to_days(scale: Floats) -> Floats:
    """The inverse of `to_scale`."""
    return KNEE_DAYS * np.expm1(scale)


class Thresholds:
    """A threshold for each level and time of day, lifted on quiet weekdays and capped in crowded periods.

    Weekdays and times of day count from the start of the run.
    """

    saved_state = "period by_time lift ceiling usual_requests"

    def __init__(self, levels: int, period_ms: int) -> None:
        times = int(np.clip(DAY_MS // period_ms, 1, _MOST_TIMES_OF_DAY))
        self._period_ms, self.period_days = period_ms, min(period_ms / DAY_MS, 1)
        self._period = 0
        self._by_time = np.full((times, levels), to_scale(_FIRST_DAYS))
        self._lift = np.zeros((7, levels))
        self._ceiling = np.full((7, times, levels), np.inf)
        self._usual_requests = np.zeros(times)

    def now(self) -> Floats:
        """The present period's threshold for each level, on the scale of `to_scale`."""
        weekday, time = self._weekday_and_time()
        uncapped = self._by_time[time] + self._lift[weekday]
        return np.asarray(self._ceiling[weekday, time].clip(to_scale(_LOWEST_DAYS), uncapped))

    def learn(self, counts: Ints, working: Ints) -> None:
        """End the period, in which there were this many requests and working ports of each level."""
        (weekday, time), used = self._weekday_and_time(), self.now()
        self._period += 1
        aim = _aim(working, to_days(used).min())
        error = np.minimum(np.log((aim + 1) / (counts + 1)), _LARGEST_RISE)
        # When nearly every car asks, the count understates how wrong the threshold is.
        error *= 1 + _FLOOD_GAIN * np.maximum(-error, 0)
        self._ceiling[weekday, time] = np.where(
            counts > _CROWDED * aim, used + SOFTNESS * error + _WEEKLY_RISE, np.inf
        )

        was_capped = used < self._by_time[time] + self._lift[weekday]
        quiet = self._is_quiet(counts, working, time)
        step = self._after_lift(SOFTNESS * np.maximum(error, -_LARGEST_FALL), weekday, quiet)
        step = np.where(was_capped, np.minimum(step, 0), step)
        self._by_time[time] += _OWN_GAIN * step
        if counts.any():
            opening = _OPENING_GAIN / (1 + self._period * self.period_days) ** 2
            self._by_time += (_SHARED_GAIN + opening) * np.sqrt(self.period_days) * step
        highest = np.minimum(self._by_time.min(axis=0) + _WIDEST_SPREAD, to_scale(_HIGHEST_DAYS))
        self._by_time = np.maximum(np.minimum(self._by_time, highest), to_scale(_LOWEST_DAYS))

    def _is_quiet(self, counts: Ints, working: Ints, time: int) -> bool:
        usual = self._usual_requests[time]
        self._usual_requests[time] += _USUAL_GAIN * (min(counts.sum(), working.sum()) - usual)
        return bool(counts.sum() + _QUIET_DEVIATIONS * np.sqrt(working.sum()) < _QUIET * usual)

    def _after_lift(self, step: Floats, weekday: int, quiet: bool) -> Floats:
        """Move the weekday's lift, and return what is left of the step for every day.

        The cars of a quiet day are either away, or parked with range to spare. A lift does no harm in the
        first case and fills their batteries in the second, and in neither must the other days follow it.
        """
        lift = self._lift[weekday]
        if quiet:
            rise = _LIFT_GAIN * np.sqrt(self.period_days) * np.maximum(step, 0)
            lift[:] = np.minimum(lift + rise, _LARGEST_LIFT)
            return _QUIET_GAIN * step
        lowering: Floats = np.clip(-_LOWERING_GAIN * step, 0, lift)
        lift -= lowering
        return step + lowering

    def _weekday_and_time(self) -> tuple[int, int]:
        day, into_day_ms = divmod(self._period * self._period_ms, DAY_MS)
        return day % 7, into_day_ms * len(self._by_time) // DAY_MS


def _aim(working: Ints, threshold_days: float) -> Floats:
    shortage = 1 / (1 + (threshold_days / _HALFWAY_DAYS) ** 2)
    per_port = _FEWEST_REQUESTS + (_MOST_REQUESTS - _FEWEST_REQUESTS) * shortage
    return np.asarray(working * per_port + _DEVIATIONS * np.sqrt(working))
