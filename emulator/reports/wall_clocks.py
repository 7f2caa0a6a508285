"""Local times to the minute, for listings that have tens of thousands of them."""

from datetime import date, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from scenarios.local_times import utc_offset_ms
from stations.arrays import DAY_MS

_MINUTE_MS = 60_000
_DAYS_KEPT = 4096


class WallClock:
    """Asks the zone about each day once, and about single times only on the days of clock changes."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._offset_all_day_ms = lru_cache(_DAYS_KEPT)(self._steady_offset_ms)

    def text(self, time_ms: int) -> str:
        """As in "2026-01-31 23:59"."""
        offset_ms = self._offset_all_day_ms(time_ms // DAY_MS)
        local_ms = time_ms + (utc_offset_ms(time_ms, self._zone) if offset_ms is None else offset_ms)
        return _date_text(local_ms // DAY_MS) + _minute_text(local_ms % DAY_MS // _MINUTE_MS)

    def _steady_offset_ms(self, utc_day: int) -> int | None:
        first_ms = utc_offset_ms(utc_day * DAY_MS, self._zone)
        return first_ms if first_ms == utc_offset_ms((utc_day + 1) * DAY_MS - 1, self._zone) else None


@lru_cache(_DAYS_KEPT)
def _date_text(day: int) -> str:
    return f"{date(1970, 1, 1) + timedelta(day)} "


@lru_cache(24 * 60)
def _minute_text(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
