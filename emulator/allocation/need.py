"""A policy that keeps cars from running empty, although no car tells anyone its state.

The control unit broadcasts a range in days for each level. A car asks if a port would do as much for it as
a long charge does for a car with that range left. The broadcast's second row is the chance with which a car
asks from further off. The constants here and in `thresholds` were fitted on fleets that the policy table
leaves out.
"""

import numpy as np

from emulator.allocation.clean_chances import can_wait_for_cleaner
from emulator.allocation.policy import FORECAST_HOURS, CarSide, ControlSide, Policy
from emulator.allocation.thresholds import KNEE_DAYS, Thresholds, softness, to_days, to_scale
from stations.arrays import Bools, Floats, Ints

# The risk of running empty is taken to be (1 + range / KNEE_DAYS) ^ -_STEEPNESS.
_STEEPNESS = 2.22
# A car that hardly drives acts as if a full battery lasted this long, so that it is charged in the end.
_LONGEST_RANGE_DAYS = 30.0
# The range that each e-fold of further chances to charge is worth, and the weight of those in later stays.
_DAYS_FOR_CHANCES, _LATER_CHANCES = 0.27, 5.5
# A shortage in the stay after the next, as before a weekend, counts as this much less pressing.
_SECOND_STAY_DAYS = 0.95
# A benefit is measured against a usual charge, so that thresholds mean much the same at any port and period.
_USUAL_KW, _FASTEST_KW, _USUAL_CHARGE_H, _PERIOD_EXPONENT = 5.0, 9.0, 4.0, 0.69
# The fast level is worth what it gives beyond this part of what the slow one would.
_SLOW_SUBSTITUTES = 0.865
# A port that would otherwise stand empty goes to cars this far beyond the threshold too.
_LATE_MARGIN = 0.5
# So many cars for each port are drawn to ask from this far beyond the threshold. They keep the ports in use
# while a threshold is too low, and otherwise stand at the back of the queue.
_STAND_INS, _STAND_IN_MARGIN = 0.6, 0.66

# In the queue, each refusal counts as this many days of waiting. So does asking in every recent period,
# less having been served in every one.
_REFUSAL_DAYS, _ASKING_DAYS, _SERVED_DAYS, _HABIT_MEMORY_DAYS = 0.3, 13.2, 7.3, 2.85


def _risk(range_days: Floats) -> Floats:
    """Below zero it goes on in a straight line, since every kWh then prevents a kWh of driving undone."""
    short: Floats = _STEEPNESS * np.minimum(range_days, 0) / KNEE_DAYS
    return np.exp(-_STEEPNESS * to_scale(np.maximum(range_days, 0))) - short


class NeedCars(CarSide):
    """Each car asks for at most one level. Without batteries all are alike, and ask for any port."""

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        if not self.own.has_batteries:
            return super().request(broadcast, ready, member)
        threshold, benefit = to_scale(broadcast[0, :, None]), self._benefit(self.own.charge_kwh())
        # The threshold of a level that is out of service is NaN, and no car asks for it.
        if len(benefit) == 2 and np.isfinite(threshold[0]):
            benefit[1] = np.maximum(benefit[1] - _SLOW_SUBSTITUTES * benefit[0], 0.01 * benefit[1])
        threshold = threshold + softness(self.own.period_h) * self.rng.exponential(size=len(ready))
        threshold += _STAND_IN_MARGIN * (self.rng.random(len(ready)) < broadcast[1, 0])
        requests: Bools = (benefit > self._least_benefit(threshold)) & ~self._waits(broadcast)
        requests[:-1] &= ~requests[-1]
        return requests

    def request_late(self, broadcast: Floats, ready: Bools, standing: Bools) -> Bools:
        """A car does not know which port is free, so it asks for any if it is near either threshold."""
        if not self.own.has_batteries:
            return standing
        benefit = self._benefit(self.own.charge_kwh(self.own.period_h))
        worth_it = benefit > self._least_benefit(to_scale(broadcast[0, :, None]) + _LATE_MARGIN)
        return np.broadcast_to(worth_it.any(axis=0) & ~self._waits(broadcast), standing.shape)

    def _benefit(self, charge_kwh: Floats) -> Floats:
        """By level and car, how far this charge would lower the risk of running empty."""
        own = self.own
        daily_kwh = np.maximum(own.daily_kwh, own.capacity_kwh / _LONGEST_RANGE_DAYS)
        range_days = self._range_days(daily_kwh)
        # A port is worth more to a car that makes good use of it.
        use = np.sqrt(charge_kwh / (_USUAL_KW * min(own.period_h, _USUAL_CHARGE_H)))
        return use * (_risk(range_days) - _risk(range_days + charge_kwh / daily_kwh))

    def _least_benefit(self, threshold: Floats) -> Floats:
        """The benefit that passes a threshold. Slow ports and short periods can only give less."""
        port_kw = np.minimum(self.own.port_kw, _FASTEST_KW)[:, None]
        usual = port_kw / _USUAL_KW * min(self.own.period_h / _USUAL_CHARGE_H, 1) ** _PERIOD_EXPONENT
        return np.asarray(usual * np.exp(-_STEEPNESS * threshold))

    def _range_days(self, daily_kwh: Floats) -> Floats:
        """The range that a car would bring to its next stay, and more for the chances that it has left."""
        own, next_h = self.own, self.own.next_stay_h
        there = own.stay_h(next_h + 24.0 * np.arange(1, 4)[:, None]) > 0
        at_next, at_second = own.stored_kwh - own.driving_kwh(
            [next_h, next_h + 24 * (there.argmax(axis=0) + 1)]
        )
        range_days = np.minimum(at_next / daily_kwh, at_second / daily_kwh + _SECOND_STAY_DAYS)
        this_stay_h = np.clip(own.stay_h() - own.next_broadcast_h, 0, 24)
        later_stays_h = _LATER_CHANCES * np.maximum(range_days, 0) * np.minimum(own.stay_h(next_h), 24)
        range_days += _DAYS_FOR_CHANCES * np.log1p((this_stay_h + later_stays_h) / own.period_h)
        return np.asarray(range_days)

    def _waits(self, broadcast: Floats) -> Bools:
        if len(broadcast) <= FORECAST_HOURS:
            return np.zeros(self.costs.shape[1], dtype=np.bool_)
        return can_wait_for_cleaner(self.own, broadcast[-FORECAST_HOURS:, 0])


class NeedControl(ControlSide):
    """Keeps the thresholds, and a queue of the cars that it has refused."""

    saved_state = "thresholds waited_days habit_days"

    def start(self) -> None:
        self.thresholds = Thresholds(len(self.settings.ports), self.settings.period_ms)
        self.waited_days = np.zeros(self.settings.cars)  # since the first refusal that no grant has followed
        self.habit_days = np.zeros(self.settings.cars)

    def broadcast(self, working: Ints) -> Floats:
        thresholds = np.where(working > 0, to_days(self.thresholds.now()), np.nan)
        chance = min(_STAND_INS * working.sum() / self.settings.cars, 1)
        return np.array([thresholds, np.full(len(working), chance)])

    def rank(self, requests: Bools) -> Floats:
        """Cars that were refused go first, and those that ask often, which have little range at any time."""
        return -(self.waited_days + self.habit_days)

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        period_days = self.thresholds.period_days
        asked, served = requests.any(axis=0), grants.any(axis=0)
        waited_days = self.waited_days + period_days + _REFUSAL_DAYS * asked
        self.waited_days = waited_days * ((asked | (self.waited_days > 0)) & ~served)
        habit_days = _ASKING_DAYS * asked - _SERVED_DAYS * served
        self.habit_days += (habit_days - self.habit_days) * period_days / _HABIT_MEMORY_DAYS
        self.thresholds.learn(requests.sum(axis=1), working)


class Need(Policy):
    """Cars ask when their own range, against their next chances to charge, is below a broadcast threshold."""

    car_side = NeedCars
    control_side = NeedControl
