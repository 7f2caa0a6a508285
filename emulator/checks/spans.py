"""The true currents between one change of the station and the next, for the checks that follow them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stations.arrays import Bools, Floats, Ints, indices_of
from stations.site import PortWeights
from stations.supply import Supply

# In amps. Sleeping cars and standby draw less.
IDLE_A = 0.1


class Span(NamedTuple):
    """The currents at `from_ms`. Until `until_ms` they can only fall, as batteries fill."""

    from_ms: int
    until_ms: int
    power_kw: Floats  # by port, like the next two
    current_a: Floats
    phases: Ints
    weights: Floats  # as `Site.weights`, for every port
    base_load: Floats  # by limit, like the next two
    load: Floats
    limits: Floats

    @property
    def is_over(self) -> Bools:
        """Which limits the import breaks."""
        return self.load > self.limits * (1 + 1e-6) + 1e-6

    def broken_with(self, ports: Bools) -> list[int]:
        """The limits that are broken while any of these ports draws on them."""
        rows: list[int] = indices_of(
            self.is_over & (self.weights @ (self.current_a * ports) >= IDLE_A)
        ).tolist()
        return rows


class Spans:
    """Hands each span to its `listeners`. `end` must be called before every change of the supply."""

    def __init__(self, supply: Supply, start_ms: int) -> None:
        self._supply, self._weights = supply, PortWeights(supply.site, supply.station.ratings)
        self.listeners: list[Callable[[Span], None]] = []
        self.ended_ms = start_ms

    def end(self, now_ms: int) -> None:
        """End the present span, if any time has passed in it."""
        if now_ms > self.ended_ms:
            span, self.ended_ms = self.at(self.ended_ms, now_ms), now_ms
            for listener in self.listeners:
                listener(span)

    def at(self, from_ms: int, until_ms: int) -> Span:
        """The span that begins at a time since the last change."""
        supply = self._supply
        power_kw, phases = supply.station.power_and_phases(from_ms)
        self._weights.follow(phases)
        current_a, weights = supply.station.current_a(power_kw), self._weights.on_limits
        # A limit in kW carries only the active current.
        cars = np.where(
            supply.site.in_amps, weights @ current_a, weights @ (power_kw / self._weights.kw_per_a)
        )
        base = supply.base_load
        return Span(from_ms, until_ms, power_kw, current_a, phases, weights, base, base + cars, supply.limits)
