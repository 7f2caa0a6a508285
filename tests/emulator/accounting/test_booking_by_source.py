"""The solar share of real chargers, whose counters are coarse, late or silent.

The building draws 10 kW and the roof gives 15 kW, so 5 kW are left for the cars.
"""

import numpy as np
from pytest import approx

from emulator.accounting.late_energy import LateFlows
from emulator.accounting.load_log import SiteTerms
from emulator.accounting.solar_share import Roof
from stations.storage import Storage
from tests.emulator.accounting.rig import Rig, ms

FLOWS = "energy_kwh, solar_kwh, co2_kg, cost, grid_import_kwh, grid_export_kwh, grid_peak_kw"
BOTH = np.arange(2)


class SiteRig(Rig):
    def __init__(self, flows=(10, 15), **terms):
        super().__init__(site=SiteTerms(True, Roof(0, "surplus"), timely=False, **terms))
        self.books.intervals.note_site(ms(0), *flows)
        self.books.open(BOTH, BOTH + 1, ms(0))

    def poll(self, minute, *kw):
        self.go_to(minute)
        self.end_span(*kw)


def test_a_coarse_counter_gets_the_share_of_its_measured_power():
    rig = SiteRig()
    for minute in range(61):
        if minute and minute % 15 == 0:
            rig.book(minute, 1)
        rig.poll(minute, 0, 4)
    assert rig.select(FLOWS, "load") == [(4, 4, 0, 0, 0, 1, 0)]


def test_a_charger_that_reports_every_step_late_shares_the_sun_with_one_that_is_read():
    rig = SiteRig()
    rig.poll(0, 6, 12)
    for minute in range(1, 61):
        rig.book(minute, 0.1, port=0)
        rig.poll(minute, 6, 12)
        rig.books.book_late(1, 2, 2, (ms(minute - 1), ms(minute)), 0.2, estimated=False)
    assert rig.sessions("energy_kwh, solar_kwh") == [approx((6, 5 / 3)), approx((12, 10 / 3))]
    assert rig.select(FLOWS, "load") == [(18, 5, 1.3, 13, 13, 0, 13)]


def test_backlogs_of_unseen_charging_take_the_surplus_of_their_rows_between_them():
    rig = SiteRig()
    for minute in (0, 60, 80):
        rig.poll(minute, 0, 0)
    for port in (0, 1):
        rig.books.book_late(port, port + 1, port + 1, (ms(0), ms(60)), 10)
    assert rig.sessions("energy_kwh, solar_kwh, co2_kg") == [(10, 2.5, 0.75)] * 2
    assert rig.select(FLOWS, "load")[0] == (20, 5, 1.5, 15, 15, 0, 15)


def test_rows_that_passed_while_a_logger_was_down_get_their_flows():
    rig = SiteRig()
    rig.poll(0, 0, 0)
    rig.poll(150, 0, 0)
    rows = rig.select("building_kwh, solar_generated_kwh, grid_export_kwh", "load")
    assert rows == [(10, 15, 5), *[(5, 7.5, 2.5)] * 3]


def test_the_sun_that_a_roofs_meter_counted_in_a_gap_goes_to_the_cars_that_charged_in_it():
    rig = SiteRig(flows=(0, 0))
    rig.poll(60, 0, 0)
    rig.books.book_late(1, 2, 2, (ms(0), ms(60)), 10)
    rig.books.book_flows([LateFlows((ms(0), ms(60)), 0, 4)])
    assert rig.select(FLOWS, "load") == [(10, 4, 0.6, 6, 6, 0, 6)]


def test_a_grid_meters_export_over_a_gap_is_kept_when_the_cars_energy_is_added():
    rig = SiteRig(flows=(0, 0), has_real_grid_meter=True)
    rig.poll(60, 0, 0)
    rig.books.book_late(1, 2, 2, (ms(0), ms(60)), 10)
    rig.books.book_flows([LateFlows((ms(0), ms(60)), -4, 0)])
    assert rig.select("solar_kwh, solar_generated_kwh, grid_import_kwh, grid_export_kwh", "load") == [
        (10, 14, 0, 4)
    ]


def test_what_a_home_battery_gave_in_a_gap_is_not_sunshine():
    rig = SiteRig(flows=(0, 0), has_real_grid_meter=True, has_real_roof_meter=True)
    rig.poll(60, 0, 0)
    rig.books.book_late(1, 2, 2, (ms(0), ms(60)), 10)
    # The roof counted 1 kWh, and the grid meter nothing.
    rig.books.book_flows([LateFlows((ms(0), ms(60)), 1, 1)])
    assert rig.select("energy_kwh, solar_kwh, solar_generated_kwh", "load") == [(10, 1, 1)]


def test_what_a_real_battery_counted_in_a_gap_reaches_the_cars_with_its_sun():
    rig = SiteRig(flows=(0, 0), storage=Storage(20, 10, 0.81, 0))
    rig.poll(180, 0, 0)
    rig.books.book_late(1, 2, 2, (ms(120), ms(180)), 10)
    morning, evening = (ms(0), ms(60)), (ms(120), ms(180))
    # It took 10 kWh while the roof gave 6, so 4 came from the grid, at 100 g/kWh and a price of 1.
    rig.books.book_flows(
        [LateFlows(morning, 0, 6), LateFlows(morning, 0, 0, 10), LateFlows(evening, 0, 0, 0, 8.1)]
    )
    rows = rig.select("solar_kwh, co2_kg, cost, grid_import_kwh, grid_export_kwh", "load")
    assert rows[0] == approx((0, 0, 0, 4, 0))
    assert rows[-1] == approx((6 * 0.81, 0.4 + 1.9 * 0.4, 4 + 1.9 * 3, 1.9, 0))


def test_a_late_counter_gets_the_stored_energy_that_its_power_claimed():
    rig = SiteRig(flows=(0, 10, 10), storage=Storage(20, 10, 1, 0))
    rig.poll(60, 0, 0)
    rig.books.intervals.note_site(ms(60), 0, 0, -4)
    rig.poll(60, 0, 8)
    rig.poll(120, 0, 8)
    rig.books.book_late(1, 2, 2, (ms(60), ms(120)), 8)
    assert rig.select("solar_kwh, co2_kg", "sessions")[1] == approx((4, 4 * 0.2))


def test_what_a_real_battery_gives_beyond_its_known_charge_is_grid_energy():
    rig = SiteRig(flows=(0, 0, -4), storage=Storage(np.inf, np.inf, 0.9, 0))
    rig.poll(0, 0, 4)
    rig.books.book(1, 4.0)
    rig.poll(60, 0, 4)
    assert rig.select("solar_kwh, co2_kg, from_storage_kwh, grid_import_kwh", "load") == [(0, 0.4, 4, 0)]
