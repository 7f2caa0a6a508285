"""What an outside controller could know of the load on each limit, and so whether an excess is its own."""

from collections import deque

import numpy as np

from stations.arrays import NEVER_MS, Bools, Floats, Ints
from stations.site import Site


class Knowledge:
    """A controller knows the limits that it has set, and whatever has lasted for the reaction time."""

    def __init__(self, site: Site, ports: int, reaction_ms: int, start_ms: int) -> None:
        self._reaction_ms = reaction_ms
        # What the limits leave for the cars, each with the instant until which it did.
        self._rooms = deque([(site.limits.copy(), NEVER_MS)])
        self._written_a = np.full(ports, np.inf)
        # A port's limit, once the controller has raised it or has set it while the car was drawing.
        self._allowed_a = np.zeros(ports)
        # What a port had been drawing for long enough, when the controller last raised any.
        self._seen_a = np.zeros(ports)
        self._changed_ms = np.full(ports, start_ms)

    def note_write(self, port: int, limit_a: float, now_ms: int, *, knowingly: bool) -> None:
        """The controller wrote to a port. `knowingly` says that it could expect `limit_a` to be drawn."""
        if limit_a < self._written_a.item(port):
            # Whether the car follows is news.
            self._seen_a[port], self._changed_ms[port] = 0, now_ms
        self._written_a[port] = limit_a
        if knowingly or limit_a < self._allowed_a.item(port):
            self._allowed_a[port] = limit_a

    def note_raise(self, current_a: Floats, now_ms: int) -> None:
        """The controller has decided that there is room for more, while the ports drew this."""
        self._seen_a = current_a * (self._changed_ms < now_ms - self._reaction_ms)

    def note_outside_change(self, ports: Ints, now_ms: int) -> None:
        """A car or a fault has changed these ports, which the controller cannot know yet."""
        self._allowed_a[ports], self._seen_a[ports], self._changed_ms[ports] = 0, 0, now_ms

    def note_room(self, room: Floats, now_ms: int) -> None:
        """From now on each limit leaves this much for the cars."""
        self._rooms[-1] = (self._rooms[-1][0], now_ms)
        self._rooms.append((room, NEVER_MS))
        # An excess is told of once the span in which it began has ended, which is before the next change.
        self._forget(now_ms - self._reaction_ms)

    def knew_of_excess(self, weights: Floats, current_a: Floats, at_ms: int) -> Bools:
        """For each limit, whether the part of these currents that the controller knew of was too much."""
        self._forget(at_ms - self._reaction_ms)
        known_a = np.minimum(current_a, np.maximum(self._allowed_a, self._seen_a))
        knew: Bools = weights @ known_a > np.maximum.reduce([room for room, _ in self._rooms]) + 1e-6
        return knew

    def _forget(self, before_ms: int) -> None:
        while self._rooms[0][1] < before_ms:
            self._rooms.popleft()
