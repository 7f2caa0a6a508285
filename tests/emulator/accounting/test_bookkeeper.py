"""Energy goes to the right session, port, vehicle and month, at the rates in the table in rig.py."""

from dataclasses import replace

import numpy as np
import pytest

from emulator.accounting.bookkeeper import SessionSource
from tests.emulator.accounting.rig import (
    AMOUNTS,
    CAR,
    CARBON,
    FEBRUARY,
    JANUARY,
    PORT,
    Rig,
    minutes,
    ms,
    steps,
)

STAY = f"id, vehicle, port, {minutes('start_ms')}, {minutes('end_ms')}"
PORT_TOTALS = f"sessions, occupied_ms / 60000.0, {AMOUNTS}"


def priced_or_not(rows, priced):
    return rows if priced else [(*row[:-1], None) for row in rows]


@pytest.mark.parametrize("priced", [True, False])
@pytest.mark.parametrize("has_left", [True, False])
def test_a_session_over_the_end_of_a_month_is_split_where_its_energy_flowed(has_left, priced):
    rig = Rig(priced=priced)
    rig.arrive(10)
    for minute, kwh in ((60, 2), (90, 3), (120, 4), (150, 5)):
        rig.book(minute, kwh)
    if has_left:
        rig.leave(150)
    # January has 0.2 + 0.6 + 0.8 kg and costs 2 + 3 + 12. February has 5 × 0.4 kg and costs 5 × 3.
    months = [(JANUARY, CAR, 1, 9, 1.6, 17), (FEBRUARY, CAR, 0, 5, 2, 15)]
    assert rig.months() == priced_or_not(months, priced)
    assert rig.sessions(f"{STAY}, {AMOUNTS}") == priced_or_not([(1, CAR, PORT, 10, 150, 14, 3.6, 32)], priced)
    ports = [(0, 0, 0, 0, 0), (1, 140, 14, 3.6, 32)]
    assert rig.select(PORT_TOTALS, "port_rows") == priced_or_not(ports, priced)
    assert list(rig.books.totals().values()) == pytest.approx([14, 3.6, 32 * priced, 0])


def test_sessions_add_up_by_port_and_by_vehicle_and_pass_nothing_on():
    rig = Rig()
    rig.books.open(np.array([0, 1]), np.array([1, 2]), np.array([ms(0), ms(5)]), np.array([20, np.nan]))
    rig.book(10, 1, port=0)
    rig.book(10, 2)
    rig.leave(20)
    rig.arrive(30, vehicle=1, wanted_kwh=8)
    rig.book(130, 0.5)
    rig.leave(140)
    rig.arrive(145, vehicle=1)
    rig.book(150, 0.25)
    rig.leave(150, port=0)
    rig.arrive(150, vehicle=2, port=0)
    assert rig.sessions(f"{STAY}, wanted_kwh, energy_kwh, estimated") == [
        (1, 1, 0, 0, 150, 20, 1, 0),
        (2, 2, 1, 5, 20, None, 2, 0),
        (3, 1, 1, 30, 140, 8, 0.5, 0),
        (4, 1, 1, 145, 150, None, 0.25, 0),
        (5, 2, 0, 150, 150, None, 0, 0),
    ]
    assert rig.select(PORT_TOTALS, "port_rows") == [(2, 150, 1, 0.1, 1), (3, 15 + 110 + 5, 2.75, 0.5, 4.25)]
    assert rig.months() == [
        (JANUARY, 1, 2, 1, 0.1, 1),
        (JANUARY, 2, 1, 2, 0.2, 2),
        (FEBRUARY, 1, 1, 0.75, 0.3, 2.25),
        (FEBRUARY, 2, 1, 0, 0, 0),
    ]


@pytest.mark.parametrize("priced", [True, False])
@pytest.mark.parametrize("has_left", [True, False])
def test_late_energy_is_booked_at_the_rates_and_in_the_months_of_its_own_time(has_left, priced):
    rig = Rig(priced=priced)
    rig.arrive(0)
    rig.book(30, 1)
    rig.book(140, 0.5)
    rig.go_to(150)
    if has_left:
        rig.leave(150)
        rig.arrive(150, vehicle=1)
    rig.books.book_late(PORT, 1, CAR, (ms(30), ms(150)), 12)
    # Each half hour gets 3 kWh: 0.3 + 0.6 + 0.6 kg for 3 + 3 + 9 in January, and 1.2 kg for 9 in February.
    months = [(JANUARY, CAR, 1, 1 + 9, 1.6, 1 + 15), (FEBRUARY, CAR, 0, 0.5 + 3, 1.4, 1.5 + 9)]
    months[1:1] = [(FEBRUARY, 1, 1, 0, 0, 0)] * has_left
    assert rig.months() == priced_or_not(months, priced)
    sessions = [(1, 13.5, 3, 26.5)] + [(0, 0, 0, 0)] * has_left
    assert rig.sessions(f"estimated, {AMOUNTS}") == priced_or_not(sessions, priced)
    assert rig.select(AMOUNTS, "port_rows") == priced_or_not([(0, 0, 0), (13.5, 3, 26.5)], priced)


def test_a_session_that_spans_a_months_end_leaves_nothing_to_the_next_at_its_port():
    rig = Rig()
    rig.arrive(0)
    rig.book(60, 4)
    rig.go_to(130)
    rig.books.book_late(PORT, 1, CAR, (ms(0), ms(60)), 1)
    rig.leave(130)
    rig.arrive(130, vehicle=1)
    rig.book(140, 2)
    assert rig.months() == [(JANUARY, CAR, 1, 5, 0.5, 5), (FEBRUARY, 1, 1, 2, 0.8, 6)]
    assert rig.sessions() == [(CAR, 5, 1), (1, 2, 0)]


@pytest.mark.parametrize("has_left", [True, False])
@pytest.mark.parametrize("was_estimated", [True, False])
def test_late_energy_that_was_metered_leaves_a_sessions_quality_as_it_was(was_estimated, has_left):
    rig = Rig()
    rig.arrive(0)
    rig.go_to(10)
    if has_left:
        rig.leave(10)
    rig.books.book_late(PORT, 1, CAR, (ms(0), ms(5)), 1, estimated=was_estimated)
    rig.books.book_late(PORT, 1, CAR, (ms(5), ms(10)), 2, estimated=False)
    assert rig.sessions() == [(CAR, 3, was_estimated)]


@pytest.mark.parametrize("names", [None, ["first", "second"]])
def test_a_replayed_session_keeps_its_row_and_name_in_the_log(names):
    rig = Rig(source=SessionSource(np.array([12, 15]), names and np.array(names, dtype=object)))
    for details in ({"log_index": 1}, {}, {"log_index": 0}):
        rig.arrive(0, **details)
        rig.leave(0)
    first, second = names or (None, None)
    assert rig.sessions("source_row, name") == [(15, second), (None, None), (12, first)]


def test_a_run_that_starts_just_after_a_local_midnight_starts_in_the_local_month():
    rig = Rig(start=130)
    rig.arrive(130)
    assert rig.months() == [(FEBRUARY, CAR, 1, 0, 0, 0)]


def test_a_month_keeps_a_little_clean_energy_from_a_session_that_began_before_it():
    rig = Rig(carbon=replace(CARBON, series=steps({0: 0})))
    rig.arrive(110)
    rig.book(130, 0.5)
    assert rig.months() == [(JANUARY, CAR, 1, 0, 0, 0), (FEBRUARY, CAR, 0, 0.5, 0, 1.5)]
