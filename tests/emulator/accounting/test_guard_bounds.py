"""Where the meter guard draws its lines. The ports have 10 kW, and meters must count 80% of the power."""

from math import nan

import numpy as np
import pytest

from charger_drivers.interface import Readings, Reply
from stations.pilot import Pilot
from tests.emulator.accounting.rig import PORT, Rig, ms


def charging(**options):
    rig = Rig(**options)
    rig.arrive(0)
    rig.read(0, 100, 10)
    return rig


# In half an hour the least is 80% of 5 kWh less the standby that need not be counted, and the most is 120%.
@pytest.mark.parametrize(("step_kwh", "sound"), [(3.97, False), (3.99, True), (5.99, True), (6.01, False)])
def test_only_a_step_within_both_bounds_is_booked_at_once(step_kwh, sound):
    rig = charging()
    assert rig.read(30, 100 + step_kwh, 10) != sound
    assert rig.sessions("energy_kwh") == [(step_kwh if sound else 0,)]


@pytest.mark.parametrize(("step_kwh", "session_kwh", "standby_kwh"), [(0.005, 0, 0.005), (0.1, 0.1, 0)])
def test_a_step_just_after_a_car_has_left_is_standby_if_the_power_explains_it(
    step_kwh, session_kwh, standby_kwh
):
    rig = Rig()
    rig.guard.judge.allow_lag(60_000)
    rig.arrive(0)
    rig.read(0, 100, 0)
    rig.leave(0)
    rig.read(1, 100 + step_kwh, 0.3, Pilot.A)  # 0.3 kW for a minute are 0.005 kWh
    assert rig.sessions("energy_kwh") == [(session_kwh,)]
    assert rig.select("standby_kwh", "port_rows")[PORT] == (standby_kwh,)


def test_a_gap_over_three_visits_gives_each_the_energy_of_its_own_power():
    rig = charging()
    rig.read(6, nan, 10)
    rig.leave(6)
    rig.arrive(6, vehicle=1)
    rig.read(12, nan, 10)
    rig.read(18, nan, 10)
    rig.leave(18)
    rig.arrive(18)
    rig.read(24, 104, 10)
    assert rig.sessions("energy_kwh") == [(1,), (2,), (1,)]


def test_silence_amid_a_gap_gets_its_energy_in_its_own_row():
    rig = charging()
    rig.read(30, 105, 10)
    rig.read(36, nan, 10)
    rig.miss(45)
    rig.read(60, nan, 10)
    rig.read(60, nan, 2)
    rig.read(75, 110.5, 2)
    # 10 kW at 100 g/kWh for an hour, and 2 kW at 200 g/kWh for a quarter of an hour.
    assert rig.load_rows("energy_kwh, co2_kg") == [(0, 60, 10, 1), (60, 75, 0.5, 0.1)]


def test_a_port_without_a_meter_is_in_no_doubt_and_counts_once_it_has_one():
    rig = Rig()
    rig.arrive(0)
    ports = np.array([PORT])
    for minute, meter_kwh in enumerate([nan, nan, 0.1, 0.2]):
        rig.go_to(minute)
        values = (Reply.ANSWERED, ms(minute), Pilot.C, 16.0, 0.0, 3, 6000.0, meter_kwh)
        readings = Readings(*(np.array([value]) for value in values))
        assert not rig.guard.take(ports, ports, readings, ms(minute), np.array([False, minute < 2])).any()
    assert rig.select("energy_kwh, quality", "sessions") == [(0.2, "metered")]


def test_the_open_row_counts_towards_the_energy_at_the_fallback_intensity():
    rig = Rig()
    rig.arrive(0)
    rig.book(30, 1)
    assert rig.load.fallback_kwh() == 0
    rig.book(80, 2.5)
    rig.book(100, 0.75)
    rig.books.work_off()
    assert rig.load.fallback_kwh() == 2.5 + 0.75
