"""What one meter shows of the load that is not ours, and whether it can be believed."""

import numpy as np

from stations.arrays import MS_PER_HOUR, NEVER_MS, Floats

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
# The estimate does not follow a fall of less than this many kW and amps, so noise causes no writes.
_DEADBAND = np.array([[0.02], [0.1]])


class MeterWatch:
    """`others` is the meter's phase load less that of our ports. `doubt` says why it cannot be relied on."""

    saved_state = (
        "others doubt known ports_loads silent_ms values shown_ms shown_ports_kw steady missed_ms miswired "
        "last_miss_ms"
    )

    def __init__(self, start_ms: int) -> None:
        self.others = np.zeros((2, 3))
        self.doubt = ""
        self.known = False  # whether the meter has ever answered
        self._ports_loads: list[tuple[int, Floats]] = [(start_ms, np.zeros((2, 3)))]
        self._silent_ms = NEVER_MS  # since when it has not answered
        # The last values, when they first appeared, and what the ports drew then.
        self._values: list[float] = []
        self._shown_ms, self._shown_ports_kw = start_ms, 0.0
        # The time, the ports' power and the rest, at the last reading before which the ports were steady.
        self._steady = [0.0, 0.0, 0.0]
        self._missed_ms = 0  # forgotten once the meter has followed a change
        self._last_miss_ms = 0
        self._miswired = False

    def note_ports(self, load: Floats, now_ms: int) -> None:
        """Take the phase load of the ports behind the meter, as they have just been read."""
        loads = self._ports_loads
        loads.append((now_ms, load))
        while loads[0][0] < now_ms - LAG_MS:
            del loads[0]

    def is_settling(self, now_ms: int) -> bool:
        """Whether later readings may tell more although nothing else changes."""
        lowest, highest = self._ports_range()
        return bool((highest - lowest > _DEADBAND).any()) or now_ms < self._missed_ms + HOLD_AFTER_MISS_MS

    def may_lag(self, now_ms: int) -> bool:
        """Whether it failed to show a change of the ports' power a short while ago."""
        return now_ms < self._last_miss_ms + HOLD_AFTER_MISS_MS

    def note_pause(self) -> None:
        """Polls are being left out, so the next reading cannot be compared with the last."""
        self._steady[0] = 0.0

    def note_silence(self, cause: str, now_ms: int) -> None:
        """The meter did not answer."""
        self._silent_ms = min(self._silent_ms, now_ms)
        if now_ms - self._silent_ms >= LOST_AFTER_MS or not self.known:
            self.doubt = f"it gives no reading ({cause})"

    def note_reading(self, load: Floats, values: list[float], most_export_kw: Floats, now_ms: int) -> None:
        """Take the meter's phase load. `values` is all that it shows, counters included."""
        lowest, highest = self._ports_range()
        ports_kw, steady = float(highest[0].sum()), (highest - lowest)[0].sum() < STEADY_KW
        is_news = values != self._values
        if is_news:
            self._values, self._shown_ms, self._shown_ports_kw = values, now_ms, ports_kw
        if is_news and steady:
            self._check_following(ports_kw, float(load[0].sum()) - ports_kw, now_ms)
        stood_ms = now_ms - self._shown_ms
        uncounted_kwh = abs(float(load[0].sum())) * stood_ms / MS_PER_HOUR
        unseen_change = steady and abs(ports_kw - self._shown_ports_kw) >= TELLING_KW

        if ports_kw < TELLING_KW and now_ms >= self._last_miss_ms + RETRY_AFTER_MS:
            self._miswired = False

        self.doubt = ""
        if stood_ms > LAG_MS and (uncounted_kwh > FROZEN_AFTER_KWH or unseen_change):
            self.doubt = "its values are frozen"
        elif ((lowest - load)[0] > most_export_kw * EXPORT_MARGIN + STEADY_KW).any():
            self.doubt = "it shows more export than there can be, so a current transformer may be miswired"
        elif self._miswired:
            self.doubt = "it does not follow the ports' power, so it may be slow or miswired"

        most = load - lowest
        least = most if steady else load - highest
        if not self.known:
            self.others = most
        else:
            # Believing in a fall too early is what would drive the cars to their maximum.
            may_fall = is_news and not self.doubt and now_ms >= self._missed_ms + HOLD_AFTER_MISS_MS
            falls = (most < self.others - _DEADBAND) & may_fall
            self.others = np.where(falls, most, np.maximum(self.others, least) if is_news else self.others)
        self.known, self._silent_ms = True, NEVER_MS

    def _ports_range(self) -> tuple[Floats, Floats]:
        loads = np.array([load for _, load in self._ports_loads])
        return loads.min(axis=0), loads.max(axis=0)

    def _check_following(self, ports_kw: float, others_kw: float, now_ms: int) -> None:
        before_ms, ports_before_kw, others_before_kw = self._steady
        self._steady = [now_ms, ports_kw, others_kw]
        change_kw = ports_kw - ports_before_kw
        if now_ms - before_ms > COMPARABLE_MS or abs(change_kw) < TELLING_KW:
            return
        missed = (others_before_kw - others_kw) / change_kw > MISSED_SHARE
        self._miswired = missed and (self._miswired or now_ms - self._missed_ms < MISSES_ADD_UP_MS)
        self._missed_ms = now_ms if missed else 0
        self._last_miss_ms = max(self._last_miss_ms, self._missed_ms)
