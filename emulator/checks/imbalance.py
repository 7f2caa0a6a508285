"""The difference between the currents of the connection's phases."""

import numpy as np

from emulator.checks.findings import Finding, Findings, seconds
from emulator.checks.overloads import RECOVERY
from emulator.checks.spans import IDLE_A, Span
from stations.arrays import Floats, Ints
from stations.supply import Supply


def on_phases(first_phase: Ints, phases: Ints) -> Floats:
    """What one amp at each of some ports puts on each of the supply's three phases."""
    return np.where((np.arange(3)[:, None] - first_phase) % 3 < phases, 1.0, 0.0)


class ImbalanceJudge:
    """An imbalance counts if the cars keep it over the limit for longer than the reaction time."""

    def __init__(self, supply: Supply, limit_a: float, allowed_ms: int) -> None:
        self._supply, self._limit_a, self._allowed_ms = supply, limit_a, allowed_ms
        self.since_ms: int | None = None
        self._worst_a = 0.0
        self._sum_ms = 0.0  # of recent imbalances, as for excesses
        self._findings = Findings()

    def imbalance_a(self, span: Span) -> float:
        """The highest current less the lowest, if the cars take that over the limit, and else 0."""
        supply = self._supply
        base_a = supply.building[1] - supply.solar[1]
        net_a = base_a + on_phases(supply.site.first_phase, span.phases) @ span.current_a
        imbalance_a = float(np.ptp(net_a))
        return imbalance_a * (imbalance_a > max(self._limit_a + 1e-6, float(np.ptp(base_a)) + IDLE_A))

    def take(self, span: Span) -> None:
        """Begin, extend or end an imbalance."""
        lasted_ms = span.until_ms - span.from_ms
        if imbalance_a := self.imbalance_a(span):
            self.since_ms = span.from_ms if self.since_ms is None else self.since_ms
            self._worst_a, self._sum_ms = max(self._worst_a, imbalance_a), self._sum_ms + lasted_ms
            return
        for finding in self._ongoing(span.from_ms):
            self._findings.add(finding)
            self._sum_ms *= not finding.counted
        self.since_ms, self._worst_a, self._sum_ms = None, 0.0, max(self._sum_ms - RECOVERY * lasted_ms, 0)

    def findings(self, now_ms: int) -> Findings:
        """All findings so far, with an ongoing imbalance judged as if it ended now."""
        return self._findings.plus(self._ongoing(now_ms))

    def _ongoing(self, now_ms: int) -> list[Finding]:
        if self.since_ms is None:
            return []
        lasted, counted = seconds(now_ms - self.since_ms), self._sum_ms > self._allowed_ms
        detail = (
            f"Its phases differed by over {self._limit_a:g} A for {lasted}, by up to {self._worst_a:.1f} A."
        )
        reason = (
            f"With any just before it, it lasted {'longer' if counted else 'no longer'} than the "
            f"reaction time ({seconds(self._allowed_ms)})."
        )
        return [Finding(self.since_ms, "the connection", detail, counted, reason)]
