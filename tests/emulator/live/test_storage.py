"""The battery as a device: its SunSpec registers, a real one's meter, and the live station's view of it."""

from contextlib import closing

import pytest
from pymodbus.client import ModbusTcpClient
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from chargeloop import InputError, run, serve
from tests.emulator.engine.harness import WALLBOX, scenario_file

SITE = {
    "building.kw": 2,
    "solar.kw": 8,
    "storage": {"capacity_kwh": 20, "max_kw": 10, "efficiency": 0.81},
    "meters": [
        {"name": "grid"},
        {"name": "battery", "measures": "storage", "profile": "sunspec-storage"},
        {"name": "roof", "measures": "solar"},
    ],
    "modbus.watchdogs": "off",
}


@pytest.fixture
def station():
    with serve(set=SITE) as station:
        yield station


@pytest.fixture
def battery(station):
    address = station.meter_address("battery")
    device = SunSpecModbusClientDeviceTCP(address.unit, address.host, address.port, timeout=10)
    device.scan()
    with closing(device):
        yield device


def points(model, names):
    model.read()
    return [model.points[name].cvalue for name in names.split()]


def write(model, **values):
    for name, value in values.items():
        model.points[name].cvalue = value
        model.points[name].write()


def test_pysunspec2_reads_its_power_and_its_charge(station, battery):
    assert [(each.model_id, each.error_info) for each in battery.model_list] == [
        (1, ""),
        (103, ""),
        (124, ""),
    ]
    [inverter], [storage] = battery.models[103], battery.models[124]
    station.advance("2h")
    assert points(inverter, "W") + points(storage, "WChaMax ChaState ChaSt") == approx([-6000, 10_000, 54, 4])
    station.plug(wanted_kwh=100)
    station.advance("1h")
    assert points(inverter, "W WH") + points(storage, "ChaState ChaSt") == approx([5040, 5040, 26, 3])
    assert station.meter("grid").power_w == approx(0, abs=1e-6)
    station.advance("1h")
    assert points(inverter, "W") + points(storage, "ChaState ChaSt") == [0, 0, 2]

    site = station.site()
    assert (site.storage_w, site.storage_soc, site.grid_w) == approx((0, 0, 5040), abs=1e-5)


def test_a_controller_can_hold_it_force_a_charge_and_let_that_lapse(station, battery):
    [storage] = battery.models[124]
    station.advance("1h")
    station.plug(wanted_kwh=100)
    seen_w = []
    for settings in ({}, {"OutWRte": 0, "StorCtl_Mod": 2}, {"OutWRte": -30, "InOutWRte_RvrtTms": 90}, {}):
        write(storage, **settings)
        station.advance("1m")
        seen_w.append(station.site().storage_w)
    assert seen_w == approx([5040, 0, -3000, 5040])
    assert points(storage, "StorCtl_Mod") == [0]


def test_a_rate_beyond_a_hundred_percent_is_refused(station):
    address = station.meter_address("battery")
    with ModbusTcpClient(address.host, port=address.port) as client:
        assert client.write_register(40_122 + 12, 10_001).exception_code == 3


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["sunspec-storage", "eastron-sdm630"])
def test_what_a_real_battery_gives_is_not_sunshine(tmp_path, profile):
    meters = [{"name": "grid"}, {"name": "battery", "measures": "storage", "profile": profile}]
    with serve(set=SITE | {"solar.kw": 0, "storage.soc": 1, "meters": meters}, speed=1) as station:
        station.plug(wanted_kwh=100, max_kw=7)
        station.advance("1m")
        at = [station.address(1), *map(station.meter_address, ("grid", "battery"))]
        port, *ends = [{"endpoint": f"{each.host}:{each.port}", "unit": each.unit} for each in at]
        real = [meter | end for meter, end in zip(meters, ends, strict=True)]
        path = scenario_file(tmp_path, duration="2s", ports=[WALLBOX | port], meters=real)
        summary = run(path, out=tmp_path / "run", report=False).summary
    assert summary["solar_generated_kwh"] == summary["solar_kwh"] == 0
    assert summary["from_storage_kwh"] == approx(summary["energy_kwh"], rel=0.2) != 0
    assert summary["storage_out_kwh"] / summary["building_kwh"] == approx(9 / 2, rel=0.01)


def test_the_batterys_profile_measures_nothing_else(tmp_path):
    meters = [{"name": "roof", "measures": "solar", "profile": "sunspec-storage"}]
    with pytest.raises(InputError, match='is a battery, so it needs measures = "storage"'):
        run("office", set={"meters": meters, "faults": []}, out=tmp_path)
