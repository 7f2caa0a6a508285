"""Means with 95% confidence intervals, by Student's t."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

CONFIDENCE = 0.95
# Sums taken in another order differ by less than this share, which is no difference between variants.
ROUNDING = 1e-10

Sample = Mapping[int, float]  # a value for each seed


class Estimate(NamedTuple):
    """A mean with its 95% confidence interval."""

    mean: float
    margin: float | None  # half the interval's width; one value gives none

    @property
    def excludes_zero(self) -> bool:
        """Whether there is an interval, and it lies wholly on one side of zero."""
        return self.margin is not None and abs(self.mean) > self.margin


def estimate(values: Sequence[float]) -> Estimate | None:
    """Return the mean of the values with its interval, or None if there are no values."""
    if not (count := len(values)):
        return None
    mean = math.fsum(values) / count
    if count == 1:
        return Estimate(mean, None)
    variance = 0.0 if all_alike(values) else math.fsum((value - mean) ** 2 for value in values) / (count - 1)
    return Estimate(mean, critical_t(count - 1) * math.sqrt(variance / count))


def paired_difference(sample: Sample, baseline: Sample) -> Estimate | None:
    """Estimate `sample` minus `baseline`, seed by seed, over the seeds that both have."""
    pairs = [(value, baseline[seed]) for seed, value in sample.items() if seed in baseline]
    return estimate([0.0 if all_alike(pair) else pair[0] - pair[1] for pair in pairs])


def all_alike(values: Sequence[float]) -> bool:
    """Return whether the values differ by no more than rounding errors."""
    return math.isclose(min(values), max(values), rel_tol=ROUNDING, abs_tol=ROUNDING)


@cache
def critical_t(freedom: int) -> float:
    """The t for which P(|T| < t) is `CONFIDENCE`, by bisection on the angle atan(t / √freedom)."""
    low, high = 0.0, math.pi / 2
    for _ in range(55):
        angle = (low + high) / 2
        low, high = (angle, high) if _central_probability(angle, freedom) < CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _central_probability(angle: float, freedom: int) -> float:
    """For whole degrees of freedom the t distribution is a finite series in the cosine."""
    odd, cosine = freedom % 2, math.cos(angle)
    term, total = cosine**odd, 0.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * total) * 2 / math.pi if odd else math.sin(angle) * total
