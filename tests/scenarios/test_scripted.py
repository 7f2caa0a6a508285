"""Scenarios that script what happens: listed cars, changes of power, and a base to start from."""

import struct

import pytest

from chargeloop import InputError, run
from tests.emulator.engine.harness import WALLBOX, scenario_file
from tests.emulator.live.wire import connect

SITE = {"duration": "2h", "ports": [{**WALLBOX, "count": 2}]}


def energies(path, **keys):
    sessions = run(path, out=path.with_suffix(""), report=False, **keys).table("sessions")
    return dict(zip(sessions["vehicle"], sessions["energy_kwh"], strict=True))


def test_listed_cars_come_at_their_times_and_take_what_they_want(tmp_path):
    cars = [
        {"port": 1, "at": "1h", "name": "late", "phases": 1},
        {"port": 1, "stay": "30m"},
        {"port": 2, "wanted_kwh": 3},
    ]
    assert energies(scenario_file(tmp_path, cars=cars, **SITE)) == pytest.approx(
        {"late": 3.68, "2": 5.52, "3": 3}
    )


@pytest.mark.parametrize(
    ("cars", "message"),
    [
        ([{"port": 1}, {"port": 1, "at": "1h"}], "cars.1.port: an earlier car is still at port 1"),
        ([{"port": 1, "at": "2h"}], "cars.0.at: the run is over"),
        ([{"port": 3}], "cars.0.port"),
    ],
)
def test_a_car_that_cannot_plug_in_is_refused(tmp_path, cars, message):
    with pytest.raises(InputError, match=message):
        energies(scenario_file(tmp_path, cars=cars, **SITE))


def test_a_scenario_is_laid_over_its_base(tmp_path):
    scenario_file(tmp_path, "site", cars=[{"port": 1}, {"port": 2}], **SITE)
    path = scenario_file(tmp_path, base="site.toml", duration="1h", cars=[{"port": 2}])
    assert energies(path) == pytest.approx({"1": 11.04})


def test_a_scenario_that_is_its_own_base_is_refused(tmp_path):
    with pytest.raises(InputError, match="based on each other"):
        energies(scenario_file(tmp_path, base="station.toml"))


def test_the_building_changes_at_the_given_times(start_station):
    station = start_station("load-takes-all")
    seen = []
    for step in ("89s", "1s", "90s"):
        station.advance(step)
        seen.append(station.site().building_w)
    assert seen == pytest.approx([0, 20_700, 0])


def test_a_curtailment_comes_as_a_register(start_station):
    station, seen = start_station("curtailment"), []
    with connect(station.meter_address("operator")) as client:
        for _ in range(3):
            seen += struct.unpack(
                ">I", struct.pack(">2H", *client.read_holding_registers(0, count=2).registers)
            )
            station.advance("2m")
    assert seen == [0xFFFF_FFFF, 11_000, 0xFFFF_FFFF]
