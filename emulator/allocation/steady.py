"""A policy that a real station can run: one request a car, and nothing to tune.

A car asks for a level with odds in proportion to share × (price / marginal cost) ^ sharpness. That is the
paper's rule with an exponent, and it has the same resting point. Whatever the costs are, the logarithm of the
odds moves by sharpness × the change in log price, so the control unit knows the step that it needs.
"""

import numpy as np
from numpy.typing import ArrayLike

from emulator.allocation.policy import CarSide, ControlSide, Policy
from stations.arrays import DAY_MS, Bools, Floats, Ints

# Cars forget their grants over this many periods, so that an old surplus is not held against them for long.
MEMORY_PERIODS = 180
# One more grant moves a share by 1 / periods, so sharpness grows in step with the periods remembered.
SHARPNESS_PER_PERIOD = 0.25

# The aim is requests for every port and 4% more, plus two standard deviations of a count...
_SURPLUS, _SURPLUS_DEVIATIONS = 0.04, 2.0
# ...but from no more than this part of the cars to spare, or the price would have to rise without end.
_SPARE_CARS_ASKING = 0.75
# A car counts as active at a time of day for this long after it last asked then.
_ACTIVE_DAYS = 3
# Parts of the step that would remove an error at once. The split between levels takes a little more.
_GAIN, _TIME_OF_DAY_GAIN = 0.6, 0.75
_TILT_WEIGHT = 1.3
# In these first periods the price may be off by any factor, so errors are taken in their exact form.
_OPENING_PERIODS = 12
_MOST_TIMES_OF_DAY = 12
# The price is far too high after a surplus of this size twice running.
_FLOOD = 0.7
_SOFTEN, _REGROW = 0.4, 1.05
_FEW_PORTS = 3
_LARGEST_ERROR = 2.0
_LOG_PRICE_LIMIT = 100.0
_LOG_PRICE_BY_TIME_LIMIT = 3.0


class SteadyCars(CarSide):
    """Each car asks for at most one level, by its own share and marginal cost."""

    saved_state = "periods passed_up granted ready"

    def start(self) -> None:
        levels, cars = self.costs.shape
        self.periods = np.zeros(cars)
        self.passed_up = np.zeros(cars)  # periods in which the car was ready and had no port
        self.granted = np.zeros((levels, cars))
        self.ready = np.zeros(cars, dtype=np.bool_)

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        kept = np.minimum(1, MEMORY_PERIODS / np.maximum(self.periods, 1))
        self.periods = self.periods * kept + member
        self.passed_up *= kept
        self.granted *= kept
        self.ready = ready
        price = broadcast[0, :, None]
        sharpness = np.minimum(broadcast[1, :, None], SHARPNESS_PER_PERIOD * self.periods)
        with_one_more = self.granted + 1
        marginal = self.costs.marginal(with_one_more / (self.periods + 1))

        def log_weights(cost: Floats) -> Floats:
            logs: Floats = np.log(with_one_more) + sharpness * np.log(price / cost)
            return logs

        weight = np.exp(np.minimum(log_weights(marginal), 50)).sum(axis=0)
        chance = weight / (weight + self.passed_up + 0.5)
        asks = self.rng.random(len(ready)) < chance
        # With every level worth having, the one inlet has a cost of its own. Its cap keeps the choice of
        # level informed when prices are far above any marginal cost.
        inlet_cost = np.clip((price - marginal).min(axis=0), 0, 2 * marginal.sum(axis=0))
        choice = (log_weights(marginal + inlet_cost) + self.rng.gumbel(size=marginal.shape)).argmax(axis=0)
        requests: Bools = asks & (choice == np.arange(len(price))[:, None])
        return requests

    def receive(self, grants: Bools) -> None:
        self.granted += grants
        self.passed_up += self.ready & ~grants.any(axis=0)


class SteadyControl(ControlSide):
    """The log price is a part for all hours plus a part for the time of day, since cars come and go daily."""

    saved_state = (
        "period silent_periods sharpness log_price log_price_by_time shortfall_by_time last_shortfall "
        "tilt_by_time last_asked_day asking_run"
    )

    def start(self) -> None:
        levels, cars = len(self.settings.ports), self.settings.cars
        times = int(np.clip(DAY_MS // self.settings.period_ms, 1, _MOST_TIMES_OF_DAY))
        self.period = 0
        self.silent_periods = 0
        self.sharpness = SHARPNESS_PER_PERIOD
        self.log_price = np.log(self.settings.omega)
        self.log_price_by_time = np.zeros((times, levels))
        self.shortfall_by_time = np.zeros(times)
        self.last_shortfall = 0.0
        self.tilt_by_time = np.zeros((times, levels))
        self.last_asked_day = np.zeros((times, cars), dtype=np.int32)
        self.asking_run = np.zeros(cars)

    def broadcast(self, working: Ints) -> Floats:
        log_price = self.log_price + self.log_price_by_time[self._day_and_time()[1]]
        # No car asks for a level that is out of service, and its price waits where it was.
        limit = 2 * _LOG_PRICE_LIMIT
        price = np.exp(np.where(working > 0, np.clip(log_price, -limit, limit), -limit))
        return np.array([price, np.full(len(price), self.sharpness)])

    def rank(self, requests: Bools) -> Floats:
        """The longest unbroken run of requests goes first: a car that asks every period cannot catch up."""
        return -self.asking_run

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        day, time = self._day_and_time()
        self.period += 1
        asking, counts = requests.any(axis=0), requests.sum(axis=1)
        self.asking_run = (self.asking_run + 1) * asking
        self.last_asked_day[time, asking] = day
        self.silent_periods = 0 if counts.any() else self.silent_periods + 1
        # Less than a day without requests more likely means that no car is there than that the price is low.
        # At a station with few ports, though, a lack of requests is the only sign of a low price.
        nobody_there = (
            working.sum() > _FEW_PORTS and 0 < self.silent_periods * self.settings.period_ms <= DAY_MS
        )
        if nobody_there or not working.any():
            self.shortfall_by_time[time] = _LARGEST_ERROR
            return
        active = int((self.last_asked_day[time] > day - _ACTIVE_DAYS).sum())
        target = self._target(working, active)
        shortfall, tilt = _errors(counts, target, active)
        # A small fleet's counts are mostly noise.
        damping = target.sum() / (target.sum() + 10)
        if self.period <= _OPENING_PERIODS:
            error = _exact_error(counts, target, self.settings.cars)
        else:
            error = shortfall - self._usual_part(shortfall, target, time) + _TILT_WEIGHT * tilt
            self._move_price_at(time, shortfall, tilt, damping)
        self._move_price(error * (working > 0), damping)
        flooded = max(shortfall, min(self.last_shortfall, self.shortfall_by_time[time])) < -_FLOOD
        # Cars that the whole station could have served are no sign of a wrong price.
        self._set_sharpness(flooded and counts.sum() > self.settings.ports.sum())
        self.tilt_by_time[time] = tilt
        self.shortfall_by_time[time] = self.last_shortfall = shortfall

    def _day_and_time(self) -> tuple[int, int]:
        """A period of more than a day counts as one day."""
        day, into_day_ms = divmod(self.period * min(self.settings.period_ms, DAY_MS), DAY_MS)
        return day, into_day_ms * len(self.shortfall_by_time) // DAY_MS

    def _target(self, working: Ints, active: int) -> Floats:
        target: Floats = working * (1 + _SURPLUS) + _SURPLUS_DEVIATIONS * np.sqrt(working)
        spare = active - working.sum()
        most = min(working.sum() + max(min(_SPARE_CARS_ASKING * spare, spare - 0.5), 0), self.settings.cars)
        return target * min(1.0, float(most / target.sum()))

    def _usual_part(self, shortfall: float, target: Floats, time: int) -> float:
        """Return the shortfall that is usual at this time of day, which the all-hours price ignores."""
        lacking = self.shortfall_by_time * (self.shortfall_by_time > 3 / np.sqrt(target.sum()))
        return float(min(lacking[time] - lacking.min(), max(shortfall, 0)))

    def _move_price(self, error: Floats, damping: float) -> None:
        """Correct the price for all hours, by the whole error at first and by a part of it later."""
        gain = _GAIN * damping + (1 - _GAIN * damping) * min(1, 3 / self.period)
        log_price = self.log_price + gain * error / self.sharpness
        self.log_price = np.clip(log_price, -_LOG_PRICE_LIMIT, _LOG_PRICE_LIMIT)

    def _move_price_at(self, time: int, shortfall: float, tilt: Floats, damping: float) -> None:
        """Learn only from what recurs, or one day's shock would be played back on the next."""
        times = len(self.log_price_by_time)
        shortfall = float(_repeated(shortfall, self.shortfall_by_time[time]))
        tilt = _repeated(tilt, self.tilt_by_time[time])
        if times > 1:
            periods_in_time = DAY_MS / times / self.settings.period_ms
            step = _TIME_OF_DAY_GAIN * damping / periods_in_time / (self._fullest_sharpness() + 2)
            allowed = abs(self.log_price_by_time[time].mean() + step * shortfall) < _LOG_PRICE_BY_TIME_LIMIT
            self.log_price_by_time[time] += step * (shortfall * allowed + tilt)

    def _set_sharpness(self, flooded: bool) -> None:
        """Lower the sharpness when nearly all cars ask, so that the counts show how wrong the price is."""
        if flooded and self.period > _OPENING_PERIODS:
            self.sharpness = max(self.sharpness * _SOFTEN, SHARPNESS_PER_PERIOD)
        else:
            self.sharpness = min(self.sharpness * _REGROW + SHARPNESS_PER_PERIOD, self._fullest_sharpness())

    def _fullest_sharpness(self) -> float:
        return SHARPNESS_PER_PERIOD * min(self.period + 1, MEMORY_PERIODS)


def _repeated(today: ArrayLike, yesterday: ArrayLike) -> Floats:
    """The part of an error that both days share."""
    return np.asarray(np.clip(today, np.minimum(yesterday, 0), np.maximum(yesterday, 0)), dtype=np.float64)


def _exact_error(counts: Ints, target: Floats, cars: int) -> Floats:
    """The log odds by which each level's requests fall short. It finds costs of any scale in a few steps."""
    silent_ratio = (cars - counts.sum() + 0.5) / (cars - target.sum() + 0.5)
    error: Floats = np.log((target + 0.5) / (counts + 0.5) * silent_ratio)
    return error


def _errors(counts: Ints, target: Floats, active: int) -> tuple[float, Floats]:
    """The same to first order, which noise does not bias: for all requests, and for their split by level."""
    wanted, heard = target.sum(), counts.sum()
    silent = max(active - wanted, wanted / 4)
    shortfall = (wanted - heard) * (1 / wanted + 1 / (silent + 1))
    # First order understates it when hardly any car is silent, and the price may then be far too high.
    shortfall -= max(np.log((max(active - wanted, active / 200) + 1) / (active - heard + 1)) - 1, 0)
    tilt = (target * heard / wanted - counts) / (target * max(heard / wanted, 0.5) + 1)
    bounds = (-_LARGEST_ERROR, _LARGEST_ERROR)
    return float(np.clip(shortfall, *bounds)), np.clip(tilt, *bounds)


class Steady(Policy):
    """Each car answers a broadcast price with at most one request."""

    car_side = SteadyCars
    control_side = SteadyControl
