"""The verdict's rules one by one. A test plays the controller, on a clock that it moves by hand."""

from contextlib import ExitStack

import pytest

from tests.emulator.checks.bench import failed_checks, findings, hold_clock, verdict_of
from tests.emulator.engine.harness import START, WALLBOX, replay_file, scenario_file, wait_until
from tests.emulator.live.wire import LIMIT, connect

START_MS = START.value // 10**6


@pytest.fixture
def bench(start_station, tmp_path):
    """Two ports on one feeder of 16 A. Gives the station, and a function that writes both limits."""
    with ExitStack() as clients:

        def start(duration="20m", stays=None, speed=None, limit_a=16, verdict=None, **keys):
            keys = {
                "duration": duration,
                "ports": [{**WALLBOX, "count": 2, "feeder": "main", "first_phase": 1}],
                "feeders": [{"name": "main", "limit_a": [limit_a, 99, 99]}],
                "modbus": {"watchdogs": "off"},
                "verdict": verdict or {},
                "car_reaction": "0s",
                **keys,
            }
            path = (
                replay_file(tmp_path, stays, **keys)
                if stays
                else scenario_file(tmp_path, start=START.isoformat(), **keys)
            )
            station = start_station(path, speed=speed, parked_cars=True)
            hold_clock(station)
            connected = [clients.enter_context(connect(station.address(port))) for port in (1, 2)]

            def write(*limits_a):
                for client, limit_a in zip(connected, limits_a, strict=True):
                    client.write_register(LIMIT, round(10 * limit_a))

            write.clients = connected
            return station, write

        yield start


def finish(station):
    station.advance("1d")
    return verdict_of(station)


@pytest.mark.parametrize("speed", [None, 60, 3600])
def test_a_run_that_no_controller_wrote_to_fails_even_within_every_limit(bench, speed):
    station, _ = bench(limit_a=32, speed=speed, duration="10h")
    assert failed_checks(finish(station)) == {"controller_absent"}


@pytest.mark.parametrize(("speed", "duration"), [(None, "20s"), (None, "10m"), (60, "10m")])
def test_one_write_does_not_excuse_twice_the_limit_for_the_whole_run(bench, speed, duration):
    station, write = bench(speed=speed, duration=duration)
    write(16, 16)
    assert failed_checks(finish(station)) == {"limit_violations"}


def test_a_run_is_incomplete_until_its_end(bench):
    station, write = bench()
    write(8, 8)
    station.advance("19m")
    assert station.site().verdict.outcome == "incomplete"
    assert finish(station)["outcome"] == "pass"
    assert station.results().summary["controller_writes"] == 2


@pytest.mark.parametrize(("late", "outcome"), [("30s", "pass"), ("31s", "fail")])
def test_the_excess_before_the_first_write_is_forgiven_for_the_reaction_time(bench, late, outcome):
    station, write = bench()
    station.advance(late)
    write(8, 8)
    verdict = finish(station)
    [excess] = findings(verdict, "limit_violations", counted=outcome == "fail")
    assert (verdict["outcome"], excess["time_ms"], excess["subject"]) == (outcome, START_MS, "feeder main L1")
    assert excess["detail"] == f"It was over its 16 A for {late[:-1]} s, at up to 32.0 A."


def overdraw(station, seconds, rest_s):
    station.inject("car-overdraw", 1, duration=f"{seconds}s")
    station.advance(f"{seconds + rest_s}s")


@pytest.mark.parametrize(("seconds", "counted"), [(30, 0), (31, 1)])
def test_an_excess_that_a_fault_began_counts_after_the_reaction_time(bench, seconds, counted):
    station, write = bench()
    write(8, 8)
    overdraw(station, seconds, 1)
    assert len(findings(finish(station), "limit_violations")) == counted


@pytest.mark.parametrize(("rest_s", "counted"), [(20, [4]), (100, [])])
def test_short_excesses_add_up_unless_the_limit_is_kept_for_ten_times_as_long(bench, rest_s, counted):
    # With rests of 20 s the sum is 9, 16, 23, 30 and 37 s.
    station, write = bench()
    write(8, 8)
    for _ in range(6):
        overdraw(station, 9, rest_s)
    verdict = finish(station)
    found = findings(verdict, "limit_violations")
    assert [(each["time_ms"] - START_MS) / 1000 / (9 + rest_s) for each in found] == counted
    assert all("adds up to 37 s" in each["reason"] for each in found)
    assert len(findings(verdict, "limit_violations", counted=False)) == 6 - len(counted)


@pytest.mark.parametrize(("gap", "outcome"), [("500ms", "pass"), ("501ms", "fail")])
def test_an_excess_of_the_controllers_own_making_may_last_one_round_of_writes(bench, gap, outcome):
    station, write = bench()
    write(8, 8)
    station.advance("1m")
    write(8.5, 8)
    station.advance(gap)
    write(8.5, 7.5)
    assert finish(station)["outcome"] == outcome


def test_an_allowed_number_of_violations_passes(bench):
    station, write = bench(verdict={"limit_violations": 1})
    write(8, 8)
    overdraw(station, 60, 1)
    assert finish(station)["outcome"] == "pass"


def test_a_single_phase_car_that_drew_its_maximum_does_not_count(bench):
    arrivals = {"per_day": 200, "shape": "flat", "stay": "30m", "energy_kwh": 5, "single_phase_share": 1}
    station, write = bench(duration="2h", limit_a=32, arrivals=arrivals)
    write(16, 16)
    verdict = finish(station)
    assert verdict["outcome"] == "pass"
    # Half an hour at 3.68 kW.
    assert "left with 1.84 kWh of the 5." in findings(verdict, "cars_uncharged", counted=False)[0]["detail"]


@pytest.mark.parametrize(("limits_a", "short"), [((8, 8), []), ((8.8, 7.2), []), ((8.9, 7.1), ["car2"])])
def test_cars_are_owed_an_equal_share_of_a_supply_that_cannot_fill_them(bench, limits_a, short):
    # 8 A for the hour less 30 s is 5.474 kWh, and nine tenths of that take 7.14 A.
    station, write = bench(duration="2h", stays=[("1", 0, 1, 50), ("2", 0, 1, 50)])
    write(*limits_a)
    found = findings(finish(station), "cars_uncharged")
    assert [each["subject"] for each in found] == [f"vehicle {name} at port 2" for name in short]
    assert all("would give it 5.47 kWh" in each["detail"] for each in found)
    assert all(each["time_ms"] == START_MS + 3_600_000 for each in found)


def test_a_car_is_owed_the_share_of_one_that_is_full(bench):
    # The first is full after 30 s and 7.5 minutes. The second then has 16 A for 52 minutes.
    station, write = bench(duration="2h", stays=[("1", 0, 1, 0.69), ("2", 0, 1, 50)])
    write(8, 8)
    [car] = findings(finish(station), "cars_uncharged")
    assert f"would give it {0.69 + 11.04 * 52 / 60:.2f} kWh" in car["detail"]


def test_taking_turns_is_as_good_as_sharing(bench):
    station, write = bench(duration="1h", stays=[("1", 0, 1, 50), ("2", 0, 1, 50)])
    write(16, 0)
    station.advance("30m")
    write(0, 16)
    assert finish(station)["outcome"] == "pass"


@pytest.mark.parametrize(("limits_a", "outcome"), [((16, 0), "pass"), ((8, 0), "fail")])
def test_a_car_that_stays_beyond_the_run_may_wait_while_another_has_the_supply(bench, limits_a, outcome):
    station, write = bench(stays=[("1", 0, 8, 50), ("2", 0, 8, 50)])
    write(*limits_a)
    assert finish(station)["outcome"] == outcome


@pytest.mark.parametrize(("limit_a", "outcome"), [(10, "pass"), (16, "fail")])
def test_a_parked_car_may_wait_only_if_there_is_not_the_minimum_for_both(bench, limit_a, outcome):
    station, write = bench(limit_a=limit_a)
    write(limit_a, 0)
    assert finish(station)["outcome"] == outcome


def test_a_car_on_a_faulted_charger_is_forgiven_and_its_rating_is_kept_free(bench):
    station, write = bench(limit_a=24, stays=[("1", 0, 0.25, 50), ("2", 0, 0.25, 50)])
    write(8, 8)
    station.inject("state-f", 1)
    verdict = finish(station)
    assert verdict["outcome"] == "pass"
    assert "state-f" in findings(verdict, "cars_uncharged", counted=False)[0]["reason"]


@pytest.mark.parametrize(("fed_after", "expiries"), [("30s", 0), ("2m", 1)])
def test_a_charger_that_is_back_must_be_fed_within_the_reaction_time(bench, fed_after, expiries):
    station, write = bench(limit_a=32, modbus={"watchdogs": "simulated"}, meter_interval="10s")
    write(16, 16)
    for port in (1, 2):
        station.inject("busy", port, duration="2m")
    station.advance("2m")
    station.advance(fed_after)
    write(16, 16)
    verdict = verdict_of(station)
    assert len(findings(verdict, "watchdog_expiries")) == 2 * expiries
    assert len(findings(verdict, "watchdog_expiries", counted=False)) == 2 - 2 * expiries


def test_the_reaction_time_starts_at_the_first_write(bench):
    station, write = bench()
    station.advance("25s")
    write(16, 16)
    station.advance("25s")
    write(8, 8)
    [excess] = findings(finish(station), "limit_violations", counted=False)
    assert excess["reason"] == (
        "It lasted no longer than the reaction time (30 s) after the controller's first write."
    )


@pytest.mark.parametrize(
    ("first_write", "reason"),
    [
        ("30s", "The controller had not made its first write yet."),
        ("31s", "It lasted no longer than the reaction time (30 s)."),
    ],
)
def test_an_excess_that_ended_before_the_first_write_is_judged_by_when_that_came(bench, first_write, reason):
    station, write = bench(stays=[("1", 0, 1, 50), ("2", 0, 1, 0.01)])
    station.advance(first_write)
    write(16, 0)
    assert [each["reason"] for each in findings(finish(station), "limit_violations", False)] == [reason]


def test_a_car_that_plugs_into_a_limit_that_the_last_car_had_is_no_fault_of_the_controller(bench):
    station, write = bench()
    write(0, 0)
    write(16, 0)
    station.unplug(1)
    write(16, 16)
    station.advance("1m")
    station.plug(1)
    station.advance("20s")
    write(8, 8)
    [excess] = findings(finish(station), "limit_violations", counted=False)
    assert excess["reason"] == "It lasted no longer than the reaction time (30 s)."


def test_an_excess_of_the_controllers_own_making_counts_while_it_is_still_going(bench):
    station, write = bench()
    write(8, 8)
    write(9, 8)
    station.advance("1s")
    [excess] = findings(verdict_of(station), "limit_violations")
    assert excess["reason"] == (
        "The controller caused it by raising a port's limit. "
        "It lasted longer than one round of writes (0.5 s)."
    )


@pytest.mark.parametrize(("begins", "ends", "counted"), [(5, 15, 0), (14, 20, 1), (15, 20, 0)])
def test_an_excess_that_outlasts_a_short_run_counts_after_a_quarter_of_it(bench, begins, ends, counted):
    station, write = bench(duration="20s")
    write(8, 8)
    station.advance(f"{begins}s")
    station.inject("car-overdraw", 1, duration=f"{ends - begins}s")
    found = findings(finish(station), "limit_violations")
    assert ["never ended it" in each["reason"] for each in found] == [True] * counted


def test_repeating_a_limit_for_a_car_that_has_not_started_is_not_raising_it(bench):
    station, write = bench(car_reaction="2s")
    station.unplug(2)
    write(16, 16)
    station.advance("1m")
    station.plug(2)
    write(16, 16)
    station.advance("20s")
    write(8, 8)
    assert finish(station)["outcome"] == "pass"


def test_a_live_excess_is_brief_until_the_reaction_time_has_passed(bench):
    station, write = bench(verdict={"reaction": "30s"})
    write(16, 16)
    seen = []
    for step in ("30s", "1s"):
        station.advance(step)
        site = station.site()
        seen.append(
            (site.limits[0].status, site.overloads, site.brief_excesses, site.worst_excesses[0].duration_s)
        )
    assert seen == [("brief", 0, 1, 30), ("overload", 1, 0, 31)]


def test_a_second_of_a_fault_excuses_only_that_second(bench):
    station, write = bench(duration="8h", limit_a=32, cars=[{"port": 1}])
    write(0, 16)
    station.advance("7h")
    station.inject("no-reply", 1, duration="1s")
    [car] = findings(finish(station), "cars_uncharged")
    # Eight hours at 11.04 kW, less the fault and the reaction times after the arrival and after the fault.
    assert f"would give it {11.04 * (8 - 61 / 3600):.2f} kWh" in car["detail"]


def test_what_a_car_took_during_a_fault_does_not_make_up_for_the_time_after_it(bench):
    station, write = bench(duration="2h", limit_a=32)
    write(16, 16)
    station.inject("setpoint-ignored", 1, duration="1h")
    station.advance("1h")
    write(0, 16)
    assert failed_checks(finish(station)) == {"cars_uncharged"}


@pytest.mark.parametrize(("meter", "outcome"), [("grid", "pass"), ("roof", "fail")])
def test_only_a_meter_that_shows_the_limit_excuses_a_pause(bench, meter, outcome):
    meters = [{"name": "grid"}, {"name": "roof", "measures": "solar"}]
    faults = [{"kind": "site-meter-lost", "meters": [meter], "at": "0s"}]
    station, write = bench(solar={"kw": 1}, meters=meters, faults=faults)
    write(0, 0)
    assert finish(station)["outcome"] == outcome


def test_unplugging_a_car_does_not_excuse_having_starved_it(bench):
    station, write = bench(limit_a=32)
    write(0, 16)
    station.advance("10m")
    station.unplug(1)
    assert failed_checks(finish(station)) == {"cars_uncharged"}


def test_no_car_is_owed_a_share_below_the_least_current_of_its_port(bench):
    ports = [{**WALLBOX, "count": 2, "feeder": "main", "min_a": 10}]
    station, write = bench(limit_a=8, ports=ports)
    write(0, 0)
    assert finish(station)["outcome"] == "pass"


@pytest.mark.parametrize("fault", [None, "meter-nan"])
def test_raising_a_port_into_a_feeder_that_has_long_been_full_is_the_controllers_doing(bench, fault):
    station, write = bench(verdict={"cars_uncharged": 2})
    write(16, 0)
    station.unplug(1)
    station.plug(1)
    station.advance("5m")
    if fault:
        station.inject(fault, 1, duration="1s")
    write.clients[1].write_register(LIMIT, 160)
    station.advance("25s")
    write(16, 0)
    [excess] = findings(finish(station), "limit_violations")
    assert excess["reason"].startswith("The controller caused it")


@pytest.mark.parametrize(("raises_to_a", "counted"), [(8, 0), (16, 1)])
def test_an_excess_that_a_fault_began_is_no_licence_to_raise_a_limit(bench, raises_to_a, counted):
    station, write = bench()
    write(8, 8)
    station.advance("5m")
    overdraw(station, 20, -15)
    write(8, raises_to_a)
    station.advance("10s")
    write(8, 8)
    assert len(findings(finish(station), "limit_violations")) == counted


@pytest.mark.parametrize(("other_a", "counted"), [(0, 0), (6, 1)])
def test_an_excess_is_excused_while_only_a_port_beyond_control_draws(bench, other_a, counted):
    station, write = bench(limit_a=24, building={"kw": 0, "feeder": "main"}, verdict={"cars_uncharged": 2})
    write(16, other_a)
    station.inject("setpoint-ignored", 1)
    station.set_building(6.9)
    assert len(findings(finish(station), "limit_violations")) == counted


@pytest.mark.parametrize("speed", [None, 5, 600])
@pytest.mark.parametrize(("starts_after", "outcome"), [("140s", "pass"), ("150s", "fail")])
def test_the_speed_does_not_change_what_a_car_is_owed(bench, speed, starts_after, outcome):
    # Nine tenths of the 1,170 s after the reaction time leave 147 s.
    station, write = bench(speed=speed, limit_a=32)
    write(0, 16)
    station.advance(starts_after)
    write(16, 16)
    assert finish(station)["outcome"] == outcome


def test_the_clock_keeps_real_time_until_the_controller_has_answered(start_station, tmp_path):
    keys = {"ports": [{**WALLBOX, "count": 2}], "site": {"limit_kw": 11.04}, "car_reaction": "0s"}
    cars = [{"port": 1}, {"port": 2, "at": "1h"}]
    path = scenario_file(tmp_path, duration="2h", cars=cars, verdict={}, modbus={"watchdogs": "off"}, **keys)
    station = start_station(path, speed=100_000)
    with connect(station.address(1)) as one, connect(station.address(2)) as two:
        one.write_register(LIMIT, 160)
        wait_until(lambda: station.port(2).power_w)
        for client in (one, two):
            client.write_register(LIMIT, 80)
    wait_until(lambda: station.site().verdict.outcome != "incomplete")
    assert station.site().verdict.outcome == "pass"


@pytest.mark.parametrize(("pauses", "every", "counted"), [(12, "1m", 0), (13, "1m", 1), (20, "5m", 0)])
def test_a_contactor_may_be_opened_twelve_times_in_an_hour(bench, pauses, every, counted):
    station, write = bench(duration="2h")
    for _ in range(pauses):
        write(8, 8)
        station.advance(every)
        write(0, 8)
    write(8, 8)
    assert len(findings(finish(station), "contactor_overuses")) == counted
    assert station.results().summary["verdict_contactor_cycles"] == pauses


@pytest.mark.parametrize(("meanwhile_a", "failed"), [(0, set()), (8, {"phase_switches_under_load"})])
def test_phases_are_switched_only_during_a_pause(bench, meanwhile_a, failed):
    station, write = bench()
    write(8, 8)
    station.advance("19m")
    write(meanwhile_a, 8)
    write.clients[0].write_register(3, 1)
    write(8, 8)
    assert failed_checks(finish(station)) == failed


@pytest.mark.parametrize(("each_a", "failed"), [(10, set()), (10.5, {"imbalances"}), (8, {"cars_uncharged"})])
def test_two_cars_on_one_phase_share_what_the_limit_on_imbalance_leaves(bench, each_a, failed):
    cars = [{"port": port, "phases": 1} for port in (1, 2)]
    station, write = bench(limit_a=32, cars=cars, verdict={"imbalance_a": 20})
    write(each_a, each_a)
    assert failed_checks(finish(station)) == failed


@pytest.mark.parametrize(
    ("each_a", "verdict", "failed"),
    [(7, {"battery_drains": 0}, set()), (12, {"battery_drains": 0}, {"battery_drains"}), (12, {}, set())],
)
def test_cars_that_take_more_than_the_limit_leaves_drain_the_battery(bench, each_a, verdict, failed):
    storage = {"capacity_kwh": 50, "max_kw": 11, "soc": 1}
    station, write = bench(limit_a=99, site={"limit_kw": 10}, storage=storage, verdict=verdict)
    write(each_a, each_a)
    assert failed_checks(finish(station)) == failed


@pytest.mark.parametrize(("keys", "failed"), [({}, set()), ({"breaker_trips": 0}, {"breaker_trips"})])
def test_a_breaker_that_would_have_tripped_is_reported_and_can_be_a_check(bench, keys, failed):
    station, write = bench(verdict={"limit_violations": 1, **keys})
    write(16, 16)
    verdict = finish(station)
    assert failed_checks(verdict) == failed
    assert verdict["breakers"].startswith("On feeder main L1, a C16 breaker would have tripped, at 32.0 A.")
