"""Max-min fair currents, with turns when not every car can have the minimum."""

import numpy as np

from emulator.allocation.schedulers.filling import (
    TOLERANCE,
    fill,
    fits,
    is_full,
    least_of_limits,
    only_exceeded_limits,
    round_down,
    round_up,
    top_up,
)
from emulator.allocation.schedulers.view import View
from stations.arrays import NEVER_MS, ZERO, Bools, Floats, Ints, all_of, any_of, identical, indices_of


class Fair:
    """Cars stand in one line. At each turn those at the front charge, and go to the back.

    A turn lasts until the next regular run, so that arrivals and departures do not cut it short.
    """

    saved_state = "turn_ends_ms next_place place arrival_ms has_turn"
    ignores_needed_h = True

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
        if fits(view, view.max_a):
            return view.max_a
        order = self.place[view.port].argsort()
        new_turn = view.now_ms >= self.turn_ends_ms
        if not new_turn:
            has_turn = np.zeros(len(self.place), dtype=np.bool_)
            has_turn[self.has_turn] = True
            charging = (((view.limit_a > ZERO) | has_turn[view.port]) & ~newcomers)[order]
            order = np.concatenate([order[charging], order[~charging]])
        amps = _share(only_exceeded_limits(view, view.max_a), order)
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
        if (more := max(view.port.tolist(), default=-1) + 1 - len(self.place)) > 0:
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
    weights, room, max_a, step_a = view.weights, view.room, view.max_a, view.step_a
    least_a = round_up(view.min_a, step_a)
    if not fits(view, least_a):
        least_a = fill(view, order, least_a)
    charging = least_a > ZERO
    order = order[charging[order]]
    amps = round_down(max_min(weights, room, least_a, max_a, charging), step_a)
    # Rounding down frees room, which goes out a step at a time.
    while True:
        raised_a = top_up(view, amps, order, np.minimum(round_down(amps + 1.5 * step_a, step_a), max_a))
        if identical(raised_a, amps) or is_full(view, raised_a):
            return raised_a
        amps = np.maximum(
            round_down(max_min(weights, room, raised_a, max_a, raised_a > amps), step_a), raised_a
        )


def max_min(all_weights: Floats, room: Floats, floor_a: Floats, max_a: Floats, rising: Bools) -> Floats:
    """Raise the `rising` cars from `floor_a` at one pace, each until `max_a` or until a limit is full."""
    amps = floor_a.copy()
    headroom_a = max_a - floor_a
    cars = indices_of(rising)
    cars = cars[headroom_a[cars].argsort()]
    while len(cars):
        weights, own_a = all_weights.take(cars, 1), headroom_a[cars]
        applies = weights > ZERO
        # A limit's load is concave in the rise, so the rise that fills it is the highest of those
        # found by supposing that the first k cars stop at max_a and the others go on.
        full = weights * own_a
        left = np.maximum(room - all_weights.dot(amps), ZERO)[:, None] - (np.add.accumulate(full, 1) - full)
        going_on = np.add.accumulate(weights[:, ::-1], 1)[:, ::-1]
        limit_rise_a = np.maximum.reduce(
            np.divide(left, going_on, out=np.zeros(left.shape), where=applies), 1
        )
        if len(room) and all_of(applies[tightest := limit_rise_a.argmin()]):
            # The limit that fills first holds every car.
            amps[cars] += np.minimum(limit_rise_a[tightest], own_a)
            break
        rise_a = least_of_limits(limit_rise_a, applies)
        # A limit is a bottleneck if no other holds any of its cars lower.
        held_lower = np.minimum(limit_rise_a[:, None], own_a) > rise_a + TOLERANCE
        bottleneck = ~np.logical_or.reduce(applies & held_lower, 1)
        settled = np.logical_or.reduce(applies[bottleneck]) | (rise_a >= own_a)
        amps[cars[settled]] += np.minimum(rise_a, own_a)[settled]
        cars = cars[~settled]
    return amps
