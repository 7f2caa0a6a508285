"""Which readings the meter guard doubts, and what it books for them. 6 kW is 0.1 kWh a minute."""

from math import nan

import numpy as np
import pytest

from charger_drivers.interface import Reply
from stations.pilot import Pilot
from tests.emulator.accounting.rig import AMOUNTS, CAR, FEBRUARY, JANUARY, PORT, Rig, minutes, ms

UNKNOWN = 0


def charging(kw=6, meter_kwh=100, **options):
    """A car that is drawing power at minute 0."""
    rig = Rig(**options)
    rig.arrive(0)
    assert not rig.read(0, meter_kwh, kw)
    return rig


def rebased(**options):
    """The meter has jumped to 500 kWh, and has just been believed at minute 3, at 500.2 kWh."""
    rig = charging(**options)
    for minute in (1, 2, 3):
        rig.read(minute, 500 + (minute - 1) / 10, 6)
    assert rig.events()[-1] == (3, "meter-rebased")
    return rig


@pytest.mark.parametrize(
    ("kw_before", "kw", "step_kwh", "doubted"),
    [
        # The most is 1.2 × the rating × 0.5 h, or 1.2 × the power if that is higher, and 2 Wh.
        (6, 6, 6.0019, False),
        (6, 6, 6.0021, True),
        (20, 6, 12.0019, False),
        (6, 20, 12.0019, False),
        (6, 20, 12.0021, True),
        # The least is 0.8 × (the lower power less 50 W) × 0.5 h, less 2 Wh.
        (5.05, 8, 1.9981, False),
        (8, 5.05, 1.9981, False),
        (8, 5.05, 1.9979, True),
        (0, 0, -0.0001, True),
    ],
)
def test_a_step_is_booked_only_if_the_port_could_have_delivered_it(kw_before, kw, step_kwh, doubted):
    rig = charging(kw_before)
    assert rig.read(30, 100 + step_kwh, kw) == doubted
    assert rig.sessions() == [(CAR, 0 if doubted else step_kwh, 0)]


@pytest.mark.parametrize(("step_kwh", "sessions"), [(1.2, [(UNKNOWN, 1.2, 0)]), (1.21, [])])
def test_a_port_without_a_car_is_held_to_its_measured_power(step_kwh, sessions):
    rig = Rig()
    rig.read(0, 100, 2)
    rig.read(30, 100 + step_kwh, 2)
    assert rig.sessions() == sessions


def test_an_idle_hour_gives_no_room_for_a_later_step():
    rig = charging(0)
    rig.read(60, 100, 0)
    assert rig.read(61, 100.21, 0)  # At most 1.2 × 10 kW × 1 minute = 0.2 kWh.


def test_a_port_that_was_unplugged_owes_nothing_for_its_last_power():
    rig = charging()
    rig.guard.note_unplugged(np.array([PORT]))
    assert not rig.read(30, 100, 6)


def test_a_meter_that_falls_behind_little_by_little_is_doubted_and_what_it_owes_is_booked():
    rig = charging(3.05, resolution_kwh=0.05)
    # It owes 0.8 × 3 kW = 0.04 kWh a minute, and may be 0.1 kWh out.
    assert [rig.read(minute, 100, 3.05) for minute in (1, 2, 3)] == [False, False, True]
    rig.guard.settle_all(ms(3))
    assert rig.sessions() == [(CAR, round(0.08 + 3.05 / 60, 6), 1)]


@pytest.mark.parametrize("silent", [True, False])
def test_a_gap_is_booked_at_the_intensity_and_in_the_month_of_its_own_time(silent):
    rig = charging()
    rig.read(30, 103, 6)
    for minute in (40, 50):
        rig.miss(minute) if silent else rig.read(minute, nan, 6)
    rig.read(150, 115, 6)
    # 3 kWh flowed in each half hour, at 100, 100, 200, 200 and 400 g/kWh and for 1, 1, 1, 3 and 3.
    assert rig.sessions(f"{AMOUNTS}, estimated") == [(15, 3, 27, 1)]
    assert rig.months() == [(JANUARY, CAR, 1, 12, 1.8, 18), (FEBRUARY, CAR, 0, 3, 1.2, 9)]
    assert rig.load_rows("co2_kg") == [(0, 60, 0.6), (60, 90, 0.6), (90, 120, 0.6), (120, 150, 1.2)]
    assert rig.events("kind, detail")[-1] == (150, "gap-bridged", "12.000 kWh booked from the meter")
    assert not rig.read(151, 115.1, 6)


@pytest.mark.parametrize(
    ("kw", "silent", "step_kwh", "bridged"),
    [
        # With the power in sight, the hour gave between 0.8 × (6.05 - 0.05) and 1.2 × 6.05 kWh.
        (6.05, False, 4.7979, False),
        (6.05, False, 4.7981, True),
        (6.05, False, 7.2619, True),
        (6.05, False, 7.2621, False),
        # Unseen, it gave between nothing and 1.2 × the rating, or 1.2 × the last power if that was higher.
        (6, True, -0.001, False),
        (6, True, 0, True),
        (6, True, 12.0019, True),
        (6, True, 12.0021, False),
        (15, True, 18, True),
    ],
)
def test_a_gap_is_bridged_only_by_a_reading_that_the_power_allows(kw, silent, step_kwh, bridged):
    rig = charging(kw)
    for minute in (20, 40):
        rig.miss(minute) if silent else rig.read(minute, nan, kw)
    rig.read(60, 100 + step_kwh, kw)
    assert ((60, "gap-bridged") in rig.events()) == bridged


@pytest.mark.parametrize("jump_kwh", [400, -100.1])
def test_across_a_jump_the_power_is_booked_and_from_there_the_counter(jump_kwh):
    rig = charging(4)
    for minute, meter_kwh, kw in ((6, 100.1, 8), (12, 100.95, 8), (18, 101.8, 8)):
        assert rig.sessions() == [(CAR, 0, 0)]
        rig.read(minute, meter_kwh + jump_kwh, kw)
    # The first six minutes give (4 + 8) / 2 × 0.1 = 0.6 kWh, and the counter then adds 1.7.
    assert rig.sessions() == [(CAR, 2.3, 1)]
    detail = f"new baseline {101.8 + jump_kwh:.3f} kWh; 2.300 kWh estimated"
    assert rig.events("kind, detail")[1:] == [(18, "meter-rebased", detail)]


def test_one_short_step_is_taken_for_a_pause_and_booked_as_the_meter_has_it():
    rig = charging()
    for minute, meter_kwh in ((30, 100.5), (31, 100.6), (32, 100.7)):
        rig.read(minute, meter_kwh, 6)
    assert rig.sessions() == [(CAR, 0.7, 1)]


def test_a_meter_that_froze_and_ran_on_loses_nothing():
    rig = charging()
    for minute, meter_kwh in ((10, 100.5), (20, 100.5), (21, 100.6), (22, 100.7)):
        rig.read(minute, meter_kwh, 6)
    assert rig.sessions() == [(CAR, 2.2, 1)]


@pytest.mark.parametrize(
    ("counted_kwh", "kw", "doubted"), [(0.09, 6, True), (0.11, 6, False), (0.11, 0, True)]
)
def test_after_a_jump_a_meter_is_held_to_the_power_until_it_has_counted_100_wh(counted_kwh, kw, doubted):
    rig = rebased()
    assert not rig.read(4, 500.2 + counted_kwh, kw)
    # 0.19 kWh in a minute is within the rating, but not within 1.2 × 6 kW.
    assert rig.read(5, 500.2 + counted_kwh + 0.19, 6) == doubted


def test_a_gap_is_shared_among_its_sessions_by_their_power():
    rig = charging()
    rig.read(10, nan, 6)
    rig.read(20, nan, 6)
    rig.leave(20)
    rig.read(20, nan, 0)
    rig.read(30, nan, 0)
    rig.arrive(30, vehicle=1)
    rig.read(30, nan, 3)
    rig.read(50, 103.3, 3)
    # The power gives 2 and 1 kWh, and the meter 10% more.
    assert rig.sessions() == [(CAR, 2.2, 1), (1, 1.1, 1)]


@pytest.mark.parametrize(("kw_before", "kw_after", "shares"), [(6, 2, [3, 2]), (0, 0, [2.5, 2.5])])
def test_an_outage_is_shared_by_the_power_around_it_or_else_by_time(kw_before, kw_after, shares):
    rig = charging(kw_before)
    rig.miss(10)
    rig.miss(30)
    rig.leave(30)
    rig.arrive(30, vehicle=1)
    rig.read(60, 105, kw_after)
    # The first car is taken to go on at 6 kW, and the second to draw (6 + 2) / 2.
    assert rig.sessions("energy_kwh") == [(share,) for share in shares]


def test_a_car_that_came_and_went_in_an_outage_is_booked_to_unknown():
    rig = Rig()
    rig.read(10, 100, 0, Pilot.A)
    rig.miss(20)
    rig.read(70, 100.6, 0, Pilot.A)
    # 0.5 kWh falls before minute 60, at 100 g/kWh, and 0.1 kWh after it, at 200.
    assert rig.sessions(f"vehicle, {minutes('start_ms')}, energy_kwh, co2_kg") == [(UNKNOWN, 10, 0.6, 0.07)]


def test_an_outage_in_which_nothing_flowed_makes_no_session():
    rig = Rig()
    rig.read(0, 100, 0, Pilot.A)
    rig.miss(20)
    rig.read(40, 100, 0, Pilot.A)
    assert (rig.sessions(), rig.events()) == ([], [(40, "gap-bridged")])


@pytest.mark.parametrize(
    ("meter_kwh", "total_kwh"),
    [({130: 113.5}, 13.5), ({130: 112}, 12), ({130: 110.5}, 12), ({130: 0, 140: 1.1, 150: 2.2}, 15.2)],
    ids=["ahead", "level", "behind", "restarted"],
)
def test_a_long_gap_is_booked_from_the_power_every_hour_and_never_twice(meter_kwh, total_kwh):
    rig = charging()
    for minute in (30, 59, 60, 119, 120):
        rig.read(minute, nan, 6)
    estimate = ("gap-estimated", "6.000 kWh booked from the power")
    assert rig.events("kind, detail")[1:] == [(60, *estimate), (120, *estimate)]
    for minute, kwh in meter_kwh.items():
        rig.read(minute, kwh, 6)
    assert rig.sessions() == [(CAR, total_kwh, 1)]


def test_at_the_end_only_power_that_was_read_is_booked_and_the_rest_waits_for_the_meter():
    rig = charging()
    rig.read(10, nan, 6)
    rig.miss(70)
    rig.leave(70)
    rig.arrive(70, vehicle=1)
    rig.miss(90)
    rig.guard.settle_all(ms(90))
    assert rig.sessions() == [(CAR, 1, 1), (1, 0, 1)]
    assert rig.events()[1:] == [(90, "gap-estimated"), (90, "gap-open")]
    rig.read(100, 110, 6)
    assert rig.sessions() == [(CAR, 7, 1), (1, 3, 1)]


def test_the_time_that_a_run_was_down_is_a_gap_in_which_the_power_bounds_nothing():
    rig = charging()
    rig.guard.lose_sight(np.array([PORT]))
    rig.read(120, 102, 6)
    assert rig.sessions("energy_kwh, co2_kg, estimated") == [(2, 0.3, 1)]


def test_a_port_that_has_never_answered_or_is_slow_to_answer_has_no_gap():
    rig = Rig()
    rig.arrive(0)
    rig.guard.lose_sight(np.array([PORT]))
    rig.miss(10)
    rig.read(20, 0, 6)
    assert not rig.read(25, nan, nan, reply=Reply.PENDING)
    rig.read(30, 1, 6)
    assert (rig.sessions(), rig.events()) == ([(CAR, 1, 0)], [])


@pytest.mark.parametrize(
    ("meter_kwh", "detail"),
    [
        (nan, "the meter gives no value"),
        (-1, "a total of -1.000 kWh is not plausible; check the profile's word order"),
        (1e7, "a total of 10,000,000.000 kWh is not plausible; check the profile's word order"),
    ],
)
def test_an_impossible_total_never_becomes_the_baseline(meter_kwh, detail):
    rig = Rig()
    rig.arrive(0)
    assert all(rig.read(minute, meter_kwh, 0) for minute in range(5))
    assert rig.events("kind, detail") == [(0, "meter-doubtful", detail)]


def test_a_doubtful_step_is_named_with_both_totals():
    rig = charging()
    rig.read(1, 0, 6)
    assert rig.events("detail") == [(1, "the meter went from 100.000 to 0.000 kWh, against the power")]


@pytest.mark.parametrize(
    ("scale", "reported"),
    [(0.06, False), (0.1, True), (0.15, False), (6.5, False), (10, True), (14.5, False)],
)
def test_a_counter_that_is_out_by_a_factor_of_ten_is_reported_once(scale, reported):
    rig = charging(4.8)
    for minute in range(1, 8):
        rig.read(minute, 100 + 0.08 * minute * scale, 4.8)
    # It takes 0.2 kWh to tell, which has flowed by the third minute.
    detail = f"the meter counts {scale} times what the power says; check the profile's scale"
    assert rig.events("kind, detail")[1:] == [(3, "meter-wrong-scale", detail)] * reported


@pytest.mark.parametrize(("minute", "sessions"), [(20, [(CAR, 1.1, 0)]), (21, [(CAR, 1, 0)])])
def test_a_lagging_counter_has_ten_times_its_lag_to_catch_up_with_a_car_that_has_left(minute, sessions):
    rig = charging()
    rig.guard.judge.allow_lag(60_000)
    rig.read(10, 101, 0)
    rig.leave(10)
    rig.read(minute, 101.1, 0, Pilot.A)
    assert rig.sessions() == sessions
    assert rig.books.totals()["energy_kwh"] == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("moved_minute", "step_kwh", "state", "doubted"),
    [
        (24, 0.99, Pilot.C, False),
        (24, 1.01, Pilot.C, True),
        (24, 0.99, Pilot.B, True),
        (6, 1.66, Pilot.C, False),
        (6, 1.67, Pilot.C, True),
    ],
)
def test_a_lagging_counter_may_jump_by_what_flowed_in_up_to_ten_lags(moved_minute, step_kwh, state, doubted):
    rig = charging(0)
    rig.guard.judge.allow_lag(60_000)
    rig.read(moved_minute, 100.5, 0)
    rig.read(29.9, 100.5, 0)
    # At 10 kW, six minutes give 1 kWh and ten give 1.667.
    assert rig.read(30, 100.5 + step_kwh, 0, state) == doubted


def test_a_per_charge_counter_may_clear_between_charges_but_not_within_one():
    rig = charging(meter_kwh=30, lifetime=False)
    assert not rig.read(1, 0.1, 6)
    assert not rig.read(2, 0.2, 6)
    assert rig.read(3, 0.1, 6)
    assert rig.sessions() == [(CAR, 0.2, 0)]


def test_a_lifetime_counter_may_not_clear_even_between_charges():
    assert charging().read(1, 0.1, 6, Pilot.A)


@pytest.mark.parametrize(("kw_before", "kw", "doubted"), [(0, 6, True), (6, 0, False)])
def test_a_change_of_power_is_noted_although_the_counter_has_not_moved(kw_before, kw, doubted):
    rig = charging(kw_before)
    rig.read(0, 100, kw)
    assert rig.read(10, 100, 6) == doubted


def test_a_gap_ends_when_an_idle_port_answers_with_its_old_total():
    rig = charging(0)
    rig.guard.lose_sight(np.array([PORT]))
    rig.read(10, 100, 0)
    assert rig.events() == [(10, "gap-bridged")]


def test_a_gap_runs_to_when_the_meter_was_read_and_not_to_when_the_answer_came():
    rig = charging()
    rig.miss(30)
    rig.read(90, 106, 6, age_minutes=30)
    assert rig.sessions("energy_kwh, co2_kg") == [(6, 0.6)]


def test_power_that_was_read_and_power_that_was_guessed_both_count_towards_a_share():
    rig = charging()
    rig.read(10, nan, 6)
    rig.leave(10)
    rig.arrive(10, vehicle=1)
    rig.miss(20)
    rig.read(40, 104, 6)
    assert rig.sessions("energy_kwh") == [(1,), (3,)]


def test_a_gap_with_little_power_is_bridged_by_little_energy():
    rig = charging(0.55)
    rig.read(30, nan, 0.55)
    rig.read(60, 100.5, 0.55)
    assert rig.sessions() == [(CAR, 0.5, 1)]


def test_a_rollback_is_bridged_once_the_counter_is_back_where_it_should_be():
    rig = charging()
    rig.read(1, 90, 6)
    rig.read(2, 100.2, 6)
    assert rig.sessions() == [(CAR, 0.2, 1)]


def test_a_new_baseline_that_needs_the_slack_must_first_show_three_times_the_slack():
    rig = charging(3.05, resolution_kwh=0.055)
    # The least is 0.04 kWh a minute and the slack 0.11 kWh, so it takes nine minutes after the jump.
    for minute in range(1, 12):
        rig.read(minute, 500 + 0.035 * minute, 3.05)
    assert rig.events()[1] == (10, "meter-rebased")


def test_a_meter_on_probation_may_not_count_while_no_power_flows():
    rig = rebased()
    rig.read(3, 500.2, 0)
    assert rig.read(33, 500.3, 0)


@pytest.mark.parametrize("meter_kwh", [0.3, nan])
def test_energy_at_an_empty_port_is_booked_to_that_port_alone(meter_kwh):
    rig = Rig()
    rig.read(0, 0, 0.6)
    rig.read(30, meter_kwh, 0.6)
    rig.guard.settle_all(ms(30))
    assert rig.select("energy_kwh", "port_rows") == [(0,), (0.3,)]


def test_a_gap_from_last_month_without_a_price_has_no_cost():
    rig = Rig(priced=False)
    rig.read(90, 100, 0, Pilot.A)
    rig.miss(100)
    rig.read(150, 102, 0, Pilot.A)
    assert [row[3:] for row in rig.months()] == [(1, 0.2, None), (1, 0.4, None)]


@pytest.mark.parametrize(("state", "booked_kwh"), [(Pilot.C, 0.1), (Pilot.A, 0)])
def test_a_cleared_per_charge_counter_is_booked_once_and_only_with_a_car(state, booked_kwh):
    rig = charging(meter_kwh=30, lifetime=False)
    rig.read(1, 0.1, 6, state)
    assert rig.select("energy_kwh", "port_rows") == [(0,), (booked_kwh,)]


@pytest.mark.parametrize("step_kwh", [0, 0.5])
def test_a_per_charge_counter_that_has_not_fallen_has_not_cleared(step_kwh):
    rig = charging(meter_kwh=30, lifetime=False)
    assert rig.read(30, 30 + step_kwh, 6)
    assert rig.sessions() == [(CAR, 0, 0)]


@pytest.mark.parametrize(
    ("meter_kwh", "booked_kwh", "event"), [(2, 2, "meter-rebased"), (30, 0, "gap-bridged")]
)
def test_after_an_outage_a_per_charge_counter_is_a_new_charge_only_if_it_fell(meter_kwh, booked_kwh, event):
    rig = charging(meter_kwh=30, lifetime=False)
    rig.miss(10)
    rig.read(30, meter_kwh, 6)
    assert (rig.sessions("energy_kwh"), rig.events()) == ([(booked_kwh,)], [(30, event)])


def test_measured_energy_is_booked_to_its_own_time_and_not_to_a_later_silence():
    rig = Rig()
    rig.arrive(0)
    rig.read(0, 100, 6)
    rig.read(10, 100, 6)
    rig.miss(130)
    rig.guard.settle_all(rig.now_ms)
    # 1 kWh at January's 100 g/kWh and a price of 1.
    assert rig.sessions("energy_kwh, co2_kg, cost") == [(1, 0.1, 1)]
