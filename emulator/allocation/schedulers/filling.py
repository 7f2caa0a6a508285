"""Handing out room to cars in an order of priority, in currents that a port can signal."""

import numpy as np
from numpy.typing import ArrayLike

from emulator.allocation.schedulers.view import View
from stations.arrays import Bools, Floats, Ints
from stations.pilot import MIN_CURRENT_A

# Ten cars of 1.38 kW fit into 13.8 kW, whatever binary fractions make of the sum.
TOLERANCE = 1e-9


def round_down(amps: Floats, step_a: Floats) -> Floats:
    return _in_amps(np.floor(amps / step_a + TOLERANCE), step_a)


def round_up(amps: Floats | float, step_a: Floats) -> Floats:
    return _in_amps(np.ceil(amps / step_a - TOLERANCE), step_a)


def _in_amps(steps: Floats, step_a: Floats) -> Floats:
    # Twelve decimals, so that 61 steps of 0.1 A are 6.1 and not 6.1000000000000005.
    amps: Floats = np.rint(steps * step_a * 1e12) / 1e12
    return amps


def signalable(view: View, amps: Floats) -> Floats:
    """The nearest currents at or below `amps` that the ports can signal: 0, or a step from 6 A up."""
    amps = round_down(np.minimum(np.maximum(amps, 0), view.max_a), view.step_a)
    return amps * (amps >= MIN_CURRENT_A)


def fits(view: View, amps: Floats) -> bool:
    return bool((view.weights @ amps <= view.room + TOLERANCE).all())


def least_of_limits(per_limit: Floats, applies: Bools) -> Floats:
    """For each car, the lowest value among the limits that apply to it; inf if none does."""
    least: Floats = np.where(applies, per_limit[:, None], np.inf).min(axis=0, initial=np.inf)
    return least


def fill_in_order(view: View, order: ArrayLike, wanted_a: Floats | None = None) -> Floats:
    """Give each car in `order` (indexes into the view) as much of `wanted_a` as still fits.

    `wanted_a` defaults to `max_a`. A car that cannot have 6 A is skipped, and one left out gets nothing.
    """
    wanted_a = view.max_a if wanted_a is None else signalable(view, wanted_a)
    return top_up(view, np.zeros(len(view)), np.asarray(order, dtype=np.int64), wanted_a)


def top_up(view: View, amps: Floats, order: Ints, wanted_a: Floats) -> Floats:
    """Raise `amps` towards `wanted_a`, with the result of going through `order` one car at a time.

    Both must be signalable. Each round settles every car whose outcome cannot depend on an unsettled one,
    so the number of rounds follows the depth of the feeders rather than the number of cars.
    """
    amps = amps.copy()
    extra_a = wanted_a - amps
    cars = order[extra_a[order] > TOLERANCE]
    room = _room_left(view, amps)
    while len(cars):
        weights = view.weights.take(cars, axis=1)
        least_a = np.where(amps[cars] > 0, view.step_a[cars], MIN_CURRENT_A)
        has_room = (weights * least_a <= room[:, None]).all(axis=0)
        cars, weights = cars[has_room], weights.compress(has_room, axis=1)
        if not len(cars):
            break
        # Where a car would not fit if all before it had their fill.
        short = ((weights * extra_a[cars]).cumsum(axis=1) > room[:, None]) & (weights > 0)
        waits = short.any(axis=0)
        served = cars[~waits]
        amps[served] = wanted_a[served]
        if len(served) == len(cars):
            break
        cars, weights, short = cars[waits], weights.compress(waits, axis=1), short.compress(waits, axis=1)

        # A car with nobody unsettled before it, on any limit that it is short of, takes what is left.
        behind = np.arange(len(cars)) != (weights > 0).argmax(axis=1)[:, None]
        leads = ~(short & behind).any(axis=0)
        leaders, weights = cars[leads], weights[:, leads]
        left_a = np.full(weights.shape, np.inf)
        np.divide(_room_left(view, amps)[:, None], weights, out=left_a, where=weights > 0)
        most_a = np.minimum(amps[leaders] + left_a.min(axis=0), wanted_a[leaders] + TOLERANCE)
        raised_a = _in_amps(np.floor(most_a / view.step_a[leaders]), view.step_a[leaders])
        amps[leaders] = np.maximum(raised_a * (raised_a >= MIN_CURRENT_A), amps[leaders])
        room = _room_left(view, amps)
        cars = cars[~leads]
    return amps


def _room_left(view: View, amps: Floats) -> Floats:
    room: Floats = np.maximum(view.room + TOLERANCE / 2 - view.weights @ amps, 0)
    return room
