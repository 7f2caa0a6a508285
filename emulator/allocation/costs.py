"""The cars' private costs. Arrays have a row for each level and a column for each car."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from emulator.allocation.roots import find_roots
from stations.arrays import Floats, Ints

# Marginal costs are inverted in a log-log table, which is exact for a single power and within 1e-5 otherwise.
_TABLE_SHARES = np.geomspace(1e-7, 1, 4096)
# Curves lie end to end in one table, further apart than the logarithms of any two doubles.
_CURVE_SPACING = 2000.0
_TINY = 1e-300


@dataclass(frozen=True)
class Costs:
    """Each car's cost, as a polynomial in its share of each level. A share is a fraction of all periods.

    The linear cost that all cars have in common is left out, as in the paper's experiment: while the shares
    sum to the capacity it is a constant.
    """

    slopes: Floats  # of the marginal cost, by (power, level, car)
    _curve_offset: Floats
    _table: tuple[Floats, Floats]

    @classmethod
    def of(cls, coefficients: Floats, car_class: Ints, factors: Floats) -> "Costs":
        """Build costs from coefficients by (power, level, class), and each car's class.

        `factors`, by level and car, multiply the terms of power 2 and up.
        """
        degree = np.flatnonzero(coefficients.any(axis=(1, 2)))[-1]
        by_class = np.asarray(polynomial.polyder(coefficients[: degree + 1]), dtype=np.float64)
        slopes = np.ascontiguousarray(by_class[:, :, car_class])
        slopes[0] -= slopes[0].min(axis=1, keepdims=True)
        slopes[1:] *= factors
        rises = polynomial.polyval(_TABLE_SHARES, by_class[1:]) * _TABLE_SHARES
        offsets = _CURVE_SPACING * np.arange(by_class[0].size).reshape(by_class[0].shape)
        keys = np.log(rises) + offsets[..., None]
        # Flat ends hold every look-up within its own curve.
        reach = 0.49 * _CURVE_SPACING
        keys = np.concatenate([offsets[..., None] - reach, keys, offsets[..., None] + reach], axis=-1)
        values = np.tile(np.pad(np.log(_TABLE_SHARES), 1, mode="edge"), offsets.size)
        return cls(slopes, offsets[:, car_class] - np.log(factors), (keys.ravel(), values))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of levels and of cars."""
        return self.slopes.shape[1], self.slopes.shape[2]

    def of_cars(self, cars: Ints) -> "Costs":
        """Return the costs of the cars at these indices only."""
        return replace(self, slopes=self.slopes.take(cars, 2), _curve_offset=self._curve_offset.take(cars, 1))

    def marginal(self, shares: Floats) -> Floats:
        """Return the derivative of each car's cost at `shares`, which are from 0 to 1, by level and car."""
        total: Floats = self.slopes[-1] * shares
        for slope in self.slopes[-2:0:-1]:
            total += slope
            total *= shares
        total += self.slopes[0]
        return total

    def shares_at(self, prices: Floats) -> Floats:
        """The share of each level, from 0 to 1, at which each car's marginal cost is that level's price."""
        rise = prices[:, None] - self.slopes[0]
        keys = np.log(np.maximum(rise, _TINY)) + self._curve_offset
        shares: Floats = np.exp(np.interp(keys, *self._table)) * (rise > 0)
        return shares

    def best_shares(self, prices: Floats, ceiling: Floats | float = 1.0, tolerance: float = 1e-4) -> Floats:
        """Return the shares, by level and car, that are best for each car at one price for each level.

        There may be one or two levels. A car can use one port at a time, so its shares sum to at most
        `ceiling`. `tolerance` is the largest error in how that sum is split between the levels.
        """
        shares = np.minimum(self.shares_at(prices), ceiling)
        bound = np.flatnonzero(shares.sum(axis=0) > ceiling)
        if len(bound):
            costs, total = self.of_cars(bound), np.broadcast_to(ceiling, shares.shape[1])[bound]

            def loss_from_more_of_first(first: Floats) -> Floats:
                marginal = costs.marginal(np.array([first, total - first]))
                loss: Floats = marginal[0] - marginal[1] - (prices[0] - prices[1])
                return loss

            first = find_roots(loss_from_more_of_first, total - shares[1, bound], shares[0, bound], tolerance)
            shares[:, bound] = first, total - first
        return shares
