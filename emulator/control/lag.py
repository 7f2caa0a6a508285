"""How late a paced run's rounds of readings began, and how long they took."""

import numpy as np

_BINS = 10_000  # of a millisecond each; memory stays flat however long the run


class LagRecord:
    """A histogram of lags, which gives the summary's `lag_p99_ms`, `lag_max_ms` and `round_max_ms`."""

    saved_state = "counts latest_ms worst_ms longest_round_ms"

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS + 1, dtype=np.int64)
        self.latest_ms = 0.0
        self.worst_ms = 0.0
        self._longest_round_ms = 0.0

    def add(self, lag_s: float, round_s: float) -> None:
        """Note one lag, and how long the work took once it had begun."""
        self._longest_round_ms = max(self._longest_round_ms, round_s * 1000)
        self.latest_ms = lag_s * 1000
        self.worst_ms = max(self.worst_ms, self.latest_ms)
        self._counts[min(int(self.latest_ms), _BINS)] += 1

    def facts(self) -> dict[str, float]:
        """The summary's keys."""
        so_far = np.cumsum(self._counts)
        p99_bin = int(np.searchsorted(so_far, 0.99 * so_far[-1]))
        p99_ms = self.worst_ms if p99_bin == _BINS else min(p99_bin + 1, self.worst_ms)
        return {
            "lag_p99_ms": round(p99_ms, 1),
            "lag_max_ms": round(self.worst_ms, 1),
            "round_max_ms": round(self._longest_round_ms, 1),
        }
