import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from stations.battery import FEW_CARS, Cars
from stations.meters import Meters
from stations.pilot import Pilot, duty_cycle_percent
from stations.ratings import Ratings
from stations.site import Feeder, Site
from stations.station import Station

HOUR = 3_600_000
PORT = np.array([0])


def charging(limit_a=16.0, reaction_ms=0, **car):
    station = Station(Ratings.uniform(1), reaction_ms=reaction_ms)
    station.plug(PORT, Cars.of(1, **car), 0)
    station.offer(PORT, np.array([limit_a]), 0)
    return station


def test_power_is_volts_times_amps_times_phases_and_the_meter_is_its_integral():
    flow = charging(10).flow(0, 2 * HOUR)
    assert (flow.state, flow.power_w, flow.current_a, flow.energy_kwh) == pytest.approx(
        (Pilot.C, 6900, 10, 13.8)
    )


@pytest.mark.parametrize(("limit_a", "drawn_a"), [(0, 0), (3, 0), (5.99, 0), (6, 6), (40, 16), (math.nan, 0)])
def test_a_port_offers_nothing_below_six_amps_and_no_more_than_its_rating(limit_a, drawn_a):
    assert charging(limit_a).flow(0, 1).current_a == pytest.approx(drawn_a)


def test_the_pilot_goes_through_its_states():
    station = Station(Ratings.uniform(1))
    steps = [
        (lambda t: None, Pilot.A),
        (lambda t: station.plug(PORT, Cars.of(1), t), Pilot.B),
        (lambda t: station.offer(PORT, np.array([6.0]), t), Pilot.C),
        (lambda t: station.needs_ventilation.fill(True), Pilot.D),
        (lambda t: station.set_outage(PORT, Pilot.E, t), Pilot.E),
        (lambda t: station.set_outage(PORT, Pilot.F, t), Pilot.F),
        (lambda t: station.set_outage(PORT, None, t), Pilot.D),
        (lambda t: station.unplug(PORT, t), Pilot.A),
    ]
    for now_ms, (step, state) in enumerate(steps):
        step(now_ms)
        flow = station.flow(0, now_ms)
        assert (flow.state, flow.power_w > 0) == (state, state in (Pilot.C, Pilot.D))


@pytest.mark.parametrize(
    ("amps", "percent"), [(0, 100), (6, 10), (16, 26.7), (48, 80), (52, 85), (63, 89.2), (80, 96)]
)
def test_duty_cycles_are_those_of_the_standard(amps, percent):
    assert duty_cycle_percent(amps) == pytest.approx(percent, abs=0.05)


def test_a_car_stops_at_what_it_wants_and_losses_show_on_the_meter():
    flow = charging(wanted_kwh=9, efficiency=0.9).flow(0, 5 * HOUR)
    assert (flow.state, flow.power_w, flow.energy_kwh) == pytest.approx((Pilot.B, 0, 10))


def test_an_ideal_battery_fills_at_constant_power():
    station = charging(capacity_kwh=20, initial_kwh=8.96, two_stage=False)
    assert station.flow(0, HOUR - 1).power_w == pytest.approx(11_040)
    assert station.flow(0, HOUR + 1)[:2] == (Pilot.B, 0)


def test_a_two_stage_battery_ends_up_full_and_in_state_b():
    flow = charging(capacity_kwh=40, initial_kwh=10).flow(0, 24 * HOUR)
    assert (flow.state, flow.energy_kwh) == pytest.approx((Pilot.B, 29.999))


@given(
    capacity=st.floats(10, 100),
    soc=st.floats(0, 0.99),
    max_kw=st.floats(2, 22),
    efficiency=st.floats(0.8, 1),
    offers=st.lists(st.tuples(st.sampled_from([0, 6, 10, 16]), st.integers(1, 120)), min_size=1, max_size=4),
)
def test_the_closed_form_agrees_with_numerical_integration(capacity, soc, max_kw, efficiency, offers):
    station = charging(
        0, capacity_kwh=capacity, initial_kwh=soc * capacity, max_kw=max_kw, efficiency=efficiency
    )
    now_ms, stored = 0, soc * capacity
    for amps, minutes in offers:
        station.offer(PORT, np.array([float(amps)]), now_ms)
        now_ms += minutes * 60_000

        def slope(_, kwh, offered_kw=amps * 0.69):
            return [efficiency * min(offered_kw, max_kw * (1 - kwh[0] / capacity) / 0.2, max_kw)]

        stored = solve_ivp(slope, (0, minutes / 60), [stored], rtol=1e-8, atol=1e-9, max_step=0.05).y[0, -1]
    expected_kwh = (stored - soc * capacity) / efficiency
    assert station.flow(0, now_ms).energy_kwh == pytest.approx(expected_kwh, abs=0.002)


@given(st.lists(st.integers(0, 3 * HOUR)))
def test_looking_at_a_port_changes_nothing(looks_ms):
    watched, alone = (charging(reaction_ms=2000, capacity_kwh=30, initial_kwh=15) for _ in range(2))
    for now_ms in sorted(looks_ms):
        watched.flow(0, now_ms)
    assert watched.flow(0, 3 * HOUR) == alone.flow(0, 3 * HOUR)


@given(
    limit_a=st.floats(0, 20),
    soc=st.floats(0, 1),
    two_stage=st.booleans(),
    phases=st.integers(1, 3),
    ventilated=st.booleans(),
    outage=st.sampled_from([None, None, None, Pilot.E, Pilot.F]),
    looks_ms=st.lists(st.integers(0, 600).map(lambda minutes: minutes * 60_001), min_size=1),
)
def test_one_port_evaluates_to_plain_numbers_that_equal_the_array_form(
    limit_a, soc, two_stage, phases, ventilated, outage, looks_ms
):
    station = charging(
        limit_a, 2000, capacity_kwh=40, initial_kwh=40 * soc, two_stage=two_stage, phases=phases
    )
    station.needs_ventilation[0] = ventilated
    station.set_outage(PORT, outage, 0)
    for now_ms in sorted(looks_ms):
        one = station.flow(0, now_ms)
        assert list(one) == [column[0] for column in station.flow(PORT, now_ms)]
        assert [type(value) for value in one] == [int, float, float, int, float]


def test_a_car_follows_a_new_limit_after_its_reaction_time_but_a_pause_at_once():
    station = charging(reaction_ms=2000)
    station.offer(PORT, np.array([10.0]), 10_000)
    assert [station.flow(0, t).current_a for t in (11_999, 12_000)] == pytest.approx([16, 10])
    station.offer(PORT, np.array([0.0]), 20_000)
    flow = station.flow(0, 20_000)
    assert (flow.power_w, flow.energy_kwh) == pytest.approx((0, (11.04 * 10 + 6.9 * 8) / 3600))


def test_a_single_phase_car_loads_only_its_ports_first_phase():
    ratings = Ratings.uniform(2)
    ratings.first_phase[1] = 2
    site = Site(ratings, 10, [Feeder("left", (20, 20, 20), np.array([1]))])
    assert site.weights(np.array([0, 1]), np.array([3, 1])).tolist() == [[0.69, 0.23], [0, 0], [0, 0], [0, 1]]


def test_meter_faults_change_what_is_shown_and_not_what_flows():
    station = charging(10)
    meters = Meters(station)

    def shown(hours):
        return meters.shown_lifetime_kwh(0, station.flow(0, hours * HOUR).energy_kwh)

    meters.roll_back(PORT, 5, HOUR)
    assert shown(2) == pytest.approx(8.8)
    meters.set_frozen(PORT, True, 2 * HOUR)
    assert shown(3) == pytest.approx(8.8)
    meters.set_frozen(PORT, False, 3 * HOUR)
    meters.wrap_after(PORT, 1, 3 * HOUR)
    assert shown(4) == pytest.approx(5.9)
    assert station.flow(0, 4 * HOUR).energy_kwh == pytest.approx(27.6)


@given(st.integers(0, 2**32))
def test_ports_that_are_changed_one_by_one_end_as_those_that_are_changed_together(seed):
    rng, count = np.random.default_rng(seed), FEW_CARS + 3
    capacity_kwh = rng.choice([20.0, 60.0, np.inf], count)
    cars = Cars.of(
        count,
        capacity_kwh=capacity_kwh,
        initial_kwh=rng.uniform(0, 21, count),
        wanted_kwh=rng.choice([0, 5, 30, np.inf], count),
        max_kw=rng.choice([7.4, np.inf], count),
        efficiency=rng.uniform(0.8, 1, count),
        two_stage=rng.random(count) < 0.8,
    )
    together, singly = Station(Ratings.uniform(count)), Station(Ratings.uniform(count))
    ports, now_ms = np.arange(count), 0
    together.plug(ports, cars, 0)
    for one in ports[:, None]:
        singly.plug(one, cars[one], 0)
    for step in range(6):
        # Every limit differs from the last, so that all ports change together.
        limit_a = rng.uniform(6, 16, count) * ((ports + step) % 3 > 0)
        together.offer(ports, limit_a, now_ms)
        for one in ports[:, None]:
            singly.offer(one, limit_a[one], now_ms)
        now_ms += int(rng.integers(0, 2 * HOUR))
        assert np.array_equal(together.flow(slice(None), now_ms), singly.flow(ports, now_ms))


def test_a_car_follows_each_offer_after_its_own_reaction_time():
    station, port = Station(Ratings.uniform(1), reaction_ms=2000), np.array([0])
    station.plug(port, Cars.of(1), 0)
    station.offer(port, np.array([16.0]), 10_000)
    station.offer(port, np.array([6.0]), 11_900)
    amps = [station.flow(0, at_ms).current_a for at_ms in (11_999, 12_000, 13_899, 13_900)]
    assert amps == pytest.approx([0, 16, 16, 6])
