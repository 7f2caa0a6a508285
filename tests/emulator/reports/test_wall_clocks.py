from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from emulator.reports.wall_clocks import WallClock


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Oslo", "2026-03-29"),
        ("America/Los_Angeles", "2026-11-01"),
        ("Australia/Lord_Howe", "2026-04-04"),  # by half an hour
        ("Pacific/Apia", "2011-12-30"),  # by a whole day
        ("Africa/Monrovia", "1972-01-07"),  # from an offset with seconds
        ("Asia/Kathmandu", "1970-01-01"),  # no change, but times before the epoch
    ],
)
def test_times_around_a_clock_change_are_those_of_the_standard_library(zone, day):
    clock, first = WallClock(ZoneInfo(zone)), datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(2)
    for step in range(1000):
        moment = first + step * timedelta(seconds=431)
        expected = f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}"
        assert clock.text(round(moment.timestamp()) * 1000 + 999) == expected
