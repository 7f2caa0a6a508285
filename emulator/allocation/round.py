"""The outcome of one period, as far as the control unit may know it."""

from dataclasses import dataclass

from stations.arrays import Floats, Ints


@dataclass(frozen=True)
class Round:
    """Arrays have an entry for each level of port."""

    period: int
    signal: Floats  # NaN if the policy has none
    requests: Ints
    grants: Ints
