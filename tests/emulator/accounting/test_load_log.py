"""The rows of the site's load, at the rates in the table in rig.py."""

import numpy as np
import pytest

from emulator.accounting.load_log import SiteTerms
from emulator.accounting.row_grid import RowGrid
from tests.emulator.accounting.rig import AMOUNTS, CARBON, PORT, PRICE, ZONE, Rig, minutes, ms


def spread(rig, first, last, kwh):
    """The minute at which each row begins that gets some of the energy, and the kWh that it gets."""
    before = dict(rig.select(f"{minutes('start_ms')}, energy_kwh", "load_rows"))
    rig.books.book_late(PORT, 0, 0, (ms(first), ms(last)), kwh)
    after = rig.select(f"{minutes('start_ms')}, energy_kwh", "load_rows")
    return [(minute, now - before.get(minute, 0)) for minute, now in after if now != before.get(minute, 0)]


@pytest.mark.parametrize("priced", [True, False])
def test_a_row_has_its_own_energy_and_the_rates_of_its_time(priced):
    rig = Rig(priced=priced)
    for minute, kwh in ((20, 1), (60, 2), (70, 4), (135, 5)):
        rig.book(minute, kwh)
    if priced:
        rows = [(0, 60, 3, 0.3, 3, 100), (60, 90, 4, 0.8, 4, 200), (90, 120, 0, 0, 0, 200)]
        rows += [(120, 135, 5, 2, 15, 400)]
    else:
        rows = [(0, 60, 3, 0.3, None, 100), (60, 120, 4, 0.8, None, 200), (120, 135, 5, 2, None, 400)]
    assert rig.load_rows(f"{AMOUNTS}, g_per_kwh") == rows
    assert rig.load.fallback_kwh() == 4


def test_once_the_rates_stay_as_they_are_a_row_may_last_until_local_midnight():
    grid = RowGrid(CARBON, PRICE, ZONE, 7 * 86_400_000, ms(0))
    assert grid.next_end_ms(ms(121)) == ms(120 + 24 * 60)


def test_late_energy_is_shared_by_time_and_takes_each_rows_own_rates():
    rig = Rig()
    rig.book(30, 1)
    rig.go_to(150)
    assert spread(rig, 45, 135, 9) == [(0, 1.5), (60, 3), (90, 3), (120, 1.5)]
    assert rig.load_rows(f"{AMOUNTS}, peak_kw") == [
        (0, 60, 2.5, 0.25, 2.5, 2.5),
        (60, 90, 3, 0.6, 3, 6),
        (90, 120, 3, 0.6, 9, 6),
        (120, 150, 1.5, 0.6, 4.5, 3),
    ]
    assert rig.load.fallback_kwh() == pytest.approx(6)


@pytest.mark.parametrize(
    ("first", "last", "pieces"),
    [
        (60, 90, [(60, 0.5)]),
        (70, 80, [(60, 0.5)]),
        (90, 120, [(90, 0.5)]),
        (120, 140, [(120, 0.5)]),
        (70, 70, [(60, 0.5)]),
        (60, 60, [(0, 0.5)]),  # What a reading finds has flowed before it.
    ],
)
def test_late_energy_touches_only_the_rows_of_its_time(first, last, pieces):
    rig = Rig()
    rig.go_to(150)
    assert spread(rig, first, last, 0.5) == pieces


def test_energy_of_the_very_first_instant_is_not_lost():
    rig = Rig()
    assert spread(rig, 0, 0, 2) == [(0, 2)]
    assert rig.load_rows("energy_kwh, peak_kw") == [(0, 0, 2, 0)]


def test_a_peak_counts_power_that_lasted_and_power_carried_into_the_row():
    rig = Rig()
    for minute, kw in ((10, 4), (10, 30), (10, 7), (50, 5), (70, 0.5), (100, 0.25)):
        rig.go_to(minute)
        rig.end_span(0, kw)
    # The 30 kW lasted no time. 5 kW flowed on into the second row, and 0.5 kW into the third.
    assert rig.load_rows("peak_kw") == [(0, 60, 7), (60, 90, 5), (90, 100, 0.5)]


@pytest.mark.parametrize(("timely", "peak_kw"), [(True, 6), (False, 0.5)])
def test_a_peak_is_at_least_the_mean_unless_the_counters_lag(timely, peak_kw):
    rig = Rig(site=SiteTerms(timely=timely))
    rig.end_span(0, 0.5)
    rig.book(20, 2)
    assert rig.load_rows("peak_kw") == [(0, 20, peak_kw)]


def test_a_peak_stays_when_the_power_falls():
    rig = Rig()
    for minute, kw in ((10, 9), (20, 2), (30, 1)):
        rig.go_to(minute)
        rig.end_span(0, kw)
    assert rig.load_rows("peak_kw") == [(0, 30, 9)]


def test_a_row_of_no_length_is_not_written_and_passes_its_energy_on():
    rig = Rig()
    assert rig.load_rows() == []
    rig.book(0, 2)
    rig.go_to(30)
    assert rig.load_rows() == [(0, 30, 2, 0.2, 2)]


def test_energy_at_the_fallback_intensity_includes_the_open_row():
    rig = Rig()
    rig.arrive(0)
    rig.book(70, 2)
    rig.book(100, 3)
    rig.books.work_off()
    assert rig.load.fallback_kwh() == 5


def test_a_reading_that_comes_rows_late_is_shared_among_them_by_time():
    rig = Rig()
    rig.arrive(30)
    rig.now_ms = ms(150)
    rig.books.book(np.array([PORT]), np.array([12.0]))
    assert rig.load_rows("energy_kwh") == [(0, 60, 3), (60, 90, 3), (90, 120, 3), (120, 150, 3)]
    assert rig.months() == [("2025-01", 2, 1, 9, 1.5, 15), ("2025-02", 2, 0, 3, 1.2, 9)]
