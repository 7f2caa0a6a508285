"""What each step of commissioning has found."""

from dataclasses import dataclass, field
from typing import Literal, Self

STEP_NAMES = ("current-steps", "pause-resume", "meter-power", "meter-counter", "phase-switch", "watchdog")


@dataclass
class Step:
    """`suggestions` are changes to the profile, by dotted key."""

    name: str
    outcome: Literal["pass", "fail", "skipped"] = "skipped"
    reason: str = "the sequence ended before it"  # why it failed or was skipped, or a remark on a pass
    expected: str = ""  # what the profile says
    measured: str = ""
    reaction_s: float | None = None
    suggestions: dict[str, float | str] = field(default_factory=dict)

    def passes(self, remark: str = "") -> Self:
        """Set the outcome."""
        self.outcome, self.reason = "pass", remark
        return self

    def fails(self, reason: str) -> Self:
        """Set the outcome."""
        self.outcome, self.reason = "fail", reason
        return self

    def is_skipped(self, reason: str) -> Self:
        """Set the outcome."""
        self.outcome, self.reason = "skipped", reason
        return self
