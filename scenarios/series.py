"""A quantity that holds its value between instants: a carbon intensity or a price."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Floats, Ints


@dataclass(frozen=True)
class StepSeries:
    """`values[i]` holds from `starts_ms[i]` to the next start. The first and last hold for ever."""

    starts_ms: Ints
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "StepSeries":
        """A series that has one value at all times."""
        return cls(np.zeros(1, dtype=np.int64), np.array([float(value)]))

    def at(self, time_ms: ArrayLike) -> Floats:
        """The value at each time, in milliseconds since 1970."""
        return self.values[self._step(time_ms)]

    def mean(self, start_ms: ArrayLike, end_ms: ArrayLike) -> Floats:
        """The mean over each interval; for an empty one, the value at its start."""
        start, end = np.asarray(start_ms), np.asarray(end_ms)
        if len(self.values) == 1:
            return np.full(start.shape, self.values[0])
        first, last = self._step(start), self._step(np.maximum(end - 1, start))
        area = (
            (self._area[last] - self._area[first])
            + self.values[last] * (end - self.starts_ms[last])
            - self.values[first] * (start - self.starts_ms[first])
        )
        return np.where(first == last, self.values[first], area / np.maximum(end - start, 1))

    def next_change_ms(self, after_ms: int) -> int | None:
        """The first time after `after_ms` at which the value changes, or None if it never does."""
        index = self._changes_ms.searchsorted(after_ms, "right")
        return int(self._changes_ms[index]) if index < len(self._changes_ms) else None

    def changes_between(self, after_ms: int, before_ms: int) -> list[int]:
        """The times strictly between these two at which the value changes."""
        first, end = self._changes_ms.searchsorted([after_ms + 1, before_ms])
        changes_ms: list[int] = self._changes_ms[first:end].tolist()
        return changes_ms

    def _step(self, time_ms: ArrayLike) -> Ints:
        step: Ints = self.starts_ms[1:].searchsorted(np.asarray(time_ms), "right")
        return step

    @cached_property
    def _changes_ms(self) -> Ints:
        changes_ms: Ints = self.starts_ms[1:][np.diff(self.values) != 0]
        return changes_ms

    @cached_property
    def _area(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.values[:-1] * np.diff(self.starts_ms))])
