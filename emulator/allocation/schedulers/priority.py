"""Schedulers that rank the cars and serve them in that order."""

from collections.abc import Callable

import numpy as np

from emulator.allocation.schedulers.filling import fill, fits, has_no_step_left, round_up, top_up
from emulator.allocation.schedulers.view import View
from stations.arrays import HOUR_MS, MS_PER_HOUR, NEVER_MS, ONE, Floats, Ints, all_of, indices_of


def serve_in_order(view: View, order: Ints) -> Floats:
    """First what each car can use before the next run, and then any room that is left."""
    amps = np.zeros(len(view))
    amps[order] = view.max_a[order]
    return amps if fits(view, amps) else _ration(view, order)


def _serve_all(view: View, ranking: Callable[[View], Ints]) -> Floats:
    """`serve_in_order` for every car. They are ranked only if there is not enough for all."""
    return view.max_a if fits(view, view.max_a) else _ration(view, ranking(view))


def _ration(view: View, order: Ints) -> Floats:
    finishing = indices_of(view.needed_h < max(view.next_ms - view.now_ms, 1) / MS_PER_HOUR)
    if not len(finishing):
        return fill(view, order, view.max_a)
    enough_a = view.max_a.copy()
    enough_a[finishing] = _enough_a(view, finishing)
    amps = fill(view, order, enough_a)
    if has_no_step_left(view, amps):
        return amps
    return top_up(view, amps, order[(enough_a < view.max_a)[order]], view.max_a)


def _enough_a(view: View, cars: Ints) -> Floats:
    """What these cars can use before the next run."""
    max_a = view.max_a[cars]
    departures_ms = view.departure_ms[cars].tolist()
    span_h = np.array([max(min(each, view.next_ms) - view.now_ms, 1) / MS_PER_HOUR for each in departures_ms])
    # At a fraction f of max_a a car needs at most 1/f of the time, with or without a taper.
    enough_a = np.maximum(max_a * np.minimum(view.needed_h[cars] / span_h, ONE), view.min_a[cars])
    return np.minimum(round_up(enough_a, view.step_a[cars]), max_a)


def _deadline_ms(view: View) -> Ints:
    """Cars with no declared departure come after all others, in order of arrival."""
    if all_of(declared := view.departure_ms < NEVER_MS):
        return view.departure_ms
    return np.where(declared, view.departure_ms, NEVER_MS + view.arrival_ms)


def by_laxity(view: View) -> Ints:
    """Least time to spare first. A car of unknown need is taken to need all of its stay."""
    needed_ms, deadline_ms = view.needed_h * HOUR_MS, view.departure_ms
    known, declared = np.isfinite(needed_ms), deadline_ms < NEVER_MS
    if not all_of(known) or not all_of(declared):
        needed_ms = np.where(known, needed_ms, np.maximum(deadline_ms - view.now_ms, 0)) * declared
        deadline_ms = _deadline_ms(view)
    return (deadline_ms - needed_ms.astype(np.int64)).argsort(kind="stable")


class Uncontrolled:
    def schedule(self, view: View) -> Floats:
        return view.max_a


class FirstComeFirstServed:
    def schedule(self, view: View) -> Floats:
        return _serve_all(view, lambda cars: cars.arrival_ms.argsort(kind="stable"))


class EarliestDeadlineFirst:
    def schedule(self, view: View) -> Floats:
        return _serve_all(view, lambda cars: _deadline_ms(cars).argsort(kind="stable"))


class LeastLaxityFirst:
    def schedule(self, view: View) -> Floats:
        return _serve_all(view, by_laxity)
