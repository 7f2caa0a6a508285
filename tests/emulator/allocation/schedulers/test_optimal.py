import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulator.allocation.schedulers import make_scheduler, plan
from emulator.allocation.schedulers.expected_arrivals import ExpectedArrivals
from emulator.allocation.schedulers.forecasts import ForecastErrors, power_ahead
from emulator.allocation.schedulers.stays import stays_of
from tests.emulator.allocation.schedulers.sites import by_hour, kwh_by_hour, run_site
from tests.emulator.allocation.schedulers.test_whole_runs import (
    commuters,
    run_with,
    write_carbon,
    write_replay,
)
from tests.emulator.allocation.schedulers.views import (
    HOUR,
    assert_safe,
    hourly,
    planned,
    random_view,
    view_of,
)

CLEAN_AT_NOON = f"carbon.hourly = {by_hour(400, (12, 14, 100))}\n"
CHEAP_AT_NINE = 'price = { per_kwh = 0.3, windows = [{ start = "09:10", end = "11:10", per_kwh = 0.1 }] }\n'


def test_the_objective_chooses_the_clean_or_the_cheap_hours(tmp_path):
    by_co2, by_cost = (
        run_site(tmp_path, "optimal", [(8, 14, 16)], CLEAN_AT_NOON + CHEAP_AT_NINE, **keys).summary
        for keys in ({}, {"control.objective": "cost"})
    )
    assert [by_co2[key] for key in ("energy_kwh", "co2_kg", "cost")] == pytest.approx(
        [16, 1.6, 4.8], abs=0.002
    )
    assert [by_cost[key] for key in ("energy_kwh", "co2_kg", "cost")] == pytest.approx(
        [16, 6.4, 1.6], abs=0.002
    )


def test_under_a_limit_only_what_does_not_fit_goes_to_a_dirty_hour(tmp_path):
    summary = run_site(tmp_path, "optimal", [(8, 16, 16)] * 2, CLEAN_AT_NOON + "site.limit_kw = 10").summary
    assert (summary["energy_kwh"], summary["limit_violations"]) == (pytest.approx(32), 0)
    assert summary["co2_kg"] == pytest.approx(20 * 0.1 + 12 * 0.4, abs=0.01)


def test_delivery_comes_before_a_clean_hour_that_is_curtailed(tmp_path):
    curtailed = 'site.curtailments = [{ at = "12h", duration = "2h", limit_kw = 2 }]'
    summary = run_site(tmp_path, "optimal", [(8, 14, 16)], CLEAN_AT_NOON + curtailed).summary
    assert (summary["energy_kwh"], summary["co2_kg"]) == pytest.approx((16, 4 * 0.1 + 12 * 0.4), abs=0.01)


def test_a_car_that_stays_past_the_runs_end_is_served_within_the_run(tmp_path):
    results = run_site(tmp_path, "optimal", [(20, 40, 16)], CLEAN_AT_NOON)
    assert results.summary["energy_kwh"] == pytest.approx(16)


@pytest.mark.parametrize(("share", "solar_kwh"), [("surplus", 4 * 3), ("pro-rata", 4 * 4 * 5 / (2 + 4))])
def test_the_sun_is_used_as_the_sharing_rule_counts_it(tmp_path, share, solar_kwh):
    site = f'building.kw = 2\nsolar = {{ hourly = {by_hour(0, (10, 14, 5))}, share = "{share}" }}'
    summary = run_site(tmp_path, "optimal", [(6, 18, 16)], site).summary
    assert (summary["energy_kwh"], summary["solar_kwh"]) == pytest.approx((16, solar_kwh), rel=0.01)


def test_a_demand_charge_fills_the_valleys_of_the_buildings_load(tmp_path):
    site = (
        f"building.hourly = {by_hour(2, (8, 12, 10))}\nprice = {{ per_kwh = 0.2, demand_charge_per_kw = 9 }}"
    )
    results = run_site(tmp_path, "optimal", [(8, 16, 20)] * 2, site, **{"control.objective": "cost"})
    # 40 kWh for the cars and 48 for the building, in eight hours.
    assert results.summary["energy_kwh"] == pytest.approx(40)
    assert results.summary["demand_peak_kw"] == pytest.approx(11, abs=0.05)
    assert kwh_by_hour(results)[8:16] == pytest.approx([1] * 4 + [9] * 4, abs=0.05)


@pytest.mark.parametrize(("per_kw", "peak_kw"), [(3, 8), (30, 2)])
def test_a_peak_is_bought_only_if_the_cheap_hours_pay_for_it(tmp_path, per_kw, peak_kw):
    # A further kW moves 2 kWh to a price that is 0.2 lower, and the day bears a thirtieth of its charge.
    keys = {"control.objective": "cost", "price.demand_charge_per_kw": per_kw}
    summary = run_site(tmp_path, "optimal", [(8, 16, 16)], CHEAP_AT_NINE, **keys).summary
    assert (summary["energy_kwh"], summary["demand_peak_kw"]) == pytest.approx((16, peak_kw), abs=0.05)


@pytest.mark.parametrize("limit_kw", [48, 24])
def test_it_delivers_like_llf_and_saves_most_of_what_hindsight_allows(tmp_path, limit_kw):
    write_carbon(tmp_path, 48)
    path = write_replay(tmp_path, *commuters(24, days=2))
    keys = {"site.limit_kw": limit_kw, "control.interval": "15m"}
    llf, optimal = (run_with(path, tmp_path, name, **keys) for name in ("llf", "optimal"))
    assert optimal.summary["energy_kwh"] >= 0.995 * llf.summary["energy_kwh"]
    possible_kg = llf.summary["co2_kg"] - llf.hindsight()["hindsight_co2_kg"]
    assert llf.summary["co2_kg"] - optimal.summary["co2_kg"] >= 0.8 * possible_kg > 0


@pytest.mark.slow
def test_it_delivers_like_llf_in_a_day_of_workplace(tmp_path):
    llf, optimal = (
        run_with("workplace", tmp_path, name, duration="1d").summary for name in ("llf", "optimal")
    )
    assert optimal["energy_kwh"] >= 0.995 * llf["energy_kwh"]
    assert optimal["co2_kg"] < llf["co2_kg"]
    assert optimal["limit_violations"] == 0


def test_cars_that_have_not_declared_do_not_wait():
    view = view_of(
        3,
        carbon=hourly(400, 100),
        departure_ms=[9 * HOUR, 9 * HOUR, 2**62],
        needed_kwh=[8, np.inf, 8],
        needed_h=[1, np.inf, 1],
    )
    assert planned("optimal", view) == [0, 32, 32]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000), name=st.sampled_from(["optimal", "solar"]), surplus_kw=st.floats(-5, 90))
def test_the_currents_keep_to_the_limits_and_the_least_current(seed, name, surplus_kw):
    view = random_view(seed)
    least_a = np.minimum(view.max_a, 6 + view.port % 5)
    view = type(view)(**vars(view) | {"min_a": least_a, "solar_kw": hourly(5, 40), "surplus_kw": surplus_kw})
    amps = make_scheduler(name, None).schedule(view) if len(view) else plan(None, view)
    assert_safe(view, amps)
    assert ((amps == 0) | (amps >= least_a)).all()


def test_most_of_the_mean_of_the_busy_days_is_expected_again():
    expected = ExpectedArrivals()
    for day, kwh in enumerate([20, 30, 2]):
        now_ms = (24 * day + 9) * HOUR
        view = view_of(1, now_ms=now_ms, departure_ms=now_ms + 8 * HOUR, needed_kwh=kwh, needed_h=kwh / 8)
        expected.remember(now_ms, stays_of(view, 2**60))
    coming = expected.before(view_of(1, now_ms=(72 + 7) * HOUR), (72 + 12) * HOUR)
    assert set(coming.arrival_ms) == {(72 + 9) * HOUR}
    assert coming.needed_kwh.sum() == pytest.approx(0.85 * 25)
    assert not len(expected.before(view_of(1, now_ms=(72 + 10) * HOUR), (72 + 18) * HOUR).arrival_ms)


def test_no_more_cars_are_expected_than_there_are_free_ports():
    expected = ExpectedArrivals()
    view = view_of(4, now_ms=9 * HOUR, departure_ms=17 * HOUR, needed_kwh=20, needed_h=2.5)
    expected.remember(9 * HOUR, stays_of(view, 2**60))
    for free_ports, kwh in ((9, 80), (1, 20)):
        view = view_of(1, now_ms=32 * HOUR, departure_ms=40 * HOUR, free_ports=free_ports)
        assert expected.before(view, 40 * HOUR).needed_kwh.sum() == pytest.approx(kwh)


def test_the_part_of_the_sun_that_clouds_took_is_expected_to_be_missing_tomorrow():
    errors, sun_kw = ForecastErrors(), hourly(*by_hour(0, (8, 16, 20)) * 9)
    for now_ms in range(0, (8 * 24 + 6) * HOUR, HOUR // 4):
        view = view_of(1, now_ms=now_ms, solar_kw=sun_kw, surplus_kw=0.7 * float(sun_kw.at(now_ms)))
        errors.note(view)
    solar_kw = power_ahead(view, (8 * 24 + np.array([6, 8, 16, 20])) * HOUR, errors)[1]
    assert solar_kw == pytest.approx([0, 14, 0], abs=0.5)


def test_at_a_site_with_steps_of_load_a_car_leaves_little_for_the_end_of_its_stay(tmp_path):
    site = f"carbon.hourly = {by_hour(400, (12, 13, 200), (13, 14, 100))}\n"
    site += "building = { kw = 1, steps = { per_day = 1, kw = [1, 2] } }"
    results = run_site(tmp_path, "optimal", [(8, 14, 8)], site)
    # On the first day it leaves for the last 90 minutes 37% of what it could take in them.
    assert kwh_by_hour(results)[12:14] == pytest.approx([8 - 0.37 * 12, 0.37 * 12], abs=0.7)
    assert results.summary["energy_kwh"] == pytest.approx(8)
