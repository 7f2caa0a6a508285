"""What one situation has shown."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class Moment(NamedTuple):
    """The true currents from `at_s` after the start until the next moment."""

    at_s: float
    load_a: list[float]  # by limit, like the next. A limit in kW is given as amps on each of three phases
    limit_a: list[float]
    current_a: list[float]  # by port, like the next
    offered_a: list[float]


class Write(NamedTuple):
    """A write or a command that differs from the one before it."""

    at_s: float
    port: str
    text: str


@dataclass
class Result:
    """The outcome of a situation. `message` is one sentence on why it failed or was skipped."""

    name: str
    lesson: str
    outcome: Literal["pass", "fail", "skipped"]
    message: str | None = None
    reaction_s: float | None = None
    peak_excess_a: float | None = None
    delivered_share: float | None = None
    failed_checks: list[str] = field(default_factory=list)
    failed_at_s: float | None = None
    wall_s: float = 0.0
    repeat: str = ""  # the command that runs this situation alone

    # These explain a failure on the scorecard.
    reason: str | None = None
    was_reached: bool = True  # whether the controller connected at all
    log_tail: str = ""
    writes: list[Write] = field(default_factory=list)
    moments: list[Moment] = field(default_factory=list)
    limit_names: list[str] = field(default_factory=list)
    port_names: list[str] = field(default_factory=list)


def clock_text(at_s: float) -> str:
    """A time after the start, as in 2:05.3."""
    minutes, tenths = divmod(round(10 * at_s), 600)
    return f"{minutes}:{tenths / 10:04.1f}"
