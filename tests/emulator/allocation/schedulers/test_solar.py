import math
from pathlib import Path

import numpy as np
import pytest

from emulator.allocation.schedulers import make_scheduler, plan
from scenarios.series import StepSeries
from tests.emulator.allocation.schedulers.sites import by_hour, kwh_by_hour, run_site
from tests.emulator.allocation.schedulers.views import HOUR, planned, view_of

ROOF = StepSeries.constant(10)
THREE_PHASES = "volts = 230, amps = 16, phases = 3"


def offers(surplus_by_second, count=1, **fields):
    """What is offered at each of these times, to cars of 0.25 kW an amp that have declared nothing."""
    solar = make_scheduler("solar", Path())
    return [
        plan(solar, view_of(count, now_ms=1000 * second, surplus_kw=kw, solar_kw=ROOF, **fields)).tolist()
        for second, kw in surplus_by_second.items()
    ]


def test_it_starts_after_the_delay_and_then_follows_the_surplus_at_once():
    assert offers({0: 1.4, 100: 1.5, 159: 3, 160: 3, 161: 4.1, 162: 20}) == [[0], [0], [0], [12], [16], [32]]


def test_a_short_glimpse_of_sun_starts_nothing():
    assert offers({0: 5, 50: 0, 55: 5, 114: 5, 115: 5}) == [[0], [0], [0], [0], [20]]


@pytest.mark.parametrize("shade_kw", [-2, math.nan])
def test_a_cloud_or_a_lost_meter_is_bridged_at_the_least_current_until_the_delay_is_over(shade_kw):
    surplus = {0: 5, 60: 5, 100: shade_kw, 200: 5, 210: shade_kw, 389: shade_kw, 390: shade_kw}
    assert offers(surplus) == [[0], [20], [6], [20], [6], [6], [0]]


def test_it_asks_to_run_again_when_a_delay_is_over():
    solar = make_scheduler("solar", Path())
    plan(solar, view_of(1, now_ms=5000, surplus_kw=5, solar_kw=ROOF))
    assert solar.recheck_ms == 65_000


def test_as_many_cars_charge_as_can_have_their_least_current():
    assert offers({0: 4.25, 60: 4.25}, 3)[-1] == [11, 6, 0]
    assert offers({0: 4.25, 60: 4.25}, 3, min_a=np.array([12, 6, 6]))[-1] == [17, 0, 0]


def test_the_limits_hold_however_much_sun_there_is():
    assert offers({0: 50, 60: 50}, 2, room=[20])[-1] == [14, 6]


def test_without_a_roof_it_charges_as_llf_does():
    view = view_of(2, [40], departure_ms=[9 * HOUR, 3 * HOUR], needed_kwh=8, needed_h=1)
    assert planned("solar", view) == [8, 32]


def test_the_grid_tops_up_as_late_as_the_margin_allows(tmp_path):
    site = f"building.kw = 1\nsolar = {{ hourly = {by_hour(0, (10, 13, 4))}, share = 'surplus' }}"
    results = run_site(tmp_path, "solar", [(6, 18, 19)], site, **{"control.start_delay": "0s"})
    # Three hours at 3 kW, three more minutes at 6 A, and the rest at 8 kW until 17:45.
    expected = by_hour(0, (10, 13, 3), (13, 14, 0.075), (16, 17, 19 - 9.075 - 6), (17, 18, 6))
    assert kwh_by_hour(results) == pytest.approx(expected, abs=0.03)
    assert (results.summary["energy_kwh"], results.summary["solar_kwh"]) == pytest.approx((19, 9), abs=0.01)


def test_top_ups_that_share_a_limit_begin_early_enough_for_all(tmp_path):
    site = "solar.kw = 0\nsite.limit_kw = 9\n"
    site += 'site.curtailments = [{at = "15h", duration = "1h", limit_kw = 0}]'
    results = run_site(tmp_path, "solar", [(2, 18, 15), (3, 18, 15), (4, 17, 15)], site)
    assert (results.summary["energy_kwh"], results.summary["limit_violations"]) == (pytest.approx(45), 0)
    assert sum(kwh_by_hour(results)[:10]) == 0


def test_a_port_goes_to_one_phase_in_weak_sun_and_back_in_strong(tmp_path):
    site = f"solar.hourly = {by_hour(0, (8, 10, 2.3), (10, 12, 6.9), (12, 14, 2.3))}"
    results = run_site(tmp_path, "solar", [(7, 47, 100)], site, port=THREE_PHASES)
    events = results.table("events")
    switched = events[events["kind"] == "phase-switched"]
    assert [
        (time.hour, detail[17]) for time, detail in zip(switched["time"], switched["detail"], strict=True)
    ] == [
        (8, "1"),
        (10, "3"),
        (12, "1"),
    ]
    assert np.array(kwh_by_hour(results))[[7, 9, 11, 13, 15]] == pytest.approx(
        [0, 2.3, 6.9, 2.3, 0], abs=0.07
    )


def test_a_top_up_returns_to_three_phases(tmp_path):
    site = f"solar.hourly = {by_hour(0, (8, 12, 2.3))}"
    results = run_site(tmp_path, "solar", [(7, 16, 30)], site, port=THREE_PHASES)
    assert (results.summary["energy_kwh"], results.summary["peak_kw"]) == pytest.approx((30, 11.04))
    assert kwh_by_hour(results)[9:13] == pytest.approx([2.3, 2.3, 2.3, 0.07], abs=0.03)


def test_a_lost_meter_stops_the_sun_but_not_the_top_up(tmp_path):
    site = 'solar.kw = 3\nmeters = [{ name = "grid" }]\nfaults = [{ kind = "site-meter-lost", at = "8h" }]'
    hours = kwh_by_hour(run_site(tmp_path, "solar", [(6, 18, 12)], site))
    assert (hours[7], sum(hours[9:16]), sum(hours)) == pytest.approx((3, 0, 12), abs=0.03)


@pytest.mark.parametrize(
    ("scheduler", "left_kw", "others"),
    [("solar", 0, []), ("solar", 1.4, [(2, 18, 1)] * 3), ("solar", 3, []), ("optimal", 1.4, [])],
)
def test_a_car_is_done_in_time_although_a_curtailment_ends_its_stay(tmp_path, scheduler, left_kw, others):
    # The car takes 1.5 to 8 kW. It can use neither all the room before 12:00, nor 1.4 kW after.
    site = f"solar.kw = 0\ncarbon.hourly = {by_hour(400, (12, 18, 100))}\nsite.limit_kw = 60\n"
    site += f'site.curtailments = [{{at = "12h", limit_kw = {left_kw}}}]'
    summary = run_site(tmp_path, scheduler, [(2, 18, 40), *others], site).summary
    assert summary["energy_kwh"] == pytest.approx(40 + len(others), abs=0.01)
