"""How late a paced run did something, and how long that took."""

from itertools import accumulate

# Lags above this share one count, so that memory stays flat however long the run.
_LONGEST_COUNTED_MS = 10_000


class LagRecord:
    """A histogram of lags, to the millisecond."""

    saved_state = "counts latest_ms worst_ms longest_round_ms"

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        self.latest_ms = 0.0
        self.worst_ms = 0.0
        self._longest_round_ms = 0.0

    def add(self, lag_s: float, round_s: float = 0.0) -> None:
        """Note one lag, and how long the work took once it had begun."""
        self._longest_round_ms = max(self._longest_round_ms, round_s * 1000)
        self.latest_ms = lag_s * 1000
        self.worst_ms = max(self.worst_ms, self.latest_ms)
        whole_ms = min(int(self.latest_ms), _LONGEST_COUNTED_MS)
        self._counts[whole_ms] = self._counts.get(whole_ms, 0) + 1

    def facts(self) -> dict[str, float]:
        """The summary's `lag_p99_ms`, `lag_max_ms` and `round_max_ms`."""
        lags_ms, total = sorted(self._counts), sum(self._counts.values())
        so_far = zip(lags_ms, accumulate(map(self._counts.__getitem__, lags_ms)), strict=True)
        whole_ms = next((lag_ms for lag_ms, count in so_far if count >= 0.99 * total), 0)
        p99_ms = self.worst_ms if whole_ms == _LONGEST_COUNTED_MS else min(whole_ms + 1, self.worst_ms)
        return {
            "lag_p99_ms": round(p99_ms, 1),
            "lag_max_ms": round(self.worst_ms, 1),
            "round_max_ms": round(self._longest_round_ms, 1),
        }
