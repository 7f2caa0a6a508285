"""Cars, and the closed-form curve that they charge along.

A two-stage battery draws min(offered, max_kw, max_kw · (1 − soc) / 0.2): constant power up to a
knee, then an exponential decay. An ideal battery is the same curve with no knee.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stations.arrays import ONE, ZERO, Bools, Floats, Ints, any_of, constant, identical

TAPER_SHARE = 0.2
# The decay never quite fills a battery, so a car calls itself full with this much room left.
FULL_WITHIN_KWH = 0.001
# Up to this many cars are worked out one by one in plain floats, which is faster than arrays.
FEW_CARS = 5
_ENDLESS_KWH = constant(1e300)


@dataclass(frozen=True)
class Cars:
    """Cars as they plug in, one entry each. Energies are on the battery's side of the losses."""

    wanted_kwh: Floats  # inf: it never stops
    capacity_kwh: Floats  # inf: it has no battery to fill
    initial_kwh: Floats
    max_kw: Floats  # the on-board charger, on the meter's side; inf: the port's rating
    phases: Ints
    efficiency: Floats
    two_stage: Bools  # has no effect without a capacity
    # No car declares these two. None: no car has them.
    min_a: Floats | None = None  # the least offer at which it charges
    reactive_a: Floats | None = None  # the current on each phase that carries no power

    @classmethod
    def of(
        cls,
        count: int,
        *,
        wanted_kwh: ArrayLike = np.inf,
        capacity_kwh: ArrayLike = np.inf,
        initial_kwh: ArrayLike = 0.0,
        max_kw: ArrayLike = np.inf,
        phases: ArrayLike = 3,
        efficiency: ArrayLike = 1.0,
        two_stage: ArrayLike = True,
        min_a: ArrayLike | None = None,
        reactive_a: ArrayLike | None = None,
    ) -> "Cars":
        """Build `count` cars from scalars or arrays."""
        return cls(
            np.full(count, wanted_kwh, dtype=np.float64),
            np.full(count, capacity_kwh, dtype=np.float64),
            np.full(count, initial_kwh, dtype=np.float64),
            np.full(count, max_kw, dtype=np.float64),
            np.full(count, phases, dtype=np.int64),
            np.full(count, efficiency, dtype=np.float64),
            np.full(count, two_stage, dtype=np.bool_),
            None if min_a is None else np.full(count, min_a, dtype=np.float64),
            None if reactive_a is None else np.full(count, reactive_a, dtype=np.float64),
        )

    @property
    def have_quirks(self) -> bool:
        """Whether any may draw otherwise than it declares."""
        return self.min_a is not None or self.reactive_a is not None

    def __len__(self) -> int:
        return len(self.wanted_kwh)

    def __getitem__(self, which: Ints | Bools | slice) -> "Cars":
        return Cars(
            self.wanted_kwh[which],
            self.capacity_kwh[which],
            self.initial_kwh[which],
            self.max_kw[which],
            self.phases[which],
            self.efficiency[which],
            self.two_stage[which],
            None if self.min_a is None else self.min_a[which],
            None if self.reactive_a is None else self.reactive_a[which],
        )


class ChargeDemand(NamedTuple):
    """What cars will take from ports, on the meter's side of the losses."""

    need_kwh: Floats
    room_kwh: Floats  # until the battery is full; inf if it does not taper
    max_kw: Floats
    decay_h: Floats  # the taper's time constant; 1 if it does not taper


def charge_demand(cars: Cars, port_kw: Floats) -> ChargeDemand:
    """What these cars will take at ports that are rated for `port_kw`."""
    if 0 < len(port_kw) <= FEW_CARS:
        given = (cars.wanted_kwh, cars.capacity_kwh, cars.initial_kwh, cars.max_kw, cars.efficiency)
        each = map(_one_demand, *map(np.ndarray.tolist, (*given, cars.two_stage, port_kw)))
        demands = np.array(list(each)).T
        return ChargeDemand(demands[0], demands[1], demands[2], demands[3])
    max_kw = np.where(np.isinf(cars.max_kw), port_kw, cars.max_kw)
    tapers = cars.two_stage & np.isfinite(cars.capacity_kwh)
    room_kwh = cars.capacity_kwh - cars.initial_kwh
    need_kwh = np.maximum(np.minimum(cars.wanted_kwh, room_kwh - FULL_WITHIN_KWH * tapers), ZERO)
    return ChargeDemand(
        need_kwh / cars.efficiency,
        np.where(tapers, room_kwh / cars.efficiency, np.inf),
        max_kw,
        np.where(tapers, TAPER_SHARE * cars.capacity_kwh / (max_kw * cars.efficiency), ONE),
    )


def _one_demand(
    wanted_kwh: float,
    capacity_kwh: float,
    initial_kwh: float,
    max_kw: float,
    efficiency: float,
    two_stage: bool,
    port_kw: float,
) -> tuple[float, float, float, float]:
    """`charge_demand` for one car, in plain floats, which is several times faster. The results are equal."""
    max_kw, room_kwh = port_kw if max_kw == math.inf else max_kw, capacity_kwh - initial_kwh
    if not two_stage or capacity_kwh == math.inf:
        return max(min(wanted_kwh, room_kwh), 0.0) / efficiency, math.inf, max_kw, 1.0
    need_kwh = max(min(wanted_kwh, room_kwh - FULL_WITHIN_KWH), 0.0)
    return (
        need_kwh / efficiency,
        room_kwh / efficiency,
        max_kw,
        TAPER_SHARE * capacity_kwh / (max_kw * efficiency),
    )


class Curve(NamedTuple):
    """Power is `start_kw` until `knee_h`, decays from there, and is zero from `stop_h`."""

    start_kw: Floats
    knee_h: Floats
    stop_h: Floats


def plan_curve(car: ChargeDemand, offered_kw: Floats) -> Curve:
    """The curve that cars follow from now under a steady offer."""
    need_kwh, room_kwh, max_kw, decay_h = car
    divisor_kw = start_kw = np.minimum(np.minimum(offered_kw, max_kw), room_kwh / decay_h)
    if any_of(idle := np.minimum(start_kw, need_kwh) <= ZERO):
        need_kwh, divisor_kw = need_kwh.copy(), start_kw.copy()
        start_kw[idle], need_kwh[idle], divisor_kw[idle] = ZERO, ZERO, ONE
    return Curve(start_kw, *charge_hours(need_kwh, room_kwh, decay_h, divisor_kw))


def charge_hours(
    need_kwh: Floats, room_kwh: Floats, decay_h: Floats, start_kw: Floats
) -> tuple[Floats, Floats]:
    """The `knee_h` and `stop_h` of cars that start at this power, which is more than 0."""
    tail_kwh = start_kw * decay_h
    flat_kwh = np.minimum(np.maximum(room_kwh - tail_kwh, ZERO), need_kwh)
    knee_h = flat_kwh / start_kw
    if identical(flat_kwh, need_kwh):
        return knee_h, knee_h
    # An endless need has no taper, and must not be taken from itself.
    less_kwh = np.minimum(flat_kwh, _ENDLESS_KWH) - np.minimum(need_kwh, _ENDLESS_KWH)
    return knee_h, knee_h - decay_h * np.log1p(less_kwh / tail_kwh)


def plan_one_curve(
    need_kwh: float, room_kwh: float, max_kw: float, decay_h: float, offered_kw: float
) -> tuple[float, float, float]:
    """`plan_curve` for one car, in plain floats, which is several times faster. The results are equal."""
    if offered_kw <= 0 or need_kwh <= 0 or (start_kw := min(offered_kw, max_kw, room_kwh / decay_h)) <= 0:
        return 0.0, 0.0, 0.0
    tail_kwh = start_kw * decay_h
    flat_kwh = min(max(room_kwh - tail_kwh, 0.0), need_kwh)
    knee_h = flat_kwh / start_kw
    if need_kwh <= flat_kwh:
        return start_kw, knee_h, knee_h
    return start_kw, knee_h, knee_h - decay_h * float(np.log1p((flat_kwh - need_kwh) / tail_kwh))


def follow_curve(curve: Curve, decay_h: Floats, elapsed_h: Floats) -> tuple[Floats, Floats]:
    """Energy drawn (kWh) and present power (kW) after `elapsed_h`."""
    start_kw, knee_h, stop_h = curve
    flat_h, charging_h = np.minimum(elapsed_h, knee_h), np.minimum(elapsed_h, stop_h)
    power_kw = start_kw * (elapsed_h < stop_h)
    if identical(flat_h, charging_h):  # no car has passed its knee
        return start_kw * flat_h, power_kw
    decayed = np.expm1((flat_h - charging_h) / decay_h)
    return start_kw * (flat_h - decay_h * decayed), power_kw * (ONE + decayed)


def follow_one_curve(
    start_kw: float, knee_h: float, stop_h: float, decay_h: float, elapsed_h: float
) -> tuple[float, float]:
    """`follow_curve` for one car, in plain floats, which is several times faster. The results are equal."""
    flat_h = elapsed_h if elapsed_h < knee_h else knee_h
    exponent = (flat_h - (elapsed_h if elapsed_h < stop_h else stop_h)) / decay_h
    # On some processors `math.expm1` differs from NumPy's in the last bit.
    decayed = float(np.expm1(exponent)) if exponent else 0.0
    return start_kw * (flat_h - decay_h * decayed), start_kw * (1 + decayed) * (elapsed_h < stop_h)
