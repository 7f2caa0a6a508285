"""What one meter shows of the load that is not ours, and whether it can be believed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stations.arrays import MS_PER_HOUR, NEVER_MS, Floats, any_of
from stations.point_flow import PointFlow

# A meter's values may be this old, so they may show any load that the ports had within this time.
LAG_MS = 10_000
LOST_AFTER_MS = 10_000
# The coarsest counters step by 0.1 kWh. A meter that shows nothing new over this much energy is frozen.
FROZEN_AFTER_KWH = 0.25
# A change of the ports' power by this much must show on the meter. Less than STEADY_KW is no change.
TELLING_KW = 1.0
STEADY_KW = 0.3
# A meter that misses this share of such a change may be slow or miswired, or the building made a step.
MISSED_SHARE = 0.4
HOLD_AFTER_MISS_MS = 300_000
MISSES_ADD_UP_MS = 600_000
# While the safe budget lets no car charge, a meter cannot show that it follows again, so it gets a new try.
RETRY_AFTER_MS = 1_800_000
# Readings further apart than this say nothing about the change between them.
COMPARABLE_MS = 90_000
# Export may pass the roof's rating by this factor, and then by STEADY_KW, on each phase.
EXPORT_MARGIN = 1.2
# A phase whose import turns into an export of the same size, to within this share, may have been reversed.
MIRROR_SHARE = 0.05
# A meter that moves against a change of the ports' power by this share of it, or more, may be reversed too.
OPPOSED_SHARE = 0.5
# The estimate does not follow a fall of less than this many kW and amps, so noise causes no writes.
_DEADBAND = np.array([[0.02], [0.1]])
_ENDLESS_KW = 1e9


class PortsRange(NamedTuple):
    """The phase load of the ports behind a meter: the least and the most within `LAG_MS`, and the latest."""

    lowest: Floats
    highest: Floats
    latest: Floats


class MeterWatch:
    """`others` is the meter's phase load less our ports and the battery. `doubt` says what is amiss."""

    saved_state = (
        "others doubt known ports_moved silent_ms values shown_ms shown_ports_kw steady missed_ms miswired "
        "last_miss_ms phases_kw may_be_reversed"
    )

    def __init__(self, start_ms: int, breaks_limit: Callable[[Floats], bool] = lambda _: False) -> None:
        """`breaks_limit` says whether a phase load at this meter would be more than some limit allows."""
        self._breaks_limit = breaks_limit
        self._phases_kw = [0.0, 0.0, 0.0]  # at the last reading
        self.may_be_reversed = False  # until it has followed a change of the ports' power
        self.others = np.zeros((2, 3))
        self.doubt = ""
        self.known = False  # whether the meter has ever answered
        self._ports_moved = False  # shortly before the last reading
        self._silent_ms = NEVER_MS  # since when it has not answered
        # The last values, when they first appeared, and what the ports drew then.
        self._values: list[float] = []
        self._shown_ms, self._shown_ports_kw = start_ms, 0.0
        # The time, the ports' power and the rest, at the last reading before which the ports were steady.
        self._steady = [0.0, 0.0, 0.0]
        self._missed_ms = 0  # forgotten once the meter has followed a change
        self._last_miss_ms = 0
        self._miswired = False

    def is_settling(self, now_ms: int) -> bool:
        """Whether later readings may tell more although nothing else changes."""
        return self._ports_moved or now_ms < self._missed_ms + HOLD_AFTER_MISS_MS

    def may_lag(self, now_ms: int) -> bool:
        """Whether it may have failed to show a change of the ports' power a short while ago."""
        return now_ms < self._last_miss_ms + HOLD_AFTER_MISS_MS

    def note_pause(self) -> None:
        """Polls are being left out, so the next reading cannot be compared with the last."""
        self._steady[0] = 0.0

    def note_silence(self, cause: str, now_ms: int) -> bool:
        """The meter did not answer. Returns whether it counts as lost."""
        self._silent_ms = min(self._silent_ms, now_ms)
        if is_lost := now_ms - self._silent_ms >= LOST_AFTER_MS or not self.known:
            self.doubt = f"it gives no reading ({cause})"
        return is_lost

    def note_reading(
        self,
        flow: PointFlow,
        ports: PortsRange,
        most_export_kw: Floats,
        now_ms: int,
        storage: Floats | None = None,
    ) -> None:
        """Take a reading. `storage` is the phase load of a battery behind the meter."""
        shown, (lowest, highest, latest), total_kw = flow.phase_load(), ports, sum(flow.power_w) / 1000
        load, storage_kw = (shown, 0.0) if storage is None else (shown - storage, sum(storage[0].tolist()))
        values = [*flow.volts, *flow.current_a, *flow.power_w, flow.import_kwh, flow.export_kwh]
        # A battery that holds the meter at zero shows the changes in its place.
        values += [storage_kw] * (storage_kw != 0 and abs(total_kw) < STEADY_KW)
        ports_kw = sum(highest[0].tolist())
        self._ports_moved = lowest is not highest and any_of(highest - lowest > _DEADBAND)
        steady = not self._ports_moved or ports_kw - sum(lowest[0].tolist()) < STEADY_KW
        if steady and self.may_be_reversed and any(map(_is_mirrored, shown[0].tolist(), self._phases_kw)):
            # It has been turned back.
            self.may_be_reversed = self._miswired = False
        elif steady and self.known:
            expected_kw = (self.others[0] + latest[0] + (shown[0] - load[0])).tolist()
            if any(map(_is_mirrored, expected_kw, shown[0].tolist())):
                self.may_be_reversed = self._could_hide_an_excess(flow, most_export_kw)
        self._phases_kw = shown[0].tolist()
        is_news = values != self._values
        if is_news:
            self._values, self._shown_ms, self._shown_ports_kw = values, now_ms, ports_kw
        if is_news and steady:
            self._check_following(ports_kw, total_kw - storage_kw - ports_kw, now_ms)
            self.may_be_reversed = self.may_be_reversed and self._could_hide_an_excess(flow, most_export_kw)
        stood_ms = now_ms - self._shown_ms
        uncounted_kwh = abs(total_kw) * stood_ms / MS_PER_HOUR
        unseen_change = steady and abs(ports_kw - self._shown_ports_kw) >= TELLING_KW

        if ports_kw < TELLING_KW and now_ms >= self._last_miss_ms + RETRY_AFTER_MS:
            self._miswired = False

        self.doubt = ""
        if stood_ms > LAG_MS and (uncounted_kwh > FROZEN_AFTER_KWH or unseen_change):
            self.doubt = "its values are frozen"
        elif any_of(lowest[0] - load[0] > most_export_kw * EXPORT_MARGIN + STEADY_KW):
            self.doubt = "it shows more export than there can be, so a current transformer may be miswired"
        elif self._miswired:
            self.doubt = "it does not follow the ports' power, so it may be slow or miswired"
        elif self.may_be_reversed and ports_kw >= TELLING_KW and self._breaks_limit(np.abs(shown)):
            self.doubt = "a current transformer may be reversed, in which case a limit is broken"
            self._miswired, self._last_miss_ms = True, now_ms

        most = load - lowest
        least = most if steady else load - highest
        if not steady and self._breaks_limit(shown):
            # An excess that the meter shows is ended, even if it may be the ports' own of a moment ago.
            least, self._last_miss_ms = load - latest, now_ms
        if not self.known:
            self.others = most
        else:
            # Believing in a fall too early is what would drive the cars to their maximum.
            may_fall = is_news and not self.doubt and now_ms >= self._missed_ms + HOLD_AFTER_MISS_MS
            falls = (most < self.others - _DEADBAND) & may_fall
            self.others = np.where(falls, most, np.maximum(self.others, least))
        self.known, self._silent_ms = True, NEVER_MS

    def _could_hide_an_excess(self, flow: PointFlow, most_export_kw: Floats) -> bool:
        """Under a small roof, an excess that is reversed shows as more export than there can be."""
        export_kw = np.minimum(most_export_kw * EXPORT_MARGIN + STEADY_KW, _ENDLESS_KW)
        return self._breaks_limit(np.array([export_kw, export_kw * 1000 / max(flow.volts[0], 100)]))

    def _check_following(self, ports_kw: float, others_kw: float, now_ms: int) -> None:
        before_ms, ports_before_kw, others_before_kw = self._steady
        self._steady = [now_ms, ports_kw, others_kw]
        change_kw = ports_kw - ports_before_kw
        if now_ms - before_ms > COMPARABLE_MS or abs(change_kw) < TELLING_KW:
            return
        missed_share = (others_before_kw - others_kw) / change_kw
        missed, was_suspect = missed_share > MISSED_SHARE, self._miswired or self.may_be_reversed
        self._miswired = missed and (was_suspect or now_ms - self._missed_ms < MISSES_ADD_UP_MS)
        self.may_be_reversed = missed and (self.may_be_reversed or missed_share >= 1 + OPPOSED_SHARE)
        self._missed_ms = now_ms if missed else 0
        self._last_miss_ms = max(self._last_miss_ms, self._missed_ms)


def _is_mirrored(import_kw: float, kw: float) -> bool:
    return import_kw > STEADY_KW and abs(import_kw + kw) < MIRROR_SHARE * import_kw
