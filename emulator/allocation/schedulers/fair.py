"""Max-min fair currents, with turns when not every car can have the minimum."""

import numpy as np

from emulator.allocation.schedulers.filling import (
    TOLERANCE,
    in_amps,
    least_of_limits,
    only_exceeded_limits,
)
from emulator.allocation.schedulers.view import View
from stations.arrays import NEVER_MS, ZERO, Bools, Floats, Ints, all_of, any_of, constant

_TOLERANCE, _HALF_TOLERANCE, _TRACE = map(constant, (TOLERANCE, TOLERANCE / 2, 1e-100))


class Fair:
    """Cars stand in one line. At each turn those at the front charge, and go to the back.

    A turn lasts until the next regular run, so that arrivals and departures do not cut it short.
    """

    saved_state = "turn_ends_ms next_place place arrival_ms has_turn"
    ignores_forecasts = True  # so its view is made without `needed_h` and the site's fields

    def __init__(self) -> None:
        self.turn_ends_ms = -NEVER_MS
        self.next_place = 0
        # By port: its car's place in the line, and that car's arrival, which tells it from the next one.
        self.place: Ints = np.zeros(0, dtype=np.int64)
        self.arrival_ms: Ints = np.zeros(0, dtype=np.int64)
        # A real port's turn begins some seconds before its limit does, while the last car slows down.
        self.has_turn: Ints = np.zeros(0, dtype=np.int64)  # the ports that the last answer gave current

    def schedule(self, view: View) -> Floats:
        amps = self._take_turns(view)
        self.has_turn = view.port[amps > ZERO]
        return amps

    def _take_turns(self, view: View) -> Floats:
        newcomers = self._admit(view)
        if not len((contended := only_exceeded_limits(view, view.max_a)).room):
            return view.max_a
        order = self.place[view.port].argsort()
        new_turn = view.now_ms >= self.turn_ends_ms
        if not new_turn:
            has_turn = np.zeros(len(self.place), dtype=np.bool_)
            has_turn[self.has_turn] = True
            charging = (((view.limit_a > ZERO) | has_turn[view.port]) & ~newcomers)[order]
            order = np.concatenate([order[charging], order[~charging]])
        amps = _share(contended, order)
        if new_turn:
            self.turn_ends_ms = view.next_ms
            self._send_to_back(view.port[order[amps[order] > ZERO]])
        return amps

    def served_in_line(self, view: View) -> bool:
        """Whether the last answer, to this view, went by the line alone, as that of the next turn will.

        Within a turn, cars that are charging come before those that are paused.
        """
        paused = view.limit_a[self.place[view.port].argsort()] == 0.0
        return not any_of(paused[:-1] > paused[1:])

    def note_skipped(self, turn_ends_ms: int) -> None:
        """Regular runs were left out, in which every car had a turn. The last turn ends at this time."""
        self.turn_ends_ms = turn_ends_ms

    def _admit(self, view: View) -> Bools:
        if len(view) and (more := view.port.item(view.port.argmax()) + 1 - len(self.place)) > 0:
            self.place = np.pad(self.place, (0, more))
            self.arrival_ms = np.pad(self.arrival_ms, (0, more), constant_values=NEVER_MS)
        newcomers: Bools = self.arrival_ms[view.port] != view.arrival_ms
        if any_of(newcomers):
            self.arrival_ms[view.port] = view.arrival_ms
            self._send_to_back(view.port[newcomers])
        return newcomers

    def _send_to_back(self, ports: Ints) -> None:
        self.place[ports] = np.arange(self.next_place, self.next_place + len(ports))
        self.next_place += len(ports)


def _share(view: View, order: Ints) -> Floats:
    """The minimum to as many cars as fit, in this order, and the rest equally among those."""
    weights, room, max_a, step_a = view.weights, view.room + _HALF_TOLERANCE, view.max_a, view.step_a
    steps, per_step = np.ceil(view.min_a / step_a - _TOLERANCE), weights * step_a
    rising, below_max = _served(per_step * steps, room, order)[0], max_a / step_a - _TOLERANCE
    steps *= rising
    while True:
        steps = np.floor(max_min(weights, view.room, steps * step_a, max_a, rising) / step_a + _TOLERANCE)
        # Rounding down frees room, which goes out a step at a time.
        left = np.maximum(room - per_step.dot(steps), ZERO)
        rising, left = _served(per_step, left, order[(rising & (steps < below_max))[order]])
        steps += rising
        if not (any_of(rising) and any_of(_fit(per_step, left) & rising & (steps < below_max))):
            return in_amps(steps, step_a)


def _served(loads: Floats, room: Floats, order: Ints) -> tuple[Bools, Floats]:
    """Which cars' loads fit when they come in this order, and the room that they leave.

    Each round serves every car that would fit even if all before it did, so the number of rounds follows the
    depth of the feeders rather than the number of cars.
    """
    served, left = np.zeros(loads.shape[1], dtype=np.bool_), room
    while len(order):
        own = loads.take(order, 1)
        fits_for_sure = _fit(np.add.accumulate(own, 1) * np.sign(own), left)
        served[order] = fits_for_sure
        left = room - loads.dot(served)
        if all_of(fits_for_sure):
            break
        order = order[_fit(own, left := np.maximum(left, ZERO)) > fits_for_sure]
    return served, left


def _fit(loads: Floats, room: Floats) -> Bools:
    """Which columns of the loads are within the room of every limit."""
    fit: Bools = loads[0] <= room if len(room) == 1 else np.logical_and.reduce(loads <= room[:, None])
    return fit


def max_min(weights: Floats, room: Floats, floor_a: Floats, max_a: Floats, rising: Bools) -> Floats:
    """Raise the `rising` cars from `floor_a` at one pace, each until `max_a` or until a limit is full."""
    if not len(room):
        return np.where(rising, max_a, floor_a)
    headroom_a, amps = max_a - floor_a, floor_a.copy()
    while any_of(rising):
        # The rise at which each limit would be full. Cars that stop before then only put it off.
        pace = weights.dot(rising)
        full_at_a = np.maximum(room - weights.dot(amps), _TRACE) / np.maximum(pace, _TRACE * _TRACE)
        tightest = full_at_a.argmin()
        rise_a = full_at_a.item(tightest)
        if holds_all := not any_of(rising > (weights[tightest] > ZERO)):
            stops = rising & (headroom_a <= rise_a)
        else:
            rise_a = least_of_limits(full_at_a, applies := weights > ZERO)
            stops = rising & (headroom_a <= rise_a)
        if any_of(stops):
            np.copyto(amps, max_a, where=stops)
        elif holds_all:
            amps += rise_a * rising
            break
        else:
            # A limit is a bottleneck if no other holds any of its cars lower.
            held_lower = ((full_at_a[:, None] > rise_a) & applies).dot(rising)
            stops = rising & (~held_lower).dot(applies)
            np.add(amps, rise_a, out=amps, where=stops)
        rising = rising > stops
    return amps
