"""Stays of one vehicle that cross the same month's end, whose parts a statement cannot work out itself."""

from zoneinfo import ZoneInfo

from pytest import approx

from emulator.accounting.booking import shared_month_ends
from tests.emulator.accounting.test_account_booking import log_of, ms, series, session

FEBRUARY_MS = ms("2025-02-01T00:00Z")


def around_midnight(hours_before, hours_after, kwh, vehicle):
    return session(
        FEBRUARY_MS - hours_before * 3_600_000, FEBRUARY_MS + hours_after * 3_600_000, kwh, vehicle
    )


def test_only_stays_that_cross_a_months_end_with_another_of_their_vehicle_are_split():
    log = log_of(
        around_midnight(9, -8, 5, "shared"),
        around_midnight(1, 3, 8, "shared"),
        around_midnight(1, 1, 4, "alone"),
        around_midnight(2, 1, 9, "shared"),
        session("2025-02-28T23:00Z", "2025-03-01T01:00Z", 4, "alone"),
    )
    parts = shared_month_ends(
        log, {"co2_kg": series({0: 100, FEBRUARY_MS: 400}), "cost": series({0: 2})}, ZoneInfo("UTC")
    )
    assert parts == [
        approx((2, "2025-01", 2, 0.2, 4)),
        approx((2, "2025-02", 6, 2.4, 12)),
        approx((4, "2025-01", 6, 0.6, 12)),
        approx((4, "2025-02", 3, 1.2, 6)),
    ]


def test_stays_that_share_a_months_end_are_split_although_they_end_in_different_months():
    log = log_of(around_midnight(1, 1, 2, "car"), around_midnight(1, 28 * 24 + 3, 676, "car"))  # both at 1 kW
    parts = shared_month_ends(log, {"co2_kg": series({0: 100})}, ZoneInfo("UTC"))
    assert [part[:3] for part in parts] == [
        approx((1, "2025-01", 1)),
        approx((1, "2025-02", 1)),
        approx((2, "2025-01", 1)),
        approx((2, "2025-02", 28 * 24)),
        approx((2, "2025-03", 3)),
    ]
