"""A real OCPP port, whose samples are old, behind a real grid meter that shows the present."""

import time

import pytest

from chargeloop import serve
from tests.charger_drivers.ocpp.central_system.rig import event_kinds, ocpp_scenario, run_beside
from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until
from tests.emulator.engine.harness import scenario_file

GRID = {"name": "grid", "measures": "grid", "profile": "eastron-sdm630"}
BUILDING_KW, CAR_KW = 10, 6.9


class Quiet(Wallbox):
    """It sends a sample only when the test says so."""

    car_a = 16

    def on_TriggerMessage(self, requestedMessage, connectorId):
        return {"status": "Accepted"}


@pytest.fixture
def grid(tmp_path):
    """A served meter, whose building stands for all that is behind it."""
    path = scenario_file(tmp_path, "grid", ports=[{"count": 1}], building={"kw": BUILDING_KW}, meters=[GRID])
    with serve(path) as station:
        yield station


def site_scenario(folder, grid, **keys):
    address = grid.meter_address()
    meters = [{**GRID, "endpoint": address.endpoint, "unit": address.unit}]
    control = {"scheduler": "fair", "meter_poll": "0.2s"}
    return ocpp_scenario(folder, "BOX", site={"limit_kw": 16.92}, control=control, meters=meters, **keys)


async def show(grid, simulation, kw):
    """Put this load behind the meter, and wait until the run has polled it a few times."""
    grid.set_building(kw)
    grid.advance("5s")
    supply = simulation.connections.supply
    await until(lambda: supply.base_load[0] == pytest.approx(kw, abs=0.01))
    seen_ms = simulation.clock.now_ms()
    await until(lambda: simulation.clock.now_ms() > seen_ms + 600)


def test_a_car_that_the_meter_shows_before_its_sample_does_is_not_taken_for_the_building(tmp_path, grid):
    box = Quiet()

    async def script(url, simulation):
        await box.switch_on(url)
        await box.start("A")
        await box.report("Charging")
        await until(lambda: box.limit_a() == 10)
        await show(grid, simulation, BUILDING_KW + CAR_KW)
        assert simulation.parts.controller.setpoints.commanded_a[0] == 10
        await box.sample()
        await until(lambda: simulation.parts.status.power_w[0] == 6900)
        assert simulation.connections.supply.base_load[0] == pytest.approx(BUILDING_KW + CAR_KW, abs=0.01)

    results, _ = run_beside(site_scenario(tmp_path, grid), script, allow_writes=True)
    assert "limit-exceeded" not in event_kinds(results)
    assert results.summary["grid_peak_kw"] == pytest.approx(BUILDING_KW + CAR_KW, abs=0.05)


def test_energy_that_had_no_sample_is_not_imported_twice(tmp_path, grid):
    box, runs = Quiet(), []

    async def script(url, simulation):
        await box.switch_on(url)
        await show(grid, simulation, BUILDING_KW + CAR_KW)
        await box.start("A")
        began_s = time.monotonic()
        await until(lambda: time.monotonic() - began_s > 3600 / (1000 * CAR_KW))
        box.meter_wh += 1
        await box.stop()
        runs.append(simulation)

    results, _ = run_beside(site_scenario(tmp_path, grid), script)
    # With no sample, the supply has taken all that the meter showed for the building.
    by_meter_kwh = (
        runs[0]
        .connections.supply.energies(round(results.table("load").end.iloc[-1].timestamp() * 1000))
        .building_kwh
    )
    assert results.summary["energy_kwh"] == pytest.approx(0.001)
    assert results.summary["grid_import_kwh"] == pytest.approx(by_meter_kwh, abs=0.0003)
