"""The rules by themselves. The worked examples go over the wire, in charge_point/test_smart_charging.py."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from charger_drivers.ocpp.charging_profiles import Outlet, composite_schedule, read_profile, with_profile
from charger_drivers.ocpp.timestamps import format_time, parse_time
from tests.charger_drivers.ocpp.profiles import DEFAULT, MAX, TX, profile

OUTLET = Outlet(1, 32, 230, 3, 0)


def composite(*installed, seconds=3600, unit="A", outlet=OUTLET, most_periods=2000):
    profiles = []
    for connector, fields in installed:
        profiles = with_profile(profiles, read_profile(fields, connector, 0))
    return composite_schedule(profiles, [outlet], unit, 0, seconds, most_periods)


def steps(*installed, **options):
    periods = composite(*installed, **options)["chargingSchedulePeriod"]
    return {each["startPeriod"]: each["limit"] for each in periods}


@pytest.mark.parametrize(
    ("text", "time_ms"),
    [
        ("1970-01-01T00:00:01Z", 1000),
        ("1970-01-01T02:00:01.5+02:00", 1500),
        ("1970-01-01t00:00:00.123456789z", 123),
        ("2026-01-05T00:00:00", 1_767_571_200_000),
    ],
)
def test_times_are_read_with_any_fraction_and_offset(text, time_ms):
    assert parse_time(text) == time_ms == parse_time(format_time(time_ms))


def test_a_connectors_own_default_displaces_that_of_the_box_while_it_speaks():
    assert steps((0, profile(1, DEFAULT, 5, 8)), (1, profile(2, DEFAULT, 0, 16, duration=600))) == {
        0: 16,
        600: 8,
    }
    assert steps((0, profile(1, DEFAULT, 5, 8)), (2, profile(2, DEFAULT, 0, 16))) == {0: 8}


def test_a_profile_replaces_one_with_its_id_or_its_place_even_before_it_is_valid():
    later = {"validFrom": "1970-01-01T00:10:00Z"}
    assert steps((1, profile(1, DEFAULT, 0, 10)), (1, profile(2, DEFAULT, 0, 16, **later))) == {
        0: 32,
        600: 16,
    }
    assert steps((1, profile(1, DEFAULT, 9, 10)), (0, profile(1, MAX, 0, 20))) == {0: 20}


def test_a_weekly_schedule_is_cut_at_its_recurrence():
    weekly = profile(1, DEFAULT, 0, {0: 6, 86_400: 20, 700_000: 9}, "1969-12-31T00:00:00Z", recurs="Weekly")
    assert steps((1, weekly), seconds=8 * 86_400) == {0: 20, 6 * 86_400: 6, 7 * 86_400: 20}


def test_watts_are_spread_over_the_phases_that_the_connector_has_and_rounded_down():
    watts = (1, profile(1, DEFAULT, 0, 7000, unit="W"))
    assert steps(watts) == {0: 10.1}
    assert steps(watts, unit="W") == {0: 7000}
    assert steps(watts, outlet=OUTLET._replace(phases=1)) == {0: 30.4}


def test_a_schedule_with_too_many_periods_says_how_far_it_reaches():
    daily = profile(1, DEFAULT, 0, {0: 6, 3600: 16}, "1970-01-01T00:00:00Z", recurs="Daily")
    schedule = composite((1, daily), seconds=10**15, most_periods=4)
    assert (schedule["duration"], len(schedule["chargingSchedulePeriod"])) == (2 * 86_400, 4)


@pytest.mark.parametrize(
    ("connector", "fields", "reason"),
    [
        (1, profile(1, MAX, 0, 16), "belongs on connector 0"),
        (0, profile(1, TX, 0, 16), "cannot be on connector 0"),
        (1, profile(1, DEFAULT, -1, 16), "stackLevel"),
        (1, profile(1, DEFAULT, 0, -1), "negative"),
        (1, profile(1, DEFAULT, 0, {}), "start at 0"),
        (1, profile(1, DEFAULT, 0, {60: 16}), "start at 0"),
        (1, profile(1, DEFAULT, 0, {0: 16, 90: 8, 60: 6}), "after the one before"),
        (1, profile(1, DEFAULT, 0, 16, phases=0), "numberPhases"),
        (1, profile(1, DEFAULT, 0, 16, "noon"), "startSchedule is not"),
        (1, profile(1, DEFAULT, 0, 16, chargingProfileKind="Recurring"), "recurrencyKind"),
    ],
)
def test_a_profile_that_breaks_a_rule_is_refused_with_the_reason(connector, fields, reason):
    with pytest.raises(ValueError, match=reason):
        read_profile(fields, connector, 0)


SECONDS = st.integers(0, 40)
DRAWN = st.tuples(
    st.sampled_from([MAX, DEFAULT, TX]),
    st.integers(0, 2),
    st.dictionaries(SECONDS, st.integers(0, 40), max_size=3).map(
        lambda more: dict(sorted(({0: 7} | more).items()))
    ),
    *(SECONDS,) * 4,
)


@given(st.lists(DRAWN, max_size=6, unique_by=lambda each: each[:2]))
def test_the_composite_schedule_agrees_with_the_rules_applied_to_each_second(drawn):
    def limit_of(purpose, second):
        speaking = [
            (level, [limit for start, limit in periods.items() if zero + start <= second][-1])
            for kind, level, periods, zero, duration, valid_from, valid_for in drawn
            if kind == purpose and zero <= second < zero + duration and 0 <= second - valid_from < valid_for
        ]
        return [max(speaking)[1]] if speaking else []

    installed = []
    for number, (purpose, level, periods, zero, duration, valid_from, valid_for) in enumerate(drawn):
        validity = {
            "validFrom": format_time(valid_from * 1000),
            "validTo": format_time((valid_from + valid_for) * 1000),
        }
        fields = profile(
            number, purpose, level, periods, format_time(zero * 1000), duration=duration, **validity
        )
        installed.append((int(purpose != MAX), fields))
    found = steps(*installed, seconds=90)

    for second in range(90):
        expected = min([32, *limit_of(MAX, second), *(limit_of(TX, second) or limit_of(DEFAULT, second))])
        assert found[max(start for start in found if start <= second)] == expected
