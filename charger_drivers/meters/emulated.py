"""What an emulated meter shows of the true flow, with its faults. There is no I/O here."""

from collections import deque
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from stations.arrays import MS_PER_HOUR
from stations.point_flow import PerPhase, PointFlow

_NONE: PerPhase = (0.0, 0.0, 0.0)
# The cosine of 120°, which is the angle between one phase's voltage and the next phase's current.
_WRONG_PHASE_FACTOR = -0.5


class Display(NamedTuple):
    """A `PointFlow` as a meter shows it, and a counter for each phase and direction."""

    volts: PerPhase
    current_a: PerPhase
    power_w: PerPhase
    import_kwh: float
    export_kwh: float
    phase_import_kwh: PerPhase
    phase_export_kwh: PerPhase

    @property
    def flow(self) -> PointFlow:
        """All but the counters of the phases."""
        return PointFlow(*self[:5])


class EmulatedMeter:
    """A meter at a point whose true flow is `flow_at(now_ms)`.

    `before_change` must be called before that flow changes. It costs nothing unless a fault needs it or
    the meter `counts_phases`, which only one with registers has to.
    """

    saved_state = (
        "is_lost frozen lag_ms history reversed_phases is_on_wrong_phase "
        "counted_ms counted_kwh offset_kwh phase_kwh has_no_total sleeps"
    )

    def __init__(
        self, flow_at: Callable[[int], PointFlow], start_ms: int, *, counts_phases: bool = False
    ) -> None:
        self.is_lost = False
        self.has_no_total = self.sleeps = False  # faults that show only in its registers
        self._flow_at = flow_at
        self._counts_phases = counts_phases
        self._looking_at_ms: int | None = None
        # Displays are kept as plain tuples, so that a checkpoint can hold them.
        self._frozen: tuple[Any, ...] | None = None
        self._lag_ms = 0
        self._history: deque[tuple[int, tuple[Any, ...]]] = deque()  # each as it was just before its time
        self._reversed_phases: list[int] = []
        self._is_on_wrong_phase = False
        self._counted_ms = start_ms
        self._counted_kwh = (0.0, 0.0)  # the true import and export at that time
        self._offset_kwh = (0.0, 0.0)  # the counters at the start, and what was miscounted since
        self._phase_kwh = (_NONE, _NONE)

    def start_from(
        self, import_kwh: float, export_kwh: float, phase_import_kwh: PerPhase, phase_export_kwh: PerPhase
    ) -> None:
        """Set the counters, before anything has flowed."""
        self._offset_kwh, self._phase_kwh = (import_kwh, export_kwh), (phase_import_kwh, phase_export_kwh)

    def display(self, now_ms: int) -> Display:
        """What it shows at this instant, whether or not it can be reached."""
        if self._frozen:
            return Display(*self._frozen)
        measured = self.measure(now_ms)
        return self._as_measured_at(now_ms - self._lag_ms) if self._lag_ms else measured

    def before_change(self, now_ms: int) -> None:
        """Take note of the flow up to this instant."""
        needed = self._counts_phases or self._lag_ms or self._is_miswired
        # Looking at the flow makes the physics call this again, also for changes that were due earlier.
        if needed and self._counted_ms < now_ms != self._looking_at_ms:
            self.measure(now_ms)

    def set_frozen(self, frozen: bool, now_ms: int) -> None:
        """Hold the present display, or let it go. The counters go on counting behind it."""
        self._frozen = tuple(self.display(now_ms)) if frozen else None

    def set_lag(self, lag_ms: int, now_ms: int) -> None:
        """Show what was measured this long before; 0 ends that. At first the present display is held."""
        measured = self.measure(now_ms)
        if not (lag_ms and self._lag_ms):
            self._history = deque([(now_ms, tuple(measured))] if lag_ms else [])
        self._lag_ms = lag_ms

    def set_reversed(self, phases: Collection[int], now_ms: int) -> None:
        """Turn the current transformers of these phases, from 1 to 3, the wrong way round."""
        self.measure(now_ms)
        self._reversed_phases = sorted(phases)

    def set_wrong_phase(self, is_wrong: bool, now_ms: int) -> None:
        """Put each current transformer on the next phase's conductor, or back on its own."""
        self.measure(now_ms)
        self._is_on_wrong_phase = is_wrong

    def measure(self, now_ms: int) -> Display:
        """What it would show if it were neither frozen nor lagging."""
        outer_ms, self._looking_at_ms = self._looking_at_ms, now_ms
        try:
            true = self._flow_at(now_ms)
        finally:
            self._looking_at_ms = outer_ms
        current_a, power_w = self._through_transformers(true)
        has_moved_on = now_ms > self._counted_ms
        if has_moved_on:
            self._count(true, power_w, now_ms)
        import_kwh, export_kwh = true.import_kwh + self._offset_kwh[0], true.export_kwh + self._offset_kwh[1]
        measured = Display(true.volts, current_a, power_w, import_kwh, export_kwh, *self._phase_kwh)
        if self._lag_ms and has_moved_on:
            self._history.append((now_ms, tuple(measured)))
            while self._history[1][0] <= now_ms - self._lag_ms:
                self._history.popleft()
        return measured

    @property
    def _is_miswired(self) -> bool:
        return self._is_on_wrong_phase or bool(self._reversed_phases)

    def _through_transformers(self, true: PointFlow) -> tuple[PerPhase, PerPhase]:
        if not self._is_miswired:
            return true.current_a, true.power_w
        current_a, power_w = np.array(true.current_a), np.array(true.power_w)
        if self._is_on_wrong_phase:
            current_a, power_w = np.roll(current_a, -1), np.roll(power_w, -1) * _WRONG_PHASE_FACTOR
        power_w[[phase - 1 for phase in self._reversed_phases]] *= -1
        return tuple(current_a.tolist()), tuple((power_w + 0.0).tolist())

    def _count(self, true: PointFlow, power_w: PerPhase, now_ms: int) -> None:
        """Add the time since the last look, in which the power was as now but for a car that tapers."""
        kwh_per_w = (now_ms - self._counted_ms) / MS_PER_HOUR / 1000
        imported, exported = true.import_kwh - self._counted_kwh[0], true.export_kwh - self._counted_kwh[1]
        self._counted_ms, self._counted_kwh = now_ms, (true.import_kwh, true.export_kwh)
        net_kwh = imported - exported
        if self._is_miswired:
            net_kwh += (sum(power_w) - sum(true.power_w)) * kwh_per_w
            self._offset_kwh = (
                self._offset_kwh[0] + max(net_kwh, 0.0) - imported,
                self._offset_kwh[1] + max(-net_kwh, 0.0) - exported,
            )
        if self._counts_phases:
            kwh, weights = np.array(power_w) * kwh_per_w, np.abs(power_w) + 1e-9
            kwh += (net_kwh - kwh.sum()) * weights / weights.sum()
            imports, exports = (np.array(self._phase_kwh) + np.maximum([kwh, -kwh], 0.0)).tolist()
            self._phase_kwh = tuple(imports), tuple(exports)

    def _as_measured_at(self, time_ms: int) -> Display:
        """The history begins with the last entry that is not after `time_ms`, if it has one."""
        from_ms, first = self._history[0][0], Display(*self._history[0][1])
        if time_ms < from_ms:
            return first
        until_ms, later = self._history[1][0], Display(*self._history[1][1])
        share = (time_ms - from_ms) / (until_ms - from_ms)
        old, new = (np.hstack(each[3:]) for each in (first, later))
        kwh = (old + (new - old) * share).tolist()
        return Display(*later[:3], kwh[0], kwh[1], tuple(kwh[2:5]), tuple(kwh[5:]))
