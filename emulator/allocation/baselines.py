"""Policies to compare with. In all but `optimum`, every ready car asks for a port of any level."""

import numpy as np

from emulator.allocation.policy import CarSide, ControlSide, Policy
from emulator.allocation.tally import OptimumCache, Tally
from stations.arrays import Bools, Floats, Ints

_BISECTIONS = 20


class Random(Policy):
    """Grants the ports to ready cars at random."""


class RoundRobinControl(ControlSide):
    """Ranks the cars by number, from the one after the last served."""

    saved_state = "next_car"

    def start(self) -> None:
        self.next_car = 0

    def rank(self, requests: Bools) -> Floats:
        return np.roll(np.arange(self.settings.cars, dtype=np.float64), self.next_car)

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        if (served := (requests & grants).any(axis=0)).any():
            last_place = int(self.rank(requests)[served].max())
            self.next_car = (self.next_car + last_place + 1) % self.settings.cars


class RoundRobin(Policy):
    """Cars take turns by number. One that is not ready misses its turn."""

    control_side = RoundRobinControl


class FirstComeControl(ControlSide):
    """Ranks the cars by the number of periods in a row in which they were refused."""

    saved_state = "waited"

    def start(self) -> None:
        self.waited = np.zeros(self.settings.cars)

    def rank(self, requests: Bools) -> Floats:
        return -self.waited

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        self.waited = (self.waited + 1) * (requests.any(axis=0) & ~grants.any(axis=0))


class FirstCome(Policy):
    """Cars are served from a queue. A car that is served, or that leaves, joins again at the back."""

    control_side = FirstComeControl


class Planner(CarSide):
    """A central planner that takes the place of the car side. Unlike a real car, it sees every car's cost."""

    saved_state = "tally"

    def start(self) -> None:
        levels, cars = self.costs.shape
        self.tally = Tally(np.zeros(levels, dtype=np.int64), cars, one_inlet=True)
        self._optimum_cache = OptimumCache(self.costs)

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        working = broadcast[1].astype(np.int64)
        self.tally.open_period(member, ready, working)
        owed = self._optimum_cache.optimum(self.tally).shares * self.tally.enrolled - self.tally.granted
        cars = np.flatnonzero(ready)
        requests = np.zeros(self.costs.shape, dtype=np.bool_)
        on_first, on_last = _most_owed(owed[:, cars], working)
        requests[0, cars[on_first]] = requests[-1, cars[on_last]] = True
        return requests

    def receive(self, grants: Bools) -> None:
        self.tally.close_period(grants, grants)


def _most_owed(owed: Floats, ports: Ints) -> tuple[Ints, Ints]:
    """Choose the cars for the first level and for the last that are furthest behind their optimal shares."""
    served = min(int(ports.sum()), owed.shape[1])
    first_count = round(served * ports[0] / max(ports.sum(), 1))
    lead = owed[0] - owed[-1]
    chosen = np.arange(served)
    if 0 < served < owed.shape[1]:
        # Bisect for the handicap on the first level at which the right number of the chosen prefer it.
        low, high = lead.min(), lead.max()
        for _ in range(_BISECTIONS):
            handicap = (low + high) / 2
            chosen = np.argpartition(-np.maximum(owed[0] - handicap, owed[-1]), served)[:served]
            preferring = np.count_nonzero(lead[chosen] > handicap)
            if preferring == first_count or low == high:
                break
            low, high = (handicap, high) if preferring > first_count else (low, handicap)
    chosen = chosen[np.argsort(-lead[chosen], kind="stable")]
    return chosen[:first_count], chosen[first_count:]


class PlannerControl(ControlSide):
    """Broadcasts no signal, and in a second row the number of working ports, which the planner needs."""

    def broadcast(self, working: Ints) -> Floats:
        return np.array([super().broadcast(working), working])


class Central(Policy):
    """The cars that are furthest behind the one-inlet optimum get the ports."""

    car_side = Planner
    control_side = PlannerControl
