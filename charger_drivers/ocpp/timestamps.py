"""Times as OCPP writes them, and as milliseconds since 1970."""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


@lru_cache(maxsize=16)
def format_time(time_ms: int) -> str:
    """ISO 8601 in UTC, as in 2026-01-05T12:00:00.000Z."""
    return (_EPOCH + time_ms * _MILLISECOND).isoformat(timespec="milliseconds").replace("+00:00", "Z")


@lru_cache(maxsize=16)
def parse_time(text: str, zone: tzinfo = UTC) -> int:
    """Read ISO 8601 with any fraction and offset. A time with no offset is in `zone`. Raises ValueError."""
    time = datetime.fromisoformat(text.strip().upper())
    return (time.replace(tzinfo=time.tzinfo or zone) - _EPOCH) // _MILLISECOND
