"""How the control unit of the policy `need` learns its thresholds from the counts of requests alone."""

import numpy as np

from stations.arrays import DAY_MS, Floats, Ints

# Thresholds move on the scale log(1 + range / KNEE_DAYS), on which a day counts for more at a short range.
KNEE_DAYS = 1.82
# The softness for periods of 4 h, and the power by which it falls with their length. Among short periods
# cars soon move to the one with the highest threshold, and a soft threshold keeps the counts steady.
_SOFTNESS, _SOFTNESS_EXPONENT = 0.188, 0.56

_FIRST_DAYS, _LOWEST_DAYS, _HIGHEST_DAYS = 3.7, 0.5, 130.0
# The aim is this many requests for each port: the most when ranges are short and no port can be left empty.
# Some standard deviations of a count are added to it.
_FEWEST_REQUESTS, _MOST_REQUESTS, _HALFWAY_DAYS, _DEVIATIONS = 0.8, 2.2, 1.15, 1.1
# Parts of the step that would remove an error. The first is for its own time of day, per day of the period's
# length and at most the second. The others are for all times of day.
_OWN_GAIN, _MOST_OWN_GAIN, _SHARED_GAIN, _OPENING_GAIN = 3.55, 1.2, 0.07, 0.77
# Errors are logarithms of the aim over the count.
_LARGEST_RISE, _LARGEST_FALL = 1.3, 0.9
# A period with clearly fewer than this part of its usual requests is quiet, as on a day off.
_QUIET, _QUIET_DEVIATIONS, _USUAL_GAIN = 0.5, 0.2, 0.5
_QUIET_GAIN, _LIFT_GAIN, _LOWERING_GAIN, _LARGEST_LIFT = 0.03, 1.1, 0.87, 1.1
# Each period of the week has a correction of its own, of which this part is kept from week to week.
_WEEKLY_GAIN, _WEEKLY_KEPT, _LARGEST_CORRECTION = 0.25, 0.7, 0.5
# A count above this part of the aim shows what the threshold should have been. A week later it is capped
# just below that.
_TELLING_COUNT, _CEILING_MARGIN = 0.32, 0.037
# A time of day at which no car is there must not rise without end.
_WIDEST_SPREAD = 1.5
_MOST_TIMES_OF_DAY = 24


def softness(period_h: float) -> float:
    """The step beyond a threshold in which the chance that a car asks falls by e.

    The logarithm of the count of requests therefore moves by at most 1 for such a step, which tells the
    control unit how far to go.
    """
    return float(_SOFTNESS * (np.clip(period_h, 1, 8) / 4) ** -_SOFTNESS_EXPONENT)


def to_scale(range_days: Floats | float) -> Floats:
    """A range on the scale of the thresholds."""
    return np.asarray(np.log1p(range_days / KNEE_DAYS))


def to_days(scale: Floats) -> Floats:
    """The inverse of `to_scale`."""
    return KNEE_DAYS * np.expm1(scale)


class Thresholds:
    """A threshold for each level and time of day, which is corrected by what happened a week ago.

    Weekdays and times of day count from the start of the run.
    """

    saved_state = "period by_time lift correction ceiling usual_requests"

    def __init__(self, levels: int, period_ms: int) -> None:
        times = int(np.clip(DAY_MS // period_ms, 1, _MOST_TIMES_OF_DAY))
        self._period_ms, self.period_days = period_ms, min(period_ms / DAY_MS, 1)
        self._softness = softness(24 * self.period_days)
        self._period = 0
        self._by_time = np.full((times, levels), to_scale(_FIRST_DAYS))
        self._lift = np.zeros((7, levels))
        self._correction = np.zeros((7, times, levels))
        self._ceiling = np.full((7, times, levels), np.inf)
        self._usual_requests = np.zeros(times)

    def now(self) -> Floats:
        """The present period's threshold for each level, on the scale of `to_scale`."""
        capped = np.minimum(self._uncapped(), self._ceiling[self._weekday_and_time()])
        return np.asarray(np.maximum(capped, to_scale(_LOWEST_DAYS)))

    def learn(self, counts: Ints, working: Ints) -> None:
        """End the period, in which there were this many requests and working ports of each level."""
        (weekday, time), used = self._weekday_and_time(), self.now()
        was_capped = used < self._uncapped()
        self._period += 1
        aim = _aim(working, to_days(used).min())
        error = np.minimum(np.log((aim + 1) / (counts + 1)), _LARGEST_RISE)
        self._ceiling[weekday, time] = np.where(
            counts > _TELLING_COUNT * aim, used + self._softness * error - _CEILING_MARGIN, np.inf
        )

        # Too few requests under a ceiling do not show that the threshold behind it is too low.
        step = self._softness * np.maximum(error, -_LARGEST_FALL)
        correction = self._correction[weekday, time]
        corrected = np.minimum(_WEEKLY_KEPT * correction + _WEEKLY_GAIN * step, _LARGEST_CORRECTION)
        correction[:] = np.where(was_capped & (step >= 0), correction, corrected)
        step = self._after_lift(step, weekday, self._is_quiet(counts, working, time))
        step = np.where(was_capped, np.minimum(step, 0), step)
        self._by_time[time] += min(_OWN_GAIN * self.period_days, _MOST_OWN_GAIN) * step
        if counts.any():
            opening = _OPENING_GAIN / (1 + self._period * self.period_days) ** 2
            self._by_time += (_SHARED_GAIN + opening) * np.sqrt(self.period_days) * step
        highest = np.minimum(self._by_time.min(axis=0) + _WIDEST_SPREAD, to_scale(_HIGHEST_DAYS))
        self._by_time = np.maximum(np.minimum(self._by_time, highest), to_scale(_LOWEST_DAYS))

    def _uncapped(self) -> Floats:
        weekday, time = self._weekday_and_time()
        return np.asarray(self._by_time[time] + self._lift[weekday] + self._correction[weekday, time])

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
