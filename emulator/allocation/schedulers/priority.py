"""Schedulers that rank the cars and serve them in that order."""

from collections.abc import Callable

import numpy as np

from emulator.allocation.schedulers.filling import fits, is_full, round_up, top_up
from emulator.allocation.schedulers.view import View
from stations.arrays import MS_PER_HOUR, NEVER_MS, Floats, Ints, all_of


def serve_in_order(view: View, order: Ints) -> Floats:
    """First what each car can use before the next run, and then any room that is left."""
    amps = np.zeros(len(view))
    amps[order] = view.max_a[order]
    return amps if fits(view, amps) else _ration(view, order)


def _serve_all(view: View, ranking: Callable[[View], Ints]) -> Floats:
    """`serve_in_order` for every car. They are ranked only if there is not enough for all."""
    return view.max_a if fits(view, view.max_a) else _ration(view, ranking(view))


def _ration(view: View, order: Ints) -> Floats:
    # At a fraction f of max_a a car needs at most 1/f of the time, with or without a taper.
    span_h = np.maximum(np.minimum(view.departure_ms, view.next_ms) - view.now_ms, 1) / MS_PER_HOUR
    if all_of(view.needed_h >= span_h):
        return top_up(view, np.zeros(len(view)), order, view.max_a)
    enough_a = np.maximum(view.max_a * np.minimum(view.needed_h / span_h, 1), view.min_a)
    enough_a = np.minimum(round_up(enough_a, view.step_a), view.max_a)
    amps = top_up(view, np.zeros(len(view)), order, enough_a)
    return amps if is_full(view, amps) else top_up(view, amps, order, view.max_a)


def _deadline_ms(view: View) -> Ints:
    """Cars with no declared departure come after all others, in order of arrival."""
    if all_of(declared := view.departure_ms < NEVER_MS):
        return view.departure_ms
    return np.where(declared, view.departure_ms, NEVER_MS + view.arrival_ms)


def by_laxity(view: View) -> Ints:
    """Least time to spare first. A car of unknown need is taken to need all of its stay."""
    needed_ms, declared = view.needed_h * MS_PER_HOUR, view.departure_ms < NEVER_MS
    if not all_of(known := np.isfinite(needed_ms)) or not all_of(declared):
        needed_ms = np.where(known, needed_ms, np.maximum(view.departure_ms - view.now_ms, 0)) * declared
    return (_deadline_ms(view) - needed_ms.astype(np.int64)).argsort(kind="stable")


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
