"""Time zones: as files name them, and their offsets from UTC as array work."""

import re
from collections.abc import Set
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from scenarios.arrays import Ints
from scenarios.local_times import DAY_MS, local_time, utc_offset_ms
from scenarios.series import StepSeries

_HOURS = (
    "hst -10 akst -9 pst -8 akdt -8 mst -7 pdt -7 mdt -6 est -5 cdt -5 edt -4 z 0 utc 0 gmt 0 wet 0 cet 1 "
    "mez 1 bst 1 west 1 cest 2 mesz 2 eet 2 eest 3 awst 8 jst 9 kst 9 acst 9.5 aest 10 acdt 10.5 aedt 11 "
    "nzst 12 nzdt 13"
)
_MINUTES = {name: round(float(hours) * 60) for name, hours in re.findall(r"(\S+) (\S+)", _HOURS)}
# The further ones stand for several zones or for either season, so they only say that the time is local.
ABBREVIATIONS = "|".join(_MINUTES) + "|cst|ist|ast|pt|mt|ct|et"

_NORTH_AMERICAN = re.compile(
    r"(eastern|central|mountain|pacific)(?: standard time| time)?(?: \(us & canada\))?"
)


@cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime", "Factory"}}


def iana_zone(text: str) -> ZoneInfo | None:
    """The zone with this IANA name, in any mix of cases."""
    if re.fullmatch(r"[A-Z][A-Za-z]+(/[A-Z][\w+-]+)+", text):  # This spares listing every zone.
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(text)
    name = _iana_names().get(text.lower().replace(" ", "_"))
    return ZoneInfo(name) if name else None


@lru_cache(maxsize=1024)
def zone_named_in(text: str) -> tzinfo | None:
    """The zone in a header or a title: `Start (UTC)`, `UTC+01:00`, `Europe/Oslo` or `CET`."""
    for name in re.findall(r"\b(?:[A-Z][a-z]+|US)(?:/[A-Z][\w+-]+)+", text):
        if zone := iana_zone(name):
            return zone
    spaced = re.sub(r"(UTC|Utc|GMT)", r" \1 ", text).replace("_", " ").lower()
    if match := re.search(r"(?:\b(?:utc|gmt)\s*|^)([-+−])\s*(0?\d|1[0-4])(?::?([0-5]\d))?\b", spaced):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    if re.search(r"\bgmt\W+bst\b", spaced):
        return ZoneInfo("Europe/London")
    if re.search(r"\b(utc|gmt)\b|^\s*utc(?=[a-z])|(?<=[a-z])utc\s*$", spaced):
        return UTC
    return ZoneInfo("CET") if re.search(r"\b(cet|mez)\b", spaced) else None


def other_zone_abbreviated_in(header: str, local: tzinfo | None) -> tzinfo | None:
    """The offset of `Start (PST)`, unless the local zone has it: such a header often stays on all year."""
    for name in re.findall(r"[(\[](\w+)[)\]]", header):
        if name.isupper() and name.lower() in _MINUTES:
            offset = timedelta(minutes=_MINUTES[name.lower()])
            seasons = [datetime(2024, month, 1, tzinfo=local).utcoffset() for month in (1, 7)]
            return None if offset in seasons else timezone(offset)
    return None


def zone_of_cell(text: str, others: Set[str] = frozenset()) -> tzinfo | None:
    """The zone in a cell of its own, or None if that is not sure. `others` are the column's other cells.

    An abbreviation such as PDT gives that row's very offset. CET, EET and WET are also IANA's names for
    zones with summer time, and are taken so unless the column has another abbreviation for the summer.
    """
    name = text[:100].lower()
    is_all_year = name in ("cet", "eet", "wet") and f"{name[:2]}st" not in map(str.lower, others)
    if name in _MINUTES and not is_all_year:
        return timezone(timedelta(minutes=_MINUTES[name]))
    if match := _NORTH_AMERICAN.fullmatch(name):
        return ZoneInfo(f"US/{match[1].title()}")
    if re.fullmatch(r"(utc|gmt)?\s*([-+−]\s*(\d\d?(:\d\d){0,2}|\d{4}))?|gmt\W+bst|cet\W+cest", name):
        return zone_named_in(name)
    # "(UTC+01:00) Europe/Oslo" is a zone with summer time, and not the offset that it begins with.
    return iana_zone(re.sub(r"^\(.*?\)\s*|\s*\(.*\)$", "", text[:100]))


def offset_ms_of(text: str) -> float:
    """The offset from UTC that a time's own `+01:00` or `CET` gives. It is infinite if there is no such."""
    if text[0].isalpha():
        return _MINUTES.get(text.lower(), np.nan) * 60_000
    offset = zone.utcoffset(None) if (zone := zone_named_in(text)) else None
    return np.inf if offset is None else offset.total_seconds() * 1000


def standard_time_of(zone: tzinfo) -> tzinfo:
    """The zone's winter time, all year round."""
    return timezone(min(datetime(2025, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))


def utc_offsets(around_ms: Ints, zone: tzinfo) -> StepSeries:
    """The zone's offset in ms, right within two days of each of these times."""

    changes = {}
    days = np.unique(np.unique(around_ms // DAY_MS)[:, None] + np.arange(-2, 3))
    for day_ms in (days * DAY_MS).tolist():
        changes[day_ms] = utc_offset_ms(day_ms, zone)
        if (after := utc_offset_ms(day_ms + DAY_MS, zone)) != changes[day_ms]:
            minutes_ms = range(day_ms, day_ms + DAY_MS + 1, 60_000)
            changes[next(time_ms for time_ms in minutes_ms if utc_offset_ms(time_ms, zone) == after)] = after
    return StepSeries(np.array(list(changes), dtype=np.int64), np.array(list(changes.values()), float))


def to_utc(local_ms: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each time by the offset before a clock change and by the one after.

    The two are equal, except in an hour that the clock repeats (the first is earlier) or skips (later).
    """
    offsets = utc_offsets(local_ms, zone)
    before, after = (offsets.at(local_ms + side).astype(np.int64) for side in (-DAY_MS, DAY_MS))
    first, second = local_ms - before, local_ms - after
    first_holds, second_holds = offsets.at(first) == before, offsets.at(second) == after
    return (
        np.where(second_holds & ~first_holds, second, first),
        np.where(first_holds & ~second_holds, first, second),
    )


def format_time(time_ms: int | np.integer, zone: tzinfo = UTC) -> str:
    """A time with its zone for a message, with seconds only if it has any."""
    time = local_time(int(time_ms), zone)
    return time.strftime("%Y-%m-%d %H:%M:%S %Z" if time.second else "%Y-%m-%d %H:%M %Z")
