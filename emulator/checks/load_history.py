"""The highest load on each limit over time, in bounded memory, for the report's charts."""

import math

import numpy as np

from stations.arrays import Floats, finite
from stations.site import Site

MOST_STEPS = 512
# A site with many feeders gets fewer steps, because the history is written at every commit.
MOST_VALUES = 50_000
FIRST_STEP_MS = 250


class LoadHistory:
    """Peaks in equal steps of time. When the steps run out, they are merged in pairs."""

    saved_state = "start_ms step_ms steps_used peaks exports limit worst"

    def __init__(self, site: Site, start_ms: int) -> None:
        self._site, self._start_ms = site, start_ms
        pairs = max(min(MOST_STEPS, MOST_VALUES // max(len(site), 1)) // 2, 8)
        self._step_ms = FIRST_STEP_MS
        self._steps_used = 0
        # The last column is the site's limit, negated, so that its peak is the lowest limit.
        self._peaks = np.full((2 * pairs, len(site) + 1), -np.inf)
        self._exports = np.zeros((2 * pairs, len(site)))  # the lowest loads, where export broke a limit
        self._limit = site.limits.item(0) if len(site) else 0.0  # as of the last `add`
        self._worst = [0.0, math.inf]  # the site's load and limit, when the one was highest against the other
        self._in_last_step: list[Floats] = []  # loads that are not yet in `_peaks`

    def add(self, load: Floats, limits: Floats, from_ms: int, until_ms: int) -> None:
        """Note that each limit carried at most `load` from `from_ms` until just before `until_ms`."""
        limit = limits.item(0)
        if load.item(0) - limit > self._worst[0] - self._worst[1]:
            self._worst = [load.item(0), limit]
        last_step_ms = self._start_ms + (self._steps_used - 1) * self._step_ms
        if (
            last_step_ms <= from_ms
            and until_ms <= last_step_ms + self._step_ms
            and len(self._in_last_step) < 256
            and limit == self._limit
        ):
            self._in_last_step.append(load)
            return
        self._fold()
        peaks, half = self._peaks, len(self._peaks) // 2
        while until_ms - self._start_ms > self._step_ms * len(peaks):
            peaks[:half] = np.maximum(peaks[0::2], peaks[1::2])
            peaks[half:] = -np.inf
            self._exports[:half] = np.minimum(self._exports[0::2], self._exports[1::2])
            self._exports[half:] = 0
            self._step_ms *= 2
        self._steps_used = (until_ms - 1 - self._start_ms) // self._step_ms + 1
        steps = peaks[(from_ms - self._start_ms) // self._step_ms : self._steps_used]
        np.maximum(steps, [*load.tolist(), -limit], out=steps)
        self._limit = limit

    def edges_between(self, from_ms: int, until_ms: int, least_ms: int) -> range:
        """Instants strictly between these two, a step of the chart or `least_ms` apart."""
        step_ms = max(self._step_ms, least_ms, (until_ms - self._start_ms) // len(self._peaks))
        return range(from_ms + step_ms, until_ms, step_ms)

    def add_export(self, load: Floats, from_ms: int) -> None:
        """Note the negative loads that broke their limits in the time of the last `add`. Others are 0."""
        steps = self._exports[(from_ms - self._start_ms) // self._step_ms : self._steps_used]
        np.minimum(steps, load, out=steps)

    def describe(self) -> dict[str, object]:
        """The ledger's meta key `limit_loads`."""
        self._fold()
        site, steps = self._site, self._peaks[: self._steps_used].T.round(2)
        exports = self._exports[: self._steps_used].T.round(2)
        np.copyto(steps[:-1], exports, where=(exports < 0) & (-exports > steps[:-1]))
        limits = [
            {
                "name": name,
                "unit": unit,
                "limit": finite(limit),
                "peaks": np.where(own > -np.inf, own, 0.0).tolist(),
            }
            for name, unit, limit, own in zip(
                site.names, site.units, site.limits.tolist(), steps, strict=False
            )
        ]
        if (np.isfinite(steps[-1]) & (-steps[-1] != site.limits[0].round(2))).any():
            limits[0]["limits"] = [finite(-each) for each in steps[-1].tolist()]
            limits[0]["worst"] = self._worst
        return {"start_ms": self._start_ms, "step_ms": self._step_ms, "limits": limits}

    def _fold(self) -> None:
        if self._in_last_step:
            last = self._peaks[self._steps_used - 1, :-1]
            np.maximum(last, np.maximum.reduce(self._in_last_step), out=last)
            self._in_last_step.clear()
