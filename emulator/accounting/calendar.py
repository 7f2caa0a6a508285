"""Local days and months, as instants."""

from datetime import date, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from scenarios.local_times import DAY_MS, instant_ms, local_time


def next_midnight_ms(after_ms: int, zone: ZoneInfo) -> int:
    return instant_ms(local_time(after_ms, zone).date() + timedelta(days=1), zone)


def month_start_ms(time_ms: int, zone: ZoneInfo) -> int:
    """The start of the local month that this instant is in."""
    return instant_ms(local_time(time_ms, zone).date().replace(day=1), zone)


def next_month_ms(after_ms: int, zone: ZoneInfo) -> int:
    """The end of the local month that this instant is in."""
    return month_start_ms(month_start_ms(after_ms, zone) + 32 * DAY_MS, zone)


@lru_cache
def month_end_ms(month: str, zone: ZoneInfo) -> int:
    """The end of a local month, which is written as `month_of` does."""
    return next_month_ms(instant_ms(date.fromisoformat(f"{month}-15"), zone), zone)


def month_of(time_ms: int, zone: ZoneInfo) -> str:
    return f"{local_time(time_ms, zone):%Y-%m}"
