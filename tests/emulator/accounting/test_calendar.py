"""Local days and months, at their edges."""

from emulator.accounting.calendar import month_of, next_midnight_ms
from scenarios.local_times import local_time
from tests.emulator.accounting.rig import FEBRUARY, JANUARY, ZONE, ms


def test_a_day_and_a_month_end_at_local_midnight_to_the_millisecond():
    midnight_ms = ms(120)
    assert local_time(midnight_ms - 1, ZONE).isoformat() == "2025-01-31T23:59:59.999000+01:00"
    assert (month_of(midnight_ms - 1, ZONE), month_of(midnight_ms, ZONE)) == (JANUARY, FEBRUARY)
    assert next_midnight_ms(midnight_ms - 1, ZONE) == midnight_ms
    assert next_midnight_ms(midnight_ms, ZONE) == midnight_ms + 86_400_000
