"""The building, the roof, the limit and the meters of a live station, from Python and over HTTP."""

import struct

import pytest
from prometheus_client.parser import text_string_to_metric_families
from pymodbus.client import ModbusTcpClient
from pytest import approx

from chargeloop import InputError
from emulator.live.hooks import Live
from tests.charger_drivers.ocpp.central_system.rig import ocpp_scenario, run_beside
from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until
from tests.emulator.web.stations import beside_a_real_port, client_of, running

SITE = {
    "meter_interval": "15m",
    "building.kw": 10,
    "solar.kw": 15,
    "carbon.g_per_kwh": 400,
    "site": {"limit_kw": 20, "curtailments": [{"at": "1h", "duration": "1h", "limit_kw": 8}]},
    "meters": [{"name": "grid"}, {"name": "roof/1", "measures": "solar"}],
    "modbus.watchdogs": "off",
}


@pytest.fixture
def station(start_station):
    return start_station(set=SITE, web=0)


def test_the_site_shows_its_flows_and_the_limit_in_force(station):
    site = station.site()
    assert (site.building_w, site.solar_w, site.grid_w, site.limit_w) == approx(
        (10_000, 15_000, -5000, 20_000)
    )
    assert site.limits[0].load == approx(-5)
    station.plug(wanted_kwh=100)
    station.advance("90m")
    site = station.site()
    assert (site.power_w, site.grid_w, site.limit_w) == approx((11_040, 6040, 8000))
    assert (site.solar_kwh, site.co2_kg) == approx((16.56 * 15 / 21.04, 16.56 * 6.04 / 21.04 * 0.4))
    assert [meter.power_w for meter in station.meters()] == approx([6040, 15_000])
    assert station.meter("grid").import_kwh == approx(9.06)


def test_held_values_are_booked_from_their_instant_and_can_be_released(station):
    station.plug(wanted_kwh=100)
    station.advance("10m")
    station.set_building(0)
    station.set_solar(30)
    station.set_limit(0)
    station.advance("20m")
    site = station.site()
    assert site.held == {"building_kw": 0, "solar_kw": 30, "limit_kw": 0}
    assert (site.grid_w, site.limit_w) == approx((-18_960, 0))
    station.set_solar(None)
    assert station.site().solar_w == approx(15_000)
    summary = station.results().summary
    assert summary["solar_kwh"] == approx(1.84 * 15 / 21.04 + 3.68)
    assert (summary["grid_import_kwh"], summary["grid_export_kwh"]) == approx((6.04 / 6, 18.96 / 3))


def test_a_meter_fault_changes_what_it_shows_until_it_is_cleared(station):
    station.inject("ct-reversed", meter="grid")
    meter = station.meter("grid")
    assert (meter.power_w, meter.true_power_w) == approx((5000, -5000))
    station.inject("site-meter-lost", "grid", duration="1m")
    assert (station.meter("grid").power_w, station.meter("grid").faults) == (
        None,
        ["ct-reversed", "site-meter-lost"],
    )
    station.advance("1m")
    station.clear(meter="grid")
    assert station.meter("grid").power_w == approx(-5000)
    with pytest.raises(InputError, match="Name one, as in"):
        station.inject("site-meter-lost")


def test_a_modbus_client_finds_the_held_load_at_the_meter(station):
    station.set_building(40)
    address = station.meter_address("grid")
    with ModbusTcpClient(address.host, port=address.port) as client:
        # The SDM630 has the total power in input registers 52 and 53, as a float.
        words = client.read_input_registers(52, count=2, device_id=address.unit).registers
    assert struct.unpack(">f", struct.pack(">2H", *words)) == approx((25_000,))


def test_the_api_changes_the_site_and_its_meters_and_refuses_mistakes(station):
    with client_of(station.url) as api:
        site = api.post("/api/site", json={"building_kw": 40, "limit_kw": 30}).json()
        assert (site["grid_w"], site["limit_w"]) == approx((25_000, 30_000))
        assert api.post("/api/site", json={"limit_kw": None}).json()["held"] == {"building_kw": 40}
        lost = api.post("/api/meters/roof/1/faults", json={"kind": "site-meter-lost"}).json()
        assert (lost["power_w"], lost["faults"]) == (None, ["site-meter-lost"])
        assert api.delete("/api/meters/roof/1/faults").json()["power_w"] == approx(15_000)
        refused = [
            api.post("/api/site", json={"solar_kw": -1}),
            api.post("/api/site", json={"sun": 1}),
            api.post("/api/meters/grid/faults", json={"kind": "state-f"}),
            api.post("/api/ports/1/faults", json={"kind": "ct-reversed"}),
            api.get("/api/meters/grit"),
            api.get("/api/meters/grid/faults"),
        ]
        assert [reply.status_code for reply in refused] == [422, 422, 422, 422, 404, 405]
        families = text_string_to_metric_families(api.get("/metrics").text)
        samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
        assert samples["chargeloop_grid_watts",] == approx(25_000)
        assert samples["chargeloop_meter_power_watts", "grid"] == approx(25_000)


def test_a_change_that_the_site_cannot_take_changes_nothing(start_station):
    station = start_station(set={"building.kw": 1}, web=0)
    with client_of(station.url) as api:
        reply = api.post("/api/site", json={"building_kw": 5, "solar_kw": 5})
    assert (reply.status_code, "solar.kw = 0" in reply.json()["detail"]) == (409, True)
    assert (station.site().building_w, station.site().solar_w) == (approx(1000), None)


def test_the_limit_of_a_real_charger_can_be_lowered_but_not_raised(start_station, tmp_path):
    scenario = {**beside_a_real_port(start_station()), "site": {"limit_kw": 20}}
    with running(scenario, tmp_path) as api:
        assert [api.post("/api/site", json={"limit_kw": kw}).status_code for kw in (10, 21)] == [200, 403]


def test_a_real_charger_that_sends_no_samples_has_an_unknown_power_and_not_zero(tmp_path):
    live, box, seen = Live(), Wallbox(), []

    async def script(url, simulation):
        await box.switch_on(url)
        await until(lambda: simulation.parts.status.reachable[0])
        seen.append(live.observer.site().power_w)
        await box.start("CARD")
        await box.report("Charging")
        await until(lambda: live.observer.ports()[0].state == "C")
        site = live.observer.site()
        seen.extend([live.observer.ports()[0].power_w, site.power_w, site.grid_w, site.limits[0].status])

    run_beside(ocpp_scenario(tmp_path, "BOX", site={"limit_kw": 7}), script, [live.attach])
    assert seen == [0, None, None, None, "overload"]
