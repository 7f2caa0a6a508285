"""Turn requests into grants that a station can honour."""

import numpy as np

from stations.arrays import Bools, Floats, Ints


def admit(requests: Bools, ports: Ints, rng: np.random.Generator, rank: Floats | None = None) -> Bools:
    """Return the grants for `requests`, both by level and car. `ports` counts the ports of each level.

    There may be one or two levels. Cars are taken by `rank`, lowest first, and at random among equals. A car
    is refused only if no way of placing those before it leaves a port that it asked for, so as many are
    served as can be.
    """
    queue = rng.permutation(np.flatnonzero(requests.any(axis=0)))
    if rank is not None:
        queue = queue[np.argsort(rank[queue], kind="stable")]
    grants = np.zeros(requests.shape, dtype=np.bool_)
    asked = requests.take(queue, axis=1)
    flexible = asked.sum(axis=0) > 1
    fixed = asked & ~flexible
    fixed &= fixed.cumsum(axis=1) <= ports[:, None]
    served = np.flatnonzero(flexible | fixed.any(axis=0))[: ports.sum()]
    placed = fixed.take(served, axis=1)
    grants[:, queue[served]] = placed
    either = queue[served[flexible[served]]]
    if len(either):
        free_ports = np.repeat(np.arange(len(ports)), ports - placed.sum(axis=1))
        grants[rng.permutation(free_ports)[: len(either)], either] = True
    return grants
