"""Between instants, which are milliseconds since 1970 in UTC, and what a local clock shows."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo

MS_PER_HOUR, DAY_MS = 3_600_000, 86_400_000
EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday, and Monday is 0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def local_time(time_ms: int, zone: tzinfo) -> datetime:
    return (_EPOCH + timedelta(milliseconds=time_ms)).astimezone(zone)


def utc_offset_ms(time_ms: int, zone: tzinfo) -> int:
    return (local_time(time_ms, zone).utcoffset() or timedelta()) // timedelta(milliseconds=1)


def instant_ms(moment: date, zone: tzinfo) -> int:
    """The instant of a day's start or of a time, in this zone unless it has its own."""
    moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
    return round(moment.replace(tzinfo=moment.tzinfo or zone).timestamp() * 1000)
