"""Telling an overload from a brief excess, which the controller ended within its reaction time."""

from collections.abc import Sequence
from typing import NamedTuple

# Excesses add up as heat does in a breaker. Each second within the limit takes this much off their sum.
RECOVERY = 0.1
# Brief excesses that follow each other are an overload once their sum is this many reaction times.
MOST_IN_A_ROW = 4
MOST_LISTED = 5


class Excess(NamedTuple):
    """One limit, broken from `start_ms` to `end_ms`."""

    row: int  # in the site's limits
    start_ms: int
    end_ms: int
    worst: float  # the highest load, in the limit's unit; negative for export
    limit: float  # the lowest that was in force
    without_cars_ms: int  # for how long no emulated car drew on the limit


class Overloads:
    """Counts the overloads among a run's excesses, and keeps the worst excesses.

    `reaction_ms` is the time in which the controller ends an excess. It is 0 while nothing is in control.
    """

    saved_state = "count recent worst"

    def __init__(self, limits: int, reaction_ms: float) -> None:
        self.reaction_ms = reaction_ms
        self.count = 0
        self._recent = [(0.0, 0)] * limits  # the sum of each limit's brief excesses, and when the last ended
        self._worst: list[tuple[bool, tuple[int, int, int, float, float, int]]] = []

    def is_overload(self, row: int, start_ms: int, end_ms: int) -> bool:
        """Whether an excess that follows those added so far is an overload."""
        return (
            not self.reaction_ms
            or end_ms - start_ms > self.reaction_ms
            or self._sum_ms(row, start_ms, end_ms) > MOST_IN_A_ROW * self.reaction_ms
        )

    def add(self, excess: Excess) -> bool:
        """Take an excess that has ended, and return whether it was an overload."""
        overload = self.is_overload(*excess[:3])
        self._worst = [(kind, (*each,)) for kind, each in self.worst([excess])]
        self.count += overload
        self._recent[excess.row] = (0.0 if overload else self._sum_ms(*excess[:3]), excess.end_ms)
        return overload

    def worst(self, ongoing: Sequence[Excess]) -> list[tuple[bool, Excess]]:
        """The worst excesses, overloads first, each after whether it is one.

        Limits that were broken at the same instant, such as a feeder's phases, are listed once.
        """
        found = [(overload, Excess(*each)) for overload, each in self._worst]
        found += [(self.is_overload(*each[:3]), each) for each in ongoing]
        by_start: dict[int, tuple[bool, Excess]] = {}
        for each in sorted(found, key=lambda each: (not each[0], -_severity(each[1]), each[1])):
            by_start.setdefault(each[1].start_ms, each)
        return list(by_start.values())[:MOST_LISTED]

    def _sum_ms(self, row: int, start_ms: int, end_ms: int) -> float:
        sum_ms, ended_ms = self._recent[row]
        return max(sum_ms - RECOVERY * (start_ms - ended_ms), 0) + end_ms - start_ms


def _severity(excess: Excess) -> float:
    """The length times the share by which the limit was passed. A curtailment's limit may be 0."""
    return (
        (excess.end_ms - excess.start_ms) * round(abs(excess.worst) - excess.limit, 6) / max(excess.limit, 1)
    )
