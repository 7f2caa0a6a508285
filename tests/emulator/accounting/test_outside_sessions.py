"""What real chargers bring: cards, backlogs, standby and no meter. The rates are those of `rig`."""

import numpy as np

from emulator.accounting.load_log import SiteTerms
from emulator.accounting.vehicle_names import VehicleNames
from tests.emulator.accounting.rig import AMOUNTS, CAR, FEBRUARY, JANUARY, PORT, Rig, ms


def test_a_card_becomes_a_vehicle_once_and_is_known_after_a_resume():
    rig = Rig()
    names = ["04:A2", "Bo", "04:A2", "unknown", "", "'; --\ud800"]
    assert [rig.books.vehicle_named(name) for name in names] == [3, 2, 3, 0, 0, 4]
    rig.arrive(0, vehicle=4)
    rig.book(30, 2)
    assert rig.months() == [(JANUARY, 4, 1, 2, 0.2, 2)]
    assert VehicleNames(rig.ledger).number_of("04:A2") == 3


def test_a_backlog_from_before_the_run_is_kept_whole_and_makes_no_peak():
    rig = Rig(site=SiteTerms(timely=False))
    rig.go_to(70)
    rig.books.open_late(PORT, CAR, ms(-60 * 24 * 40))
    rig.books.book_late(PORT, 1, CAR, (ms(-600), ms(-300)), 30, estimated=True)
    rig.books.book_late(PORT, 1, CAR, (ms(-30), ms(30)), 4, estimated=False)
    rig.leave(70)
    assert rig.load_rows(f"{AMOUNTS}, peak_kw")[0] == (0, 60, 34, 3.4, 34, 0)
    assert rig.months() == [(JANUARY, CAR, 1, 34, 3.4, 34)]
    assert rig.select("occupied_ms", "port_rows")[PORT] == (70 * 60_000,)


def test_a_session_that_is_heard_of_late_counts_in_the_month_in_which_it_began():
    rig = Rig()
    rig.go_to(150)
    rig.books.open_late(PORT, CAR, ms(90))
    rig.books.book_late(PORT, 1, CAR, (ms(90), ms(150)), 4)
    assert rig.months() == [(JANUARY, CAR, 1, 2, 0.4, 6), (FEBRUARY, CAR, 0, 2, 0.8, 6)]


def test_an_open_session_moves_to_its_card_with_all_its_months():
    rig = Rig()
    rig.arrive(0, vehicle=0)
    rig.book(30, 2)
    rig.book(150, 1)
    assert [row[1] for row in rig.months()] == [0, 0]
    rig.books.rebook_open(PORT, CAR)
    rig.leave(160)
    assert rig.months() == [(JANUARY, CAR, 1, 2, 0.2, 2), (FEBRUARY, CAR, 0, 1, 0.4, 3)]
    assert rig.sessions() == [(CAR, 3, 0)]


def test_standby_is_in_every_total_but_in_no_session():
    rig = Rig()
    rig.go_to(30)
    rig.books.book_standby(PORT, (ms(0), ms(30)), 0.5)
    rig.arrive(30)
    rig.book(50, 2)
    assert rig.sessions() == [(CAR, 2, 0)]
    assert rig.select("sessions, energy_kwh, standby_kwh", "port_rows")[PORT] == (1, 2.5, 0.5)
    assert rig.months() == [(JANUARY, 0, 0, 0.5, 0.05, 0.5), (JANUARY, CAR, 1, 2, 0.2, 2)]
    assert rig.load_rows() == [(0, 50, 2.5, 0.25, 2.5)]


def test_the_mark_of_a_missing_meter_ends_with_its_session():
    rig = Rig()
    rig.arrive(0)
    rig.books.mark_unmetered(np.array([PORT]))
    rig.leave(10)
    rig.arrive(20)
    assert rig.select("quality", "sessions") == [("unmetered",), ("metered",)]
