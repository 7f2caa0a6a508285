"""Running counts of a fleet's requests and grants, and the optimum that they are measured against."""

import numpy as np

from emulator.allocation.costs import Costs
from emulator.allocation.optimum import Optimum, find_optimum
from stations.arrays import Bools, Floats, Ints

# The optimum's problem is restated whenever the run has grown by this factor.
_RESTATE_GROWTH = 1.2


class Tally:
    """Counts the periods in which each car was a member, was ready, asked and was granted a port.

    `ports` counts the ports of each level. With `one_inlet`, a car can use only one port at a time.
    """

    saved_state = (
        "periods port_periods member enrolled ready asked granted denied waiting longest_wait stated_at "
        "totals weights ceiling"
    )

    def __init__(self, ports: Ints, cars: int, *, one_inlet: bool) -> None:
        levels = len(ports)
        self.one_inlet = one_inlet
        self.periods = 0
        self.port_periods = np.zeros(levels)
        self.member = np.ones(cars, dtype=np.bool_)
        self.enrolled = np.zeros(cars)
        self.ready = np.zeros(cars)
        self.asked = np.zeros((levels, cars))
        self.granted = np.zeros((levels, cars))
        self.denied = np.zeros(cars, dtype=np.int64)
        self.waiting = np.zeros(cars, dtype=np.int64)
        self.longest_wait = np.zeros(cars)  # in periods; `longest_waits` adds those that still go on
        # The optimum's problem, as last stated.
        self.stated_at = 0
        self.totals = ports.astype(np.float64)
        self.weights = np.ones(cars)
        self.ceiling = np.ones(cars)

    def open_period(self, member: Bools, ready: Bools, working: Ints, *, last: bool = False) -> None:
        """Count a period's members, ready cars and working ports. `last` marks the run's last period."""
        self.periods += 1
        self.longest_wait = np.maximum(self.longest_wait, self.waiting)
        changed = not np.array_equal(member, self.member)
        self.member = member
        self.enrolled += member
        self.ready += ready
        self.waiting += ready
        # Ports for which no car is ready are of no use to any policy.
        cars, ports = np.count_nonzero(ready), working.sum()
        self.port_periods += (
            working * cars / ports if self.one_inlet and cars < ports else np.minimum(working, cars)
        )
        if last or changed or self.periods >= _RESTATE_GROWTH * self.stated_at:
            self._restate()

    def close_period(self, requests: Bools, grants: Bools) -> None:
        """Count the period's requests and grants, which are by level and car."""
        unserved = ~grants.any(axis=0)
        self.asked += requests
        self.granted += grants
        self.denied += requests.any(axis=0) & unserved
        self.waiting *= unserved

    def add_late(self, grants: Bools, was_ready: Bools, requests: Bools, to_come: float) -> None:
        """Count grants that were made between broadcasts, each as a whole period on a port of its own.

        `was_ready` and `requests` are those of the last broadcast, and `to_come` is the rest of its period.
        """
        served = grants.any(axis=0)
        self.granted += grants
        self.port_periods += grants.sum(axis=1)
        self.ready += served & ~was_ready
        self.denied -= served & requests.any(axis=0)
        self.longest_wait = np.where(served, self.longest_waits(to_come), self.longest_wait)
        self.waiting *= ~served

    def longest_waits(self, to_come: float) -> Floats:
        """Each car's longest wait in periods, while the share `to_come` of the present one lies ahead."""
        # A wait that has not grown in this period is in `longest_wait` already.
        waits: Floats = np.maximum(self.longest_wait, self.waiting - to_come)
        return waits

    def per_period(self, counts: Floats) -> Floats:
        """Return counts as shares of the periods in which each car has been a member of the fleet."""
        return counts / np.maximum(self.enrolled, 1)

    def fairness(self) -> float:
        """Jain's index of the part of its ready periods in which each car had a port."""
        served = (self.granted.sum(axis=0) / np.maximum(self.ready, 1))[self.ready > 0]
        return float(served.mean() ** 2 / (served**2).mean()) if served.any() else 1.0

    def _restate(self) -> None:
        """Today's members share the port-periods so far, less those that former members took."""
        self.stated_at = self.periods
        left = self.port_periods - self.granted[:, ~self.member].sum(axis=1)
        self.totals = np.maximum(left, 0) / self.periods
        self.weights = self.enrolled * self.member / self.periods
        self.ceiling = self.per_period(self.ready)


class OptimumCache:
    """Solves a tally's optimum on demand, and keeps it for as long as the problem stays the same."""

    def __init__(self, costs: Costs) -> None:
        self._costs = costs
        self._solved: tuple[tuple[Floats, ...], Optimum] | None = None

    def optimum(self, tally: Tally) -> Optimum:
        """Return the optimum for the tally. Cars that are not members have NaN shares."""
        problem = (tally.totals, tally.weights, tally.ceiling)
        if self._solved is None or not all(map(np.array_equal, problem, self._solved[0])):
            self._solved = (tuple(part.copy() for part in problem), self._solve(*problem, tally.one_inlet))
        return self._solved[1]

    def _solve(self, totals: Floats, weights: Floats, ceiling: Floats, one_inlet: bool) -> Optimum:
        shares = np.full(self._costs.shape, np.nan)
        cars = np.flatnonzero(weights)
        if not len(cars):
            return Optimum(np.full(len(totals), np.nan), shares)
        prices, shares[:, cars] = find_optimum(
            self._costs.of_cars(cars),
            totals,
            one_inlet=one_inlet,
            ceiling=ceiling[cars],
            weights=weights[cars],
        )
        return Optimum(prices, shares)
