"""A wrong state of the site that counts once it has outlasted the reaction time."""

from abc import ABC, abstractmethod

from emulator.checks.findings import Finding, Findings, seconds
from emulator.checks.overloads import RECOVERY
from emulator.checks.spans import Span


class PersistenceJudge(ABC):
    """Times that follow each other closely add up, as excesses do."""

    subject: str

    def __init__(self, allowed_ms: int) -> None:
        self._allowed_ms = allowed_ms
        self._since_ms: int | None = None
        self._worst = self._sum_ms = 0.0
        self._findings = Findings()

    @abstractmethod
    def size(self, span: Span) -> float:
        """How wrong the state is, or 0 if it is right."""

    @abstractmethod
    def describe(self, lasted: str, worst: float) -> str:
        """The sentence of a finding."""

    def take(self, span: Span) -> None:
        """Begin, extend or end a wrong state."""
        lasted_ms = span.until_ms - span.from_ms
        if size := self.size(span):
            self._since_ms = span.from_ms if self._since_ms is None else self._since_ms
            self._worst, self._sum_ms = max(self._worst, size), self._sum_ms + lasted_ms
            return
        for finding in self._ongoing(span.from_ms):
            self._findings.add(finding)
            self._sum_ms *= not finding.counted
        self._since_ms, self._worst, self._sum_ms = None, 0.0, max(self._sum_ms - RECOVERY * lasted_ms, 0)

    def findings(self, now_ms: int) -> Findings:
        """All findings so far, with an ongoing one judged as if it ended now."""
        return self._findings.plus(self._ongoing(now_ms))

    def _ongoing(self, now_ms: int) -> list[Finding]:
        if self._since_ms is None:
            return []
        counted = self._sum_ms > self._allowed_ms
        reason = (
            f"With any just before it, it lasted {'longer' if counted else 'no longer'} than the "
            f"reaction time ({seconds(self._allowed_ms)})."
        )
        detail = self.describe(seconds(now_ms - self._since_ms), self._worst)
        return [Finding(self._since_ms, self.subject, detail, counted, reason)]
