"""Local days and months, as instants."""

from datetime import UTC, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo


def local_time(time_ms: int, zone: ZoneInfo) -> datetime:
    return (datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=time_ms)).astimezone(zone)


def next_midnight_ms(after_ms: int, zone: ZoneInfo) -> int:
    tomorrow = local_time(after_ms, zone).date() + timedelta(days=1)
    return round(datetime.combine(tomorrow, time(), zone).timestamp() * 1000)


def month_start_ms(time_ms: int, zone: ZoneInfo) -> int:
    """The start of the local month that this instant is in."""
    first_day = local_time(time_ms, zone).date().replace(day=1)
    return round(datetime.combine(first_day, time(), zone).timestamp() * 1000)


def next_month_ms(after_ms: int, zone: ZoneInfo) -> int:
    """The end of the local month that this instant is in."""
    return month_start_ms(month_start_ms(after_ms, zone) + 32 * 86_400_000, zone)


@lru_cache
def month_end_ms(month: str, zone: ZoneInfo) -> int:
    """The end of a local month, which is written as `month_of` does."""
    return next_month_ms(round(datetime.fromisoformat(f"{month}-15T00:00Z").timestamp() * 1000), zone)


def month_of(time_ms: int, zone: ZoneInfo) -> str:
    return f"{local_time(time_ms, zone):%Y-%m}"
