from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.policy_table import Case
from emulator.allocation.routine import Routine
from scenarios.fleet import FleetSpec

HOUR_MS = 3_600_000
ONE, THERE = np.array([0]), np.array([True])
NIGHTS = [{"arrive": "18:00", "leave": "06:00"}]
BATTERY = {"battery": "ideal", "capacity_kwh": 50, "initial_soc": 0.9, "daily_kwh": 12}


def one_car(zone="UTC", start_ms=0, **keys):
    return Routine(FleetSpec(count=1, **keys), ZoneInfo(zone), 1, start_ms)


def test_a_car_is_ready_only_during_its_local_hours():
    car = one_car("Asia/Tokyo", presence=NIGHTS)
    assert [hour for hour in range(24) if car.advance(hour * HOUR_MS, THERE)[0]] == list(range(9, 21))


def test_a_car_drives_while_away_and_asks_once_below_its_threshold():
    car = one_car(**BATTERY, presence=NIGHTS)
    ready = [bool(car.advance(hour * HOUR_MS, THERE)[0]) for hour in (4, 12, 18, 28)]
    assert ready == [False, False, True, True]
    visit = car.visits(ONE, 28 * HOUR_MS, 32 * HOUR_MS)
    assert (visit.cars.initial_kwh[0], visit.cars.wanted_kwh[0]) == pytest.approx((33, 17))
    assert visit.departure_ms.tolist() == [30 * HOUR_MS]
    car.charged(ONE, np.array([10.0]))
    assert car.stored_kwh == pytest.approx([33 + 0.9 * 10])
    assert not car.advance(29 * HOUR_MS, THERE)[0]


def test_driving_beyond_an_empty_battery_is_counted_as_unmet():
    car = one_car(**BATTERY)
    for hour in range(0, 121, 4):
        car.advance(hour * HOUR_MS, THERE)
    assert car.driving_unmet_kwh == pytest.approx(5 * 12 - 45)


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_a_car_leaves_by_the_local_clock_on_the_night_that_it_changes(day):
    def at_ms(clock):
        return int(
            datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=ZoneInfo("Europe/Oslo")).timestamp()
            * 1000
        )

    visit = one_car("Europe/Oslo", presence=NIGHTS).visits(ONE, at_ms("00:00"), at_ms("08:00"))
    assert visit.departure_ms.tolist() == [at_ms("06:00")]


def test_some_drivers_unplug_before_the_time_that_they_declared():
    routine = Routine(FleetSpec(count=4000, early_unplug=0.25), ZoneInfo("UTC"), 1, 0)
    visits = routine.visits(np.arange(4000), 0, 4 * HOUR_MS)
    early = visits.departure_ms[visits.departure_ms < visits.declared_departure_ms]
    assert (visits.declared_departure_ms == 4 * HOUR_MS).all()
    assert (len(early), early.mean()) == pytest.approx((1000, 2 * HOUR_MS), rel=0.07)


def test_cars_ask_only_between_joining_and_leaving():
    changes = [{"at": "16h", "leave": 0.5}, {"at": "8h", "join": 0.25}]
    case = Case(100, {2: 10}, {"changes": changes}, days=1)
    allocation = case.start("random")
    assert [outcome.requests[0] for outcome in case.play(allocation)] == [75, 75, 100, 100, 50, 50]
    assert np.isnan(allocation.fleet_columns()["optimum_l2"]).sum() == 50


# 1 January 1970 was a Thursday.
MONDAY_MS = 4 * 24 * HOUR_MS
OFFICE = {"arrive": "08:00", "leave": "17:00", "days": "weekdays"}
DEPOT = {"arrive": "18:00", "leave": "06:00", "days": "mon-fri", "other_days": "parked"}


def hours_there(car):
    return [hour for hour in range(168) if car.advance(MONDAY_MS + hour * HOUR_MS, THERE)[0]]


def test_an_office_car_is_away_at_the_weekend_by_the_local_calendar():
    local = [24 * day + hour for day in range(5) for hour in range(8, 17)]
    assert hours_there(one_car(presence=[OFFICE])) == local
    assert hours_there(one_car("Asia/Tokyo", presence=[OFFICE])) == sorted((hour - 9) % 168 for hour in local)


def test_a_depots_van_stays_from_friday_evening_to_monday_morning():
    van = one_car(presence=[DEPOT])
    away = [24 * day + hour for day in range(5) for hour in range(6, 18)]
    assert hours_there(van) == sorted(set(range(168)) - set(away))
    friday_ms = MONDAY_MS + (4 * 24 + 20) * HOUR_MS
    visit = van.visits(ONE, friday_ms, friday_ms + 100 * HOUR_MS)
    assert visit.departure_ms.tolist() == [MONDAY_MS + (168 + 6) * HOUR_MS]


@pytest.mark.parametrize(
    ("keys", "by_day"),
    [
        ({"presence": [OFFICE]}, [4] * 7),
        ({"presence": [OFFICE], "weekend_driving": 0.25}, [4] * 5 + [1] * 2),
        ({"presence": [DEPOT]}, [4] * 5 + [0] * 2),
        ({"weekend_driving": 2.0}, [4] * 5 + [8] * 2),
    ],
)
def test_each_day_has_its_own_driving(keys, by_day):
    car, stored_kwh = one_car(start_ms=MONDAY_MS, **BATTERY | {"daily_kwh": 4}, **keys), []
    for day in range(8):
        car.advance(MONDAY_MS + day * 24 * HOUR_MS, THERE)
        stored_kwh.append(car.stored_kwh[0])
    assert -np.diff(stored_kwh) == pytest.approx(by_day, abs=1e-9)
    assert car.driving_kwh == pytest.approx(sum(by_day))
