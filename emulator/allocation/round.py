"""The outcome of one period, as far as the control unit may know it."""

from dataclasses import dataclass

from stations.arrays import Floats, Ints


@dataclass(frozen=True)
class Round:
    """One period's signal and its counts of ports, requests and grants, with an entry for each level."""

    period: int
    signal: Floats  # NaN if the policy has none
    capacity: Ints  # the ports on offer
    requests: Ints
    grants: Ints
