"""What a port's counter can have counted, and when a reading ends a gap.

Every reading is judged here, whether the port was polled or has sent it in a transaction. A port is polled at
each change, so the powers at both ends of a step bound it. Samples come when the charger likes and may
miss a pause or a burst, so at a port that `reports_transactions` the power is the weaker witness.
"""

import math

import numpy as np

from charger_drivers.interface import Traits
from emulator.accounting.gap import Gap, Outcome, Step, Stretch, stretch_from
from stations.arrays import MS_PER_HOUR, Floats, Ints

# Mains voltage may stand 10% high, and a car may draw a little over.
HEADROOM = 1.2
# Standby power that a meter need not count.
UNCOUNTED_KW = 0.05
# Above what any AC port delivers in its life, and where swapped words tend to land.
IMPLAUSIBLE_TOTAL_KWH = 1e7
# Readings after the first that must agree before a new baseline is believed.
CONFIRMATIONS = 2
# Between samples that are further apart than this, a car may have paused unseen.
LONGEST_SIGHTED_H = 0.3
# A sampled counter has stalled if it counts less than this share of what the power says.
STALLED_BELOW = 0.2
# The largest AC ports have 3 × 63 A. A counter's rate says something of its port after this time.
MOST_AC_KW, SHORTEST_TELLING_H = 44.0, 2 / 60


class MeterJudge:
    """`agreement` is the least share of the integrated power that each port's counter must count."""

    saved_state = "lag_ms lag_kwh"

    def __init__(self, rating_kw: Floats, agreement: Floats, traits: Traits) -> None:
        self.rating_kw, self.agreement, self.traits = rating_kw, agreement, traits
        self.lag_ms, self._lag_kwh = np.zeros(len(rating_kw), dtype=np.int64), np.full(len(rating_kw), 1e-6)

    def allow_lag(self, lag_ms: Ints | int) -> None:
        """Let counters be this far behind the time of their readings, if they may not be already."""
        np.maximum(self.lag_ms, lag_ms, out=self.lag_ms)
        self._lag_kwh = self.rating_kw * self.lag_ms / MS_PER_HOUR + 1e-6

    def slack_kwh(self, at: Ints | slice | int) -> Floats:
        """By how much counters may miss a bound, through their resolution and their lag."""
        slack_kwh: Floats = 2 * self.traits.resolution_kwh[at] + self._lag_kwh[at]
        return slack_kwh

    def rated_kwh(self, port: int, lasted_ms: int) -> float:
        """The most that the port's rating allows in this time."""
        return float(self.rating_kw[port] * lasted_ms / MS_PER_HOUR * HEADROOM)

    def step(self, port: int, powers_kw: tuple[float, float], lasted_ms: int, *, blind: bool = False) -> Step:
        """The energy between two readings with these powers, of which NaN is one that is not known."""
        hours, is_sampled = lasted_ms / MS_PER_HOUR, self.traits.reports_transactions.item(port)
        known_kw = [each for each in powers_kw if not math.isnan(each)]
        mean_kwh = sum(known_kw) / max(len(known_kw), 1) * hours
        most_kw = max([self.rating_kw.item(port), *known_kw])
        if not (blind or len(known_kw) < 2 or (is_sampled and hours > LONGEST_SIGHTED_H)):
            least_kw = max(min(known_kw) - UNCOUNTED_KW, 0) * self.agreement.item(port)
            return Step(
                least_kw * hours, mean_kwh, (most_kw if is_sampled else max(known_kw)) * hours * HEADROOM
            )
        if is_sampled and not known_kw and hours >= SHORTEST_TELLING_H:
            # With the counter as the only witness, it may be the scenario's rating that is wrong.
            most_kw = max(most_kw, MOST_AC_KW)
        # A sample's power is taken to have lasted a while.
        lasted_kwh = is_sampled * mean_kwh * LONGEST_SIGHTED_H / max(hours, LONGEST_SIGHTED_H)
        return Step(0.0, lasted_kwh, most_kw * hours * HEADROOM, mean_kwh - lasted_kwh)

    def outcome(self, port: int, gap: Gap, meter_kwh: float) -> Outcome | None:
        """The gap's unbooked energy, if this value of the counter ends it."""
        trusted, candidate, slack_kwh = gap["trusted"], gap["candidate"], float(self.slack_kwh(port))
        grown_kwh, is_sampled = meter_kwh - trusted["from_kwh"], self.traits.reports_transactions.item(port)
        counted_kwh = max(grown_kwh - gap["paid_kwh"], 0)
        # After a small rollback the counter climbs back into the slack, which must not pass for a recovery.
        rolled_back = candidate["from_kwh"] < trusted["from_kwh"] and fits(candidate, meter_kwh, slack_kwh)
        recovered = fits(trusted, meter_kwh, slack_kwh) and not rolled_back
        if not (recovered or fits(candidate, meter_kwh, slack_kwh)):
            candidate = gap["candidate"] = stretch_from(meter_kwh)
        if is_sampled and trusted["steps"] > CONFIRMATIONS and was_doubted(gap) and runs_slow(gap, meter_kwh):
            return Outcome(counted_kwh, new_baseline=True)
        if recovered:
            # A counter that lags its samples is waited for, so that the power places its energy.
            is_behind = is_sampled and grown_kwh < trusted["least_kwh"]
            return None if is_behind else Outcome(counted_kwh, new_baseline=False)
        # Within the slack even a frozen meter fits, so one that needs the slack must show more energy first.
        telling = fits(candidate, meter_kwh, 0) or not 0 < candidate["least_kwh"] <= 3 * slack_kwh
        if candidate["steps"] < CONFIRMATIONS or not telling:
            return None
        jump_kwh = candidate["from_kwh"] - trusted["from_kwh"]
        bridged_kwh = trusted["likely_kwh"] - candidate["likely_kwh"]
        if trusted["steps"] == candidate["steps"] + 1 and 0 < jump_kwh < bridged_kwh:
            # One short step may be a pause that no reading saw. The meter's word stands.
            bridged_kwh = jump_kwh
        energy_kwh = bridged_kwh + meter_kwh - candidate["from_kwh"]
        return Outcome(max(energy_kwh - gap["paid_kwh"], 0), new_baseline=True)


def fits(stretch: Stretch, meter_kwh: float, slack_kwh: float) -> bool:
    """Whether the counter can have this value after the stretch's steps."""
    grown_kwh = meter_kwh - stretch["from_kwh"]
    return max(stretch["least_kwh"] - slack_kwh, 0) <= grown_kwh <= stretch["most_kwh"] + slack_kwh


def runs_slow(gap: Gap, meter_kwh: float) -> bool:
    """Whether the counter moves, but by less than the power says."""
    trusted = gap["trusted"]
    return 0 < STALLED_BELOW * trusted["least_kwh"] <= meter_kwh - trusted["from_kwh"] <= trusted["most_kwh"]


def was_doubted(gap: Gap) -> bool:
    """Whether some value in the gap has not fitted."""
    return not math.isnan(gap["candidate"]["from_kwh"])


def plausible(meter_kwh: float) -> float:
    """A counter's value, or NaN for one that no counter shows."""
    return meter_kwh if 0 <= meter_kwh < IMPLAUSIBLE_TOTAL_KWH else math.nan
