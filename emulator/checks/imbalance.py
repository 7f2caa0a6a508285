"""The difference between the currents of the connection's phases."""

import numpy as np

from emulator.checks.persistence import PersistenceJudge
from emulator.checks.spans import IDLE_A, Span
from stations.arrays import Floats, Ints
from stations.supply import Supply


def on_phases(first_phase: Ints, phases: Ints) -> Floats:
    """What one amp at each of some ports puts on each of the supply's three phases."""
    return np.where((np.arange(3)[:, None] - first_phase) % 3 < phases, 1.0, 0.0)


class ImbalanceJudge(PersistenceJudge):
    """An imbalance counts if the cars keep it over the limit for longer than the reaction time."""

    subject = "the connection"

    def __init__(self, supply: Supply, limit_a: float, allowed_ms: int) -> None:
        super().__init__(allowed_ms)
        self._supply, self._limit_a = supply, limit_a

    def size(self, span: Span) -> float:
        """The highest current less the lowest, if the cars take that over the limit, and else 0."""
        supply = self._supply
        base_a = supply.building[1] - supply.solar[1]
        net_a = base_a + on_phases(supply.site.first_phase, span.phases) @ span.current_a
        imbalance_a = float(np.ptp(net_a))
        return imbalance_a * (imbalance_a > max(self._limit_a + 1e-6, float(np.ptp(base_a)) + IDLE_A))

    def describe(self, lasted: str, worst: float) -> str:
        return f"Its phases differed by over {self._limit_a:g} A for {lasted}, by up to {worst:.1f} A."
