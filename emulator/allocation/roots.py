"""Roots of many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from stations.arrays import Floats

_MOST_STEPS = 100


def find_roots(function: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float) -> Floats:
    """Where each entry of `function` crosses zero, or else the nearer bound (Chandrupatla's method)."""
    new, old = low, high
    at_new, at_old = function(new), function(old)
    best = np.where(at_new >= 0, low, high)
    searching = (at_new < 0) & (at_old > 0)
    with np.errstate(all="ignore"):
        step = at_new / (at_new - at_old)
        for _ in range(_MOST_STEPS):
            if not searching.any():
                break
            margin = np.minimum(tolerance / 2 / np.abs(old - new), 0.5)
            trial = np.where(searching, new + np.clip(step, margin, 1 - margin) * (old - new), best)
            at_trial = function(trial)
            same_side = (at_trial < 0) == (at_new < 0)
            dropped, at_dropped = np.where(same_side, new, old), np.where(same_side, at_new, at_old)
            old, at_old = np.where(same_side, old, new), np.where(same_side, at_old, at_new)
            new, at_new = trial, at_trial
            best = np.where(searching, np.where(np.abs(at_new) < np.abs(at_old), new, old), best)
            searching &= (np.abs(old - new) > tolerance) & (at_new != 0)
            # Inverse quadratic interpolation where the three points allow it, else bisection.
            along, up = (new - old) / (dropped - old), (at_new - at_old) / (at_dropped - at_old)
            step = at_new / (at_old - at_new) * at_dropped / (at_old - at_dropped)
            step += (
                (dropped - new)
                / (old - new)
                * at_new
                / (at_dropped - at_new)
                * at_old
                / (at_dropped - at_old)
            )
            step = np.where((up**2 < along) & ((1 - up) ** 2 < 1 - along), step, 0.5)
    return best
