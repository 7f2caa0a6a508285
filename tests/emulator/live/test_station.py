import asyncio
import socket
import threading
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.client import AsyncModbusTcpClient
from pytest import approx

import chargeloop
from chargeloop import InputError
from charger_drivers.profiles import bundled_profiles
from tests.emulator.live.wire import ENERGY, LIMIT, STATUS, connect, read

FULL_KW = 3 * 230 * 16 / 1000


def test_time_stands_still_until_it_is_advanced(start_station):
    station = start_station(set={"start": "2026-03-01T12:00:00Z", "carbon.g_per_kwh": 200})
    assert (station.port().state, station.port().car) == ("A", None)
    station.plug()
    assert (station.port().state, station.port().energy_kwh) == ("C", 0)
    station.advance(timedelta(minutes=90, seconds=30))
    assert station.site().clock.time.isoformat() == "2026-03-01T13:30:30+00:00"
    energy_kwh = FULL_KW * 90.5 / 60
    assert station.port().energy_kwh == approx(energy_kwh)
    assert station.port().car.soc == approx((12 + energy_kwh) / 60)
    assert station.site().co2_kg == approx(0.2 * energy_kwh)
    assert station.results().summary["energy_kwh"] == approx(energy_kwh)


@pytest.mark.parametrize(
    ("car", "power_w", "in_the_end_kwh"),
    [
        ({}, 11_040, 45),
        ({"wanted_kwh": 100}, 11_040, 100),
        ({"capacity_kwh": 40, "soc": 0.5, "phases": 1}, 3680, 18),
        ({"capacity_kwh": 40, "wanted_kwh": 5, "max_kw": 2}, 2000, 5),
        ({"soc": 0.9}, 5520, 3),
        ({"soc": 1}, 0, 0),
    ],
)
def test_a_car_draws_what_it_can_and_stops_when_it_has_enough(start_station, car, power_w, in_the_end_kwh):
    station = start_station(set={"meter_interval": "1h"})
    station.plug(**car)
    assert station.port().power_w == approx(power_w)
    station.advance("12h")
    assert (station.port().state, station.port().session_kwh) == ("B", approx(in_the_end_kwh))


@pytest.mark.parametrize("hidden_by", [None, "state-f", "reboot"])
def test_swapping_cars_at_one_instant_makes_two_sessions(start_station, hidden_by):
    station = start_station(parked_cars=True)
    station.advance("90s")
    if hidden_by:
        station.inject(hidden_by)
    station.unplug()
    station.plug(phases=1)
    station.clear()
    with connect(station.address()) as client:
        client.write_register(LIMIT, 160)
    station.advance("45s")
    sessions = station.results().table("sessions")
    assert list(sessions.vehicle) == ["1", "unknown"]
    assert list(sessions.energy_kwh) == approx([FULL_KW * 90 / 3600, 3.68 * 45 / 3600])


@settings(max_examples=10)
@given(st.lists(st.integers(0, 200), min_size=1, max_size=8))
def test_every_stay_is_a_session_with_its_own_energy(stays_s):
    with chargeloop.serve() as station:
        for stay_s in stays_s:
            station.plug()
            station.advance(f"{stay_s}s")
            station.unplug()
        booked_kwh = list(station.results().table("sessions").energy_kwh)
    assert booked_kwh == approx([FULL_KW * stay_s / 3600 for stay_s in stays_s])


def test_the_watchdog_follows_the_advanced_clock_and_looking_does_not_feed_it(start_station):
    station = start_station(parked_cars=True)
    with connect(station.address()) as client:
        client.write_register(LIMIT, 100)
        station.advance("59s")
        assert station.port().limit_a == 10
        station.advance("3541s")
        assert read(client, ENERGY) == approx(6900 / 60 + 4140 * 59 / 60, abs=1)
    assert [event.kind for event in station.events()] == ["watchdog-expired"]


def test_writes_are_listed_by_port_with_those_that_were_refused(start_station):
    station = start_station(ports=2)
    with connect(station.address(1)) as first, connect(station.address("2")) as second:
        first.write_register(LIMIT, 75)
        read(first, STATUS)
        second.write_registers(25, [30, 80])
        first.write_register(LIMIT, 900)
        first.write_register(999, 7)
    assert [(w.name, w.value, w.words, w.accepted) for w in station.writes(1)] == [
        ("limit", 7.5, [75], True),
        ("limit", 90, [900], False),
        (None, None, [7], False),
    ]
    assert [(w.port, w.address) for w in station.writes()][:3] == [("1", 1), ("2", 25), ("2", 26)]


def test_a_fault_ends_by_itself_or_when_cleared(start_station):
    station = start_station(parked_cars=True)
    with connect(station.address()) as client:
        station.inject("state-f", duration=timedelta(minutes=5))
        assert (read(client, STATUS), station.port().faults) == (5, ["state-f"])
        station.advance("5m")
        assert (read(client, STATUS), station.port().faults) == (2, [])
        station.inject("busy")
        assert client.read_holding_registers(STATUS).exception_code == 6
        station.clear("busy")
        assert read(client, STATUS) == 2


def test_an_asyncio_client_works_from_the_same_thread(start_station):
    async def limit():
        station = start_station(parked_cars=True)
        async with AsyncModbusTcpClient(station.address().host, port=station.address().port) as client:
            await client.write_register(LIMIT, 60)
        return station.port().power_w

    assert asyncio.run(limit()) == approx(4140)


@pytest.mark.parametrize("profile", bundled_profiles())
def test_every_make_starts_and_charges(start_station, profile):
    station = start_station(profile=profile, ports=2, set={"modbus.watchdogs": "off"})
    station.plug(2)
    station.advance("6m")
    assert [port.energy_kwh for port in station.ports()] == approx([0, 1.104])
    assert station.port(2).registers


def test_mistakes_are_named_and_leave_the_station_running(start_station):
    station = start_station(ports=2)
    for mistake, message in [
        (station.plug, "has 2 ports"),
        (lambda: station.plug(3), "no port '3'"),
        (lambda: station.unplug(1), "has no car"),
        (lambda: station.plug(1, soc=20), "soc: must be less than or equal to 1"),
        (lambda: station.plug(1, capacity_kwh=10, wanted_kwh=9), "room for 8 kWh"),
        (lambda: station.advance(60), "not a duration"),
        (lambda: station.advance(timedelta(seconds=-1)), "not a duration"),
        (lambda: start_station(web=True), "web=0 for a free one"),
        (lambda: station.inject("rebot", 1), "Did you mean 'reboot'"),
        (lambda: station.clear("rebot", 1), "Did you mean 'reboot'"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()
    station.plug(1)
    assert [port.state for port in station.ports()] == ["C", "A"]


def test_a_scenario_that_has_ended_can_be_looked_at_but_not_changed(start_station):
    station = start_station(parked_cars=True, set={"duration": "30m"})
    station.advance("1h")
    assert station.port().energy_kwh == approx(FULL_KW / 2)
    assert station.results().summary["energy_kwh"] == approx(FULL_KW / 2)
    with pytest.raises(InputError, match="has ended"):
        station.unplug()


def test_nothing_is_left_behind_even_by_a_failure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    threads = set(threading.enumerate())
    with pytest.raises(InputError, match="nonesuch"), chargeloop.serve(profile="nonesuch"):
        pass
    with pytest.raises(ZeroDivisionError), chargeloop.serve() as station:
        folder = station.results().folder
        raise ZeroDivisionError
    assert set(threading.enumerate()) <= threads
    assert not folder.exists() and not list(tmp_path.iterdir())
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", station.address().port))
    with pytest.raises(InputError, match="closed"):
        station.plug()


def test_results_are_kept_in_a_given_folder_and_not_overwritten(tmp_path):
    with chargeloop.serve(parked_cars=True, out=tmp_path) as station:
        station.advance("15m")
    with pytest.raises(InputError, match="already holds results"), chargeloop.serve(out=tmp_path):
        pass
    assert (tmp_path / "report.html").exists()
    assert chargeloop.open_run(tmp_path).summary["energy_kwh"] == approx(FULL_KW / 4)


def test_a_run_that_fails_says_why_instead_of_hanging(monkeypatch):
    async def fail(*_):
        raise chargeloop.RunError("the disk is gone")

    with pytest.raises(chargeloop.RunError, match="the disk is gone"), chargeloop.serve() as station:
        monkeypatch.setattr("emulator.control.metering.Metering.read", fail)
        station.plug()
