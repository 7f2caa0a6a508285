"""Draw a fleet's cars from its description. Each trait has its own stream, so one key changes one trait."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.allocation.costs import Costs
from emulator.core.randomness import stream
from scenarios.errors import InputError
from scenarios.fleet import FleetSpec, coefficients
from stations.arrays import NEVER_MS, Bools, Floats, Ints


def split(count: int, weights: Sequence[float]) -> Ints:
    """Return a group number for each of `count` cars, in blocks whose sizes follow the weights."""
    ends = np.round(np.cumsum(weights) / sum(weights) * count)
    return np.searchsorted(ends, np.arange(count), side="right")


@dataclass(frozen=True)
class Population:
    """What is fixed about each car of a fleet: its class, its costs, and when it joins and leaves."""

    class_names: tuple[str, ...]
    car_class: Ints
    factors: Floats  # f1 and f2, whichever levels the station has
    costs: Costs
    joins_ms: Ints  # after the start
    leaves_ms: Ints

    @classmethod
    def draw(cls, fleet: FleetSpec, levels: Sequence[int], seed: int) -> "Population":
        """Draw the cars of `fleet` for a station that has ports of these levels."""
        car_class = split(fleet.count, [cost_class.weight for cost_class in fleet.classes])
        low, high = np.array([(cost_class.f1, cost_class.f2) for cost_class in fleet.classes])[car_class].T
        factors = low + (high - low) * stream(seed, "cost factors").random((fleet.count, 2)).T
        costs = Costs.of(_coefficients(fleet, levels), car_class, factors[np.array(levels) - 1])
        names = tuple(cost_class.name for cost_class in fleet.classes)
        return cls(names, car_class, factors, costs, *_membership(fleet, stream(seed, "membership")))

    def members(self, elapsed_ms: int) -> Bools:
        """Return which cars belong to the fleet at this time after the run's start."""
        return (self.joins_ms <= elapsed_ms) & (elapsed_ms < self.leaves_ms)


def _coefficients(fleet: FleetSpec, levels: Sequence[int]) -> Floats:
    table = []
    for cost_class in fleet.classes:
        for level in levels:
            terms = cost_class.cost_l1 if level == 1 else cost_class.cost_l2
            if terms is None:
                raise InputError(
                    f"fleet.classes: class '{cost_class.name}' needs cost_l{level}, "
                    f"because the station has level-{level} ports."
                )
            table.append(coefficients(terms))
    return np.array(table, dtype=np.float64).reshape(len(fleet.classes), len(levels), -1).T


def _membership(fleet: FleetSpec, rng: np.random.Generator) -> tuple[Ints, Ints]:
    joins_ms, leaves_ms = np.zeros(fleet.count, dtype=np.int64), np.full(fleet.count, NEVER_MS)
    changes = sorted(fleet.changes, key=lambda change: change.at)

    def numbers(parts: list[float]) -> Ints:
        counts: Ints = np.diff(np.round(np.cumsum([0, *parts]) * fleet.count)).astype(np.int64)
        return counts

    times_ms = np.array([change.at for change in changes], dtype=np.int64)
    late_ms = np.repeat(times_ms, numbers([change.join for change in changes]))[: fleet.count]
    joins_ms[rng.permutation(fleet.count)[: len(late_ms)]] = late_ms
    for at_ms, leaving in zip(times_ms, numbers([change.leave for change in changes]), strict=True):
        there = np.flatnonzero((joins_ms < at_ms) & (leaves_ms == NEVER_MS))
        leaves_ms[rng.permutation(there)[:leaving]] = at_ms
    return joins_ms, leaves_ms
