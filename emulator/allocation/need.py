"""A policy that keeps cars from running empty, although no car tells anyone its state.

The control unit broadcasts a range in days for each level. A car asks if a port would do as much for it as
a long charge does for a car with that range left. Both sides work in `_to_scale` of a range, on which a day
counts for more the less range there is. The constants were fitted on fleets that the policy table leaves out.
"""

import numpy as np

from emulator.allocation.clean_chances import can_wait_for_cleaner
from emulator.allocation.hours import DAY_MS
from emulator.allocation.policy import FORECAST_HOURS, CarSide, ControlSide, Policy
from stations.arrays import Bools, Floats, Ints

# The risk of running empty is taken to be (1 + range / _KNEE_DAYS) ^ -_STEEPNESS.
_KNEE_DAYS, _STEEPNESS = 2.5, 2.75
# A car that hardly drives acts as if a full battery lasted this long, so that it is charged in the end.
_LONGEST_RANGE_DAYS = 30.0
# The range that each e-fold of further chances to charge is worth.
_DAYS_FOR_CHANCES = 0.33
# A shortage in the stay after the next, as before a weekend, counts as this much less pressing.
_SECOND_STAY_DAYS = 1.45
# A port is worth more to a car that makes good use of it, by this power of the energy that it would take.
_USE_EXPONENT, _USUAL_KW, _USUAL_CHARGE_H = 0.75, 5.0, 4.0
# The fast level is worth what it gives beyond this part of what the slow one would.
_SLOW_SUBSTITUTES = 0.8
# The chance that a car asks falls by e for each such step beyond the threshold. The logarithm of the count
# of requests therefore moves by at most 1 for such a step, which tells the control unit how far to go.
_SOFTNESS = 0.07
# A port that would otherwise stand empty goes to cars this far beyond the threshold too.
_LATE_MARGIN = 0.5

_FIRST_THRESHOLD_DAYS = 3.0
# The aim is this many requests for each port: the most when ranges are short and no port can be left empty.
_FEWEST_REQUESTS, _MOST_REQUESTS, _HALFWAY_DAYS = 0.9, 2.0, 1.6
_DEVIATIONS = 0.75
# Parts of the step that would remove an error, for its own time of day and, in a day, for all times.
_OWN_GAIN, _SHARED_GAIN = 0.6, 0.23
_LARGEST_RISE, _FLOOD_GAIN = 1.35, 2.6
# Fewer than this part of the usual requests more likely means a day off than a low threshold.
_QUIET, _QUIET_GAIN, _USUAL_GAIN = 0.5, 0.1, 0.3
# After this many times the requests aimed at, the same period next week is hardly more generous.
_CROWDED, _WEEKLY_RISE = 1.5, 0.03
_WIDEST_SPREAD, _SCALE_LIMIT = 0.85, 4.0
# In the queue, asking in every period counts as much as this many days of waiting.
_HABIT_DAYS, _HABIT_MEMORY_DAYS = 2.5, 5.0
_MOST_TIMES_OF_DAY = 24


def _to_scale(range_days: Floats | float) -> Floats:
    return np.asarray(np.log1p(range_days / _KNEE_DAYS))


def _to_days(scale: Floats) -> Floats:
    return _KNEE_DAYS * np.expm1(scale)


def _risk(range_days: Floats) -> Floats:
    """Below zero it goes on in a straight line, since every kWh then prevents a kWh of driving undone."""
    short: Floats = _STEEPNESS * np.minimum(range_days, 0) / _KNEE_DAYS
    return np.exp(-_STEEPNESS * _to_scale(np.maximum(range_days, 0))) - short


class NeedCars(CarSide):
    """Each car asks for at most one level. Without batteries all are alike, and ask for any port."""

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        if not self.own.has_batteries:
            return super().request(broadcast, ready, member)
        threshold, benefit = _to_scale(broadcast[0, :, None]), self._benefit(self.own.charge_kwh())
        # The threshold of a level that is out of service is NaN, and no car asks for it.
        if len(benefit) == 2 and np.isfinite(threshold[0]):
            benefit[1] = np.maximum(benefit[1] - _SLOW_SUBSTITUTES * benefit[0], 0.01 * benefit[1])
        threshold = threshold + _SOFTNESS * self.rng.exponential(size=len(ready))
        requests: Bools = (benefit > np.exp(-_STEEPNESS * threshold)) & ~self._waits(broadcast)
        requests[:-1] &= ~requests[-1]
        return requests

    def request_late(self, broadcast: Floats, ready: Bools, standing: Bools) -> Bools:
        """A car does not know which port is free, so it asks for any if it is near either threshold."""
        if not self.own.has_batteries:
            return standing
        benefit = self._benefit(self.own.charge_kwh(self.own.period_h))
        worth_it = benefit > np.exp(-_STEEPNESS * (_to_scale(broadcast[0, :, None]) + _LATE_MARGIN))
        return np.broadcast_to(worth_it.any(axis=0) & ~self._waits(broadcast), standing.shape)

    def _benefit(self, charge_kwh: Floats) -> Floats:
        """By level and car, how far this charge would lower the risk of running empty."""
        own = self.own
        daily_kwh = np.maximum(own.daily_kwh, own.capacity_kwh / _LONGEST_RANGE_DAYS)
        range_days = self._range_days(daily_kwh)
        use = (charge_kwh / (_USUAL_KW * min(own.period_h, _USUAL_CHARGE_H))) ** _USE_EXPONENT
        return use * (_risk(range_days) - _risk(range_days + charge_kwh / daily_kwh))

    def _range_days(self, daily_kwh: Floats) -> Floats:
        """The range that a car would bring to its next stay, and more for the chances that it has left."""
        own, next_h = self.own, self.own.next_stay_h
        there = own.stay_h(next_h + 24.0 * np.arange(1, 4)[:, None]) > 0
        at_next, at_second = own.stored_kwh - own.driving_kwh(
            [next_h, next_h + 24 * (there.argmax(axis=0) + 1)]
        )
        range_days = np.minimum(at_next / daily_kwh, at_second / daily_kwh + _SECOND_STAY_DAYS)
        this_stay_h = np.clip(own.stay_h() - own.next_broadcast_h, 0, 24)
        later_stays_h = np.maximum(range_days, 0) * np.minimum(own.stay_h(next_h), 24)
        range_days += _DAYS_FOR_CHANCES * np.log1p((this_stay_h + later_stays_h) / own.period_h)
        return np.asarray(range_days)

    def _waits(self, broadcast: Floats) -> Bools:
        if len(broadcast) <= FORECAST_HOURS:
            return np.zeros(self.costs.shape[1], dtype=np.bool_)
        return can_wait_for_cleaner(self.own, broadcast[-FORECAST_HOURS:, 0])


class NeedControl(ControlSide):
    """Keeps a threshold for each time of day and level, and a queue of the cars that it has refused."""

    saved_state = "period threshold weekly_ceiling usual_requests waited_days habit"

    def start(self) -> None:
        levels, cars = len(self.settings.ports), self.settings.cars
        times = int(np.clip(DAY_MS // self.settings.period_ms, 1, _MOST_TIMES_OF_DAY))
        self.period = 0
        self.threshold = np.full((times, levels), _to_scale(_FIRST_THRESHOLD_DAYS))
        # What a crowded period called for, which also holds a week later.
        self.weekly_ceiling = np.full((7, times, levels), np.inf)
        self.usual_requests = np.zeros(times)
        self.waited_days = np.zeros(cars)
        self.habit = np.zeros(cars)  # the part of the recent periods in which the car asked

    def broadcast(self, working: Ints) -> Floats:
        return np.where(working > 0, _to_days(self._threshold_now()), np.nan)[None]

    def rank(self, requests: Bools) -> Floats:
        """Cars that were refused go first, and those that ask often, which have little range at any time."""
        return -(self.waited_days + _HABIT_DAYS * self.habit)

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        period_days = min(self.settings.period_ms / DAY_MS, 1)
        asked, served = requests.any(axis=0), grants.any(axis=0)
        self.waited_days = (self.waited_days + period_days) * ((asked | (self.waited_days > 0)) & ~served)
        self.habit += (asked - self.habit) * period_days / _HABIT_MEMORY_DAYS
        self._move_thresholds(requests.sum(axis=1), working, period_days)
        self.period += 1

    def _move_thresholds(self, counts: Ints, working: Ints, period_days: float) -> None:
        (weekday, time), threshold = self._weekday_and_time(), self._threshold_now()
        shortage = 1 / (1 + (max(_to_days(threshold).min(), 0) / _HALFWAY_DAYS) ** 2)
        per_port = _FEWEST_REQUESTS + (_MOST_REQUESTS - _FEWEST_REQUESTS) * shortage
        target = working * per_port + _DEVIATIONS * np.sqrt(working)
        error = np.minimum(np.log((target + 1) / (counts + 1)), _LARGEST_RISE)
        # When nearly every car asks, the count understates how wrong the threshold is.
        error *= 1 + _FLOOD_GAIN * np.maximum(-error, 0)
        if counts.sum() < _QUIET * self.usual_requests[time]:
            error *= _QUIET_GAIN
        self.usual_requests[time] += _USUAL_GAIN * (
            min(counts.sum(), working.sum()) - self.usual_requests[time]
        )

        step = _SOFTNESS * error
        self.weekly_ceiling[weekday, time] = np.where(
            counts > _CROWDED * target, threshold + step + _WEEKLY_RISE, np.inf
        )
        self.threshold[time] = threshold + _OWN_GAIN * step
        if counts.any():
            first_days = 2.5 / (1 + (self.period + 1) * period_days) ** 2
            self.threshold += (_SHARED_GAIN + first_days) * np.sqrt(period_days) * step
        highest = np.minimum(self.threshold.min(axis=0) + _WIDEST_SPREAD, _SCALE_LIMIT)
        self.threshold = np.maximum(np.minimum(self.threshold, highest), -_SCALE_LIMIT)

    def _threshold_now(self) -> Floats:
        weekday, time = self._weekday_and_time()
        return np.asarray(self.weekly_ceiling[weekday, time].clip(-_SCALE_LIMIT, self.threshold[time]))

    def _weekday_and_time(self) -> tuple[int, int]:
        """Both count from the start of the run."""
        day, into_day_ms = divmod(self.period * self.settings.period_ms, DAY_MS)
        return day % 7, into_day_ms * len(self.threshold) // DAY_MS


class Need(Policy):
    """Cars ask when their own range, against their next chances to charge, is below a broadcast threshold."""

    car_side = NeedCars
    control_side = NeedControl
