import numpy as np
import pytest

import chargeloop
from benchmarks.fleet_cases import Case
from benchmarks.policy_table import REAL_CARS
from emulator.allocation.clean_chances import can_wait_for_cleaner

HOUR_MS = 3_600_000
KW = {1: 2.3, 2: 11.0}
THERE = np.array([True])
OFFICE = [{"arrive": "08:00", "leave": "17:00", "days": "weekdays"}]


def one_car(hour, stored_kwh, **fleet):
    """The car side of a 60 kWh car that drives 10 kWh a day, `hour` hours after the start of a Thursday."""
    keys = {"battery": "ideal", "capacity_kwh": 60, "daily_kwh": 10, "initial_soc": 0, "efficiency": 1.0}
    allocation = Case(1, {1: 1, 2: 1}, keys | fleet, port_kw=KW).start("need")
    allocation.allocate(hour * HOUR_MS, np.array([0, 0]))
    allocation.charged(np.array([1]), np.array([stored_kwh]))
    return allocation.exchange.cars


def asked_levels(car, thresholds):
    return (np.flatnonzero(car.request(np.array([thresholds, [0, 0]]), THERE, THERE)) + 1).tolist()


def test_a_car_knows_its_own_battery_and_routine():
    own = one_car(40, 30, presence=OFFICE).own  # Friday at 16:00
    assert (own.stored_kwh, own.soc, own.capacity_kwh, own.daily_kwh) == pytest.approx((30, 0.5, 60, 10))
    assert own.stay_h([[0], [24], [66]]).tolist() == [[1], [0], [7]]
    assert (own.next_broadcast_h, own.next_stay_h) == (4, 64)
    # Friday evening, the weekend and Monday morning: 7 + 8 of a workday's 15 hours away, and two whole days.
    assert own.driving_kwh(64) == pytest.approx(30)
    assert own.charge_kwh()[:, 0] == pytest.approx([2.3, 11])
    own.stored_kwh[:] = 0
    assert own.stored_kwh == 30


def test_the_emptiest_cars_ask_for_the_fast_level_and_the_fullest_for_nothing():
    assert [asked_levels(one_car(0, kwh), [8, 2]) for kwh in (5, 22, 57)] == [[2], [1], []]


def test_a_car_takes_the_level_that_is_in_service():
    assert asked_levels(one_car(0, 5), [8, np.nan]) == [1]
    assert asked_levels(one_car(0, 5), [np.nan, 2]) == [2]


def test_a_car_leaves_a_fast_port_to_others_if_it_gains_nothing_by_it():
    assert asked_levels(one_car(0, 5, max_kw=2.3), [8, 2]) == [1]


def test_an_office_car_asks_on_friday_with_a_charge_that_is_enough_on_tuesday():
    friday, tuesday = 24 + 12, 5 * 24 + 12
    asked = [asked_levels(one_car(hour, 35, presence=OFFICE), [np.nan, 2]) for hour in (friday, tuesday)]
    assert asked == [[2], []]


@pytest.mark.parametrize(
    ("hour", "stored_kwh", "presence", "waits"),
    [
        (20, 40, [], True),
        (12, 40, [], False),  # now is the cleanest
        (20, 12, [], False),  # midday would find it with half a day's range
        (20, 40, [{"arrive": "18:00", "leave": "06:00"}], False),  # never there at midday
    ],
)
def test_a_car_waits_for_a_cleaner_period_only_if_it_can_reach_one(hour, stored_kwh, presence, waits):
    clock = (hour + np.arange(48)) % 24
    forecast = np.where((clock >= 12) & (clock < 16), 150.0, 450.0)
    assert can_wait_for_cleaner(one_car(hour, stored_kwh, presence=presence).own, forecast) == [waits]


SCARCE = {
    "mixed": Case(150, {1: 5, 2: 9}, REAL_CARS, port_kw=KW, days=21),
    "depot": Case(
        150,
        {2: 10},
        {"battery": "two-stage", "capacity_kwh": [60, 80], "daily_kwh": [6, 14]}
        | {"presence": [{"arrive": "17:00", "leave": "06:00", "days": "weekdays", "other_days": "parked"}]},
        port_kw=KW,
        days=21,
    ),
}


@pytest.mark.parametrize("name", SCARCE)
def test_need_leaves_less_than_a_tenth_of_the_driving_undone_that_a_lottery_does(name):
    by_lot_kwh = SCARCE[name].unmet_kwh("random", 1)
    assert by_lot_kwh > 100
    assert SCARCE[name].unmet_kwh("need", 1) < by_lot_kwh / 10


def test_slow_ports_are_kept_in_use_for_large_batteries():
    # The ports can store 3,300 kWh a week, most of it at the weekend, and the vans drive 3,100 kWh.
    vans = {"battery": "ideal", "capacity_kwh": [75, 100], "daily_kwh": [12, 14], "initial_soc": [0.5, 0.9]}
    vans["presence"] = [{"arrive": "17:00", "leave": "06:00", "days": "weekdays", "other_days": "parked"}]
    assert Case(48, {1: 10}, vans, port_kw={1: 3.7}).unmet_kwh("need", 1) == 0


def test_a_car_makes_one_request_at_most():
    case = Case(60, {1: 3, 2: 4}, REAL_CARS, days=3)
    allocation, asked = case.start("need"), 0
    for _ in case.play(allocation):
        now = allocation.tally.asked.sum(axis=0)
        assert (now - asked <= 1).all()
        asked = now
    assert asked.sum() > 60


def test_cars_without_batteries_are_served_in_turn():
    case = Case(12, {1: 1, 2: 2}, days=2)
    served = np.concatenate([outcome.visits.vehicle for outcome in case.play(case.start("need"))])
    assert (np.sort(served.reshape(3, 12)) == np.arange(1, 13)).all()


def test_waiting_moves_a_whole_runs_charging_to_the_clean_hours(tmp_path):
    hourly = [150 if 12 <= hour < 16 else 450 for hour in range(24)]
    keys = {"duration": "5d", "carbon": {"hourly": hourly}, "control.wait_for_clean": True}
    fleet = {"count": 20, "battery": "ideal", "capacity_kwh": 60, "initial_soc": [0.5, 0.7], "daily_kwh": 8}
    summary = chargeloop.run("city", out=tmp_path, set=keys | {"fleet": fleet}, report=False).summary
    assert summary["energy_kwh"] > 20 * 8 * 3
    assert (summary["mean_g_per_kwh"], summary["driving_unmet_kwh"]) == pytest.approx((150, 0))


@pytest.mark.parametrize(("policy", "advice"), [("steady", "control.policy=need"), ("need", "too few ports")])
def test_a_run_that_strands_cars_says_so(policy, advice, tmp_path, caplog):
    # The cars are never there at a broadcast. Each drives 30 kWh on the 10 that it starts with.
    fleet = {"count": 3, "battery": "ideal", "capacity_kwh": 20, "initial_soc": 0.5, "daily_kwh": 15}
    fleet["presence"] = [{"arrive": "01:00", "leave": "02:00"}]
    keys = {"duration": "3d", "control.period": "1d", "fleet": fleet, "control.policy": policy}
    summary = chargeloop.run("city", out=tmp_path, set=keys, report=False).summary
    (warning,) = caplog.messages
    assert "3 of 3 cars were stranded" in warning and "60.0 kWh" in warning and advice in warning
    assert (summary["stranded_cars"], summary["driving_kwh"]) == pytest.approx((3, 90))
