"""The shares with the least total cost, found centrally from every car's cost."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emulator.allocation.costs import Costs
from emulator.allocation.roots import find_roots
from stations.arrays import Floats

_SUM_TOLERANCE = 1e-7
# Prices stay finite when the ports would take every period that the cars have.
_FULLEST = 1 - 1e-5
_LOG_PRICE_LIMIT = 300.0
# A large fleet starts from the prices of a sample of this size.
_SAMPLE_CARS = 3000


class Optimum(NamedTuple):
    """The shares with the least total cost, and the prices at which each car would choose them."""

    prices: Floats  # by level: the marginal cost that all unconstrained cars have
    shares: Floats  # by level and car


def find_optimum(
    costs: Costs,
    totals: Floats,
    *,
    one_inlet: bool,
    ceiling: Floats | float = 1.0,
    weights: Floats | float = 1.0,
) -> Optimum:
    """Minimise Σ weight × cost, where Σ weight × share is each level's total.

    `ceiling` bounds each of a car's shares, and with `one_inlet` their sum. Totals that the cars cannot
    take are scaled down until they can.
    """
    levels, cars = costs.shape
    ceiling, weights = np.broadcast_to(ceiling, cars), np.broadcast_to(weights, cars).astype(np.float64)
    most = _FULLEST * float((ceiling * weights).sum())
    totals = totals * most / totals.sum() if one_inlet and totals.sum() > most else np.minimum(totals, most)
    prices, stride = np.ones(levels), 1.0
    if cars > 2 * _SAMPLE_CARS:
        sample = np.linspace(0, cars - 1, _SAMPLE_CARS).astype(np.int64)
        part = weights[sample].sum() / weights.sum()
        prices = find_optimum(
            costs.of_cars(sample),
            totals * part,
            one_inlet=one_inlet,
            ceiling=ceiling[sample],
            weights=weights[sample],
        ).prices
        stride = 0.01
    prices[totals == 0] = 0.0
    shares = np.zeros(costs.shape)

    def clear(level: int, inner: range) -> None:
        """Move one price until its level is full, keeping the `inner` levels full as well."""

        def excess(log_price: float) -> float:
            prices[level] = np.exp(log_price)
            if inner and totals[inner[-1]] > 0:
                clear(inner[-1], inner[:-1])
            elif one_inlet:
                shares[:] = costs.best_shares(prices, ceiling, tolerance=1e-8)
            else:
                shares[:] = np.minimum(costs.shares_at(prices), ceiling)
            return float((shares[level] * weights).sum() / totals[level] - 1)

        if totals[level] > 0:
            _solve_for_zero(excess, float(np.log(prices[level] or 1.0)), stride)

    if one_inlet and totals[-1] > 0:
        clear(levels - 1, range(levels - 1))
    else:
        for level in range(levels):
            clear(level, range(0))
    return Optimum(prices, shares)


def _solve_for_zero(excess: Callable[[float], float], start: float, stride: float) -> None:
    """Bracket the root of an increasing function from `start`, close in, and leave it evaluated there."""
    known: dict[float, float] = {}

    def at(point: float) -> float:
        if point not in known:
            value = excess(point)
            known[point] = value if abs(value) > _SUM_TOLERANCE else 0.0
        return known[point]

    near = far = start
    stride *= -np.sign(at(start))
    while at(far) * at(start) > 0 and abs(far) < _LOG_PRICE_LIMIT:
        near, far, stride = far, far + stride, 2 * stride
    low, high = np.array([[min(near, far)], [max(near, far)]])
    root = float(find_roots(lambda points: np.array([at(float(points[0]))]), low, high, 1e-12)[0])
    if root != next(reversed(known)):
        excess(root)
