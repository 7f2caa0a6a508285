"""Which sun a port's energy gets when its counter shows it late, or never.

The building draws 10 kW and the roof gives 15 kW, so 5 kW are left for the cars.
"""

import numpy as np
import pytest
from pytest import approx

from emulator.accounting.intervals import READ_APART
from tests.emulator.accounting.rig import ms
from tests.emulator.accounting.test_booking_by_source import SiteRig


def draw(rig, from_minute, until_minute, *kw):
    rig.poll(from_minute, *kw)
    rig.poll(until_minute, *kw)


def book_late(rig, port, from_minute, until_minute, kwh):
    rig.books.book_late(port, port + 1, port + 1, (ms(from_minute), ms(until_minute)), kwh)


def surplus_kwh(rig):
    return [kwh for (kwh,) in rig.select("surplus_kwh", "load_rows")]


def test_late_energy_gets_the_sun_of_its_own_port_and_row_at_that_rows_rates():
    rig = SiteRig()
    draw(rig, 0, 60, 4, 0)  # all solar
    draw(rig, 60, 90, 10, 10)  # a quarter solar, the rest at 200 g/kWh and a price of 1
    draw(rig, 90, 150, 0, 0)
    book_late(rig, 1, 60, 90, 5)
    book_late(rig, 0, 0, 60, 4)
    book_late(rig, 0, 60, 90, 5)
    assert rig.sessions("energy_kwh, solar_kwh, co2_kg, cost") == [
        (9, 4 + 1.25, 0.75, 3.75),
        (5, 1.25, 0.75, 3.75),
    ]


@pytest.mark.parametrize(("start", "polls"), [(0, [0, 30]), (60, [0, 60, 90, 100])], ids=["open", "closed"])
def test_unseen_charging_in_half_a_row_takes_half_of_its_surplus(start, polls):
    rig = SiteRig()
    for minute in polls:
        rig.poll(minute, 0, 0)
    book_late(rig, 1, start, start + 15, 5)
    assert rig.sessions("solar_kwh") == [(0,), (5 * 0.25,)]
    assert surplus_kwh(rig)[start // 60] == 5 * 0.25


def test_energy_from_before_the_run_gets_no_sun():
    rig = SiteRig()
    draw(rig, 0, 60, 0, 4)
    book_late(rig, 1, -30, 30, 4)
    assert rig.sessions("energy_kwh, solar_kwh") == [(0, 0), (4, 2)]


def test_a_car_that_leaves_between_two_readings_of_all_ports_keeps_its_sun():
    rig = SiteRig()
    rig.poll(0, 0, 10)
    rig.go_to(30)
    rig.books.book(np.array([1]), np.array([5.0]))
    rig.end_span(0, 10, quality=READ_APART)
    rig.leave(30)
    rig.end_span(0, 0)
    rig.poll(60, 0, 0)
    assert rig.sessions("energy_kwh, solar_kwh") == [(0, 0), (5, 2.5)]


def test_a_change_of_power_between_two_readings_is_placed_by_the_energy():
    # 4 kWh in an hour are 10 kW for a quarter of it, and then 2 kW.
    rig = SiteRig()
    rig.poll(0, 0, 10)
    rig.go_to(60)
    rig.books.book(np.array([1]), np.array([4.0]))
    rig.end_span(0, 2)
    assert rig.select("solar_kwh, surplus_kwh", "load_rows") == [approx((0.25 * 5 + 0.75 * 2, 0.75 * 3))]
