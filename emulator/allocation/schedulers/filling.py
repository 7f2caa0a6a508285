"""Handing out room to cars in an order of priority, in currents that a port can signal."""

import math

import numpy as np
from numpy.typing import ArrayLike

from emulator.allocation.schedulers.view import View, view_with
from stations.arrays import ZERO, Bools, Floats, Ints, all_of, constant

# Ten cars of 1.38 kW fit into 13.8 kW, whatever binary fractions make of the sum.
TOLERANCE = 1e-9
# With up to this many cars left to go through, plain Python is faster than another round of NumPy.
_FEW_CARS = 24
# With up to this many, it is faster than the first round too.
_VERY_FEW_CARS = 8
_TOLERANCE, _HALF_TOLERANCE, _TWELVE_DECIMALS = map(constant, (TOLERANCE, TOLERANCE / 2, 1e12))


def round_down(amps: Floats, step_a: Floats) -> Floats:
    return in_amps(np.floor(amps / step_a + _TOLERANCE), step_a)


def round_up(amps: Floats | float, step_a: Floats) -> Floats:
    return in_amps(np.ceil(amps / step_a - _TOLERANCE), step_a)


def in_amps(steps: Floats, step_a: Floats) -> Floats:
    # Twelve decimals, so that 61 steps of 0.1 A are 6.1 and not 6.1000000000000005.
    amps: Floats = np.rint(steps * step_a * _TWELVE_DECIMALS) / _TWELVE_DECIMALS
    return amps


def _one_in_amps(steps: int, step_a: float) -> float:
    """`in_amps` for one car."""
    return round(steps * step_a * 1e12) / 1e12


def signalable(view: View, amps: Floats) -> Floats:
    """The nearest currents at or below `amps` that the ports can signal: 0, or a step from `min_a` up."""
    amps = round_down(np.minimum(np.maximum(amps, 0), view.max_a), view.step_a)
    return amps * (amps >= view.min_a)


def fits(view: View, amps: Floats) -> bool:
    load = view.weights.dot(amps)
    if len(load) == 1:
        return bool(load.item() <= view.room.item() + TOLERANCE)
    return all_of(load <= view.room + _TOLERANCE)


def least_of_limits(per_limit: Floats, applies: Bools) -> Floats:
    """For each car, the lowest value among the limits that apply to it; inf if none does."""
    least: Floats = np.minimum.reduce(np.where(applies, per_limit[:, None], np.inf), initial=np.inf)
    return least


def fill_in_order(view: View, order: ArrayLike, wanted_a: Floats | None = None) -> Floats:
    """Give each car in `order` (indexes into the view) as much of `wanted_a` as still fits.

    `wanted_a` defaults to `max_a`. A car that cannot have `min_a` is skipped, and one left out gets 0.
    """
    wanted_a = view.max_a if wanted_a is None else signalable(view, wanted_a)
    return fill(view, np.asarray(order, dtype=np.int64), wanted_a)


def fill(view: View, order: Ints, wanted_a: Floats) -> Floats:
    """`top_up` from nothing."""
    amps = np.zeros(len(wanted_a))
    if len(view.room) != 1 or not len(order):
        return top_up(view, amps, order, wanted_a)
    room = max(view.room.item(0) + TOLERANCE / 2, 0.0)
    return _top_up_under_one_limit(view, amps, order, wanted_a, wanted_a, view.min_a, room)


def top_up(view: View, amps: Floats, order: Ints, wanted_a: Floats) -> Floats:
    """Raise `amps` towards `wanted_a`, going through `order` one car at a time. Both must be signalable."""
    amps = amps.copy()
    if len(order) <= _VERY_FEW_CARS:
        room_left = _room_left(view, amps)
    elif len(view.room) == 1:
        wanted_a, least_a = np.maximum(wanted_a, amps), _least_rise(view, amps)
        left = _room_left(view, amps).item(0)
        return _top_up_under_one_limit(view, amps, order, wanted_a, wanted_a - amps, least_a, left)
    else:
        order, room_left = _settle_in_bulk(view, amps, order, wanted_a)
    if not len(order):
        return amps
    room, raised_a = room_left.tolist(), []
    cars = (view.weights.T[order], amps[order], wanted_a[order], view.step_a[order], view.min_a[order])
    for weights, now_a, most_a, step_a, min_a in zip(*(column.tolist() for column in cars), strict=True):
        fitting_a = most_a
        for left, weight in zip(room, weights, strict=True):
            if (fitting_a - now_a) * weight > left:
                fitting_a = now_a + left / weight
        if fitting_a < most_a:
            fitting_a = _one_in_amps(math.floor(fitting_a / step_a), step_a)
        if fitting_a > now_a and fitting_a >= min_a:
            room = [
                max(left - (fitting_a - now_a) * weight, 0.0)
                for left, weight in zip(room, weights, strict=True)
            ]
            now_a = fitting_a
        raised_a.append(now_a)
    amps[order] = raised_a
    return amps


def _top_up_under_one_limit(
    view: View, amps: Floats, order: Ints, wanted_a: Floats, rise_a: Floats, least_a: Floats, room: float
) -> Floats:
    """Do `top_up`'s work on `amps`, with less work. Each round serves a run of cars and cuts one.

    `rise_a` is how far each car is from `wanted_a`, and `least_a` is the least that it can rise by.
    """
    weights = view.weights[0]
    extra, least = rise_a * weights, least_a * weights
    least_of_all = least.item(least.argmin())
    while len(order):
        taken = np.add.accumulate(extra[order])
        count = int(taken.searchsorted(room, "right"))
        served = order[:count]
        amps[served] = wanted_a[served]
        if count == len(order):
            break
        room -= taken.item(count - 1) if count else 0.0
        car, order = order.item(count), order[count + 1 :]
        now_a, step_a, weight = amps.item(car), view.step_a.item(car), weights.item(car)
        fitting_a = _one_in_amps(math.floor((now_a + room / weight) / step_a), step_a)
        if fitting_a > now_a and fitting_a >= view.min_a.item(car):
            amps[car], room = fitting_a, max(room - (fitting_a - now_a) * weight, 0.0)
        if room < least_of_all:
            break
        order = order[least[order] <= room]
    return amps


def _least_rise(view: View, amps: Floats) -> Floats:
    return np.where(amps, view.step_a, view.min_a)


def _settle_in_bulk(view: View, amps: Floats, order: Ints, wanted_a: Floats) -> tuple[Ints, Floats]:
    """Do `top_up`'s work on `amps` until few cars are left. Returns those, and the room that is left.

    Each round settles every car whose outcome cannot depend on an unsettled one, so the number of rounds
    follows the depth of the feeders rather than the number of cars.
    """
    extra_a, room = wanted_a - amps, _room_left(view, amps)
    cars = order[extra_a[order] > _TOLERANCE]
    while True:
        weights = view.weights.take(cars, 1)
        # Where a car would not fit if all before it had their fill.
        short = (np.add.accumulate(weights * extra_a[cars], 1) > room[:, None]) & (weights > ZERO)
        waits = np.logical_or.reduce(short)
        served = cars[~waits]
        amps[served] = wanted_a[served]
        if len(served) == len(cars):
            return cars[:0], room
        room = _room_left(view, amps)
        least = weights * _least_rise(view, amps)[cars]
        waits &= np.logical_and.reduce(least <= room[:, None])
        cars = cars[waits]
        if len(cars) <= _FEW_CARS:
            return cars, room

        # A car with nobody unsettled before it, on any limit that it is short of, takes what is left.
        weights, short, least = weights.compress(waits, 1), short.compress(waits, 1), least.compress(waits, 1)
        behind = np.arange(len(cars)) != (weights > ZERO).argmax(1)[:, None]
        follows = np.logical_or.reduce(short & behind)
        leaders, weights = cars[~follows], weights.compress(~follows, 1)
        left_a = np.divide(room[:, None], weights, out=np.full(weights.shape, np.inf), where=weights > 0.0)
        most_a = np.minimum(amps[leaders] + np.minimum.reduce(left_a), wanted_a[leaders] + TOLERANCE)
        raised_a = in_amps(np.floor(most_a / view.step_a[leaders]), view.step_a[leaders])
        amps[leaders] = np.maximum(raised_a * (raised_a >= view.min_a[leaders]), amps[leaders])
        room = _room_left(view, amps)
        cars = cars[follows & np.logical_and.reduce(least <= room[:, None])]
        if len(cars) <= _FEW_CARS:
            return cars, room


def has_no_step_left(view: View, amps: Floats) -> bool:
    """Whether there is one limit, which has no room for any car's step."""
    if len(view.room) != 1:
        return False
    weights = view.weights[0]
    steps = weights * view.step_a
    return bool(view.room.item(0) + TOLERANCE / 2 - weights.dot(amps) < steps.item(steps.argmin()))


def only_exceeded_limits(view: View, wanted_a: Floats) -> View:
    """The view without the limits that `wanted_a` keeps to, which cannot hold any car back."""
    exceeded = view.weights.dot(wanted_a) > view.room + _TOLERANCE
    if all_of(exceeded):
        return view
    return view_with(vars(view), {"weights": view.weights[exceeded], "room": view.room[exceeded]})


def _room_left(view: View, amps: Floats) -> Floats:
    room: Floats = np.maximum(view.room + _HALF_TOLERANCE - view.weights.dot(amps), ZERO)
    return room
