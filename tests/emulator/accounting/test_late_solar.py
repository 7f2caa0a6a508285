"""Which sun a port's energy gets when its counter shows it late, or never.

The building draws 10 kW and the roof gives 15 kW, so 5 kW are left for the cars.
"""

import numpy as np
import pytest
from pytest import approx

from emulator.accounting.solar_share import Roof, divide_solar, port_powers
from tests.emulator.accounting.rig import ms
from tests.emulator.accounting.test_site_bookkeeper import SiteRig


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


@pytest.mark.parametrize("late", [False, True])
def test_a_port_is_taken_to_draw_its_power_for_two_hours_after_its_last_energy(late):
    rig = SiteRig()
    rig.poll(0, 0, 4)
    if not late:
        rig.book(30, 2)
    rig.poll(30, 0, 4)
    if late:
        book_late(rig, 1, 0, 30, 2)
    for minute in range(60, 241, 30):
        rig.poll(minute, 0, 4)
    # 1 kW is left over until minute 150, and then 5 kW.
    assert surplus_kwh(rig) == [1, 0.5, 0.5, 0.5 + 2.5, 5]


def test_a_car_that_leaves_between_two_readings_of_all_ports_keeps_its_sun():
    rig = SiteRig()
    rig.poll(0, 0, 10)
    rig.book(30, 5)
    rig.books.note_site(5, 7.5, np.array([0, 10_000.0]), ms(30), all_read=False)
    rig.leave(30)
    rig.poll(60, 0, 0)
    assert rig.sessions("energy_kwh, solar_kwh") == [(0, 0), (5, 2.5)]


def test_a_change_of_power_between_two_readings_is_placed_by_the_energy():
    # 4 kWh in an hour are 10 kW for a quarter of it, and then 2 kW.
    powers = port_powers(*np.array([[10.0], [2.0], [4.0], [0.001]]), hours=1)
    assert (powers.first_share, powers.mean_kw) == (approx([0.25]), approx([4]))
    taken_kw, exported_kw = divide_solar(Roof(share="surplus"), 15, 10, powers)
    assert (taken_kw, exported_kw) == (approx([0.25 * 5 + 0.75 * 2]), approx(0.75 * 3))
