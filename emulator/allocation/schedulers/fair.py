"""Max-min fair currents, with turns when not every car can have the minimum."""

import numpy as np

from emulator.allocation.schedulers.filling import (
    TOLERANCE,
    fill_in_order,
    fits,
    least_of_limits,
    round_down,
    round_up,
    top_up,
)
from emulator.allocation.schedulers.view import View
from stations.arrays import NEVER_MS, Bools, Floats, Ints
from stations.pilot import MIN_CURRENT_A


class Fair:
    """Cars stand in one line. At each turn those at the front charge, and go to the back.

    A turn lasts until the next regular run, so that arrivals and departures do not cut it short.
    """

    saved_state = "turn_ends_ms next_place place arrival_ms"

    def __init__(self) -> None:
        self.turn_ends_ms = -NEVER_MS
        self.next_place = 0
        # By port: its car's place in the line, and that car's arrival, which tells it from the next one.
        self.place: Ints = np.zeros(0, dtype=np.int64)
        self.arrival_ms: Ints = np.zeros(0, dtype=np.int64)

    def schedule(self, view: View) -> Floats:
        newcomers = self._admit(view)
        if fits(view, view.max_a):
            return view.max_a
        order = np.argsort(self.place[view.port])
        new_turn = view.now_ms >= self.turn_ends_ms
        if not new_turn:
            charging = ((view.limit_a > 0) & ~newcomers)[order]
            order = np.concatenate([order[charging], order[~charging]])
        least_a = fill_in_order(view, order, round_up(MIN_CURRENT_A, view.step_a))
        order = order[least_a[order] > 0]
        if new_turn:
            self.turn_ends_ms = view.next_ms
            self._send_to_back(view.port[order])

        amps = round_down(max_min(view.weights, view.room, least_a, view.max_a, least_a > 0), view.step_a)
        # Rounding down frees room, which goes out a step at a time.
        while True:
            next_step_a = np.minimum(round_down(amps + 1.5 * view.step_a, view.step_a), view.max_a)
            raised_a = top_up(view, amps, order, next_step_a)
            if (raised_a == amps).all():
                return amps
            level_a = max_min(view.weights, view.room, raised_a, view.max_a, raised_a > amps)
            amps = np.maximum(round_down(level_a, view.step_a), raised_a)

    def _admit(self, view: View) -> Bools:
        if (more := int(view.port.max(initial=-1)) + 1 - len(self.place)) > 0:
            self.place = np.pad(self.place, (0, more))
            self.arrival_ms = np.pad(self.arrival_ms, (0, more), constant_values=NEVER_MS)
        newcomers: Bools = self.arrival_ms[view.port] != view.arrival_ms
        self.arrival_ms[view.port] = view.arrival_ms
        self._send_to_back(view.port[newcomers])
        return newcomers

    def _send_to_back(self, ports: Ints) -> None:
        self.place[ports] = self.next_place + np.arange(len(ports))
        self.next_place += len(ports)


def max_min(all_weights: Floats, room: Floats, floor_a: Floats, max_a: Floats, rising: Bools) -> Floats:
    """Raise the `rising` cars from `floor_a` at one pace, each until `max_a` or until a limit is full."""
    amps = floor_a.copy()
    headroom_a = max_a - floor_a
    cars = np.flatnonzero(rising)
    cars = cars[np.argsort(headroom_a[cars])]
    while len(cars):
        weights = all_weights.take(cars, axis=1)
        applies = weights > 0
        # A limit's load is concave in the rise, so the rise that fills it is the highest of those
        # found by supposing that the first k cars stop at max_a and the others go on.
        full = weights * headroom_a[cars]
        left = np.maximum(room - all_weights @ amps, 0)[:, None] - (full.cumsum(axis=1) - full)
        going_on = weights[:, ::-1].cumsum(axis=1)[:, ::-1]
        limit_rise_a = np.divide(left, going_on, out=np.zeros_like(left), where=applies).max(axis=1)
        rise_a = least_of_limits(limit_rise_a, applies)
        # A limit is a bottleneck if no other holds any of its cars lower.
        held_lower = np.minimum(limit_rise_a[:, None], headroom_a[cars]) > rise_a + TOLERANCE
        bottleneck = ~(applies & held_lower).any(axis=1)
        settled = applies[bottleneck].any(axis=0) | (rise_a >= headroom_a[cars])
        amps[cars[settled]] += np.minimum(rise_a, headroom_a[cars])[settled]
        cars = cars[~settled]
    return amps
