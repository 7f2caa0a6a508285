"""What a verdict is made of: single findings, each counted against the controller or forgiven."""

from collections.abc import Iterable
from typing import NamedTuple

# Of the counted findings of one check, and of the forgiven ones. Further ones are only counted.
MOST_LISTED = 500


class Finding(NamedTuple):
    """One thing that a check found, with whether it counted against the controller and why."""

    time_ms: int
    subject: str
    detail: str  # what happened
    counted: bool
    reason: str  # why it counted, or was forgiven


class Findings:
    """The findings of one check, in bounded memory."""

    def __init__(self) -> None:
        self.counted = 0
        self.forgiven = 0
        self.listed: list[Finding] = []

    def add(self, finding: Finding) -> None:
        """Count a finding, and list it unless `MOST_LISTED` of its kind are listed already."""
        if (self.counted if finding.counted else self.forgiven) < MOST_LISTED:
            self.listed.append(finding)
        self.counted += finding.counted
        self.forgiven += not finding.counted

    def plus(self, provisional: Iterable[Finding]) -> "Findings":
        """Return a copy that also has these findings, whose outcome may still change."""
        both = Findings()
        both.counted, both.forgiven, both.listed = self.counted, self.forgiven, self.listed.copy()
        for finding in provisional:
            both.add(finding)
        return both


def seconds(duration_ms: float) -> str:
    """Format milliseconds as seconds, as in "1.5 s"."""
    return f"{duration_ms / 1000:,.3f}".rstrip("0").rstrip(".") + " s"
