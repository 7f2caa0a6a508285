"""Faults of one kind that overlap on one port, as an outside client sees them."""

import pytest

from tests.emulator.live.wire import ENERGY, LIMIT, connect, read

METER_WH = 1_000_000


@pytest.fixture
def station(start_station):
    return start_station(set={"ports.0.meter_kwh": METER_WH / 1000, "modbus.watchdogs": "off"})


@pytest.fixture
def client(station):
    with connect(station.address()) as connected:
        yield connected


def each_minute(station, look, minutes):
    seen = []
    for _ in range(minutes):
        seen.append(look())
        station.advance("1m")
    return seen


@pytest.mark.parametrize(
    ("first", "second", "expected_kwh"), [("2m", "3m", [105, 105, 5, 0]), ("3m", "1m", [105, 100, 100, 0])]
)
def test_spikes_add_up_and_each_takes_its_own_part_away(station, client, first, second, expected_kwh):
    station.inject("meter-spike", kwh=100, duration=first)
    station.inject("meter-spike", kwh=5, duration=second)
    assert each_minute(station, lambda: (read(client, ENERGY) - METER_WH) / 1000, 4) == expected_kwh


def test_a_reset_during_a_spike_leaves_the_counter_at_zero_afterwards(station, client):
    station.inject("meter-spike", kwh=100, duration="1m")
    station.inject("meter-reset")
    assert each_minute(station, lambda: read(client, ENERGY), 2) == [100_000, 0]


def test_overdraws_add_up(station, client):
    station.plug(max_kw=22)
    client.write_register(LIMIT, 60)
    station.inject("car-overdraw", amps=4, duration="1m")
    station.inject("car-overdraw", amps=3, duration="2m")
    assert each_minute(station, lambda: station.port().power_w / 690, 3) == pytest.approx([13, 9, 6])


def test_scales_multiply(station, client):
    station.inject("meter-scale", scale=10, duration="1m")
    station.inject("meter-scale", scale=0.5, duration="2m")
    assert each_minute(station, lambda: read(client, ENERGY) / METER_WH, 3) == [5, 0.5, 1]


def test_a_second_freeze_holds_the_value_of_the_first(station, client):
    station.plug()
    station.inject("meter-freeze", duration="2m")
    station.advance("1m")
    station.inject("meter-freeze", duration="2m")
    # 11.04 kW is 184 Wh a minute.
    assert each_minute(station, lambda: read(client, ENERGY) - METER_WH, 3) == [0, 0, 3 * 184]


def test_a_setpoint_lives_as_long_as_the_shortest_fault_in_force_allows(station, client):
    station.inject("setpoint-expires", after="10m")
    client.write_register(LIMIT, 60)
    station.inject("setpoint-expires", after="2m")
    assert each_minute(station, lambda: station.port().limit_a, 3) == [6, 6, 16]


def test_a_counter_that_has_wrapped_wraps_and_rolls_back_from_what_it_shows(station, client):
    station.plug()
    station.inject("meter-wrap", kwh=0.1)
    station.advance("1m")
    station.inject("meter-wrap", kwh=0.2)
    assert each_minute(station, lambda: read(client, ENERGY), 2) == pytest.approx([84, 268], abs=1)
    # After 452 Wh it has wrapped at 284.
    station.inject("meter-rollback")
    assert read(client, ENERGY) == pytest.approx((452 - 284) / 2, abs=1)
