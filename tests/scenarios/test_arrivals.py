from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from scenarios.arrivals import ArrivalsSpec, generate_arrivals
from scenarios.errors import InputError

DAY = 86_400_000
MONDAY = int(datetime.fromisoformat("2026-03-02T00:00:00Z").timestamp() * 1000)


def generate(days, zone="UTC", seed=1, start_ms=MONDAY, **keys):
    end_ms = start_ms + round(days * DAY)
    return generate_arrivals(
        ArrivalsSpec(**keys), start_ms, end_ms, ZoneInfo(zone), np.random.default_rng(seed)
    )


def local(time_ms, zone="UTC"):
    return pd.to_datetime(time_ms, unit="ms", utc=True).tz_convert(zone)


def test_the_daily_count_is_poisson_around_per_day():
    per_day = np.bincount((generate(400, per_day=50).arrival_ms - MONDAY) // DAY)
    # Four standard errors each: √(50/400) and 50·√(2/400).
    assert per_day.mean() == pytest.approx(50, abs=1.5)
    assert per_day.var() == pytest.approx(50, abs=14)


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/Los_Angeles", "Asia/Kathmandu"])
def test_the_shape_and_the_weekend_follow_local_time_across_a_clock_change(zone):
    shape = [1] + [0] * 7 + [3] + [0] * 15
    times = local(generate(42, zone, per_day=200, shape=shape, weekend_factor=0).arrival_ms, zone)
    assert set(times.hour) == {0, 8}
    assert set(times.day_of_week) == {0, 1, 2, 3, 4}
    assert (times.hour == 8).mean() == pytest.approx(0.75, abs=0.025)


def test_the_weekend_factor_scales_saturday_and_sunday():
    weekday = local(generate(70, per_day=200, weekend_factor=0.25).arrival_ms).day_of_week
    assert (weekday >= 5).sum() == pytest.approx(20 * 50, rel=0.13)
    assert (weekday < 5).sum() == pytest.approx(50 * 200, rel=0.04)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(0, DAY), st.floats(0, 3), st.none() | st.integers(1, 30))
def test_arrivals_are_ordered_whole_seconds_and_no_car_is_in_two_places(seed, offset_ms, days, vehicles):
    start_ms = MONDAY + offset_ms
    cars = generate(days, seed=seed, start_ms=start_ms, per_day=20, stay=["1s", "9d"], vehicles=vehicles)
    assert (np.diff(np.r_[start_ms, cars.arrival_ms, start_ms + round(days * DAY)]) >= 0).all()
    assert not (np.r_[cars.arrival_ms, cars.departure_ms, cars.patience_ms] % 1000).any()
    assert set(cars.vehicle) <= set(range(1, (vehicles or cars.vehicles) + 1))
    for vehicle in set(cars.vehicle):
        own = cars.vehicle == vehicle
        assert (cars.arrival_ms[own][1:] > cars.departure_ms[own][:-1]).all()


def test_long_stays_lose_no_arrivals_unless_the_number_of_vehicles_is_given():
    assert len(generate(10, per_day=30, stay="9d")) == len(generate(10, per_day=30, stay="1s"))
    assert len(generate(5, per_day=30, stay="9d", vehicles=12)) == 12


def test_a_vehicle_keeps_its_battery_and_charger():
    cars = generate(30, per_day=20, vehicles=40, single_phase_share=0.5)
    traits = set(zip(cars.vehicle, cars.capacity_kwh, cars.max_kw, cars.phases, cars.efficiency, strict=True))
    assert len(traits) == 40
    assert set(cars.phases) == {1, 3}


def test_the_wanted_energy_keeps_its_range_and_fits_the_battery():
    cars = generate(10, per_day=100, energy_kwh=[30, 40], capacity_kwh=[40, 50], initial_soc=0.5)
    assert cars.energy_kwh.mean() == pytest.approx(35, abs=0.4)
    assert (cars.initial_kwh >= 0).all()
    assert (cars.initial_kwh + cars.energy_kwh <= cars.capacity_kwh + 1e-9).all()


def test_no_battery_means_no_capacity():
    assert set(generate(1, per_day=50, battery="none").capacity_kwh) == {np.inf}


def test_changing_one_key_or_the_duration_leaves_the_other_draws():
    base, changed = generate(3, per_day=50), generate(6, per_day=50, energy_kwh=9)
    for name in ("arrival_ms", "departure_ms", "vehicle", "max_kw"):
        assert getattr(changed, name)[: len(base)].tolist() == getattr(base, name).tolist()
    assert generate(3, seed=2, per_day=50).arrival_ms.tolist() != base.arrival_ms.tolist()


def test_a_run_of_several_blocks_has_the_arrivals_that_release_0_1_0_drew_at_once():
    cars = generate(100, "Europe/Oslo", per_day=90, vehicles=25)
    assert (len(cars), cars.vehicle.sum(), cars.vehicle[-4:].tolist()) == (8482, 110_765, [24, 21, 8, 12])
    assert (cars.arrival_ms - MONDAY).sum() == 36_753_178_265_000
    assert cars.energy_kwh[-1] == pytest.approx(7.942463121876731, rel=1e-12)


def test_a_spec_reads_back_from_its_own_dump():
    spec = ArrivalsSpec(per_day=50, shape="evening", stay="2h")
    assert ArrivalsSpec(**spec.model_dump(mode="json")) == spec


def test_too_many_arrivals_are_refused_with_the_limit():
    with pytest.raises(InputError, match=r"about 36,500,000 arrivals, and the limit is 5,000,000"):
        generate(365, per_day=100_000)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shape": "office"}, "one of: public, workplace"),
        ({"shape": [1] * 23}, "needs 24 numbers"),
        ({"shape": [0] * 24}, "at least one hour"),
        ({"stay": ["0s", "1h"]}, "at least 1s"),
        ({"efficiency": 0}, "above zero"),
        ({"queue": -1}, "greater than or equal to 0"),
    ],
)
def test_an_impossible_key_is_refused_with_the_reason(keys, message):
    with pytest.raises(ValidationError, match=message):
        ArrivalsSpec(per_day=1, **keys)
