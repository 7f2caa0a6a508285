"""What became of each row of one input file."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from scenarios.records import DOUBT, Flag, Source


@dataclass
class InputFile:
    """Every row that is not blank is a header, is skipped for a reason, or is one of the data."""

    name: str
    sha256: str
    rows: int = 0
    header_rows: int = 0
    skipped: dict[str, list[int]] = field(default_factory=dict)  # row numbers, by reason
    doubts: list[tuple[str, str]] = field(default_factory=list)  # a topic and a sentence each

    def skip(self, reason: str, rows: Iterable[int]) -> None:
        """Record that these rows hold no data that is wanted."""
        if numbers := list(map(int, rows)):
            self.skipped.setdefault(reason, []).extend(numbers)

    def doubt(self, topic: str, sentence: str) -> None:
        """Record that the file may have been misread. The sentence names the override that settles it."""
        if (topic, sentence) not in self.doubts:
            self.doubts.append((topic, sentence))

    def doubt_flags(self, time_ms: int) -> list[Flag]:
        """The doubts as flags, which the terminal and the report show first."""
        return [Flag(time_ms, DOUBT + topic, f"{self.name}: {sentence}") for topic, sentence in self.doubts]

    def source(self, findings: Iterable[str], data_rows: int) -> Source:
        """The file and how it was read, for the report."""
        skipped = {reason: _runs(rows) for reason, rows in self.skipped.items()}
        said = [f"skipped: {_in_words(runs)} ({reason})" for reason, runs in skipped.items()]
        return Source(
            self.name, self.sha256, (*said, *findings), self.rows, self.header_rows, data_rows, skipped
        )


def _runs(rows: list[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    numbers = np.sort(rows)
    breaks = np.diff(numbers) != 1
    return list(
        zip(numbers[np.append(True, breaks)].tolist(), numbers[np.append(breaks, True)].tolist(), strict=True)
    )


def _in_words(runs: list[tuple[int, int]]) -> str:
    shown = ", ".join(str(first) if first == last else f"{first}–{last}" for first, last in runs[:10])
    more = sum(last - first + 1 for first, last in runs[10:])
    return f"row{'s' * (not shown.isdigit())} {shown}" + f" and {more:,} more" * bool(more)
