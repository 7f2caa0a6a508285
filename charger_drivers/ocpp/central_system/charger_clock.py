"""From a charger's timestamps to our own time, when its clock may be wrong and its messages late."""

from collections.abc import Callable
from datetime import UTC, timedelta, timezone, tzinfo
from typing import NamedTuple

from charger_drivers.ocpp.timestamps import parse_time
from stations.arrays import MS_PER_HOUR, QUARTER_MS

# A clock that is within this of ours counts as right.
TOLERANCE_MS = 5000
# A charger that has never been told the time counts from 1970 or 2000. This is 2015.
_EARLIEST_SET_MS = 1_420_070_400_000
_WIDEST_ZONE_MS = 14 * MS_PER_HOUR
# Two timestamps this far apart that are equally late show a slow clock, since a backlog catches up.
_STEADY_AFTER_MS = 4000
_STEADY_WITHIN_MS = 1500
_OTHER_ZONE = timezone(timedelta(hours=1))


class Instant(NamedTuple):
    """When something happened at a charger."""

    ms: int  # on our clock, and never in the future
    stamp_ms: int  # as the charger wrote it, which measures durations and identifies a repeated message


class ChargerClock:
    """Learns how far one charger's clock is ahead of ours. A time with no offset is first taken in `zone`."""

    saved_state = "ahead_ms checked"

    def __init__(self, now_ms: Callable[[], int], zone: tzinfo) -> None:
        self._now_ms, self._zone = now_ms, zone
        self.ahead_ms = 0
        self._checked = False  # whether any timestamp has been seen to be of the present
        self._late: tuple[int, int] | None = None  # when a late timestamp came, and how far ahead it was

    def read(self, text: object, *, live: bool = False) -> Instant:
        """The instant of a timestamp, or the present if it is missing or illegible.

        `live` says that the message is known to be of the present.
        """
        now_ms = self._now_ms()
        try:
            stamp_ms = parse_time(str(text), self._zone)
        except (ValueError, OverflowError):
            return Instant(now_ms, now_ms + self.ahead_ms)
        ahead_ms = stamp_ms - now_ms
        if abs(ahead_ms - self.ahead_ms) <= TOLERANCE_MS:
            self._checked, self._late = True, None
        elif (
            live
            or ahead_ms > self.ahead_ms
            or stamp_ms < _EARLIEST_SET_MS
            or (not self._checked and _is_zone_offset(ahead_ms) and _is_local(str(text)))
            or self._is_steadily_late(now_ms, ahead_ms)
        ):
            self.ahead_ms = ahead_ms if abs(ahead_ms) > TOLERANCE_MS else 0
            self._checked, self._late = True, None
        return Instant(min(stamp_ms - self.ahead_ms, now_ms), stamp_ms)

    def _is_steadily_late(self, now_ms: int, ahead_ms: int) -> bool:
        if self._late is None or abs(ahead_ms - self._late[1]) > _STEADY_WITHIN_MS:
            self._late = (now_ms, ahead_ms)
        return now_ms - self._late[0] >= _STEADY_AFTER_MS


def _is_local(text: str) -> bool:
    return parse_time(text, UTC) != parse_time(text, _OTHER_ZONE)


def _is_zone_offset(ahead_ms: int) -> bool:
    beside_ms = (ahead_ms + TOLERANCE_MS) % QUARTER_MS
    return abs(ahead_ms) <= _WIDEST_ZONE_MS and beside_ms <= 2 * TOLERANCE_MS
